"""How the grid is committed and dispatched."""
