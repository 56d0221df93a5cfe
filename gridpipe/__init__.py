"""Secure day-ahead scheduling of a power grid and a gas network whose operators keep their data private."""
