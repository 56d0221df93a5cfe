"""The power operator's side of its link with the adversary, which proposes outages and decides nothing."""

from dataclasses import dataclass, replace

from gridpipe.agents.defences import rounded
from gridpipe.agents.market import Counters
from gridpipe.agents.planner import Planner
from gridpipe.agents.schedules import send_schedule
from gridpipe.cases.arrays import Names
from gridpipe.cases.findings import listed
from gridpipe.cases.gfus import Schedule
from gridpipe.cases.power.outages import Kind, possible
from gridpipe.transport.link import Link
from gridpipe.transport.messages import ContingencySet, GfuSchedule, Phase


@dataclass(frozen=True)
class Asked:
    searched_with: int | None = None  # how many sets were secured when a commitment was last searched
    pending: bool = False
    impossible: tuple[Names, ...] = ()  # sets that it named, and that cannot happen in power's case


class Nominations:
    def __init__(self, link: Link, planner: Planner) -> None:
        self.link, self.planner, self.agreement = link, planner, planner.agreement
        self.state = Asked()

    @property
    def peer(self) -> str | None:
        return "adversary" if self.state.pending else None

    @property
    def sees_dispatch(self) -> bool:
        return self.agreement.adversary_sees == "dispatch"

    @property
    def has_news(self) -> bool:
        """For a search. Power tries every single outage on each commitment, so with k = 1 one will do."""
        last = self.state.searched_with
        return last is None or (self.agreement.k > 1 and last < len(self._secured))

    @property
    def notes(self) -> tuple[str, ...]:
        if not (sets := [" + ".join(names) for names in self.state.impossible]):
            return ()
        return (f"The adversary has another case: it named {listed(sets)}, which cannot happen in this one.",)

    def ask(self, phase: Phase, schedule: Schedule, counters: Counters) -> None:
        if self.sees_dispatch:
            dispatch, names = self.planner.dispatch, self.planner.case.units.names
            self.link.send(GfuSchedule(Phase.DISPATCH, names, dispatch.p_mw, dispatch.running, *counters))
            send_schedule(self.link, self.agreement, Phase.PLAN, self.planner.schedule, counters)
        else:
            send_schedule(self.link, self.agreement, Phase.PLAN, rounded(schedule, self.agreement), counters)
        self.link.send(ContingencySet(phase, secured := self._secured, *counters))
        searched_with = len(secured) if phase is Phase.SEARCH else None
        self.state = replace(self.state, searched_with=searched_with, pending=True)

    def hear(self) -> None:
        if not self.state.pending:
            return
        sets = self.link.receive(ContingencySet, Phase.WORSE).sets
        outages = possible(self.planner.case, self.agreement, sets)
        self.planner.hear_of(outages.values())
        impossible = (*self.state.impossible, *(names for names in sets if names not in outages))
        self.state = replace(self.state, pending=False, impossible=tuple(dict.fromkeys(impossible)))

    @property
    def _secured(self) -> tuple[Names, ...]:
        """The adversary hears nothing of gas."""
        return tuple(outage.names for outage in self.planner.secured if not outage.is_of(Kind.GAS))
