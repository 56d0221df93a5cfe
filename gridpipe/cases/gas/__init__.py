"""The gas operator's private case, and the readers of its files."""
