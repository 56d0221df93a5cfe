"""Solving convex models."""

import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp

from gridpipe.errors import InfeasibleError, SolveError
from gridpipe.models.terms import Terms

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


def minimise(
    terms: Terms, *first_attempts: dict[str, Any], accurate: Callable[[], bool] = lambda: True
) -> float:
    """Solve a convex model with Clarabel, leave the solution in its variables, and return its cost in $.

    A solution that is not `accurate` is kept only if none of the `first_attempts` gives a better one.
    """
    problem = cp.Problem(cp.Minimize(terms.cost / COST_UNIT), terms.constraints)
    statuses, rough = [], None
    for settings in (*first_attempts, *CLARABEL_ATTEMPTS):
        statuses.append(_attempt(problem, solver=cp.CLARABEL, **CLARABEL_ALWAYS, **settings))
        if statuses[-1] in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            if accurate():
                return float(problem.value) * COST_UNIT
            rough = problem.solution
        if statuses.count(cp.INFEASIBLE) == 3 or (rough and len(statuses) >= len(first_attempts)):
            break
    if rough is not None:
        problem.unpack(rough)
        return float(problem.value) * COST_UNIT
    if {cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE} & set(statuses):
        raise InfeasibleError("The model's limits contradict each other.")
    raise SolveError(f"Clarabel found no solution, even on its safest settings ({statuses[-1]}).")


def _attempt(problem: cp.Problem, **settings: Any) -> str:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            problem.solve(warm_start=False, **settings)
        except cp.SolverError:
            return cp.SOLVER_ERROR
    return str(problem.status)
