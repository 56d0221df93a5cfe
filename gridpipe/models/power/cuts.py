"""Benders cuts: planes in the dispatch that lie below what the network, or an outage, costs in one hour."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.models.power.plan import P
from gridpipe.solvers.conic import COST_UNIT
from gridpipe.solvers.rows import Rows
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
    def on_output(
        cls, key: Ints, hour: Ints, price: Floats, excess_mw: Floats, factors: Floats | Bools, hours: int
    ) -> Self:
        """Each charges the intact grid a price on an excess, to which the outputs add by their factors."""
        slope = np.zeros((len(key), 4, factors.shape[1]))
        slope[:, P] = price[:, None] * factors
        return cls.in_hours(key, 0 * key, hour, price * excess_mw, slope, hours)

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

    def __init__(self, hours: int, weights: Floats) -> None:
        """`weights` say what each outage counts for beside the worst."""
        self.cells, self._weights = cp.Variable((1 + len(weights)) * hours), weights  # in COST_UNIT
        self._lost = self.cells[:hours]
        if len(weights):
            self._scores = cp.reshape(self.cells[hours:], (len(weights), hours), order="C")

    @property
    def scores(self) -> Floats:
        """In the last solve: each outage's over the day, in $."""
        return COST_UNIT * self.cells.value.reshape(1 + len(self._weights), -1)[1:].sum(axis=1)

    def whole_day(self, may_be_worst: Bools | None = None) -> Terms:
        """Equation (55): lost load counts in every hour, and so do the worst outage and the weighted sum.

        Each outage that may be the worst ties all hours together, which slows an interior-point method.
        """
        terms = Terms(COST_UNIT * cp.sum(self._lost), [self.cells >= 0])
        if not len(self._weights):
            return terms
        worst, totals = cp.Variable(), cp.sum(self._scores, axis=1)
        rows = np.arange(len(self._weights)) if may_be_worst is None else np.flatnonzero(may_be_worst)
        tops = totals[rows] <= worst if len(rows) else worst >= 0
        return terms + Terms(COST_UNIT * (worst + self._weights @ totals), [tops])

    def hour_by_hour(self, allowance: Floats, shares: Floats) -> Terms:
        """Each hour pays for each outage by its weight, and by its share in being the worst. What the shares
        lack to 1 is paid on the most by which an outage exceeds its allowance, outage by hour in $."""
        terms = Terms(COST_UNIT * self._lost, [self.cells >= 0])
        if not len(self._weights):
            return terms
        worst = cp.Variable(self._lost.size)
        cost = COST_UNIT * ((self._weights + shares) @ self._scores + (1 - shares.sum()) * worst)
        return terms + Terms(cost, [self._scores - allowance / COST_UNIT <= worst[None]])

    def under(self, cuts: Cuts, inputs: cp.Expression) -> Terms:
        matrix, least = cuts.rows(self.cells.size)
        self._cuts = [matrix @ cp.hstack([self.cells, inputs]) >= least] if len(least) else []
        return Terms(0.0, self._cuts)

    def with_paths(self, paths: list[Rows], inputs: cp.Expression, base_mva: float) -> Terms:
        """The paths' shared columns are the cells and then the inputs."""
        self._paths = paths
        if not paths:
            return Terms()
        x, size = cp.hstack([self.cells, inputs]), np.repeat([1.0, base_mva], [self.cells.size, inputs.size])
        limits, self._of_paths = Rows.joined(paths).constraints(x, size)
        return Terms(0.0, limits)

    def multipliers(self) -> tuple[Floats, list[Floats]]:
        """In the last solve: of the cuts, and of each path's rows."""
        of_cuts = np.concatenate([[], *(limit.dual_value for limit in self._cuts)])
        stops = np.cumsum([len(rows.key) for rows in self._paths])[:-1]
        return of_cuts, np.split(self._of_paths(), stops) if self._paths else []
