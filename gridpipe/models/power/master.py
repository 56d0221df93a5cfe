"""Commitment as a linear model, in which a few price cuts per hour stand in for the whole network."""

import cvxpy as cp
import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.models.power.fleet import Fleet, OnRange
from gridpipe.models.power.fuel import Fuel
from gridpipe.models.power.hours import HourlyCosts, Tolls
from gridpipe.models.power.plan import PowerPlan
from gridpipe.models.power.scheduler import Detail, PowerScheduler
from gridpipe.models.power.walls import network_cuts
from gridpipe.solvers.conic import COST_UNIT
from gridpipe.solvers.integer import Limits, minimise_integer
from gridpipe.solvers.terms import Terms, flat, hourly, hourly_planes, placement, total, variable_at

EVEN_TANGENTS = 4
ROUNDED_UP = 0.25
MOST_WALLS = 24


class Master:
    """Lies below the full model, and meets it at every solution that it has learnt from."""

    def __init__(self, scheduler: PowerScheduler, fuel: Fuel) -> None:
        self.scheduler, self.fuel = scheduler, fuel
        units = scheduler.case.units
        levels = np.linspace(units.p_min_mw, units.p_max_mw, EVEN_TANGENTS)
        self.tangents_mw = [np.repeat(level[:, None], scheduler.case.hours, axis=1) for level in levels]

    def learn(self, plan: PowerPlan) -> None:
        scheduler, units, dispatch = self.scheduler, self.scheduler.case.units, plan.dispatch
        scheduler.walls = (*scheduler.walls, *network_cuts(scheduler.case, plan))[-MOST_WALLS:]
        level = dispatch.p_mw / np.where(dispatch.on > 0.01, dispatch.on, np.nan)
        nearest = np.fmin.reduce([abs(level - known) for known in self.tangents_mw])
        is_new = nearest > 0.02 * (units.p_max_mw - units.p_min_mw)[:, None]
        self.tangents_mw.append(np.where(is_new, level, np.nan))

    def best(self, allowed: OnRange, limits: Limits) -> tuple[Bools, float, float]:
        """The cheapest commitment in the range, its cost, and a bound on the cost of any."""
        fleet, terms = self._whole(allowed)
        result = minimise_integer(terms, "highs", limits)
        return fleet.on.value > 0.5, result.cost, result.bound

    def bound(self, allowed: OnRange, limits: Limits) -> float:
        return minimise_integer(self._whole(allowed)[1], "highs", limits).bound

    def hourly(self, allowed: OnRange, tolls: Tolls) -> HourlyCosts:
        fleet = self.scheduler.fleet(allowed, Detail.TRIAL)
        return HourlyCosts(
            fleet, fleet.within_hours() + self._stand_ins(fleet), self.scheduler.security, tolls
        )

    def nearest(self, allowed: OnRange, on: Floats) -> Bools:
        """A commitment that keeps every rule of the units and is close to a fractional one, rounding up."""
        fleet = self.scheduler.fleet(allowed, Detail.TRIAL, integer=True)
        size_mw = np.maximum(fleet.case.units.p_max_mw, 1.0)[:, None]
        distance = total(size_mw * (ROUNDED_UP - on), fleet.on)
        minimise_integer(Terms(distance, fleet.terms().constraints), "highs", Limits(0.01))
        return fleet.on.value > 0.5

    def _whole(self, allowed: OnRange) -> tuple[Fleet, Terms]:
        fleet = self.scheduler.fleet(allowed, Detail.TRIAL, integer=True)
        return fleet, fleet.terms() + self._stand_ins(fleet).summed() + self.scheduler.security.terms(fleet)

    def _stand_ins(self, fleet: Fleet) -> Terms:
        """Lines in place of all that is curved, with an hourly cost."""
        terms = self._quadratic_cost(fleet) + self._network(fleet)
        return (
            terms + self.fuel.linear_terms(self.scheduler.gfus(fleet))
            if self.scheduler.agreement.gfus
            else terms
        )

    def _network(self, fleet: Fleet) -> Terms:
        unserved = cp.Variable(fleet.case.hours, nonneg=True)  # in COST_UNIT
        walls = self.scheduler.walls
        if not walls:
            return Terms(COST_UNIT * unserved)
        supplied = hourly_planes([cut.p_price for cut in walls], fleet.p_mw) + hourly_planes(
            [cut.on_price for cut in walls], fleet.on
        )
        lacking = np.array([cut.need for cut in walls]) - supplied
        return Terms(COST_UNIT * unserved, [np.ones((len(walls), 1)) @ unserved[None] >= lacking / COST_UNIT])

    def _quadratic_cost(self, fleet: Fleet) -> Terms:
        factor = fleet.case.units.cost_per_mw2h[:, None]
        curved = (factor > 0) & fleet.allowed.may
        if not curved.any():
            return Terms()
        levels = np.where(curved, self.tangents_mw, np.nan)
        _, unit, hour = known = np.nonzero(~np.isnan(levels))
        cost, at, pick = (
            variable_at(curved),
            levels[known],
            placement(unit + len(curved) * hour, curved.size).T,
        )
        slope, height = 2 * factor[unit, 0] * at, factor[unit, 0] * at**2
        line = cp.multiply(slope, pick @ flat(fleet.p_mw)) - cp.multiply(height, pick @ flat(fleet.on))
        return Terms(hourly(1.0, cost), [pick @ flat(cost) >= line])
