"""Commitment where outages or ramps tie the hours together, by Dantzig-Wolfe decomposition.

Each hour runs as a blend of the ways that have been found for it. With on/off relaxed, the best blend gives
the tolls at which the hours are priced next. Two or three such rounds find nearly all the ways that matter,
and the best blend with one pattern for each hour is then the commitment.
"""

from dataclasses import dataclass, replace
from functools import partial

import cvxpy as cp
import numpy as np

from gridpipe.cases.arrays import Bools, Floats, rank_within
from gridpipe.models.power.fleet import Fleet
from gridpipe.models.power.hours import Tolls, Ways
from gridpipe.models.power.patterns import Patterns, blended, one_for_each_hour
from gridpipe.models.power.plan import Dispatch
from gridpipe.solvers.blocks import Block, minimise
from gridpipe.solvers.conic import CLARABEL_ATTEMPTS, COST_UNIT
from gridpipe.solvers.integer import Limits, minimise_integer
from gridpipe.solvers.terms import Terms, placement, total

FIRST_ROUNDS, LATER_ROUNDS = (12, 4, 4), (5, 4)
"""In each round, how many patterns of each hour are priced for being near its best one."""
FAVOURITES = 5
"""So many more are priced because they did well at other tolls."""
STEP = 0.7
"""How far the tolls move toward the last blend's. Going all the way makes them swing."""
FIRST_SPREAD, SPREAD = 0.15, 0.02
"""The share of the weights that all outages get alike, so that none grows freely."""
MOST_NODES = 100
MOST_SHOWN = 3


@dataclass(frozen=True)
class Leads:
    """What one round leaves to the next, also on a master that has learnt more."""

    tolls: Tolls
    on_price: Floats  # unit by hour: what start-ups and minimum times make being on cost
    ways: Ways | None = None

    @classmethod
    def first(cls, weights: Floats, shape: tuple[int, ...]) -> "Leads":
        return cls(Tolls(_spread(weights, FIRST_SPREAD), np.zeros(shape)), np.zeros(shape))

    def regret(self, ways: Ways) -> Floats:
        """By how much each way is dearer than the best of its hour."""
        cost = ways.tolled(self.tolls) + (self.on_price[:, ways.hour] * ways.on).sum(axis=0)
        least = np.full(self.on_price.shape[1], np.inf)
        np.minimum.at(least, ways.hour, cost)
        return cost - least[ways.hour]


@dataclass(frozen=True)
class Blend:
    cost: float
    dispatches: list[Dispatch]  # the blend, and then some of the ways with its commitment


class Blends:
    def __init__(self, patterns: Patterns, leads: Leads, off_blend: Floats | None) -> None:
        """For the sake of a ramp, a unit may leave the blend's output at the hour's `off_blend` in $/MWh.

        Without those prices, ramps are left out.
        """
        self.patterns, self.leads, self.off_blend = patterns, leads, off_blend

    def explore(self, known: Bools) -> None:
        """Price the hours, find better tolls, and repeat."""
        first = self.leads.ways is None
        for count, guesses in enumerate(FIRST_ROUNDS if first else LATER_ROUNDS):
            self._price(self.leads, known)
            self.patterns.price_in_order(guesses, partial(self.patterns.near_the_best, self.leads.on_price))
            found = _Model(self.patterns, self.off_blend, integer=False).relaxed()
            share = 1.0 if first and not count else STEP
            self.leads = replace(found, tolls=self.leads.tolls.toward(found.tolls, share))

    def explore_near(self, on: Bools, weights: Floats) -> None:
        """A commitment and its neighbours do best with ways that are priced at its own weights."""
        tolls = replace(self.leads.tolls, weights=_spread(weights, SPREAD))
        self._price(replace(self.leads, tolls=tolls), on)

    def best(self, gap: float) -> Blend | None:
        return _Model(self.patterns, self.off_blend, integer=True).best(gap)

    def _price(self, leads: Leads, on: Bools) -> None:
        patterns = self.patterns
        patterns.charge(leads.tolls)
        patterns.price(on)
        if leads.ways is not None:
            regret = patterns.least_of(leads.ways, leads.regret(leads.ways))
            patterns.price_in_order(FAVOURITES, lambda: regret)


class _Model:
    """The day as blends of all the ways that have been priced."""

    def __init__(self, patterns: Patterns, off_blend: Floats | None, *, integer: bool) -> None:
        self.ways = ways = patterns.costs.ways.distinct()
        self.fleet = fleet = Fleet(patterns.case, patterns.region, reserves=False, integer=integer)
        self.share, self._choice = one_for_each_hour(fleet, ways.on, ways.hour)
        least, worst = np.full(patterns.case.hours, np.inf), cp.Variable()
        np.minimum.at(least, ways.hour, ways.cost)
        self._at_most_worst = ways.scores / COST_UNIT @ self.share <= worst
        cost = (ways.cost - least[ways.hour]) @ self.share + least.sum() + COST_UNIT * worst
        self._outputs: cp.Constraint | None = None
        self.terms = Terms(cost, [*self._choice, self._at_most_worst])
        self.terms += fleet.switching() if off_blend is None else self._ramps(off_blend)

    def _ramps(self, off_blend: Floats) -> Terms:
        fleet, ways = self.fleet, self.ways
        above, below = (cp.Variable(fleet.p.shape, nonneg=True) for _ in range(2))
        self._outputs = (
            blended(ways.p_mw, ways.hour, self.share, fleet.case.hours) == fleet.p_mw + below - above
        )
        limits = [self._outputs, *fleet.output_limits()]
        return fleet.across_hours() + Terms(total(off_blend, above + below), limits)

    def relaxed(self) -> Leads:
        """An interior-point solver gives tolls from the middle of those that fit, which swing less."""
        minimise([Block(self.terms)], CLARABEL_ATTEMPTS)
        is_open = self.fleet.allowed.open
        on_price = np.zeros(is_open.shape)
        on_price.T[is_open.T] = COST_UNIT * self._choice[1].dual_value
        weights = _spread(self._at_most_worst.dual_value, SPREAD)
        per_mwh = 0 * on_price if self._outputs is None else COST_UNIT * self._outputs.dual_value
        return Leads(Tolls(weights, per_mwh), on_price, self.ways)

    def best(self, gap: float) -> Blend | None:
        result = minimise_integer(self.terms, "highs", Limits(gap, MOST_NODES, neighbourhoods=True))
        if np.isinf(result.cost):
            return None
        ways, share, on = self.ways, self.share.value, self.fleet.on.value > 0.5
        blend = (ways.inputs * share).reshape(-1, len(share)) @ placement(ways.hour, on.shape[1]).T
        inputs = [blend.reshape(4, *on.shape)]
        own = ways.where(_of(ways, on))
        rank = rank_within(own.hour, -share[_of(ways, on)])
        for place in range(min(rank.max() + 1, MOST_SHOWN)):
            inputs.append(inputs[0].copy())
            inputs[-1][..., own.hour[rank == place]] = own.inputs[..., rank == place]
        return Blend(result.cost, [Dispatch(on.astype(float), *each[1:]) for each in inputs])


def _spread(weights: Floats, share: float) -> Floats:
    weights = np.maximum(weights, 1e-12)
    return (1 - share) * weights / weights.sum() + share / len(weights)


def _of(ways: Ways, on: Bools) -> Bools:
    return (ways.on == on[:, ways.hour]).all(axis=0)
