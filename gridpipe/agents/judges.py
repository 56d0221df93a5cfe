"""How the leader of a run gets its plans judged: by the adversary across a link, or in its own process."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from gridpipe.agents.market import Counters
from gridpipe.agents.planner import Planner
from gridpipe.agents.schedules import gas_outage_message, send_schedule
from gridpipe.algorithms.outages.adversary import OutageFinder, Verdict
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gfus import Schedule
from gridpipe.cases.power.outages import Contingency
from gridpipe.results.ranking import write_ranking
from gridpipe.transport.link import Link
from gridpipe.transport.messages import ContingencySet, GfuSchedule, Phase

VERDICTS = (Phase.WORSE, Phase.PROVEN, Phase.BEST_FOUND)


@dataclass(frozen=True)
class Judgement:
    phase: Phase  # one of VERDICTS
    worse: tuple[Contingency, ...]
    same_plan: bool = True  # whether the plan that was judged is the leader's


class Judge(Protocol):
    peer: str | None  # whose message an answer is
    has_the_plan: bool  # whether it has the plan without being sent it, and so can judge a relaxation
    state: Any

    def mirror(self, phase: Phase, schedule: Schedule, counters: Counters) -> None:
        """Pass on what the planner is about to be given."""

    def mirror_gas_outages(self, gas_mw: Floats, counters: Counters) -> None: ...

    def secure(self, outages: tuple[Contingency, ...], counters: Counters) -> None: ...

    def ask(self, phase: Phase, counters: Counters) -> None: ...

    def answer(self) -> Judgement: ...


class RemoteJudge:
    peer: str | None = "adversary"
    state = None

    def __init__(self, link: Link, planner: Planner) -> None:
        self.link, self.planner, self.agreement = link, planner, planner.agreement
        self.has_the_plan = self.agreement.k > 0 and self.agreement.adversary_sees == "gfus"

    def mirror(self, phase: Phase, schedule: Schedule, counters: Counters) -> None:
        if self.has_the_plan:
            send_schedule(self.link, self.agreement, phase, schedule, counters)

    def secure(self, outages: tuple[Contingency, ...], counters: Counters) -> None:
        self.link.send(ContingencySet(Phase.SECURED, tuple(each.names for each in outages), *counters))

    def mirror_gas_outages(self, gas_mw: Floats, counters: Counters) -> None:
        self._show(counters)
        self.link.send(gas_outage_message(self.agreement, gas_mw, counters))

    def ask(self, phase: Phase, counters: Counters) -> None:
        self._show(counters)
        self.link.send(ContingencySet(phase, (), *counters))

    def _show(self, counters: Counters) -> None:
        if not self.has_the_plan:
            dispatch = self.planner.dispatch
            schedule = self.planner.schedule
            names = self.planner.case.units.names
            self.link.send(GfuSchedule(Phase.DISPATCH, names, dispatch.p_mw, dispatch.running, *counters))
            if schedule.ceiling_mw is not None:
                gfus = self.agreement.gfu_names
                self.link.send(GfuSchedule(Phase.RESERVE, gfus, schedule.ceiling_mw, schedule.on, *counters))

    def answer(self) -> Judgement:
        verdict = self.link.receive(ContingencySet, *VERDICTS)
        worse = tuple(map(self.planner.named, verdict.sets))
        return Judgement(verdict.phase, worse, verdict.plan_digest == self.planner.dispatch.digest)


class LocalJudge:
    peer: str | None = None
    has_the_plan = True

    def __init__(self, finder: OutageFinder, planner: Planner, folder: Path) -> None:
        self.finder, self.planner, self.folder = finder, planner, folder
        self._thorough = False

    @property
    def state(self) -> Any:
        return self.finder.state, self._thorough

    @state.setter
    def state(self, state: Any) -> None:
        self.finder.state, self._thorough = state

    def mirror(self, phase: Phase, schedule: Schedule, counters: Counters) -> None:
        """It shares the planner."""

    def mirror_gas_outages(self, gas_mw: Floats, counters: Counters) -> None:
        """It shares the planner."""

    def secure(self, outages: tuple[Contingency, ...], counters: Counters) -> None:
        """It shares the planner."""

    def ask(self, phase: Phase, counters: Counters) -> None:
        self._thorough = phase is Phase.PROVE

    def answer(self) -> Judgement:
        verdict = self.finder.judge(
            self.planner.dispatch, self.planner.secured, self._thorough, self.planner.gas.outages
        )
        if self._thorough:
            write_ranking(self.folder, self.planner.case, self.planner.agreement, verdict)
        return Judgement(phase_of(verdict), verdict.worse)


def phase_of(verdict: Verdict) -> Phase:
    return Phase.WORSE if verdict.worse else Phase.PROVEN if verdict.proven else Phase.BEST_FOUND
