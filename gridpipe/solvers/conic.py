"""Clarabel's settings."""

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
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

LOOSE: dict[str, Any] = {"tol_gap_rel": 1e-5, "tol_feas": 1e-6}
"""Enough for a solve that only guides."""
SUPERNODAL: dict[str, Any] = {"direct_solve_method": "faer", "max_threads": 1}
"""Four times as fast where minimum times and dense cuts fill the factors."""
SMALL: dict[str, Any] = {"tol_gap_abs": 1e-6, "tol_gap_rel": 1e-7, "presolve_enable": False}
EQUAL_WITHIN = 2e-6

CLARABEL_ALWAYS: dict[str, Any] = {
    "direct_solve_method": "qdldl",  # single-threaded, so that two processes get the same bits
    "reduced_tol_feas": 1e-6,
    "reduced_tol_gap_abs": 1e-5,
    "reduced_tol_gap_rel": 1e-5,
}


SOLVED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
INFEASIBLE = (clarabel.SolverStatus.PrimalInfeasible, clarabel.SolverStatus.AlmostPrimalInfeasible)


@dataclass(frozen=True)
class Cones:
    """How many rows of each kind, in this order."""

    zero: int
    nonnegative: int
    second_order: tuple[int, ...]


def minimise_boxed(
    cost: Floats, matrix: sp.coo_array, limit: Floats, cones: Cones, most: Floats
) -> tuple[Floats, Floats] | None:
    """The `x` and the multipliers that minimise `cost @ x` with `limit − matrix @ x` in the cones, where the
    last entries of `x` lie between 0 and `most`. It is for small problems that come by the thousand."""
    (height, width), capped = matrix.shape, np.isfinite(most)
    boxed = np.arange(width - len(most), width)
    bounded = np.concatenate([boxed, boxed[capped]])
    signs = np.repeat([-1.0, 1.0], [len(boxed), capped.sum()])
    place = (
        np.concatenate([matrix.row, height + np.arange(len(bounded))]),
        np.concatenate([matrix.col, bounded]),
    )
    whole = sp.csc_array((np.concatenate([matrix.data, signs]), place), (height + len(bounded), width))
    limit = np.concatenate([limit, np.zeros(len(boxed)), most[capped]])
    kinds = [
        clarabel.ZeroConeT(cones.zero),
        clarabel.NonnegativeConeT(cones.nonnegative),
        *map(clarabel.SecondOrderConeT, cones.second_order),
        clarabel.NonnegativeConeT(len(bounded)),
    ]
    found = None
    for settings in (AS_SCALED, *CLARABEL_ATTEMPTS[1:]):
        answer = new_solver(sp.csc_array((width, width)), cost, whole, limit, kinds, settings | SMALL).solve()
        if answer.status in SOLVED:
            found = np.array(answer.x), np.array(answer.z)[:height]
            if abs(whole @ found[0] - limit)[: cones.zero].max(initial=0.0) <= EQUAL_WITHIN:
                break
    return found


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
