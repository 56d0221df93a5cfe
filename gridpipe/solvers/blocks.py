"""Convex models that are put together from blocks, each of which CVXPY compiles only once.

From one solve of the day to the next, the grid's physics and mostly the units stay the same, while cuts and
linearisations change their very shape. Parameters cannot express that, and compiling it all anew would take
a fifth of the time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones

from gridpipe.cases.arrays import Floats, Ints
from gridpipe.errors import InfeasibleError, SolveError
from gridpipe.solvers.conic import COST_UNIT, INFEASIBLE, SOLVED, new_solver
from gridpipe.solvers.journal import noted
from gridpipe.solvers.terms import Terms


@dataclass(frozen=True)
class Compiled:
    """Minimise `x @ squares @ x / 2 + cost @ x` with `limit − matrix @ x` in the cones."""

    squares: sp.coo_array
    cost: Floats
    matrix: sp.coo_array
    limit: Floats
    cones: list[Any]
    sizes: dict[int, int]  # of the variables by their ids, in the order of `x`
    unpack: Callable[[Floats, Floats], float]  # leaves `x` and multipliers in the terms, and gives their cost


class Block:
    """Terms that share variables with other blocks. Without constraints they must cost nothing.

    A shared variable may have no attribute such as `nonneg`, for which CVXPY would put a copy in its place.
    """

    def __init__(self, terms: Terms) -> None:
        self.terms = terms

    @cached_property
    def compiled(self) -> Compiled:
        problem = cp.Problem(cp.Minimize(self.terms.cost / COST_UNIT), self.terms.constraints)
        data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})
        program, size = data[cp.settings.PARAM_PROB], len(data["c"])
        variables = sorted(program.variables, key=lambda variable: program.var_id_to_col[variable.id])

        def unpack(x: Floats, z: Floats) -> float:
            answer = SimpleNamespace(status="Solved", x=x, z=z, obj_val=0.0, solve_time=0.0, iterations=0)
            problem.unpack(chain.invert(answer, inverse))
            return float(problem.value) * COST_UNIT

        return Compiled(
            sp.coo_array(data.get("P", (size, size))),
            data["c"],
            sp.coo_array(data["A"]),
            data["b"],
            dims_to_solver_cones(data["dims"]),
            {variable.id: variable.size for variable in variables},
            unpack,
        )


def minimise(
    blocks: Sequence[Block],
    attempts: Sequence[dict[str, Any]],
    accurate: Callable[[], bool] = lambda: True,
    tries: int = 1,
) -> float:
    """Solve with Clarabel, leave the solution in the variables, and return its cost in $.

    `attempts` are settings, taken in turn. After `tries` of them, a solution that is not `accurate` will do.
    """
    model, statuses, cost = _Joined(blocks), [], None
    for count, settings in enumerate(attempts, start=1):
        with noted("clarabel", *model.data[2].shape[::-1]) as solve:
            answer = new_solver(*model.data, settings).solve()
            statuses.append(answer.status)
            if answer.status in SOLVED:
                cost = solve.objective = model.unpack(np.array(answer.x), np.array(answer.z))
                solve.bound = cost - COST_UNIT * (answer.obj_val - answer.obj_val_dual)
        if cost is not None and (count >= tries or accurate()):
            break
        if statuses.count(INFEASIBLE[0]) == 3:
            break
    if cost is not None:
        return cost
    if any(status in INFEASIBLE for status in statuses):
        raise InfeasibleError("The model's limits contradict each other.")
    raise SolveError(f"Clarabel found no solution, even on its safest settings ({statuses[-1]}).")


class _Joined:
    """The blocks' rows one below the other, with one run of columns for each variable."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self._parts = parts = [block.compiled for block in blocks if block.terms.constraints]
        sizes = {variable: size for part in parts for variable, size in part.sizes.items()}
        width = sum(sizes.values())
        first = dict(zip(sizes, np.cumsum([0, *sizes.values()]), strict=False))
        self._columns = [
            np.concatenate([first[variable] + np.arange(size) for variable, size in part.sizes.items()])
            for part in parts
        ]
        heights = np.cumsum([len(part.limit) for part in parts])
        self._rows = np.split(np.arange(heights[-1]), heights[:-1])
        squares = _placed([part.squares for part in parts], self._columns, self._columns, (width, width))
        self.data: tuple[sp.csc_array, Floats, sp.csc_array, Floats, list[Any]] = (
            sp.triu(squares, format="csc"),
            np.bincount(
                np.concatenate(self._columns), np.concatenate([part.cost for part in parts]), width
            ).astype(float),
            _placed([part.matrix for part in parts], self._rows, self._columns, (heights[-1], width)),
            np.concatenate([part.limit for part in parts]),
            [cone for part in parts for cone in part.cones],
        )

    def unpack(self, x: Floats, z: Floats) -> float:
        places = zip(self._parts, self._columns, self._rows, strict=True)
        return sum(part.unpack(x[columns], z[rows]) for part, columns, rows in places)


def _placed(
    parts: list[sp.coo_array], rows: list[Ints], columns: list[Ints], shape: tuple[int, int]
) -> sp.csc_array:
    """The sum of small matrices, each moved to its rows and columns of a large one."""
    row = np.concatenate([own[part.row] for part, own in zip(parts, rows, strict=True)])
    column = np.concatenate([own[part.col] for part, own in zip(parts, columns, strict=True)])
    return sp.csc_array((np.concatenate([part.data for part in parts]), (row, column)), shape)
