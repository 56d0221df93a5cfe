"""How outages are scored, searched and secured."""
