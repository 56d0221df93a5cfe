"""Commitment as a linear model, in which a few price cuts per hour stand in for the whole network."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.power.case import PowerCase
from gridpipe.models.integer import Limits, minimise_integer
from gridpipe.models.power.fleet import Fleet, OnRange
from gridpipe.models.power.fuel import Fuel
from gridpipe.models.power.network import IMBALANCE_FACTOR
from gridpipe.models.power.plan import PowerPlan
from gridpipe.models.power.scheduler import Detail, PowerScheduler
from gridpipe.models.solvers import COST_UNIT
from gridpipe.models.terms import Terms, cells, variable_at

EVEN_TANGENTS = 4
STEEPEST = 1000.0
"""The most by which a cut's prices are multiplied; more would magnify the solver's noise."""


@dataclass(frozen=True)
class NetworkCut:
    """In each hour, unserved load costs at least `need − Σ (p_price * p_mw + on_price * on)`, in $."""

    need: Floats
    p_price: Floats
    on_price: Floats


def network_cut(case: PowerCase, plan: PowerPlan) -> NetworkCut:
    """At a solution's own prices no state of the network is cheaper than the solution's, so the units must
    supply at least the same value, or load goes unserved.

    That stays true when all prices are multiplied, up to the point where shedding load would pay. So they
    are multiplied that far, which turns a slope into a wall.
    """
    units, buses, network, unserved = case.units, case.buses, plan.network, case.unserved_cost_per_mwh
    p_price, q_price = network.price_per_mwh, network.price_per_mvarh
    mvar_per_mw = buses.load_mvar / np.where(buses.load_mw > 0, buses.load_mw, np.inf)
    shedding_saves = np.where(buses.load_mw > 0, p_price + mvar_per_mw * q_price, 0.0)
    dearest = np.max(
        [shedding_saves, abs(p_price) / IMBALANCE_FACTOR, abs(q_price) / IMBALANCE_FACTOR], axis=(0, 1)
    )
    factor = np.maximum(unserved / np.maximum(dearest, unserved / STEEPEST), 1.0)
    p_price, q_price = factor * p_price[units.bus], factor * q_price[units.bus]
    imbalance = abs(network.imbalance_mva.real) + abs(network.imbalance_mva.imag)
    paid = unserved * (network.unserved_mw + IMBALANCE_FACTOR * imbalance).sum(axis=0)
    supplied = (p_price * plan.dispatch.p_mw + q_price * plan.q_mvar).sum(axis=0)
    best_mvar = np.maximum(q_price * units.q_min_mvar[:, None], q_price * units.q_max_mvar[:, None])
    return NetworkCut(paid + supplied, p_price, best_mvar)


class Master:
    """Lies below the full model, and meets it at every solution that it has learnt from."""

    def __init__(self, scheduler: PowerScheduler, fuel: Fuel) -> None:
        self.scheduler, self.fuel = scheduler, fuel
        self.cuts: list[NetworkCut] = []
        units = scheduler.case.units
        levels = np.linspace(units.p_min_mw, units.p_max_mw, EVEN_TANGENTS)
        self.tangents_mw = [np.repeat(level[:, None], scheduler.case.hours, axis=1) for level in levels]

    def learn(self, plan: PowerPlan) -> None:
        self.cuts.append(network_cut(self.scheduler.case, plan))
        units, dispatch = self.scheduler.case.units, plan.dispatch
        level = dispatch.p_mw / np.where(dispatch.on > 0.01, dispatch.on, np.nan)
        nearest = np.fmin.reduce([abs(level - known) for known in self.tangents_mw])
        is_new = nearest > 0.02 * (units.p_max_mw - units.p_min_mw)[:, None]
        self.tangents_mw.append(np.where(is_new, level, np.nan))

    def best(self, allowed: OnRange, limits: Limits) -> tuple[Bools | None, float]:
        """The cheapest commitment in the range, and a bound on the cost of any."""
        fleet = self.scheduler.fleet(allowed, Detail.TRIAL, integer=True)
        terms = (
            fleet.terms()
            + self._quadratic_cost(fleet)
            + self._network(fleet)
            + self.scheduler.security.terms(fleet)
        )
        if len(self.scheduler.gfu_rows):
            terms += self.fuel.linear_terms(self.scheduler.gfus(fleet))
        result = minimise_integer(terms, "highs", limits)
        return fleet.on.value > 0.5 if result.cost < (limits.cutoff or np.inf) else None, result.bound

    def _network(self, fleet: Fleet) -> Terms:
        unserved = cp.Variable(fleet.case.hours, nonneg=True)  # in COST_UNIT
        supplied = (
            cp.multiply(cut.p_price, fleet.p_mw) + cp.multiply(cut.on_price, fleet.on) for cut in self.cuts
        )
        walls = [
            unserved >= (cut.need - cp.sum(value, axis=0)) / COST_UNIT
            for cut, value in zip(self.cuts, supplied, strict=True)
        ]
        return Terms(COST_UNIT * cp.sum(unserved), walls)

    def _quadratic_cost(self, fleet: Fleet) -> Terms:
        factor = fleet.case.units.cost_per_mw2h[:, None]
        curved = (factor > 0) & fleet.allowed.may
        cost, tangents = variable_at(curved), []
        for level in self.tangents_mw:
            if (where := curved & ~np.isnan(level)).any():
                at = np.nan_to_num(level)
                line = cp.multiply(2 * factor * at, fleet.p_mw) - cp.multiply(factor * at**2, fleet.on)
                tangents.append(cells(cost - line, where) >= 0)
        return Terms(cp.sum(cost), tangents)
