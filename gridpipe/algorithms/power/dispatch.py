"""The day's best dispatch for a commitment: units, AC grid, fuel and security in one convex model."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from gridpipe.algorithms.power.exact_ac import TOLERANCE_PU, AcLinearisation
from gridpipe.algorithms.power.system import Draft, PowerSystem
from gridpipe.algorithms.tuning import DISPATCH, MONITORING
from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.power.rules import OnRange, holds_reserve
from gridpipe.errors import SolveError
from gridpipe.models.gfus import GfuVariables
from gridpipe.models.power.costs import output_cost, switching_cost
from gridpipe.models.power.cuts import CutCosts, Cuts
from gridpipe.models.power.fleet import FleetVariables, undecided, unit_problem
from gridpipe.models.power.fuel import Fuel
from gridpipe.models.power.network import Network, loading
from gridpipe.models.power.plan import PowerPlan
from gridpipe.models.power.two_way import EITHER
from gridpipe.models.power.units import quadratic_cost, reactive_output
from gridpipe.solvers.blocks import Block, minimise
from gridpipe.solvers.conic import AS_SCALED, AS_SCALED_REFINED, CLARABEL_ATTEMPTS, COST_UNIT
from gridpipe.solvers.terms import Terms


@dataclass(frozen=True)
class DaySolution:
    plan: PowerPlan
    objective: float  # all that was minimised: units, network, fuel and security as the cuts saw it
    fuel_price: Floats  # GFU by hour, in $/MWh
    scores: Floats | None = None  # of the secured outages, as the model saw them
    outage_price: Floats | float = 0.0  # what more load adds to their cost, beside the network's price
    hasty: bool = False  # whether the solver's answer does not balance, and safer settings were not tried
    understated: float = 0.0  # how much of what the secured outages cost the cuts did not see, in $
    runnable: bool = False  # whether the grid can carry it, to within the agreement's tolerance
    settled: bool = False  # whether nothing was left to refine


@dataclass(frozen=True)
class _Units:
    """The part of the model that stays the same for as long as the commitment does."""

    on: Bools
    ways: Ints
    elastic: bool
    x: FleetVariables
    q_mvar: cp.Expression
    block: Block


class Dispatcher:
    """Three parts of the model are approximations that `refine` improves: the AC equations are linearised,
    outages appear as cuts, and a line's limits appear only once it has come near them."""

    def __init__(self, system: PowerSystem) -> None:
        self.system, self.grid, self.case = system, system.grid, system.case
        self.ac = AcLinearisation(self.grid) if system.exact else None
        self.monitored: Bools = np.zeros((len(self.case.lines.names), self.case.hours), dtype=bool)
        self.elastic = False  # whether the last solve needed an imbalance
        self.ways = undecided(self.case)  # of the flows that were found going both ways
        self.drafted_ways = self.taken_ways = self.ways  # by the commitment's program, and by the last solve
        self._network = Network(self.grid)
        self._units: _Units | None = None
        self._costs: CutCosts | None = None  # of the last model

    @property
    def state(self) -> tuple[Any, ...]:
        ways = self.ways, self.drafted_ways, self.taken_ways
        return self.system.state, self.monitored, self.elastic, ways, self.ac.state if self.ac else None

    @state.setter
    def state(self, state: tuple[Any, ...]) -> None:
        self.system.state, self.monitored, self.elastic, ways, ac_state = state
        self.ways, self.drafted_ways, self.taken_ways = ways
        if self.ac:
            self.ac.state = ac_state

    def start_from(self, draft: Draft) -> None:
        self.ways = undecided(self.case)
        self.drafted_ways = self.taken_ways = self.ways if draft.ways is None else draft.ways
        self.monitor(draft.state)
        if self.ac:
            self.ac.start_from(draft.state)

    def mismatch_pu(self, plan: PowerPlan) -> float:
        """How far the plan that was refined last is from a power flow."""
        imbalance_pu = np.abs(plan.network.imbalance_mva).max() / self.case.base_mva
        return float(max(imbalance_pu, self.ac.mismatch_pu.max() if self.ac else 0.0))

    def solve(self, on: Bools, fuel: Fuel, *, insist: bool = False) -> DaySolution:
        """One convex solve. Imbalance slows it by a quarter and is seldom needed, so it comes second."""
        network = self._network
        if not self.elastic:
            units, blocks, link = self._model(on, fuel, elastic=False)
            with suppress(SolveError):
                objective = minimise(blocks, [AS_SCALED])
                if network.is_accurate() and not network.would_give_way():
                    return self._solution(units, objective, link)
        (units, blocks, link) = self._model(on, fuel, elastic=True)
        attempts = (AS_SCALED, AS_SCALED_REFINED, *CLARABEL_ATTEMPTS)
        # Exact AC mostly corrects an inaccurate solve in its next step. The relaxation has none.
        tries = 2 if self.ac and not insist else len(attempts)
        solution = self._solution(units, minimise(blocks, attempts, network.is_accurate, tries), link)
        return replace(solution, hasty=tries < len(attempts) and not network.is_accurate())

    def refine(self, solution: DaySolution, *, hurry: bool = False, last: bool = False) -> DaySolution:
        """Improve the model around its last solution, and note in that solution what the model had missed.

        With `hurry` the problem is the same as in the solve before, so exactness comes before the last cent.
        A solution that would be the `last` has every outage solved.
        """
        plan, system = solution.plan, self.system
        settled = runnable = self.monitor(plan.network.state) & self._keep_one_way() and not solution.hasty
        if self.ac:
            settled &= self.ac.refine(plan.network, hurry=hurry)
            runnable &= self.ac.mismatch_pu.max() * self.case.base_mva <= system.agreement.tolerance_mw
            solution = replace(solution, plan=replace(plan, angle_rad=self.ac.angle_rad))
        tolerance = DISPATCH.security_share * max(abs(solution.objective), abs(plan.cost), 1.0)
        missed = system.security.refine(
            plan.dispatch,
            tolerance,
            system.network.around.voltage,
            solution.scores,
            thorough=last and settled,
        )
        understated = missed - system.security.unseen()
        settled &= understated <= tolerance and not system.security.overstated
        return replace(solution, understated=understated, runnable=runnable, settled=settled)

    def settle(self, on: Bools, fuel: Fuel) -> DaySolution:
        """Solve and refine until every approximation is exact, if that can be done."""
        if self.ac:
            self.ac.loosen()
        self.ways = undecided(self.case)
        solution = self.refine(self.solve(on, fuel), last=True)
        for _ in range(DISPATCH.most_solves):
            if solution.settled:
                break
            try:
                solution = self.refine(self.solve(on, fuel, insist=solution.hasty), hurry=True, last=True)
            except SolveError:
                if not self.ac or self.mismatch_pu(solution.plan) < TOLERANCE_PU:
                    raise
                break  # penalties have grown without finding a power flow, which the last solution shows
        return solution

    def monitor(self, state: Floats) -> bool:
        """A line that is near its limit in any hour is monitored wherever it is suspect. Says if all hold."""
        share = loading(self.grid, state)
        near = (share > MONITORING.near_limit).any(axis=1, keepdims=True)
        self.monitored = self.monitored | near & (share > MONITORING.suspect)
        return bool((share <= 1 + 1e-6).all())

    def _keep_one_way(self) -> bool:
        """From now on, a flow that went both ways in the last solve keeps to the way that the commitment's
        program chose, or else to that of its net flow. Says if none did."""
        assert self._units is not None
        x = self._units.x
        flows_mw = np.concatenate([[], *(flow.value for flow in x.two_way_mw)])
        net, both = x.ways_taken(flows_mw)
        used = flows_mw.reshape(2, -1).max(axis=0) > self.system.agreement.finest_mw
        places = tuple(x.open_ways[:, both])
        self.ways, drafted = self.ways.copy(), self.drafted_ways
        self.ways[places] = np.where(drafted[places] == EITHER, net[both], drafted[places])
        self.taken_ways = np.where(self.ways == EITHER, drafted, self.ways)
        self.taken_ways[tuple(x.open_ways[:, used & ~both])] = net[used & ~both]
        return not both.any()

    def _model(
        self, on: Bools, fuel: Fuel, *, elastic: bool
    ) -> tuple[_Units, list[Block], cp.Constraint | None]:
        """Returns also the constraint whose multiplier is the price of fuel."""
        system, network, base = self.system, self._network, self.case.base_mva
        units, terms, link = self._units_for(on, elastic), Terms(), None
        self._costs, cuts, paths = None, system.security.cuts(), system.security.paths(on)
        if len(cuts.key) or paths:
            costs = self._costs = CutCosts(self.case.hours, system.security.weights)
            terms += costs.whole_day(~system.security.lesser) + costs.under(
                Cuts.joined([cuts], [self.case.hours]), units.x.inputs
            )
            terms += costs.with_paths(paths, units.x.inputs, base)
        terms += system.ending_terms(units.x)
        if len(system.gfu_rows):
            gfus, burnt = (
                system.gfus(units.x),
                cp.Variable((len(system.gfu_rows), self.case.hours)),
            )  # per unit
            link, mw = gfus.mw / base == burnt, base * burnt
            ceiling_mw = None if gfus.ceiling_mw is None else mw + units.x.up_mw[system.gfu_rows]
            terms += fuel.terms(GfuVariables(mw, gfus.on, ceiling_mw)) + Terms(0.0, [link])
        if self.ac:
            terms += self.ac.terms(network.state)
        return units, [units.block, network.physics, network.limits(self.monitored), Block(terms)], link

    def _units_for(self, on: Bools, elastic: bool) -> _Units:
        last = self._units
        if last is None or last.elastic != elastic or (last.on != on).any() or (last.ways != self.ways).any():
            case, x = self.case, self.system.variables(OnRange.exactly(on), self.ways)
            q_mvar, limits = reactive_output(case.units, x)
            balance = self._network.balance(x.p_mw / case.base_mva, q_mvar / case.base_mva, elastic=elastic)
            terms = unit_problem(case, x) + quadratic_cost(case.units, x) + Terms(0.0, limits) + balance
            self._units = last = _Units(on, self.ways, elastic, x, q_mvar, Block(terms))
        return last

    def _solution(self, units: _Units, objective: float, link: cp.Constraint | None) -> DaySolution:
        case, network = self.case, self._network.solution()
        dispatch = self.system.dispatch(units.on.astype(float), units.x.p_mw.value, units.x.up_mw.value)
        shortfall_mw = np.maximum(case.spinning_reserve_mw - holds_reserve(case.units) @ dispatch.up_mw, 0.0)
        cost = (
            (units.on * output_cost(case.units, dispatch.p_mw) + switching_cost(case.units, units.on)).sum()
            + case.unserved_cost_per_mwh * network.unserved_mw.sum()
            + case.reserve_shortfall_cost_per_mwh * shortfall_mw.sum()
        )
        self.elastic = bool(abs(network.imbalance_mva).max() > TOLERANCE_PU * case.base_mva)
        dual = np.zeros((0, case.hours)) if link is None else link.dual_value
        plan = PowerPlan(dispatch, units.q_mvar.value, network, None, shortfall_mw, float(cost))
        solution = DaySolution(plan, objective, dual * COST_UNIT / case.base_mva)
        if self._costs is None:
            return solution
        outage_price = self.system.security.load_prices(*self._costs.multipliers())
        return replace(solution, scores=self._costs.scores, outage_price=outage_price)
