"""Benders cuts: planes in the dispatch that lie below what the network, or an outage, costs in one hour."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridpipe.cases.arrays import Floats, Ints
from gridpipe.solvers.conic import COST_UNIT
from gridpipe.solvers.terms import Terms, placement


@dataclass(frozen=True)
class Cuts:
    """Each says that `cost[cell] ≥ constant + slope @ inputs`, in $, for a dispatch's flattened inputs."""

    key: Ints  # names a cut for as long as its slope stays the same
    cell: Ints
    constant: Floats
    slope: sp.csr_array

    @classmethod
    def in_hours(
        cls, key: Ints, owner: Ints, hour: Ints, constant: Floats, slope: Floats, hours: int
    ) -> Self:
        """From slopes that are cut by input by unit, each on the dispatch of its own hour."""
        (count, parts, units), used = slope.shape, slope != 0
        column = np.arange(units) + units * (hour[:, None, None] + hours * np.arange(parts)[:, None])
        starts = np.append(0, used.sum(axis=(1, 2)).cumsum())
        matrix = sp.csr_array((slope[used], column[used], starts), (count, parts * units * hours))
        return cls(key, owner * hours + hour, constant, matrix)

    @classmethod
    def joined(cls, families: Sequence[Self], first_cells: Sequence[int]) -> Self:
        return cls(
            np.concatenate([len(families) * cuts.key + number for number, cuts in enumerate(families)]),
            np.concatenate([cuts.cell + first for cuts, first in zip(families, first_cells, strict=True)]),
            np.concatenate([cuts.constant for cuts in families]),
            sp.vstack([cuts.slope for cuts in families], format="csr"),
        )

    def rows(self, cells: int) -> tuple[sp.csr_array, Floats]:
        """As `matrix @ [costs, inputs] ≥ least`, with the costs in COST_UNIT."""
        own = placement(self.cell, cells).T.tocsr()
        return sp.hstack([own, -self.slope / COST_UNIT], format="csr"), self.constant / COST_UNIT


class CutCosts:
    """What the cuts hold up in each hour: the intact grid's lost load, and each outage's score."""

    def __init__(self, hours: int, outages: int) -> None:
        self.cells = cp.Variable((1 + outages) * hours)  # in COST_UNIT
        self._lost = self.cells[:hours]
        self._scores = cp.reshape(self.cells[hours:], (outages, hours), order="C") if outages else None

    def whole_day(self) -> Terms:
        """Equation (55): lost load counts in every hour, and the outage with the highest total."""
        terms = Terms(COST_UNIT * cp.sum(self._lost), [self.cells >= 0])
        if self._scores is None:
            return terms
        worst = cp.Variable()
        return terms + Terms(COST_UNIT * worst, [cp.sum(self._scores, axis=1) <= worst])

    def hour_by_hour(self, allowance: Floats, weights: Floats) -> Terms:
        """Each hour pays for each outage by its weight. What the weights lack to 1 is paid on the most by
        which an outage exceeds its allowance, which is outage by hour in $."""
        terms = Terms(COST_UNIT * self._lost, [self.cells >= 0])
        if self._scores is None:
            return terms
        worst = cp.Variable(self._lost.size)
        cost = COST_UNIT * (weights @ self._scores + (1 - weights.sum()) * worst)
        return terms + Terms(cost, [self._scores - allowance / COST_UNIT <= worst[None]])

    def under(self, cuts: Cuts, inputs: cp.Expression) -> Terms:
        matrix, least = cuts.rows(self.cells.size)
        return Terms(0.0, [matrix @ cp.hstack([self.cells, inputs]) >= least] if len(least) else [])
