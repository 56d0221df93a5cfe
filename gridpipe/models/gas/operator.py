"""The gas operator's model: it answers prices, delivers schedules, and joins a centralized solve."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.gas.case import GasCase
from gridpipe.cases.gfus import Penalty, Schedule
from gridpipe.errors import InfeasibleError, SolveError
from gridpipe.models.gas import diagnosis, orders
from gridpipe.models.gas.linearisation import Linearisation, Tangent
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.model import Elastic, GasModel
from gridpipe.models.gas.modes import first_modes, improve
from gridpipe.models.gas.newton import NO_STRAIN, Newton, Outcome
from gridpipe.models.gas.plan import NO_SHED, GasPlan, plan_of
from gridpipe.models.gas.solution import Modes, Shedding, Solution
from gridpipe.models.gfus import GfuVariables
from gridpipe.solvers.terms import Terms

NOISE = 3e-6
"""A shortfall of fuel below this, in the mesh's units, is left over from linearising and rounding."""


@dataclass(frozen=True)
class Starved:
    on: Bools  # a commitment
    lit: Bools  # the part of it that gets its no-load fuel
    cause: Solution


@dataclass(frozen=True)
class GasState:
    point: Linearisation
    modes: Modes
    priced: Solution | None = None  # the last solution in which the GFUs were free to answer prices
    starved: Starved | None = None
    answers: int = 0
    joint_steps: int = 0  # in a row that moved the flows but not the GFUs


