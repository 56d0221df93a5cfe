"""Commitment hour by hour: price each hour's patterns of on and off, then choose one for every hour.

Each hour has an integrality gap of its own, so branching on the whole day multiplies the hours' trees. With
whole patterns as the choices those gaps are gone, and the model that links the hours solves at its root.
"""

from collections.abc import Callable, Sequence
from itertools import product

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.ndimage import maximum_filter1d

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.power.case import PowerCase
from gridpipe.models.power.fleet import Fleet, OnRange, startup_cost
from gridpipe.models.power.hours import HourlyCosts, Tolls, Ways
from gridpipe.solvers.integer import Limits, minimise_integer
from gridpipe.solvers.terms import Terms, cells, placement, total

MOST_FREE = 8
"""How many units may change in any one hour."""
FIRST_PRICINGS, MORE_PRICINGS, MOST_CHOICES = 24, 6, 5
MOST_NODES = 2000
SWITCH_WORTH = 0.05
"""A pattern that must be dearer by this share of an hour's cost counts as one switch further away."""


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
    _, slope, ways = costs.between(allowed.must, allowed.may)
    relaxed = ways.inputs[0]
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
        self.charge(costs.tolls)

    def charge(self, tolls: Tolls) -> None:
        """What was known at other tolls no longer holds."""
        self.costs.charge(tolls)
        self.cost = np.full(len(self.hour), -np.inf)
        self.priced = np.zeros(len(self.hour), dtype=bool)

    def best(self, known: Bools, gap: float) -> tuple[Bools, float, float]:
        """Without tolls: the cheapest commitment found, its cost, and a bound. `known` must be valid."""
        best, cost = known, self.price(known) + startup_cost(self.case.units, known)
        bound, pricings = -np.inf, FIRST_PRICINGS
        for _ in range(MOST_CHOICES):
            self.price_in_order(pricings, lambda: self.cost)
            on, bound = self._choose(best, cost, gap / 4)
            if (found := self.price(on) + startup_cost(self.case.units, on)) < cost:
                best, cost = on, found
            if cost - bound <= gap * abs(cost):
                break
            pricings = MORE_PRICINGS
        return best, cost, bound

    def bound(self, known: Bools, gap: float) -> float:
        """On the cost of any commitment, whatever the tolls. `known` must be a valid one."""
        self.price(known)
        bound, pricings = -np.inf, FIRST_PRICINGS
        for _ in range(MOST_CHOICES):
            self.price_in_order(pricings, lambda: self.cost)
            on, bound = self._choose(known, np.inf, gap / 4)
            expected, pricings = self.cost[self._of(on)].sum(), MORE_PRICINGS
            if self.price(on) - expected <= gap * abs(bound):
                break
        return bound

    def price(self, on: Bools) -> float:
        """An hour's cost is convex in on/off, so its slopes bound the hour's other patterns."""
        cost, slope = self.costs.at(on)
        at_zero = cost - (slope * on).sum(axis=0)
        self.cost = np.maximum(self.cost, at_zero[self.hour] + (slope[:, self.hour] * self.on).sum(axis=0))
        self.priced |= self._of(on)
        return float(cost.sum())

    def price_in_order(self, most: int, promise: Callable[[], Floats]) -> None:
        """So many new patterns of each hour, the lowest `promise` first."""
        for _ in range(most):
            if self.priced.all():
                return
            self.price(self.on[:, self._lowest(promise(), self.priced)])

    def near_the_best(self, on_price: Floats) -> Floats:
        """A promise that counts the switches away from each hour's best pattern.

        Under outages the bounds of distant patterns are too low to be a guide. They only rule some out.
        """
        cost = self.cost + (on_price[:, self.hour] * self.on).sum(axis=0)
        best = self._lowest(cost, ~self.priced)
        regret = (cost - cost[best][self.hour]) / (SWITCH_WORTH * max(abs(self.cost[best]).mean(), 1.0))
        return (self.on != self.on[:, best][:, self.hour]).sum(axis=0) + np.maximum(
            regret, 0.5 * np.tanh(regret / 10)
        )

    def least_of(self, ways: Ways, values: Floats) -> Floats:
        """For each pattern, the least value among its ways."""
        least: dict[tuple[int, bytes], float] = {}
        for hour, on, value in zip(ways.hour.tolist(), ways.on.T, values, strict=True):
            least[hour, on.tobytes()] = min(value, least.get((hour, on.tobytes()), np.inf))
        own = zip(self.hour.tolist(), self.on.T, strict=True)
        return np.array([least.get((hour, on.tobytes()), np.inf) for hour, on in own])

    def _choose(self, best: Bools, cost: float, gap: float) -> tuple[Bools, float]:
        """A pattern is left out if it is too dear to be part of a day at `cost`."""
        fleet = Fleet(self.case, self.region, reserves=False, integer=True)
        least = np.minimum.reduceat(self.cost, self._first)
        regret = self.cost - least[self.hour]
        useful = (regret <= cost - least.sum()) | self._of(best)
        share, limits = one_for_each_hour(fleet, self.on[:, useful], self.hour[useful])
        terms, tolls = Terms(regret[useful] @ share + least.sum(), limits), self.costs.tolls.per_mwh
        if tolls.any():  # the patterns have paid them, and outputs that keep to the ramps get them back
            terms += fleet.across_hours() + Terms(-total(tolls, fleet.p_mw), fleet.output_limits())
        else:
            terms += fleet.switching()
        result = minimise_integer(terms, "highs", Limits(gap, MOST_NODES))
        return fleet.on.value > 0.5 if np.isfinite(result.cost) else best, result.bound

    def _lowest(self, key: Floats, last: Bools) -> Ints:
        """The pattern of each hour with the lowest key."""
        return np.lexsort((key, last, self.hour))[self._first]

    def _of(self, on: Bools) -> Bools:
        return (self.on == on[:, self.hour]).all(axis=0)


def one_for_each_hour(fleet: Fleet, on: Bools, hour: Ints) -> tuple[cp.Variable, list[cp.Constraint]]:
    """A share for each pattern, such that those of an hour add up to 1 and to the fleet's on/off."""
    share, hours, is_open = cp.Variable(len(hour), nonneg=True), fleet.case.hours, fleet.allowed.open
    mean_on = blended(on.astype(float), hour, share, hours)
    return share, [placement(hour, hours) @ share == 1, cells(mean_on - fleet.on, is_open) == 0]


def blended(values: Floats, hour: Ints, share: cp.Variable, hours: int) -> cp.Expression:
    """Unit by hour: the columns of `values`, each added to its hour at its share."""
    unit, column = entries = np.nonzero(values)
    shape = (len(values) * hours, len(hour))
    matrix = sp.csr_array((values[entries], (unit + len(values) * hour[column], column)), shape)
    return cp.reshape(matrix @ share, (len(values), hours), order="F")
