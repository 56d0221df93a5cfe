"""The power operator's model: units, network, fuel and security, solved for a whole day."""

from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, Protocol

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.gfus import Schedule
from gridpipe.errors import SolveError
from gridpipe.models.gfus import GfuVariables
from gridpipe.models.power.ac import TOLERANCE_PU, AcLinearisation
from gridpipe.models.power.fleet import (
    Fleet,
    OnRange,
    dispatch_of,
    loosened,
    running_cost,
    thermal,
)
from gridpipe.models.power.fuel import Fuel
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.network import Network, breaks_limits, near_limits
from gridpipe.models.power.plan import Dispatch, PowerPlan
from gridpipe.models.power.walls import NetworkCut
from gridpipe.solvers.blocks import Block, minimise
from gridpipe.solvers.conic import AS_SCALED, AS_SCALED_REFINED, CLARABEL_ATTEMPTS, COST_UNIT
from gridpipe.solvers.terms import Terms


class Detail(Enum):
    SKETCH = auto()  # no ramps or minimum times, and of exact AC only the loop equations
    TRIAL = auto()  # every unit rule, and a linearisation that stands still so that trials compare
    EXACT = auto()


CUT_TOLERANCE = {Detail.SKETCH: 2e-3, Detail.TRIAL: 2e-4, Detail.EXACT: 4e-5}
"""The share of the day's cost by which the security cuts may still understate the worst outage."""
NEARLY_EXACT_PU = 1e-4
STALLED = 1e-5
LOOSE = {"tol_gap_rel": 1e-6, "tol_feas": 1e-7}
"""Enough for a solve that only compares commitments."""
MOST_SOLVES = {Detail.SKETCH: 4, Detail.TRIAL: 5, Detail.EXACT: 60}


class Security(Protocol):
    """A linear model of the worst secured outage that improves with each dispatch it sees."""

    state: Any

    def terms(self, units: Fleet) -> Terms: ...

    @property
    def weights(self) -> Floats: ...

    def scores(self, units: Fleet) -> tuple[cp.Expression, list[cp.Constraint]]: ...

    def recalled(self, dispatch: Dispatch, enough: Floats) -> tuple[Floats, sp.csr_array, Floats]: ...

    def recall(self, dispatch: Dispatch) -> None: ...

    def refine(self, dispatch: Dispatch, tolerance: float) -> float: ...

    def estimate(self, dispatch: Dispatch) -> float: ...


@dataclass(frozen=True)
class Solution:
    plan: PowerPlan
    objective: float  # all that was minimised: units, network, fuel and security as the cuts saw it
    detail: Detail
    outage_weights: Floats
    fuel_price: Floats  # GFU by hour, in $/MWh
    understated: float = 0.0  # how much of the worst secured outage the cuts did not see, in $
    settled: bool = False  # whether nothing was left to refine

    @property
    def cost(self) -> float:
        return self.objective + self.understated


@dataclass(frozen=True)
class DayModel:
    fleet: Fleet
    fuel_link: cp.Constraint | None  # its multiplier is the price of fuel
    blocks: tuple[Block, ...]

    @property
    def terms(self) -> Terms:
        return sum((block.terms for block in self.blocks), Terms())


