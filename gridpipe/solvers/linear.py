"""A linear model that stays in HiGHS, to be solved many times with other values of one variable."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import highspy
import numpy as np
import scipy.sparse as sp

from gridpipe.cases.arrays import Floats, Ints
from gridpipe.errors import SolveError
from gridpipe.solvers.conic import COST_UNIT
from gridpipe.solvers.terms import Terms

OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "simplex_dual_edge_weight_strategy": 1,  # Devex, as exact weights cost more than a short solve
    "simplex_scale_strategy": 0,
}


@dataclass(frozen=True)
class Optimum:
    parts: Floats  # of the cost, in $ and without tolls
    shown: Floats
    slope: Floats  # of the cost and the tolls, in each entry of the dial


class WarmProgram:
    """Each solve starts from the last one's basis, and takes a few milliseconds.

    The cost of `terms` is a vector, such as one entry per hour, and its sum is minimised. The vector `shown`
    can be read, charged for and constrained without compiling again.
    """

    def __init__(self, terms: Terms, dial: cp.Variable, shown: cp.Expression) -> None:
        readings = cp.hstack([terms.cost / COST_UNIT, shown])
        limits = [readings == 0, *terms.constraints]  # the first rows, which are taken out again below
        data = cp.Problem(cp.Minimize(0 * cp.sum(dial)), limits).get_problem_data(cp.HIGHS)[0]
        matrix, count, parts = sp.csr_array(data["A"]), readings.size, np.size(terms.cost)
        self._readings, self._offsets, self._parts = matrix[:count], -data["b"][:count], parts
        self._dial = data[cp.settings.PARAM_PROB].var_id_to_col[dial.id] + np.arange(
            dial.size, dtype=np.int32
        )
        self._columns = np.arange(matrix.shape[1], dtype=np.int32)
        self._highs = highspy.Highs()
        for option in OPTIONS.items():
            self._highs.setOptionValue(*option)
        free = np.full(len(self._columns), np.inf)
        lowest, highest = data["lower_bounds"], data["upper_bounds"]
        self._highs.addVars(
            len(free), -free if lowest is None else lowest, free if highest is None else highest
        )
        equal = np.arange(len(data["b"])) < data["dims"].zero
        self._add_rows(np.where(equal, data["b"], -np.inf)[count:], matrix[count:], data["b"][count:])
        self.charge(np.zeros(shown.size))

    def charge(self, tolls: Floats) -> None:
        """From now on each entry of `shown` costs this much, in $."""
        cost = np.concatenate([np.ones(self._parts), tolls / COST_UNIT]) @ self._readings
        self._highs.changeColsCost(len(self._columns), self._columns, cost)

    def require(self, matrix: sp.csr_array, least: Floats) -> None:
        """From now on `matrix @ shown >= least`."""
        rows, offsets = self._readings[self._parts :], self._offsets[self._parts :]
        self._add_rows(least - matrix @ offsets, matrix @ rows, np.full(len(least), np.inf))

    @contextmanager
    def pinned(self, entries: Ints, lowest: Floats, highest: Floats) -> Iterator[None]:
        """Hold these entries of `shown` within limits for a while."""
        first, entries = self._highs.getNumRow(), entries + self._parts
        self._add_rows(
            lowest - self._offsets[entries], self._readings[entries], highest - self._offsets[entries]
        )
        yield
        # Freeing the rows keeps the basis; deleting them would not.
        for row in range(first, first + len(entries)):
            self._highs.changeRowBounds(row, -np.inf, np.inf)

    def solve(self, lowest: Floats, highest: Floats) -> Optimum:
        highs = self._highs
        highs.changeColsBounds(len(self._dial), self._dial, lowest, highest)
        for _ in range(2):
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                found = highs.getSolution()
                values, slopes = np.array(found.col_value), np.array(found.col_dual)
                parts, shown = np.split(self._readings @ values + self._offsets, [self._parts])
                return Optimum(COST_UNIT * parts, shown, COST_UNIT * slopes[self._dial])
            highs.clearSolver()
        raise SolveError("HiGHS could not solve a linear model, even from a fresh start.")

    def _add_rows(self, least: Floats, matrix: sp.csr_array, most: Floats) -> None:
        self._highs.addRows(
            len(least), least, most, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
