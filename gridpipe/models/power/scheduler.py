"""The power operator's model: units, network, fuel and security, solved for a whole day."""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.gfus import Schedule
from gridpipe.models.power.ac import AcLinearisation
from gridpipe.models.power.fleet import Fleet, OnRange, dispatch_of, loosened, running_cost, thermal
from gridpipe.models.power.fuel import Fuel
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.network import Network, breaks_limits, near_limits
from gridpipe.models.power.plan import Dispatch, PowerPlan
from gridpipe.models.solvers import minimise
from gridpipe.models.terms import GfuVariables, Terms

MOST_REFINEMENTS = 60
CUT_TOLERANCE = 2e-5
"""The share of the day's cost by which the security cuts may still understate the worst outage."""


class Security(Protocol):
    """A linear model of the worst secured outage that improves with each dispatch it sees."""

    state: Any

    def terms(self, units: Fleet) -> Terms: ...

    def refine(self, dispatch: Dispatch, tolerance: float) -> float: ...

    def estimate(self, dispatch: Dispatch) -> float: ...


@dataclass(frozen=True)
class Solution:
    plan: PowerPlan
    objective: float  # all that was minimised: units, network, fuel and security as the cuts saw it


@dataclass(frozen=True)
class Progress:
    """What was left to do after a solve."""

    security_cost: float  # of the worst secured outage, in $
    understated: float  # how much of it the cuts did not see
    settled: bool


@dataclass(frozen=True)
class DayModel:
    fleet: Fleet
    network: Network
    terms: Terms = field(repr=False)


class PowerScheduler:
    """Solves the day for a given range of commitments, and learns from each solve.

    Three parts of the model are approximations that `refine` improves: the AC equations are linearised,
    outages appear as cuts, and a line's limits appear only once it has come near them.
    """

    def __init__(self, grid: Grid, agreement: Agreement, security: Security) -> None:
        self.grid, self.case, self.agreement, self.security = grid, grid.case, agreement, security
        self.gfu_rows = np.array(
            [self.case.units.names.index(name) for name in agreement.gfu_names], dtype=int
        )
        self.ac = AcLinearisation(grid) if agreement.power_flow == "ac" else None
        self.watched: Bools = np.zeros((len(self.case.lines.names), self.case.hours), dtype=bool)

    @property
    def state(self) -> tuple[Any, ...]:
        return self.watched, self.security.state, self.ac.state if self.ac else None

    @state.setter
    def state(self, state: tuple[Any, ...]) -> None:
        self.watched, self.security.state, ac_state = state
        if self.ac:
            self.ac.state = ac_state

    def fleet(self, allowed: OnRange, *, integer: bool = False, loose: bool = False) -> Fleet:
        return Fleet(
            loosened(self.case) if loose else self.case,
            allowed,
            reserves=self.agreement.k > 0,
            integer=integer,
        )

    def gfus(self, fleet: Fleet) -> GfuVariables:
        return fleet.gfus(self.gfu_rows, ceilings=self.agreement.backs_reserves)

    def schedule(self, dispatch: Dispatch) -> Schedule:
        """The part of a dispatch that the gas operator has to know."""
        mw, up_mw = dispatch.p_mw[self.gfu_rows], dispatch.up_mw[self.gfu_rows]
        return Schedule(
            mw, dispatch.running[self.gfu_rows], mw + up_mw if self.agreement.backs_reserves else None
        )

    def model(self, allowed: OnRange, fuel: Fuel, *, integer: bool = False, loose: bool = False) -> DayModel:
        fleet = self.fleet(allowed, integer=integer, loose=loose)
        network = Network(self.grid, fleet.p, fleet.q, self.watched)
        terms = fleet.terms() + fleet.quadratic_cost() + network.terms + self.security.terms(fleet)
        if len(self.gfu_rows):
            terms += fuel.terms(self.gfus(fleet))
        if self.ac:
            terms += self.ac.terms(network.state)
        return DayModel(fleet, network, terms)

    def solve(self, allowed: OnRange, fuel: Fuel, *, loose: bool = False) -> Solution:
        """One convex solve. On/off comes out fractional where it is open."""
        model = self.model(allowed, fuel, loose=loose)
        objective = minimise(model.terms)
        return Solution(self._plan(model), objective)

    def refine(self, solution: Solution, fuel: Fuel, *, relinearise: bool = True) -> Progress:
        plan = solution.plan
        within_limits = not breaks_limits(self.grid, plan.network.state)
        self.watched = self.watched | near_limits(self.grid, plan.network.state)
        exact = self.ac.refine(plan.network) if self.ac and relinearise else True
        fuelled = fuel.refine()
        tolerance = CUT_TOLERANCE * max(abs(solution.objective), abs(plan.cost), 1.0)
        estimate = self.security.estimate(plan.dispatch)
        security_cost = self.security.refine(plan.dispatch, tolerance / 2)
        understated = security_cost - estimate
        return Progress(
            security_cost, understated, within_limits and exact and fuelled and understated <= tolerance
        )

    def settle(self, on: Bools, fuel: Fuel) -> PowerPlan:
        """The best dispatch for a commitment, with every approximation made exact if that can be done."""
        for _ in range(MOST_REFINEMENTS):
            solution = self.solve(OnRange.exactly(on), fuel)
            if self.refine(solution, fuel).settled:
                break
        return replace(solution.plan, angle_rad=self.ac.angle_rad if self.ac else None)

    def _plan(self, model: DayModel) -> PowerPlan:
        case, network = self.case, model.network.solution()
        p_mw, up_mw = model.fleet.p_mw.value, model.fleet.up_mw.value
        ceilings = {row: p_mw[row] + up_mw[row] for row in self.gfu_rows if self.agreement.backs_reserves}
        dispatch = dispatch_of(case.units, np.clip(model.fleet.on.value, 0.0, 1.0), p_mw, ceilings)
        shortfall_mw: Floats = np.maximum(
            case.spinning_reserve_mw - thermal(case.units) @ dispatch.up_mw, 0.0
        )
        cost = (
            running_cost(case.units, dispatch)
            + case.unserved_cost_per_mwh * network.unserved_mw.sum()
            + case.reserve_shortfall_cost_per_mwh * shortfall_mw.sum()
        )
        return PowerPlan(
            dispatch, model.fleet.q.value * case.base_mva, network, None, shortfall_mw, float(cost)
        )
