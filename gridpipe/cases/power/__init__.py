"""The power operator's private case, and the readers of its files."""