class GasScheduler:
    """Firm load is served first: what must be shed is settled once, without GFUs, and never grows."""

    def __init__(self, case: GasCase, agreement: Agreement) -> None:
        self.mesh = mesh = Mesh(case, agreement)
        self.state = GasState(Linearisation.cold(mesh), first_modes(mesh))
        self.shedding = Shedding(case.nodes.load_kg_s > 0, np.inf, mesh.dire_price)
        self.firm = self._adopt(self._solve(orders.firm_load_only(mesh), search=True))
        allowed = self.firm.shed > NO_SHED
        most = float(self.firm.shed[allowed].sum()) * (1 + 1e-6) + 1e-6
        self.shedding = Shedding(allowed, most, case.unserved_cost_per_kg * mesh.unit_kg)
        self._offer = orders.Offer(mesh)
        self._answering: tuple[bytes | None, Newton] | None = None

    def best_response(self, penalty: Penalty, on: Bools | None) -> Schedule:
        """The schedule that minimises the cost of gas plus the penalty.

        With `on=None` a unit burns no-load fuel in proportion to its output.
        """
        answers = self.state.answers + 1
        # Modes are searched ever more rarely, because a negotiation settles only while they stand still.
        search = answers.bit_count() == 1
        self._offer.set(penalty)
        outcome = self._search(self._answerer(on), search=search)
        if not outcome.feasible and on is not None:
            self._starve(on)
            outcome = self._search(self._answerer(on), search=True)
        solution = self._adopt(outcome)
        self.state = replace(self.state, priced=solution, answers=answers)
        response = self._schedule(solution)
        return response if on is None else replace(response, on=on)

    def deliver(self, schedule: Schedule) -> GasPlan:
        """The cheapest plan that fuels the schedule and backs its ceilings, or as much of them as it can."""
        mesh = self.mesh
        outcome = self._solve(orders.scheduled(mesh, self._fuelled(schedule)), search=True)
        if not outcome.feasible:
            self._starve(schedule.on)
            outcome = self._solve(orders.scheduled(mesh, self._fuelled(schedule)), search=True)
        solution, asked = self._adopt(outcome), self._fuelled(schedule)
        delivered = _snapped(mesh, self._schedule(solution), asked)
        notes = diagnosis.shed_load(mesh, self.firm, solution.shed)
        if self.state.starved:
            notes += diagnosis.starved_units(mesh, self.state.starved.cause, schedule.on & ~asked.on)
        notes += diagnosis.missed_schedule(mesh, solution, asked, delivered)
        return plan_of(mesh, solution, schedule, delivered, self._price(solution), notes)

    def terms(self, gfus: GfuVariables) -> Terms:
        """The linearised network, to be solved together with the grid. Call `refine` after each solve."""
        state, elastic = self.state, Elastic(10 * self.mesh.dire_price, balance=False)
        tangent = Tangent.of([cp.Constant(array) for array in state.point.coefficients(self.mesh)])
        self._joint = GasModel(self.mesh, gfus, tangent, state.modes, self.shedding, elastic)
        return self._joint.terms

    def refine(self) -> bool:
        """Linearise at the joint solution, and say whether that was exact and settled."""
        state, solution = self.state, self._joint.solution()
        point, exact = state.point.moved(self.mesh, solution, state.joint_steps)
        # While the grid still moves the GFUs, it is not the gas flows that fail to settle.
        moving = (
            state.priced is None or _distance_mw(state.priced, solution) > self.mesh.agreement.tolerance_mw
        )
        steps = 0 if exact or moving else state.joint_steps + 1
        self.state = replace(
            state, point=point.relaxed() if exact else point, priced=solution, joint_steps=steps
        )
        return exact and solution.strain <= NO_STRAIN

    def _solve(self, order: orders.Order, *, search: bool) -> Outcome:
        return self._search(Newton(self.mesh, order, self.shedding), search=search)

    def _answerer(self, on: Bools | None) -> Newton:
        """Kept, with its compiled models, for as long as the commitment stands."""
        lit = None if on is None else self._lit(on)
        key = None if lit is None else lit.tobytes()
        if self._answering is None or self._answering[0] != key:
            order = orders.priced(self.mesh, self._offer, lit)
            self._answering = key, Newton(self.mesh, order, self.shedding)
        return self._answering[1]

    def _search(self, newton: Newton, *, search: bool) -> Outcome:
        def solve(start: Outcome | GasState, modes: Modes) -> Outcome:
            return newton.converge(start.point, modes)

        outcome = solve(self.state, self.state.modes)
        return improve(self.mesh, outcome, solve) if search or not outcome.feasible else outcome

    def _adopt(self, outcome: Outcome) -> Solution:
        """Start the next solve from this outcome, which must be one that the network can run."""
        if outcome.solution.strain > NO_STRAIN:
            raise InfeasibleError(diagnosis.conflict(self.mesh, outcome.solution))
        if not outcome.exact:
            raise SolveError(
                "The gas flows did not settle. Try other values of segment_km or steps_per_hour."
            )
        self.state = replace(self.state, point=outcome.point, modes=outcome.modes)
        return outcome.solution

    def _lit(self, on: Bools) -> Bools:
        starved = self.state.starved
        return starved.lit if starved and np.array_equal(starved.on, on) else on

    def _starve(self, on: Bools) -> None:
        """Find the running units for which not even no-load fuel can be had."""
        cause = solution = self._adopt(self._solve(orders.no_load_only(self.mesh, on), search=True))
        lit = on.copy()
        while (lacking := lit * (1 - solution.on)).max(initial=0.0) > 1e-5:
            # A shortage is often spread thinly, and one unit's fuel can then light several others.
            worst = np.argsort(-lacking, axis=None, kind="stable")[: max(1, int(lacking.sum() + 1e-3))]
            lit.flat[worst] = False
            solution = self._adopt(self._solve(orders.no_load_only(self.mesh, lit), search=False))
        self.state = replace(self.state, starved=Starved(on, lit, cause))

    def _fuelled(self, schedule: Schedule) -> Schedule:
        lit = self._lit(schedule.on)
        mw = np.maximum(schedule.mw, 0.0) * lit
        if not self.mesh.agreement.backs_reserves:
            return Schedule(mw, lit)
        return Schedule(
            mw, lit, mw if schedule.ceiling_mw is None else np.maximum(schedule.ceiling_mw * lit, mw)
        )

    def _schedule(self, solution: Solution) -> Schedule:
        agreement = self.mesh.agreement
        mw = np.clip(solution.mw, 0.0, agreement.capacity_mw)
        ceiling = np.clip(solution.ceiling_mw, mw, agreement.capacity_mw)
        return Schedule(mw, solution.on > 1e-6, ceiling if agreement.backs_reserves else None)

    def _price(self, solution: Solution) -> Floats:
        """By point and column.

        At the very edge of what can be delivered, a fixed schedule leaves the price open between the cost of
        the last kg and infinity. The solve in which the GFUs chose that schedule has the one that clears.
        """
        mesh, priced = self.mesh, self.state.priced
        if priced and _distance_mw(priced, solution) <= 5 * mesh.agreement.tolerance_mw:
            return priced.price
        # Where fuel is cut, the multipliers show only the dire price. Gas is worth no more than shed load.
        excess = np.maximum(solution.price @ mesh.time.spread.T / self.shedding.price, 1.0)
        return solution.price / excess[:, mesh.time.hour]


def _distance_mw(one: Solution, other: Solution) -> float:
    return float(np.abs(one.mw - other.mw).max(initial=0.0))


def _snapped(mesh: Mesh, found: Schedule, asked: Schedule) -> Schedule:
    noise_mw = NOISE * mesh.unit_kg_s / mesh.agreement.fuel.slope(asked.mw)

    def snap(found_mw: Floats, asked_mw: Floats) -> Floats:
        return np.where(np.abs(found_mw - asked_mw) <= noise_mw, asked_mw, found_mw)

    mw = snap(found.mw, asked.mw)
    if found.ceiling_mw is None or asked.ceiling_mw is None:
        return Schedule(mw, asked.on)
    return Schedule(
        mw, asked.on, np.maximum(np.minimum(snap(found.ceiling_mw, asked.ceiling_mw), asked.ceiling_mw), mw)
    )
