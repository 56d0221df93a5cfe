"""The power operator: it leads the run, negotiating with gas on one link and the adversary on the other.

outages     the adversary searches rough plans, until it finds nothing worse
prices      rounds with gas while on/off is open
commitment  choose the units at those prices; the adversary searches the plan
agreement   rounds with gas on that commitment, which is reviewed once its prices are roughly known
closing     gas confirms the exact schedule; the adversary proves that nothing is worse
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import mesa
import numpy as np

from gridpipe.agents.appraisal import Outcome, write_outcome
from gridpipe.agents.coordination import make_rule
from gridpipe.agents.negotiation import Negotiation
from gridpipe.agents.party import Configuration, Party
from gridpipe.agents.planner import MOST_TRIMS, Planner
from gridpipe.agents.schedules import done, finish_schedule, send_schedule
from gridpipe.cases.arrays import Bools
from gridpipe.cases.gfus import DELIVERY_TOLERANCE_MW, Schedule, shortfall_mw
from gridpipe.cases.power.outages import names_of, outages_named
from gridpipe.cases.power.read import read_power
from gridpipe.models.outages.security import SecurityCuts
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.plan import PowerPlan
from gridpipe.models.power.scheduler import PowerScheduler
from gridpipe.transport.link import Link
from gridpipe.transport.messages import ContingencySet, GfuSchedule, Phase

MOST_REVIEWS = 3
"""How often the commitment may change again for the sake of the prices that it has led to."""
OTHER_PLAN = (
    "The adversary rebuilt a different plan, so no worst case is claimed. Give both the same case and "
    "software, or use --adversary-sees dispatch."
)


@dataclass
class Course:
    """Where the run stands."""

    asked: Phase | None = None  # the request that is waiting for its answer
    awaiting: str | None = None
    iteration: int = 1
    proposed: list[bytes] = field(default_factory=list)  # commitments, since the last worse outage
    reviews: int = 0
    chosen_in: int | None = None  # the round after which a commitment was last chosen
    trims: int = 0
    delivered: Schedule | None = None


class PowerOperator(Party):
    role = "power"

    def __init__(self, model: mesa.Model, configuration: Configuration, links: Mapping[str, Link]) -> None:
        super().__init__(model, configuration, links)
        self.agreement = agreement = configuration.agreement
        self.case = read_power(configuration.cases["power"], agreement)
        grid = Grid(self.case)
        self.planner = Planner(grid, agreement)
        # A planner that the adversary mirrors must learn nothing from the negotiation, which it cannot see.
        self.mirrored = agreement.k > 0 and agreement.adversary_sees == "gfus"
        self.security = SecurityCuts(grid) if self.mirrored else self.planner.security
        scheduler = (
            PowerScheduler(grid, agreement, self.security) if self.mirrored else self.planner.scheduler
        )
        self.negotiation = Negotiation(
            scheduler, make_rule(agreement, configuration.rule), configuration.seed
        )
        self.course = Course()

    def step(self) -> None:
        match self.course.asked:
            case None if self.agreement.k:
                self._sketch()
            case None:
                self._negotiate(on=None)
            case Phase.RELAXED | Phase.COMMITTED:
                self._hear_response()
            case Phase.FINAL:
                self._hear_delivery()
            case Phase.SKETCH | Phase.SEARCH | Phase.PROVE:
                self._hear_verdict()
            case Phase.DONE:
                self._hear_farewell()

    def snapshot(self) -> Any:
        return (
            self.awaiting,
            self.course,
            self.negotiation.talks,
            self.negotiation.scheduler.state,
            self.planner.state,
        )

    def restore(self, snapshot: Any) -> None:
        negotiation = self.negotiation
        self.awaiting, self.course, negotiation.talks, negotiation.scheduler.state, self.planner.state = (
            snapshot
        )

    def _sketch(self) -> None:
        self.announce("searching for outages")
        if self.mirrored:
            self._ask_adversary(Phase.SKETCH)
        self.planner.sketch()
        self.negotiation.scheduler.state = self.planner.scheduler.state
        if not self.mirrored:
            self._ask_adversary(Phase.SEARCH)

    # Negotiating with gas

    def _negotiate(self, on: Bools | None) -> None:
        self.negotiation.begin(on)
        self._go_on_negotiating()

    def _go_on_negotiating(self) -> None:
        negotiation = self.negotiation
        relaxed = negotiation.talks.on is None
        if negotiation.wants_round:
            self.announce("finding gas prices" if relaxed else "agreeing on the schedule")
            self._ask_gas(Phase.RELAXED if relaxed else Phase.COMMITTED, negotiation.propose())
            negotiation.reflect()
        elif relaxed:
            self._commit()
        elif negotiation.surprised and negotiation.rounds_left > 0:
            if not self._propose_commitment():
                self._go_on_negotiating()
        elif negotiation.talks.rough:
            if not self._review():
                negotiation.sharpen()
                self._go_on_negotiating()
        elif not (negotiation.hopeless and self._review()):
            self.course.trims = 0
            self._close(Phase.ADJUST, negotiation.outcome())

    def _hear_response(self) -> None:
        phase, response = self._gas_answer()
        self.negotiation.hear(response)
        talks = self.negotiation.talks
        self.record(
            round=talks.rounds,
            iteration=self.course.iteration,
            phase=phase.value,
            mismatch_mw=talks.rule.mismatch_mw,
            movement_mw=talks.rule.movement_mw,
            outages_secured=len(self.security.outages),
        )
        self._go_on_negotiating()

    # Committing units

    def _commit(self) -> None:
        if not self._propose_commitment():
            self._negotiate(self.negotiation.talks.on)

    def _review(self) -> bool:
        """Whether the prices that a commitment has led to call for another."""
        negotiation = self.negotiation
        if not negotiation.rounds_left or (self.course.reviews >= MOST_REVIEWS and not negotiation.hopeless):
            return False
        if self.course.chosen_in == negotiation.talks.rounds:
            return False
        self.course.reviews += 1
        return self._propose_commitment()

    def _propose_commitment(self) -> bool:
        """Go on with the best commitment at the present prices, unless it has been tried."""
        self.announce("committing units")
        self.course.chosen_in = self.negotiation.talks.rounds
        plan, current = self.negotiation.choose_commitment(), self.negotiation.talks.on
        on = plan.dispatch.running
        if on.tobytes() in self.course.proposed or (current is not None and np.array_equal(on, current)):
            return False
        self.course.proposed.append(on.tobytes())
        self._draft(plan)
        return True

    def _draft(self, plan: PowerPlan) -> None:
        if self.mirrored:
            self._complete(Phase.PLAN, self.planner.scheduler.schedule(plan.dispatch))
            self.security.adopt(self.planner.security)  # its cuts suit the commitment to come
        else:
            self.planner.plan = plan
        self.negotiation.begin(self.planner.plan.dispatch.running)
        if self.agreement.k:
            self._ask_adversary(Phase.SEARCH)
        else:
            self._go_on_negotiating()

    # Closing

    def _close(self, phase: Phase, schedule: Schedule) -> None:
        self.announce("completing the plan")
        self._complete(phase, schedule)
        self._ask_gas(Phase.FINAL, self.planner.schedule)

    def _hear_delivery(self) -> None:
        course = self.course
        _, course.delivered = self._gas_answer()
        if (
            shortfall_mw(self.planner.schedule, course.delivered) > DELIVERY_TOLERANCE_MW
            and course.trims < MOST_TRIMS
        ):
            course.trims += 1
            self._close(Phase.CAPPED, course.delivered)
            return
        if self.agreement.k:
            self._ask_adversary(Phase.PROVE)
        else:
            self._finish("unchecked")

    def _hear_verdict(self) -> None:
        verdict = self.links["adversary"].receive(ContingencySet, Phase.WORSE, Phase.PROVEN, Phase.BEST_FOUND)
        course, sketching = self.course, self.negotiation.talks.on is None
        if verdict.phase is Phase.WORSE and course.iteration < self.agreement.max_outage_iterations:
            self._secure(verdict)
            self._plan_again(sketching)
        elif course.asked is Phase.PROVE:
            self._conclude(verdict)
        elif sketching:
            self._negotiate(on=None)
        else:
            self._go_on_negotiating()

    def _plan_again(self, sketching: bool) -> None:
        course, negotiation = self.course, self.negotiation
        if sketching:
            self._sketch()
        elif course.asked is Phase.PROVE and course.delivered and not negotiation.rounds_left:
            course.trims = 0
            self._close(Phase.CAPPED, course.delivered)
        elif negotiation.scheduler.hurt_by_new_outages(self.planner.plan):
            self._commit()
        else:
            negotiation.begin(negotiation.talks.on, rough=course.asked is not Phase.PROVE)
            self._go_on_negotiating()

    def _conclude(self, verdict: ContingencySet) -> None:
        # Sets that are still worse count in the security cost, although the plan was not made for them.
        self.planner.security.secure(outages_named(self.case.lines, verdict.sets))
        if verdict.plan_digest != self.planner.plan.dispatch.digest:
            self._finish("unchecked", notes=[OTHER_PLAN])
        elif verdict.phase is Phase.WORSE:
            self._finish("best_found", "outage_limit")
        else:
            self._finish(verdict.phase.value)

    def _secure(self, verdict: ContingencySet) -> None:
        outages = outages_named(self.case.lines, verdict.sets)
        self.planner.security.secure(outages)
        if self.mirrored:
            self.security.secure(outages)
        self.course.iteration += 1
        self.course.proposed.clear()
        secured = names_of(self.case.lines, outages)
        self.links["adversary"].send(ContingencySet(Phase.SECURED, secured, *self._counters))

    def _finish(self, worst_case: str, status: str = "converged", notes: Sequence[str] = ()) -> None:
        course, negotiation = self.course, self.negotiation
        assert course.delivered is not None
        self.announce("bounding the cost")
        outcome = Outcome(
            "round_limit" if negotiation.ran_out else status,
            course.delivered,
            negotiation.prices(self.planner.plan),
            negotiation.talks.rounds,
            course.iteration,
            worst_case,
            (*notes, *negotiation.notes),
        )
        write_outcome(self.configuration.folder, self.planner, outcome)
        for link in self.links.values():
            link.send(done(self._counters))
        course.asked, self.awaiting = Phase.DONE, "gas"

    def _hear_farewell(self) -> None:
        assert self.awaiting is not None
        self.links[self.awaiting].receive(GfuSchedule, Phase.DONE)
        self.finished, self.awaiting = self.awaiting == "adversary", "adversary"

    # Messages

    def _ask_gas(self, phase: Phase, schedule: Schedule) -> None:
        send_schedule(self.links["gas"], self.agreement, phase, schedule, self._counters)
        self.course.asked, self.awaiting = phase, "gas"

    def _gas_answer(self) -> tuple[Phase, Schedule]:
        assert self.course.asked is not None
        first = self.links["gas"].receive(GfuSchedule, self.course.asked)
        return first.phase, finish_schedule(self.links["gas"], self.agreement, first)

    def _complete(self, phase: Phase, schedule: Schedule) -> None:
        if self.mirrored:
            send_schedule(self.links["adversary"], self.agreement, phase, schedule, self._counters)
        self.planner.complete(phase, schedule)

    def _ask_adversary(self, phase: Phase) -> None:
        self.announce("checking the worst case" if phase is Phase.PROVE else "searching for outages")
        link = self.links["adversary"]
        if not self.mirrored:
            dispatch = self.planner.plan.dispatch
            link.send(
                GfuSchedule(
                    Phase.DISPATCH, self.case.units.names, dispatch.p_mw, dispatch.running, *self._counters
                )
            )
            if (schedule := self.planner.schedule).ceiling_mw is not None:
                link.send(
                    GfuSchedule(
                        Phase.RESERVE,
                        self.agreement.gfu_names,
                        schedule.ceiling_mw,
                        schedule.on,
                        *self._counters,
                    )
                )
        link.send(ContingencySet(phase, (), *self._counters))
        self.course.asked, self.awaiting = phase, "adversary"

    @property
    def _counters(self) -> tuple[int, int]:
        return self.course.iteration, self.negotiation.talks.rounds
