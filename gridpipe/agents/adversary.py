"""The adversary: it dispatches the grid for the GFUs' schedule, and nominates the outages that hurt most."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import mesa

from gridpipe.agents.party import Configuration, Party
from gridpipe.agents.schedules import done, finish_schedule
from gridpipe.algorithms.outages.adversary import OutageFinder
from gridpipe.algorithms.power.commitment import CommitmentSearch
from gridpipe.algorithms.power.master import Master
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.algorithms.tuning import REVIEW
from gridpipe.cases.gfus import Schedule
from gridpipe.cases.power.outages import possible
from gridpipe.cases.power.prices import unpriced
from gridpipe.cases.power.read import read_power
from gridpipe.cases.power.rules import OnRange
from gridpipe.errors import InfeasibleError, InputError, SolveError
from gridpipe.models.power.fuel import Scheduled
from gridpipe.models.power.plan import Dispatch
from gridpipe.results.ranking import Nomination, write_nominations
from gridpipe.transport.link import Link
from gridpipe.transport.messages import ContingencySet, GfuSchedule, Phase


class Adversary(Party):
    role = "adversary"
    awaiting = "power"

    def __init__(self, model: mesa.Model, configuration: Configuration, links: Mapping[str, Link]) -> None:
        super().__init__(model, configuration, links)
        self.link, self.agreement = links["power"], configuration.agreement
        case = read_power(configuration.cases["power"], self.agreement, configuration.mask)
        if self.agreement.defences.price_mask and not configuration.mask:  # its sets would tell of the prices
            case = unpriced(case)
        rough = self.agreement.model_copy(
            update={"target_gap": REVIEW.sketch_gaps * self.agreement.target_gap}
        )
        self.case, self.system = case, PowerSystem.of(case, rough)
        self.finder = OutageFinder(self.system.security.scorer, self.agreement, configuration.scheduler)
        self.nominations: tuple[Nomination, ...] = ()

    def step(self) -> None:
        message = self.link.receive(GfuSchedule, Phase.DISPATCH, Phase.PLAN, Phase.DONE)
        if message.phase is Phase.DONE:
            self.link.send(done((message.iteration, message.round)))
            if self.agreement.k:
                write_nominations(self.configuration.folder, self.nominations)
            self.finished = True
            return
        shown = message if message.phase is Phase.DISPATCH else None
        opening = self.link.receive(GfuSchedule, Phase.PLAN) if shown else message
        schedule = finish_schedule(self.link, self.agreement, opening)
        request = self.link.receive(ContingencySet, Phase.SKETCH, Phase.SEARCH)
        self.announce("searching for outages")
        secured, nominees = tuple(possible(self.case, self.agreement, request.sets).values()), []
        with suppress(SolveError, InfeasibleError):  # power tests its own plan, so silence claims nothing
            if not shown:
                self.system.security.secure(secured)
            dispatch = self._as_shown(shown, schedule) if shown else self._own(schedule, request.phase)
            nominees = self.finder.nominees(dispatch, secured)
        self.nominations += tuple((request.iteration, each.outage.title, each.score) for each in nominees)
        counters, sets = (request.iteration, request.round), tuple(each.outage.names for each in nominees)
        self.link.send(ContingencySet(Phase.WORSE, sets, *counters))
        self.record(
            round=request.round,
            iteration=request.iteration,
            phase=request.phase.value,
            outages_secured=len(secured),
        )

    def snapshot(self) -> object:
        return self.system.state, self.finder.state, self.nominations

    def restore(self, snapshot: Any) -> None:
        self.system.state, self.finder.state, self.nominations = snapshot

    def _own(self, schedule: Schedule, phase: Phase) -> Dispatch:
        """The cheapest that guards against the secured sets, roughly. A sketch leaves on/off open."""
        fuel = Scheduled(schedule, self.case.unserved_cost_per_mwh, self.agreement.capacity_mw.max(initial=0))
        search = CommitmentSearch(Master(self.system, OnRange.of(self.case.units), fuel))
        return search.relaxation.dispatch if phase is Phase.SKETCH else search.rounded()

    def _as_shown(self, shown: GfuSchedule, schedule: Schedule) -> Dispatch:
        if shown.units != self.case.units.names:
            raise InputError(
                "The power operator's dispatch has other units than the adversary's case. "
                "Give both the same case."
            )
        ceilings = zip(self.system.gfu_rows, schedule.highest_mw, strict=True)
        backed = dict(ceilings) if self.agreement.backs_reserves else {}
        return Dispatch.of(self.case.units, shown.on.astype(float), shown.mw, backed)
