"""A warm start for the commitment, by column generation over each hour's patterns of on and off.

Where a few large units hold up the voltage or the reserve, each hour has an integrality gap of its own, and
branching on the whole day multiplies the hours' trees. With whole hours as the columns those gaps are gone.
"""

from itertools import product

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridpipe.algorithms.power.master import CutProgram, Master, Reading
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.algorithms.tuning import PATTERNS
from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.power.rules import STORAGE_KINDS, OnRange, is_kind
from gridpipe.models.power.fleet import FleetVariables, across_hours
from gridpipe.models.power.units import output_limits
from gridpipe.solvers.blocks import Block, minimise
from gridpipe.solvers.conic import CLARABEL_ATTEMPTS, COST_UNIT
from gridpipe.solvers.integer import Limits
from gridpipe.solvers.linear import LinearProgram
from gridpipe.solvers.terms import Terms, cells, flat, placement


class Pricing(CutProgram):
    """The hours apart from each other, so that one solve prices a pattern for each.

    The worst outage is that of the whole day. So the outages are weighted, as in Dantzig-Wolfe decomposition.
    Weights alone would let a pattern lean on an outage that has none. So a part of the cost is paid on any
    excess over an outage's allowance: its score in that hour of the best plan, and an even share of what it
    lacks to be the worst.
    """

    def __init__(self, master: Master, best: Reading, weights: Floats) -> None:
        scores = master.system.security.scores(best.dispatch)
        totals = scores.sum(axis=1, keepdims=True)
        self._allowance = scores + (totals.max(initial=0.0) - totals) / scores.shape[1]
        self._best, self._weights = best, PATTERNS.weighted * weights
        super().__init__(master.system.copy(), master.allowed, master.fuel)

    def _rest(self, x: FleetVariables) -> Terms:
        """Storage would seem to have no end in an hour by itself, so it keeps to the best plan."""
        held = is_kind(self.system.case.units, *STORAGE_KINDS)[:, None] & x.movable
        best = self._best.dispatch
        limits = [(x.p_mw, best.p_mw), (best.p_mw, x.p_mw), (x.up_mw, best.up_mw), (x.down_mw, best.down_mw)]
        kept = [limit for pair in limits for limit in x.at_most(*pair, held)]
        return self._costs.hour_by_hour(self._allowance, self._weights).summed() + Terms(0.0, kept)

    def columns(self, free: Bools, count: int) -> list[Reading]:
        """So many patterns of each hour that differ from the best plan's in the free units alone.

        An hour's cost is convex in on/off, so the slopes of one pattern bound all others. The next is the one
        with the fewest switches from the best so far, and of those the one with the lowest bound.
        """
        patterns, hours = _patterns(self._best.dispatch.running, free), np.arange(free.shape[1])
        bound = np.full(patterns.shape[::2], -np.inf)
        priced = np.zeros(patterns.shape[::2], dtype=bool)
        on, readings = self._best.dispatch.running, []
        for _ in range(min(count, len(patterns))):
            reading, cost, slope = self._price(on)
            readings.append(reading)
            bound = np.maximum(bound, cost + (slope * (patterns.astype(float) - on)).sum(axis=1))
            priced |= (patterns == on).all(axis=1)
            best = np.where(priced, bound, np.inf).argmin(axis=0)
            switches = (patterns != patterns[best, :, hours].T).sum(axis=1)
            distance = switches + bound.argsort(axis=0, kind="stable").argsort(axis=0) / len(patterns)
            on = patterns[np.where(priced, np.inf, distance).argmin(axis=0), :, hours].T
        return readings

    def _price(self, on: Bools) -> tuple[Reading, Floats, Floats]:
        system, tolerance = self.system, PATTERNS.tolerance * abs(self._best.objective)
        for _ in range(PATTERNS.most_cut_rounds):
            reading = self._solve(OnRange.exactly(on))
            network = system.network.separate(
                reading.dispatch, tolerance / system.typical_price(self._best.objective)
            )
            if not (
                system.security.separate_hourly(reading.dispatch, self._allowance, self._weights, tolerance)
                or network
            ):
                break
        slope = np.zeros(on.shape)
        slope.T[self.allowed.open.T] = self._program.reduced_costs()[: self.allowed.open.sum()]
        lost, scores = reading.cut_cost[0], reading.cut_cost[1:] - self._allowance
        worst = scores.max(axis=0) if len(scores) else 0.0
        outages = (system.security.weights + self._weights) @ scores + (1 - self._weights.sum()) * worst
        return reading, reading.running_cost + lost + outages, slope


