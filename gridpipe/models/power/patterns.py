"""Commitment hour by hour: price each hour's patterns of on and off, then choose one for every hour.

Each hour has an integrality gap of its own, so branching on the whole day multiplies the hours' trees. With
whole patterns as the choices those gaps are gone, and the model that links the hours solves at its root.
"""

from collections.abc import Sequence
from itertools import product

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.ndimage import maximum_filter1d

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.power.case import PowerCase
from gridpipe.models.integer import Limits, minimise_integer
from gridpipe.models.linear import WarmProgram
from gridpipe.models.power.fleet import Fleet, OnRange, startup_cost
from gridpipe.models.solvers import COST_UNIT
from gridpipe.models.terms import Terms, cells, placement

MOST_FREE = 8
"""How many units may change in any one hour."""
FIRST_PRICINGS, MORE_PRICINGS, MOST_CHOICES = 24, 6, 5
MOST_NODES, RAMP_NODES = 2000, 300


class HourlyCosts:
    """What each hour costs under any commitment in a range, leaving out ramps and start-ups."""

    def __init__(self, fleet: Fleet, terms: Terms) -> None:
        self._open = fleet.allowed.open
        self._program = WarmProgram(terms, fleet.on.variables()[0])

    def between(self, lowest: Bools, highest: Bools) -> tuple[Floats, Floats, Floats]:
        """The cost of each hour at the best fractional on/off within these limits, that, and its slope."""
        on, slope, where = lowest.astype(float), np.zeros(lowest.shape), self._open.T
        cost, on.T[where], slope.T[where] = self._program.solve(on.T[where], highest.T[where].astype(float))
        return cost, on, slope


def every_pattern(region: OnRange) -> list[Bools]:
    by_hour = []
    for must, is_open in zip(region.must.T, region.open.T, strict=True):
        patterns = np.repeat(must[:, None], 2 ** is_open.sum(), axis=1)
        patterns[is_open] = np.array(list(product([False, True], repeat=is_open.sum()))).T
        by_hour.append(patterns)
    return by_hour


def patterns_of(commitments: Sequence[Bools]) -> list[Bools]:
    return [np.unique(hour, axis=1) for hour in np.stack(commitments, axis=2).swapaxes(0, 1)]


def most_doubtful(case: PowerCase, allowed: OnRange, on: Bools, costs: HourlyCosts) -> OnRange:
    """In each hour, leave open the units on which the relaxation disagrees with `on`, or nearly does."""
    _, relaxed, slope = costs.between(allowed.must, allowed.may)
    stake = abs(slope) / np.maximum(case.units.p_max_mw, 1.0)[:, None]  # in $/MWh
    doubt = abs(on - relaxed) + 2 * np.minimum(relaxed, 1 - relaxed) + 0.3 / (1 + stake)
    switches = np.diff(on, axis=1)
    doubt += 0.3 * (np.pad(switches, ((0, 0), (0, 1))) | np.pad(switches, ((0, 0), (1, 0))))
    doubt += 0.5 * maximum_filter1d(doubt, 3) + 0.3 * maximum_filter1d(doubt, 9)
    rank = np.argsort(np.argsort(-doubt * allowed.open, axis=0, kind="stable"), axis=0)
    return allowed.fixing(allowed.open & (rank >= MOST_FREE), on)


