"""Scenario files, the launcher, sweeps and the bundled scenarios."""