def outage_weights(system: PowerSystem, columns: list[Reading]) -> tuple[Floats, float]:
    """What $1 more of each outage's score costs the cheapest convex combination of the columns, without the
    unit rules, and the cost of that combination."""
    cost, scores, hour = _costs(system, columns)
    if not len(scores):
        return np.zeros(0), cost.reshape(-1, system.case.hours).min(axis=0).sum()
    share, worst = cp.Variable(len(hour), nonneg=True), cp.Variable(nonneg=True)
    tops = scores / COST_UNIT @ share <= worst
    combination = Terms(
        cost @ share + COST_UNIT * worst, [tops, placement(hour, system.case.hours) @ share == 1]
    )
    minimise([Block(combination)], CLARABEL_ATTEMPTS)
    return tops.dual_value * (tops.dual_value > 1e-3), cost @ share.value + (scores @ share.value).max()


def _costs(system: PowerSystem, columns: list[Reading]) -> tuple[Floats, Floats, Ints]:
    """Of each hour of each reading: its cost with the outages' weighted sum, each outage's score, and
    which hour it is."""
    cost = np.concatenate([each.running_cost + system.network.lost_cost(each.dispatch) for each in columns])
    scores = np.hstack([system.security.scores(each.dispatch) for each in columns])
    return (
        cost + system.security.weights @ scores,
        scores,
        np.tile(np.arange(system.case.hours), len(columns)),
    )


def best_of_columns(master: Master, columns: list[Reading], limits: Limits) -> tuple[Bools, float]:
    """The restricted master: a commitment that keeps every unit rule, with each hour a convex combination of
    the columns of its pattern. Returns it with its cost. An output may deviate from that at a price, to keep
    a ramp."""
    system, case, hours = master.system, master.system.case, master.system.case.hours
    x, (cost, scores, hour) = system.variables(master.allowed), _costs(system, columns)
    on, p_mw = (np.hstack([getattr(each.dispatch, part) for each in columns]) for part in ("on", "p_mw"))
    own = cost + scores.max(axis=0, initial=0.0)
    least = cost.reshape(-1, hours).min(axis=0)
    whole_days = np.repeat([each.whole_day for each in columns], hours)
    kept = whole_days | (own - least[hour] < PATTERNS.useless * abs(columns[0].objective))
    cost = cost[kept]
    scores = scores[:, kept]
    on = on[:, kept]
    p_mw = p_mw[:, kept]
    hour = hour[kept]

    share, worst = cp.Variable(len(hour), nonneg=True), cp.Variable(nonneg=True)
    apart = cp.Variable(x.on.size, nonneg=True)
    deviation = (_by_hour(p_mw, hour, hours) @ share - flat(x.p_mw)) / case.base_mva
    rules = [
        placement(hour, hours) @ share == 1,
        (_by_hour(on, hour, hours) @ share)[np.flatnonzero(master.allowed.open.T)]
        == cells(x.on, master.allowed.open),
        deviation <= apart,
        -deviation <= apart,
        *output_limits(x),
        *(limit for each in x.equipment for limit in each.within_hours()),
        *([scores / COST_UNIT @ share <= worst] if len(scores) else []),
    ]
    bending = PATTERNS.deviation * system.typical_price(columns[0].objective) * case.base_mva * cp.sum(apart)
    terms = Terms(cost @ share + COST_UNIT * worst + bending, rules) + across_hours(case.units, x)
    program = LinearProgram(terms, flat(x.on), cells(x.on, master.allowed.open))
    count = master.allowed.open.sum()
    optimum, _ = program.integral(np.zeros(count), np.ones(count), None, limits, "highs")
    return optimum.shown.reshape(hours, -1).T > 0.5, optimum.cost


def _patterns(on: Bools, free: Bools) -> Bools:
    """Pattern by unit by hour: every setting of each hour's free units. An hour with fewer repeats them."""
    settings = np.array(list(product([False, True], repeat=free.sum(axis=0).max())))
    return np.where(free, settings[:, np.cumsum(free, axis=0) - 1], on)


def _by_hour(values: Floats, hour: np.ndarray, hours: int) -> sp.csr_array:
    """The matrix that adds each column of unit values to its hour of a flattened array."""
    unit, column = np.nonzero(values)
    shape = (len(values) * hours, len(hour))
    return sp.csr_array((values[unit, column], (unit + len(values) * hour[column], column)), shape)
