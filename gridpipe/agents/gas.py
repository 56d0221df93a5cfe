"""The gas operator: it answers each schedule that the power operator proposes."""

from collections.abc import Mapping
from typing import Any

import mesa

from gridpipe.agents.coordination import make_rule
from gridpipe.agents.defences import disguised
from gridpipe.agents.party import Configuration, Party
from gridpipe.agents.schedules import done, finish_schedule, send_schedule
from gridpipe.algorithms.gas.plan import GasPlan
from gridpipe.algorithms.gas.scheduler import GasScheduler
from gridpipe.cases.gas.read import read_gas
from gridpipe.cases.gfus import Schedule, stacked
from gridpipe.results.gas import write_gas_results
from gridpipe.transport.link import Link
from gridpipe.transport.messages import GfuSchedule, Phase


class GasOperator(Party):
    role = "gas"
    awaiting = "power"
    plan: GasPlan

    def __init__(self, model: mesa.Model, configuration: Configuration, links: Mapping[str, Link]) -> None:
        super().__init__(model, configuration, links)
        self.link, self.agreement = links["power"], configuration.agreement
        self.case = read_gas(configuration.cases["gas"], configuration.agreement)
        self.network = GasScheduler(self.case, configuration.agreement)
        self.rule = make_rule(configuration.agreement, configuration.rule)

    def step(self) -> None:
        message = self.link.receive(GfuSchedule, Phase.RELAXED, Phase.COMMITTED, Phase.FINAL, Phase.DONE)
        counters = message.iteration, message.round
        if message.phase is Phase.DONE:
            self._write_results()
            self.link.send(done(counters))
            self.finished = True
            return
        target = finish_schedule(self.link, self.agreement, message)
        response = self._deliver(target) if message.phase is Phase.FINAL else self._respond(target, message)
        send_schedule(self.link, self.agreement, message.phase, response, counters)

    def snapshot(self) -> object:
        return self.network.state, self.rule, getattr(self, "plan", None)

    def restore(self, snapshot: Any) -> None:
        self.network.state, self.rule, self.plan = snapshot

    def _respond(self, target: Schedule, message: GfuSchedule) -> Schedule:
        on = None if message.phase is Phase.RELAXED else target.on
        best = self.network.best_response(self.rule.gas_penalty(stacked(target)), on)
        response = disguised(best, self.agreement, self.configuration.seed, message.round)
        self.rule.update(stacked(target), stacked(response))
        self.record(
            round=message.round,
            iteration=message.iteration,
            phase=message.phase.value,
            mismatch_mw=self.rule.mismatch_mw,
            movement_mw=self.rule.movement_mw,
            gas_cost=self.network.state.priced and self.network.state.priced.cost,
        )
        return response

    def _deliver(self, target: Schedule) -> Schedule:
        self.plan = self.network.deliver(target)
        return self.plan.schedule

    def _write_results(self) -> None:
        write_gas_results(self.configuration.folder, self.case, self.agreement, self.plan)
