"""How the gas network is planned."""
