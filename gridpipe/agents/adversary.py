"""The adversary: it rebuilds the power operator's plan and looks for the outages that hurt it most."""

from collections.abc import Mapping
from typing import Any, cast

import mesa

from gridpipe.agents.party import Configuration, Party
from gridpipe.agents.planner import Planner
from gridpipe.agents.schedules import done, finish_schedule
from gridpipe.cases.power.outages import names_of, outages_named
from gridpipe.cases.power.read import read_power
from gridpipe.cases.power.write import write_power
from gridpipe.models.outages.adversary import OutageFinder
from gridpipe.models.power.fleet import dispatch_of
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.plan import Dispatch
from gridpipe.results.outages import write_ranking
from gridpipe.transport.link import Link
from gridpipe.transport.messages import ContingencySet, GfuSchedule, Message, Phase

SCHEDULES = (Phase.PLAN, Phase.ADJUST, Phase.CAPPED, Phase.DISPATCH)
REQUESTS = (Phase.SKETCH, Phase.SEARCH, Phase.PROVE)


class Adversary(Party):
    role = "adversary"
    awaiting = "power"
    dispatch: Dispatch

    def __init__(self, model: mesa.Model, configuration: Configuration, links: Mapping[str, Link]) -> None:
        super().__init__(model, configuration, links)
        self.link, self.agreement = links["power"], configuration.agreement
        self.case = read_power(configuration.cases["power"], configuration.agreement)
        grid = Grid(self.case)
        self.planner = Planner(grid, configuration.agreement)
        self.finder = OutageFinder(grid, configuration.agreement, configuration.scheduler)

    def step(self) -> None:
        message: Message = self.link.receive(
            cast(type[Message], Message), *SCHEDULES, *REQUESTS, Phase.SECURED, Phase.DONE
        )
        match message:
            case GfuSchedule(phase=Phase.DONE):
                write_power(self.case, self.configuration.folder / "inputs")
                self.link.send(done((message.iteration, message.round)))
                self.finished = True
            case GfuSchedule():
                self.dispatch = self._rebuild(message)
            case ContingencySet(phase=Phase.SECURED):
                self.planner.security.secure(outages_named(self.case.lines, message.sets))
            case ContingencySet(phase=Phase.SKETCH):
                self.dispatch = self.planner.sketch().dispatch
                self.link.send(self._judge(message))
            case ContingencySet():
                self.link.send(self._judge(message))

    def snapshot(self) -> object:
        return self.planner.state, self.finder.state, getattr(self, "dispatch", None)

    def restore(self, snapshot: Any) -> None:
        self.planner.state, self.finder.state, self.dispatch = snapshot

    def _rebuild(self, message: GfuSchedule) -> Dispatch:
        schedule = finish_schedule(self.link, self.agreement, message)
        if message.phase is not Phase.DISPATCH:
            self.planner.complete(message.phase, schedule)
            return self.planner.plan.dispatch
        rows = self.planner.scheduler.gfu_rows
        ceilings = {} if schedule.ceiling_mw is None else dict(zip(rows, schedule.ceiling_mw, strict=True))
        return dispatch_of(self.case.units, schedule.on.astype(float), schedule.mw, ceilings)

    def _judge(self, request: ContingencySet) -> ContingencySet:
        secured = self.planner.security.outages
        verdict = self.finder.judge(self.dispatch, secured, thorough=request.phase is Phase.PROVE)
        write_ranking(self.configuration.folder, self.case, verdict)
        phase = Phase.WORSE if verdict.worse else Phase.PROVEN if verdict.proven else Phase.BEST_FOUND
        self.record(
            round=request.round, iteration=request.iteration, phase=phase.value, outages_secured=len(secured)
        )
        sets = names_of(self.case.lines, verdict.worse)
        return ContingencySet(phase, sets, request.iteration, request.round, self.dispatch.digest)
