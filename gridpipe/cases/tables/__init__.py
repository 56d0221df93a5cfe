"""Declared tables: one list of fields drives reading, checking, writing and the reference page."""
