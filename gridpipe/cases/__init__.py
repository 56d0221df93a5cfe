"""Immutable case data, units, file readers and input checks."""
