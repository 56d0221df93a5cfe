"""The only code that touches Clarabel, HiGHS, SCIP, Gurobi or CVXPY's internals."""
