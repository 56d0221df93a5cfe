"""How the models are solved."""
