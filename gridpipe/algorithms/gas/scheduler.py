"""The gas operator's planning: it answers prices, delivers schedules, and joins a centralized solve."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gridpipe.algorithms.gas import diagnosis, margins, orders
from gridpipe.algorithms.gas.linearisation import Linearisation
from gridpipe.algorithms.gas.modes import Effort, first_guess, first_restrictions, has_choice, improve
from gridpipe.algorithms.gas.newton import Attempt, Newton
from gridpipe.algorithms.gas.plan import GasPlan, plan_of
from gridpipe.algorithms.gas.prices import with_idle_nodes_priced
from gridpipe.algorithms.gas.tuning import TUNING
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.gas.after import SAME_PRESSURE
from gridpipe.cases.gas.case import GasCase
from gridpipe.cases.gfus import Penalty, Schedule
from gridpipe.errors import InfeasibleError, SolveError
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.network import Elastic, GasModel
from gridpipe.models.gas.solution import GasSolution, Guard, Modes, Restrictions, Shedding
from gridpipe.models.gfus import GfuVariables
from gridpipe.solvers.terms import Terms


@dataclass(frozen=True)
class Starved:
    on: Bools  # a commitment
    lit: Bools  # the part of it that gets its no-load fuel
    cause: GasSolution


@dataclass(frozen=True)
class GasState:
    point: Linearisation
    modes: Modes
    restrictions: Restrictions
    firm: GasSolution | None = None  # of firm load alone
    priced: GasSolution | None = None  # the last solution in which the GFUs were free to answer prices
    replayed: GasSolution | None = None  # the last of those whose pressures were followed between the steps
    without_margins: Restrictions | None = None  # kept while margins are in force
    starved: Starved | None = None
    corrections: int = 0  # replays that have changed the margins
    answers: int = 0  # to prices, or joint solutions
    joint_steps: int = 0  # in a row that moved the flows but not the GFUs
    guards: int = 0  # how often the cuts that guard firm load have changed
    missed: tuple[str, ...] = ()  # notes on what the last delivery lacked


class GasScheduler:
    """Firm load is served first: what must be shed is settled without GFUs, and no GFU may add to it."""

    def __init__(self, case: GasCase, agreement: Agreement) -> None:
        self.mesh = mesh = Mesh(case, agreement)
        self.state = GasState(*first_guess(mesh), first_restrictions(mesh))
        self._offer = orders.Offer(mesh)
        self._answering: tuple[bytes | None, Newton] | None = None
        if mesh.starts_outside.any():
            self._plan_return()
        self._adopt(self._settle_firm_load())

    @property
    def firm(self) -> GasSolution:
        assert self.state.firm is not None
        return self.state.firm

    def best_response(self, penalty: Penalty, on: Bools | None) -> Schedule:
        """The schedule that minimises the cost of gas plus the penalty.

        With `on=None` a unit burns no-load fuel in proportion to its output.
        """
        self._offer.set(penalty)
        attempt = self._solve(self._answerer(on), self._count_answer())
        if not attempt.feasible and on is not None:
            self._starve(on)
            attempt = self._solve(self._answerer(on), Effort.SEARCH)
        self._adopt(attempt)
        apart_mw = np.abs(attempt.solution.mw - penalty.anchor[: len(attempt.solution.mw)])
        agrees = on is not None and bool((apart_mw <= self.mesh.agreement.tolerance_mw).all())
        if self._needs_replay(attempt.solution, may_be_last=agrees):
            attempt, _ = self._set_margins(attempt, lambda: self._answerer(on), final=False)
        self.state = replace(self.state, priced=attempt.solution)
        response = self._schedule(attempt.solution)
        return response if on is None else replace(response, on=on)

    def deliver(self, schedule: Schedule) -> GasPlan:
        """The cheapest plan that fuels the schedule and backs its ceilings, or as much of them as it can.

        The guard has no say in this, lest it hold back fuel that can be had.
        """
        mesh = self.mesh

        def deliverer() -> Newton:
            return self._unguarded(orders.scheduled(mesh, self._fuelled(schedule)))

        newton = deliverer()
        attempt = self._solve(newton, Effort.PIVOTS)
        cut = attempt.objective - attempt.solution.cost > TUNING.fuel_noise * orders.dire_price(mesh)
        if attempt.feasible and (cut or not self.state.answers):
            attempt = improve(newton, attempt, Effort.SEARCH)
        if not attempt.feasible:
            self._starve(schedule.on)
            attempt = self._solve(deliverer(), Effort.SEARCH)
        self._adopt(attempt)
        attempt, breach = self._set_margins(attempt, deliverer, final=True)
        solution, asked = attempt.solution, self._fuelled(schedule)
        delivered = _snapped(mesh, self._schedule(solution), asked)
        missed = diagnosis.missed_schedule(mesh, solution, asked, delivered)
        if self.state.starved:
            missed = diagnosis.starved_units(mesh, self.state.starved.cause, schedule.on & ~asked.on) + missed
        self.state = replace(self.state, missed=tuple(missed))
        return self._plan(attempt, schedule, delivered, breach)

    def deliver_guarded(self, last: GasPlan) -> GasPlan | None:
        """The best plan under the guard for the schedule that the last one delivered, if one is found that
        keeps the pressure limits as well.

        At the edge of what can be delivered, tighter margins may leave no room for the schedule. The second
        try therefore uses nearly all of the tolerance.
        """
        before, schedule = self.state, last.schedule

        def deliverer() -> Newton:
            return self._newton(orders.confirmed(self.mesh, schedule))

        for aim in (TUNING.margin_aim, TUNING.edge_margin_aim):
            with suppress(SolveError, InfeasibleError):
                self._adopt(attempt := self._solve(deliverer(), Effort.PIVOTS))
                attempt, breach = self._set_margins(attempt, deliverer, final=True, aim=aim)
                if breach.largest_pa <= max(last.breach_pa, self.mesh.case.pressure_tolerance_pa):
                    plan = self._plan(attempt, schedule, schedule, breach)
                    return replace(plan, undelivered_mwh=last.undelivered_mwh)
            self.state = before
        return None

    def end_as(self, ended: GasCase) -> None:
        """From now on, the day ends with the pressures and stocks from which that case starts."""
        mesh, old = self.mesh, self.state.restrictions
        p_low, p_high = old.p_low.copy(), old.p_high.copy()
        if mesh.time.dynamic:
            pa = np.append(ended.nodes.initial_pressure_pa, ended.pipe_pressures.initial_pressure_pa)
            room_pa, last = SAME_PRESSURE / 3 * ended.nodes.p_max_pa.max(), mesh.time.plan_steps - 1
            p_low[:, last] = np.maximum(p_low[:, last], (pa - room_pa) / mesh.unit_pa)
            p_high[:, last] = np.minimum(p_high[:, last], (pa + room_pa) / mesh.unit_pa)
        drawn = (mesh.case.storages.initial_kg - ended.storages.initial_kg) / mesh.unit_kg
        self.state = replace(self.state, restrictions=replace(old, p_low=p_low, p_high=p_high, drawn=drawn))

    def guard_with(self, guard: Guard) -> None:
        """From now on, answers and joint solves count the firm gas that these cuts expect to be lost."""
        state = self.state
        self.state = replace(
            state,
            restrictions=replace(state.restrictions, guard=guard),
            without_margins=state.without_margins and replace(state.without_margins, guard=guard),
            guards=state.guards + 1,
        )

    def _plan(
        self, attempt: Attempt, asked: Schedule, delivered: Schedule, breach: margins.Breach
    ) -> GasPlan:
        mesh, solution = self.mesh, attempt.solution
        notes = diagnosis.shed_load(mesh, self.firm, solution.shed)
        if (priced := self._chosen_in(solution)) and not self.state.missed:
            notes += diagnosis.scarcity(mesh, priced, delivered.on)
        notes += [*self.state.missed, *diagnosis.pressure_notes(mesh, breach)]
        price = with_idle_nodes_priced(mesh, solution, self._price(solution))
        return plan_of(mesh, attempt, asked, delivered, price, breach, notes)

    def terms(self, gfus: GfuVariables) -> Terms:
        """The linearised network, to be solved together with the grid. Call `refine` after each solve."""
        mesh, state = self.mesh, self.state
        elastic = Elastic(TUNING.joint_slack_rank * orders.dire_price(mesh), balance=False)
        self._joint = GasModel(
            mesh, gfus, state.point.tangent(mesh), state.modes, state.restrictions, elastic
        )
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
        self.state = replace(state, point=point.relaxed() if exact else point, joint_steps=steps)
        stands = self._joint_stands(solution, self._count_answer())
        self.state = replace(self.state, priced=solution)
        return exact and stands and solution.slack <= TUNING.no_slack

    def confirm(self) -> bool:
        """Whether the margins stand for the last joint solution. Ask before the rounds end on it."""
        assert self.state.priced is not None
        return self._joint_stands(self.state.priced, Effort.NONE, may_be_last=True)

    def _joint_stands(self, solution: GasSolution, effort: Effort, *, may_be_last: bool = False) -> bool:
        """Review modes and margins, with the GFUs valuing fuel at the joint solution's prices."""
        before, replay = self.state, self._needs_replay(solution, may_be_last=may_be_last)
        if not (replay or (effort and has_choice(self.mesh))):
            return True
        self._offer.set(orders.around(self.mesh, solution))
        on = solution.on > 0.5 if np.allclose(solution.on, solution.on.round(), atol=1e-3) else None
        attempt = self._solve(self._answerer(on), effort)
        if attempt.feasible:
            self._adopt(attempt)
            if replay:
                self._set_margins(attempt, lambda: self._answerer(on), final=False)
        stands = self.state.modes is before.modes and self.state.restrictions is before.restrictions
        self.state = replace(self.state, point=before.point) if stands else replace(self.state, joint_steps=0)
        return stands

    def _count_answer(self) -> Effort:
        """Modes are reviewed ever more rarely, because prices settle only while modes stand still."""
        answers = self.state.answers + 1
        self.state = replace(self.state, answers=answers)
        if answers.bit_count() > 1:
            return Effort.NONE
        return Effort.SEARCH if answers.bit_length() % 2 else Effort.PIVOTS  # 1, 4, 16 and 2, 8, 32

    def _newton(self, order: orders.Order) -> Newton:
        return Newton(self.mesh, order, self.state.restrictions)

    def _unguarded(self, order: orders.Order) -> Newton:
        return Newton(self.mesh, order, replace(self.state.restrictions, guard=None))

    def _answerer(self, on: Bools | None) -> Newton:
        """Kept, with its compiled models, for as long as the commitment and the restrictions stand."""
        lit = None if on is None else self._lit(on)
        key, kept = None if lit is None else lit.tobytes(), self._answering
        if kept is None or kept[0] != key or kept[1].restrictions is not self.state.restrictions:
            kept = self._answering = key, self._newton(orders.priced(self.mesh, self._offer, lit))
        return kept[1]

    def _solve(self, newton: Newton, effort: Effort) -> Attempt:
        return improve(newton, newton.converge(self.state.point, self.state.modes), effort)

    def _adopt(self, attempt: Attempt) -> GasSolution:
        """Start the next solve from this attempt, which must be one that the network can run."""
        if attempt.solution.slack > TUNING.no_slack:
            raise InfeasibleError(diagnosis.conflict(self.mesh, attempt.solution))
        if not attempt.exact:
            raise SolveError(
                "The gas flows did not settle. Try other values of segment_km or steps_per_hour."
            )
        self.state = replace(self.state, point=attempt.point, modes=attempt.modes)
        return attempt.solution

    def _plan_return(self) -> None:
        """Hold all later plans to the fastest return within the limits. It counts on no GFU if it can."""
        mesh, restrictions = self.mesh, self.state.restrictions
        for may_burn in (False, True):
            order = orders.firm_load_only(mesh, may_burn=may_burn)
            attempt = self._solve(
                Newton(mesh, order, margins.while_returning(mesh, restrictions)), Effort.SEARCH
            )
            if attempt.feasible:
                break
        fastest = self._adopt(attempt)
        self.state = replace(self.state, restrictions=margins.along_return(mesh, restrictions, fastest))

    def _settle_firm_load(self) -> Attempt:
        mesh, restrictions = self.mesh, self.state.restrictions
        any_load = replace(restrictions, shedding=first_restrictions(mesh).shedding, guard=None)
        newton = Newton(mesh, orders.firm_load_only(mesh), any_load)
        attempt = newton.converge(self.state.point, self.state.modes)
        if (
            not attempt.feasible
            or max(attempt.solution.shed.max(), attempt.solution.on.max(initial=0.0)) > TUNING.no_shed
        ):
            attempt = improve(newton, attempt, Effort.SEARCH)
        shedding = _no_more_than(mesh, attempt.solution.shed)
        self.state = replace(
            self.state, firm=attempt.solution, restrictions=replace(restrictions, shedding=shedding)
        )
        return attempt

    def _needs_replay(self, solution: GasSolution, *, may_be_last: bool) -> bool:
        """Whether the answers are settling, and have drifted from the last one that was replayed.

        The rounds can also end while the GFUs still move among equally cheap schedules. A breach that only
        the delivery finds would then cost fuel that the grid has counted on, so an answer that may be the
        last is replayed however little it has drifted.
        """
        mesh, state = self.mesh, self.state
        if not mesh.time.dynamic or state.priced is None or np.isinf(mesh.case.pressure_tolerance_pa):
            return False

        def near(other: GasSolution | None, mw: Floats | float) -> bool:
            return other is not None and bool((np.abs(solution.mw - other.mw) <= mw).all())

        if may_be_last:
            return not near(state.replayed, mesh.agreement.tolerance_mw)
        settling_mw = TUNING.settling * mesh.agreement.capacity_mw
        return near(state.priced, settling_mw) and not near(state.replayed, settling_mw)

    def _set_margins(
        self, attempt: Attempt, newton: Callable[[], Newton], *, final: bool, aim: float = TUNING.margin_aim
    ) -> tuple[Attempt, margins.Breach]:
        """Correct the limits until a replay keeps within the tolerance, or until that fails.

        Before the final plan, margins also keep further in, and those that cost more than they need go back.
        Margins that hold give way only to cheaper ones that hold, since corrections can go round in circles.
        So can the negotiation that they unsettle. After the first few, margins therefore only grow.
        """
        mesh, breach = self.mesh, margins.breach_of(self.mesh, attempt.solution, attempt.modes)
        allowed_pa = mesh.case.pressure_tolerance_pa * (1.0 if final else TUNING.margin_trigger)
        before, best = self.state, (attempt, breach, self.state)
        outward = final or before.corrections < TUNING.free_corrections
        notable = TUNING.margin_gain * abs(attempt.solution.cost)
        for step in range(TUNING.most_margins):
            within = breach.largest_pa <= allowed_pa
            if within and (final or step):
                break
            restrictions, gain = margins.corrected(
                mesh, self.state.restrictions, attempt.solution, breach, outward=outward, tries=step, aim=aim
            )
            if within and gain <= notable:
                break
            bare = self.state.without_margins or self.state.restrictions
            self.state = replace(self.state, restrictions=restrictions, without_margins=bare)
            # A margin may deepen a shortage of firm load, but does not start one.
            if self.firm.shed.max() > TUNING.idle and not self._settle_firm_load().feasible:
                break
            solver = newton()
            last, attempt = attempt, solver.attempt(attempt, attempt.modes)
            if attempt is last or not (attempt := improve(solver, attempt, Effort.NONE)).feasible:
                break
            self._adopt(attempt)
            breach = margins.breach_of(mesh, attempt.solution, attempt.modes)
            pays = best[1].largest_pa > allowed_pa or attempt.objective < best[0].objective - notable
            if pays and breach.largest_pa <= max(best[1].largest_pa, allowed_pa):
                best = attempt, breach, self.state
        attempt, breach, state = best
        corrections = before.corrections + (state.restrictions is not before.restrictions)
        self.state = state if final else replace(state, replayed=attempt.solution, corrections=corrections)
        return attempt, breach

    def _lit(self, on: Bools) -> Bools:
        starved = self.state.starved
        return starved.lit if starved and np.array_equal(starved.on, on) else on

    def _starve(self, on: Bools) -> None:
        """Find the running units for which not even no-load fuel can be had."""

        def fuel(lit: Bools, effort: Effort) -> GasSolution:
            order = orders.no_load_only(self.mesh, lit)
            attempt = self._solve(self._unguarded(order), effort)
            if not attempt.feasible and (bare := self.state.without_margins):
                # Margins that counted on another commitment's burn are no reason to give up.
                self.state = replace(self.state, restrictions=bare, without_margins=None, replayed=None)
                attempt = self._solve(self._unguarded(order), effort)
            return self._adopt(attempt)

        cause = solution = fuel(on, Effort.SEARCH)
        lit = on.copy()
        while (lacking := lit * (1 - solution.on)).max(initial=0.0) > TUNING.unlit:
            # A shortage is often spread thinly, and one unit's fuel can then light several others.
            worst = np.argsort(-lacking, axis=None, kind="stable")[: max(1, int(lacking.sum() + 1e-3))]
            lit.flat[worst] = False
            solution = fuel(lit, Effort.NONE)
        self.state = replace(self.state, starved=Starved(on, lit, cause))

    def _fuelled(self, schedule: Schedule) -> Schedule:
        lit = self._lit(schedule.on)
        mw = np.maximum(schedule.mw, 0.0) * lit
        if not self.mesh.agreement.backs_reserves:
            return Schedule(mw, lit)
        return Schedule(
            mw, lit, mw if schedule.ceiling_mw is None else np.maximum(schedule.ceiling_mw * lit, mw)
        )

    def _schedule(self, solution: GasSolution) -> Schedule:
        agreement = self.mesh.agreement
        mw = np.clip(solution.mw, 0.0, agreement.capacity_mw)
        ceiling = np.clip(solution.ceiling_mw, mw, agreement.capacity_mw)
        return Schedule(mw, solution.on > 1e-6, ceiling if agreement.backs_reserves else None)

    def _chosen_in(self, solution: GasSolution) -> GasSolution | None:
        """The last answer to prices, if it has the same schedule."""
        priced, same_mw = self.state.priced, TUNING.same_schedule * self.mesh.agreement.tolerance_mw
        return priced if priced and _distance_mw(priced, solution) <= same_mw else None

    def _price(self, solution: GasSolution) -> Floats:
        """By point and column.

        At the very edge of what can be delivered, a fixed schedule leaves the price open between the cost of
        the last kg and infinity. The solve in which the GFUs chose that schedule has the one that clears.
        """
        mesh = self.mesh
        if priced := self._chosen_in(solution):
            return priced.price
        # Where fuel is cut, the multipliers show only the dire price. Gas is worth no more than shed load.
        excess = np.maximum(solution.price @ mesh.time.spread.T / self.state.restrictions.shedding.price, 1.0)
        return solution.price / excess[:, mesh.time.hour]


