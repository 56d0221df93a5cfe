"""Clarabel's settings."""

from typing import Any

import clarabel
import scipy.sparse as sp

from gridpipe.cases.arrays import Floats

COST_UNIT = 1000.0
"""Solvers see costs in thousands of dollars. A dual value times this is in dollars."""

CLARABEL_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"iterative_refinement_enable": False},
    {},
    {"static_regularization_constant": 1e-7, "max_step_fraction": 0.9, "max_iter": 400},
    {"equilibrate_enable": False, "max_step_fraction": 0.8, "max_iter": 400},
)
"""Settings from the fastest to the safest."""

AS_SCALED: dict[str, Any] = {"iterative_refinement_enable": False, "equilibrate_enable": False}
"""For the grid, whose rows are well scaled as they are. Clarabel's own scaling doubles its iterations."""
AS_SCALED_REFINED: dict[str, Any] = {"equilibrate_enable": False, "static_regularization_constant": 1e-10}

CLARABEL_ALWAYS: dict[str, Any] = {
    "direct_solve_method": "qdldl",  # single-threaded, so that two processes get the same bits
    "reduced_tol_feas": 1e-6,
    "reduced_tol_gap_abs": 1e-5,
    "reduced_tol_gap_rel": 1e-5,
}


SOLVED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
INFEASIBLE = (clarabel.SolverStatus.PrimalInfeasible, clarabel.SolverStatus.AlmostPrimalInfeasible)


def new_solver(
    squares: sp.csc_array,
    cost: Floats,
    matrix: sp.csc_array,
    limit: Floats,
    cones: list[Any],
    settings: dict[str, Any],
) -> Any:
    chosen = clarabel.DefaultSettings()
    for name, value in (CLARABEL_ALWAYS | {"verbose": False} | settings).items():
        setattr(chosen, name, value)
    return clarabel.DefaultSolver(squares, cost, matrix, limit, cones, chosen)
