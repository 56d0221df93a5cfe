"""The power operator, the gas operator, the adversary, and the coordination rules they share."""