def _no_more_than(mesh: Mesh, shed: Floats) -> Shedding:
    """A shortage may be spread very thinly, so the cells that shed nothing are those that do so in total."""
    ordered = np.sort(np.maximum(shed, 0.0), axis=None)
    allowed = shed > ordered.max(where=np.cumsum(ordered) <= TUNING.no_shed, initial=0.0)
    most = float(shed[allowed].sum()) * (1 + TUNING.idle) + TUNING.idle
    return Shedding(allowed, most, mesh.case.unserved_cost_per_kg * mesh.unit_kg)


def _distance_mw(one: GasSolution, other: GasSolution) -> float:
    return float(np.abs(one.mw - other.mw).max(initial=0.0))


def _snapped(mesh: Mesh, found: Schedule, asked: Schedule) -> Schedule:
    noise_mw = orders.fuel_noise_mw(mesh, asked)

    def snap(found_mw: Floats, asked_mw: Floats) -> Floats:
        return np.where(np.abs(found_mw - asked_mw) <= noise_mw, asked_mw, found_mw)

    mw = snap(found.mw, asked.mw)
    if found.ceiling_mw is None or asked.ceiling_mw is None:
        return Schedule(mw, asked.on)
    return Schedule(
        mw, asked.on, np.maximum(np.minimum(snap(found.ceiling_mw, asked.ceiling_mw), asked.ceiling_mw), mw)
    )
