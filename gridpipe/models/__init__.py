"""CVXPY models and the algorithms that solve them. Nothing here reads or writes a file."""