class Patterns:
    """Ways to set the units, each for one hour. A pattern's cost is a lower bound until it is priced."""

    def __init__(self, case: PowerCase, costs: HourlyCosts, by_hour: Sequence[Bools]) -> None:
        """`by_hour` holds an array of unit by pattern for each hour."""
        self.case, self.costs, self.on = case, costs, np.hstack(by_hour)
        counts = np.array([patterns.shape[1] for patterns in by_hour])
        self.hour, self._first = np.repeat(np.arange(case.hours), counts), np.cumsum(counts) - counts
        self.region = OnRange(
            *(how.reduceat(self.on, self._first, axis=1) for how in (np.logical_and, np.logical_or))
        )
        self.cost = np.full(len(self.hour), -np.inf)
        self.priced = np.zeros(len(self.hour), dtype=bool)

    def best(self, known: Bools, gap: float) -> tuple[Bools, float, float]:
        """The cheapest commitment found, its cost, and a bound on any. `known` must be a valid one."""
        best, cost = known, self._price(known) + startup_cost(self.case.units, known)
        if not self.region.open.any():
            return best, cost, cost
        bound, pricings = -np.inf, FIRST_PRICINGS
        for _ in range(MOST_CHOICES):
            self._price_the_promising(pricings)
            on, bound = self._choose(best, cost, gap / 4)
            if (found := self._price(on) + startup_cost(self.case.units, on)) < cost:
                best, cost = on, found
            if cost - bound <= gap * abs(cost):
                break
            pricings = MORE_PRICINGS
        return best, cost, bound

    def best_with_ramps(
        self, fleet: Fleet, hours: Terms, known: Bools, cost: float, gap: float
    ) -> tuple[Bools, float, float]:
        """The same for a whole model of the units, for which the patterns' costs are cuts. That is slower.

        `hours` are the terms that were priced, for an integer fleet of the region. `cost` is that of `known`.
        """
        self._price(known)
        self._price_the_promising(FIRST_PRICINGS)
        floor = self._one_for_each_hour(fleet, known, cost)
        cuts = Terms(0.0, [*floor.constraints, (hours.cost - floor.cost) / COST_UNIT >= 0])
        result = minimise_integer(
            hours.summed() + fleet.across_hours() + cuts, "highs", Limits(gap, RAMP_NODES)
        )
        return (
            fleet.on.value > 0.5 if np.isfinite(result.cost) else known,
            result.cost,
            min(result.bound, cost),
        )

    def _price(self, on: Bools) -> float:
        """An hour's cost is convex in on/off, so its slopes bound the hour's other patterns."""
        cost, _, slope = self.costs.between(on, on)
        at_zero = cost - (slope * on).sum(axis=0)
        self.cost = np.maximum(self.cost, at_zero[self.hour] + (slope[:, self.hour] * self.on).sum(axis=0))
        self.priced |= self._of(on)
        return float(cost.sum())

    def _price_the_promising(self, most: int) -> None:
        for _ in range(most):
            if self.priced.all():
                return
            order = np.lexsort((self.cost, self.priced, self.hour))
            self._price(self.on[:, order[self._first]])

    def _choose(self, best: Bools, cost: float, gap: float) -> tuple[Bools, float]:
        fleet = Fleet(self.case, self.region, reserves=False, integer=True)
        terms = fleet.switching() + self._one_for_each_hour(fleet, best, cost).summed()
        result = minimise_integer(terms, "highs", Limits(gap, MOST_NODES))
        return fleet.on.value > 0.5 if np.isfinite(result.cost) else best, result.bound

    def _one_for_each_hour(self, fleet: Fleet, best: Bools, cost: float) -> Terms:
        """With an hourly cost. A pattern is left out if it is too dear to be part of a day at `cost`."""
        least = np.minimum.reduceat(self.cost, self._first)
        regret = self.cost - least[self.hour]
        useful = (regret <= cost - least.sum()) | self._of(best)
        hour, share = self.hour[useful], cp.Variable(useful.sum(), nonneg=True)
        unit, pattern = np.nonzero(self.on[:, useful])
        cell = unit + len(self.on) * hour[pattern]
        spread = sp.csr_array((np.ones(len(cell)), (cell, pattern)), shape=(best.size, len(hour)))
        by_hour, is_open = placement(hour, self.case.hours), self.region.open
        limits = [by_hour @ share == 1, spread[is_open.T.ravel()] @ share == cells(fleet.on, is_open)]
        return Terms(by_hour @ cp.multiply(regret[useful], share) + least, limits)

    def _of(self, on: Bools) -> Bools:
        return (self.on == on[:, self.hour]).all(axis=0)
