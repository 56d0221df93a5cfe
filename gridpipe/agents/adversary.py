"""The adversary: it rebuilds the power operator's plan and looks for the outages that hurt it most."""

from collections.abc import Mapping
from typing import Any, cast

import mesa

from gridpipe.agents.coordination import make_rule
from gridpipe.agents.judges import phase_of
from gridpipe.agents.party import Configuration, Party
from gridpipe.agents.planner import Planner
from gridpipe.agents.quotes import Quotes
from gridpipe.agents.schedules import done, finish_schedule, gas_outage_schedules
from gridpipe.algorithms.outages.adversary import OutageFinder
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.cases.gfus import Schedule
from gridpipe.cases.power.prices import masked_power
from gridpipe.cases.power.read import read_power
from gridpipe.cases.power.write import write_power
from gridpipe.models.power.plan import Dispatch
from gridpipe.results.final_state import write_final_state
from gridpipe.results.ranking import write_ranking
from gridpipe.transport.link import Link
from gridpipe.transport.messages import ContingencySet, GfuSchedule, Message, Phase


class Adversary(Party):
    role = "adversary"
    awaiting = "power"

    def __init__(self, model: mesa.Model, configuration: Configuration, links: Mapping[str, Link]) -> None:
        super().__init__(model, configuration, links)
        self.link, self.agreement = links["power"], configuration.agreement
        self.case = self.true_case = read_power(configuration.cases["power"], self.agreement)
        if configuration.mask:
            self.case, _ = masked_power(self.true_case, configuration.mask)
        self.planner = Planner(PowerSystem.of(self.case, self.agreement))
        self.quotes = Quotes(make_rule(self.agreement, configuration.rule), self.case.unserved_cost_per_mwh)
        self.finder = OutageFinder(
            self.planner.system.security.scorer, self.agreement, configuration.scheduler
        )
        self.shown: Dispatch | None = None  # if the agreement lets it see the whole dispatch

    def step(self) -> None:
        message: Message = self.link.receive(cast(type[Message], Message))
        match message:
            case GfuSchedule(phase=Phase.DONE):
                write_power(self.true_case, self.configuration.folder / "inputs")
                if self.agreement.k:
                    write_final_state(self.configuration.folder, self.case, self._dispatch)
                self.link.send(done((message.iteration, message.round)))
                self.finished = True
            case GfuSchedule(phase=Phase.OUTAGES):
                self.planner.add_gas_outages(gas_outage_schedules(self.agreement, message), self._dispatch)
            case GfuSchedule():
                self._follow(message.phase, finish_schedule(self.link, self.agreement, message))
            case ContingencySet(phase=Phase.SECURED):
                self.planner.system.security.secure(map(self.planner.named, message.sets))
            case ContingencySet():
                self.link.send(self._judge(message))

    def snapshot(self) -> object:
        return self.planner.state, self.quotes, self.finder.state, self.shown

    def restore(self, snapshot: Any) -> None:
        self.planner.state, self.quotes, self.finder.state, self.shown = snapshot

    @property
    def _dispatch(self) -> Dispatch:
        return self.shown or self.planner.dispatch

    def _follow(self, phase: Phase, schedule: Schedule) -> None:
        """Do as the power operator's planner does."""
        match phase:
            case Phase.RELAXED | Phase.COMMITTED:
                response = finish_schedule(self.link, self.agreement, self.link.receive(GfuSchedule, phase))
                self.quotes.hear(self.agreement, schedule, response, is_open=phase is Phase.RELAXED)
            case Phase.PLAN:
                self.announce("committing units")
                self.planner.commit(self.quotes.supply)
            case Phase.ADJUST | Phase.CAPPED:
                self.announce("completing the plan")
                self.planner.complete(phase, schedule)
            case Phase.DISPATCH:
                ceiling_mw = () if schedule.ceiling_mw is None else schedule.ceiling_mw
                ceilings = dict(zip(self.planner.system.gfu_rows, ceiling_mw, strict=False))
                self.shown = Dispatch.of(self.case.units, schedule.on.astype(float), schedule.mw, ceilings)

    def _judge(self, request: ContingencySet) -> ContingencySet:
        self.announce("checking the worst case" if request.phase is Phase.PROVE else "searching for outages")
        if request.phase is Phase.SKETCH:
            self.planner.relax()
        dispatch, secured = self._dispatch, self.planner.secured
        verdict = self.finder.judge(dispatch, secured, request.phase is Phase.PROVE, self.planner.gas.outages)
        if request.phase is Phase.PROVE:
            write_ranking(self.configuration.folder, self.case, self.agreement, verdict)
        phase, counters = phase_of(verdict), (request.iteration, request.round)
        self.record(
            round=request.round, iteration=request.iteration, phase=phase.value, outages_secured=len(secured)
        )
        return ContingencySet(phase, tuple(each.names for each in verdict.worse), *counters, dispatch.digest)