class PowerScheduler:
    """Solves the day for a given range of commitments, and learns from each solve.

    Three parts of the model are approximations that `refine` improves: the AC equations are linearised,
    outages appear as cuts, and a line's limits appear only once it has come near them.
    """

    def __init__(self, grid: Grid, agreement: Agreement, security: Security) -> None:
        self.grid, self.case, self.agreement, self.security = grid, grid.case, agreement, security
        self.gfu_rows = np.array([self.case.units.names.index(name) for name in agreement.gfu_names], int)
        self.ac = AcLinearisation(grid) if agreement.power_flow == "ac" else None
        self.watched: Bools = np.zeros((len(self.case.lines.names), self.case.hours), dtype=bool)
        self.needed: Bools = np.zeros(self.case.units.available_mw.shape, dtype=bool)  # on, for exact AC
        self.walls: tuple[NetworkCut, ...] = ()  # what the commitment's master has learnt of the network
        self.elastic = False  # whether the last solve needed an imbalance
        self._network = Network(grid)
        self._units: tuple[object, Fleet, Block] | None = None  # of the last solve, and what they depend on

    @property
    def state(self) -> tuple[Any, ...]:
        ac_state = self.ac.state if self.ac else None
        return self.watched, self.needed, self.walls, self.elastic, self.security.state, ac_state

    @state.setter
    def state(self, state: tuple[Any, ...]) -> None:
        self.watched, self.needed, self.walls, self.elastic, self.security.state, ac_state = state
        if self.ac:
            self.ac.state = ac_state

    def fleet(self, allowed: OnRange, detail: Detail, *, integer: bool = False) -> Fleet:
        case = loosened(self.case) if detail is Detail.SKETCH else self.case
        return Fleet(case, allowed, reserves=self.agreement.k > 0, integer=integer)

    def gfus(self, fleet: Fleet) -> GfuVariables:
        return fleet.gfus(self.gfu_rows, ceilings=self.agreement.backs_reserves)

    def schedule(self, dispatch: Dispatch) -> Schedule:
        """The part of a dispatch that the gas operator has to know."""
        mw, up_mw = dispatch.p_mw[self.gfu_rows], dispatch.up_mw[self.gfu_rows]
        ceiling_mw = mw + up_mw if self.agreement.backs_reserves else None
        return Schedule(mw, dispatch.running[self.gfu_rows], ceiling_mw)

    def mismatch_pu(self, plan: PowerPlan) -> float:
        """How far the plan that was settled last is from a power flow."""
        imbalance_pu = np.abs(plan.network.imbalance_mva).max() / self.case.base_mva
        return float(max(imbalance_pu, self.ac.mismatch_pu.max() if self.ac else 0.0))

    def model(
        self, allowed: OnRange, fuel: Fuel, detail: Detail, *, integer: bool = False, elastic: bool = True
    ) -> DayModel:
        network = self._network
        key = allowed.must.tobytes(), allowed.may.tobytes(), detail is Detail.SKETCH, integer, elastic
        if self._units is None or self._units[0] != key:
            fleet = self.fleet(allowed, detail, integer=integer)
            balance = network.balance(fleet.p, fleet.q, elastic=elastic)
            self._units = key, fleet, Block(fleet.terms() + fleet.quadratic_cost() + balance)
        _, fleet, units = self._units
        terms = self.security.terms(fleet)
        link = None
        if len(self.gfu_rows):
            gfus, burnt = self.gfus(fleet), cp.Variable((len(self.gfu_rows), self.case.hours))  # per unit
            link, mw = gfus.mw / self.case.base_mva == burnt, self.case.base_mva * burnt
            ceiling_mw = None if gfus.ceiling_mw is None else mw + fleet.up_mw[self.gfu_rows]
            terms += fuel.terms(GfuVariables(mw, gfus.on, ceiling_mw)) + Terms(0.0, [link])
        if self.ac:
            terms += (self.ac.angle_terms if detail is Detail.SKETCH else self.ac.terms)(network.state)
        return DayModel(fleet, link, (units, network.physics, network.limits(self.watched), Block(terms)))

    def solve(self, allowed: OnRange, fuel: Fuel, detail: Detail) -> Solution:
        """One convex solve. On/off comes out fractional where it is open."""
        if self.ac and detail is Detail.TRIAL:
            self.ac.loosen()
        model, objective = self._minimise(allowed, fuel, detail)
        dual = np.zeros((0, self.case.hours)) if model.fuel_link is None else model.fuel_link.dual_value
        fuel_price = dual * COST_UNIT / self.case.base_mva
        plan = self._plan(model)
        self.elastic = bool(abs(plan.network.imbalance_mva).max() > TOLERANCE_PU * self.case.base_mva)
        return Solution(plan, objective, detail, self.security.weights, fuel_price)

    def refine(
        self, solution: Solution, fuel: Fuel, *, outages: bool = True, previous: float = np.inf
    ) -> Solution:
        """Improve the model around its last solution, and note in that solution what the model had missed.

        `previous` is the objective of the solve before, if that was of the same problem.
        """
        plan, detail = solution.plan, solution.detail
        settled = not breaks_limits(self.grid, plan.network.state)
        self.watched = self.watched | near_limits(self.grid, plan.network.state)
        if self.ac and detail is Detail.EXACT:
            settled &= self.ac.refine(plan.network, hurry=np.isfinite(previous))
            solution = replace(solution, plan=replace(plan, angle_rad=self.ac.angle_rad))
        elif self.ac and detail is Detail.SKETCH:
            self.ac.follow(plan.network.state)
        if len(self.gfu_rows) and not fuel.refine(trial=detail is Detail.TRIAL) and detail is Detail.EXACT:
            # The gas flows are made exact on delivery. Here they only have to stop moving the cost.
            settled &= abs(solution.objective - previous) <= STALLED * abs(solution.objective)
        if not outages:
            return solution
        tolerance = CUT_TOLERANCE[detail] * max(abs(solution.objective), abs(plan.cost), 1.0)
        estimate = self.security.estimate(plan.dispatch)
        understated = self.security.refine(plan.dispatch, tolerance / 2) - estimate
        return replace(solution, understated=understated, settled=settled and understated <= tolerance)

    def hurt_by_new_outages(self, plan: PowerPlan) -> bool:
        """Whether the outages that were secured since a plan was made call for another commitment."""
        estimate, notable = self.security.estimate(plan.dispatch), self.agreement.target_gap * abs(plan.cost)
        return self.security.refine(plan.dispatch, max(notable / 2, 1.0)) - estimate > 2 * notable

    def converge(self, allowed: OnRange, fuel: Fuel, detail: Detail, most: int | None = None) -> Solution:
        """Solve and refine until nothing is left to refine."""
        solution = self.refine(self.solve(allowed, fuel, detail), fuel)
        for _ in range((most or MOST_SOLVES[detail]) - 1):
            if solution.settled:
                break
            try:
                solution = self.refine(self.solve(allowed, fuel, detail), fuel, previous=solution.objective)
            except SolveError:
                if (
                    detail is not Detail.EXACT
                    or not self.ac
                    or self.mismatch_pu(solution.plan) < TOLERANCE_PU
                ):
                    raise
                break  # charges have grown without finding a power flow, which the last solution shows
        return solution

    def settle(self, on: Bools, fuel: Fuel) -> PowerPlan:
        """The best dispatch for a commitment, with every approximation made exact if that can be done."""
        if self.ac:
            self.ac.loosen()
        return self.converge(OnRange.exactly(on), fuel, Detail.EXACT).plan

    def _minimise(self, allowed: OnRange, fuel: Fuel, detail: Detail) -> tuple[DayModel, float]:
        """Imbalance makes a solve a quarter slower and is seldom needed, so it is left out at first."""
        network, first = self._network, AS_SCALED if detail is Detail.EXACT else AS_SCALED | LOOSE
        rough = detail is not Detail.EXACT or (
            self.ac is not None and self.ac.mismatch_pu.max() > NEARLY_EXACT_PU
        )

        def accurate() -> bool:
            return rough or network.is_accurate()

        if not self.elastic:
            model = self.model(allowed, fuel, detail, elastic=False)
            with suppress(SolveError):
                objective = minimise(model.blocks, [first])
                if accurate() and not network.would_give_way():
                    return model, objective
        model, attempts = self.model(allowed, fuel, detail), (first, AS_SCALED_REFINED, *CLARABEL_ATTEMPTS)
        # Exact AC corrects an inaccurate solve in its next step. The relaxation has none, so it tries harder.
        return model, minimise(model.blocks, attempts, accurate, 2 if self.ac else len(attempts))

    def _plan(self, model: DayModel) -> PowerPlan:
        case, network = self.case, self._network.solution()
        p_mw, up_mw = model.fleet.p_mw.value, model.fleet.up_mw.value
        ceilings = {row: p_mw[row] + up_mw[row] for row in self.gfu_rows if self.agreement.backs_reserves}
        dispatch = dispatch_of(case.units, np.clip(model.fleet.on.value, 0.0, 1.0), p_mw, ceilings)
        held_mw = thermal(case.units) @ dispatch.up_mw
        shortfall_mw: Floats = np.maximum(case.spinning_reserve_mw - held_mw, 0.0)
        cost = (
            running_cost(case.units, dispatch)
            + case.unserved_cost_per_mwh * network.unserved_mw.sum()
            + case.reserve_shortfall_cost_per_mwh * shortfall_mw.sum()
        )
        q_mvar = model.fleet.q.value * case.base_mva
        return PowerPlan(dispatch, q_mvar, network, None, shortfall_mw, float(cost))
