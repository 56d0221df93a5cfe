"""Gas flow with linepack."""
