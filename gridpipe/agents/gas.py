"""The gas operator: it answers each schedule that the power operator proposes."""

from collections.abc import Mapping
from typing import Any

import mesa

from gridpipe.agents.coordination import make_rule
from gridpipe.agents.defences import disguised
from gridpipe.agents.masked_gas import MaskedGas
from gridpipe.agents.party import Configuration, Party
from gridpipe.agents.schedules import done, finish_schedule, fuel_need, gas_outage_message, send_schedule
from gridpipe.algorithms.gas.aftermath import GasOutage
from gridpipe.algorithms.gas.guarding import guarded
from gridpipe.algorithms.gas.outages import to_send
from gridpipe.algorithms.gas.plan import GasPlan
from gridpipe.algorithms.gas.scheduler import GasScheduler
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gas.read import read_gas
from gridpipe.cases.gfus import FuelNeed, Schedule, stacked
from gridpipe.results.gas import write_gas_results
from gridpipe.results.gas_outages import write_gas_outages
from gridpipe.results.summary import add_mask_to_summary
from gridpipe.transport.link import Link
from gridpipe.transport.messages import GfuSchedule, Phase


class GasOperator(Party):
    role = "gas"
    awaiting = "power"
    delivery: tuple[Schedule, GasPlan] | None = None  # the last final order, and the plan for it
    outages: tuple[GasOutage, ...] = ()  # of that plan

    def __init__(self, model: mesa.Model, configuration: Configuration, links: Mapping[str, Link]) -> None:
        super().__init__(model, configuration, links)
        self.link, self.agreement = links["power"], configuration.agreement
        source, mask = configuration.cases["gas"], configuration.mask
        self.case = read_gas(source, self.agreement)
        self.masked = mask and MaskedGas(self.case, read_gas(source, self.agreement, mask), mask.factor)
        self.announce("serving firm load")
        self.network = GasScheduler(self.masked.case if self.masked else self.case, configuration.agreement)
        self.rule = make_rule(configuration.agreement, configuration.rule)

    def step(self) -> None:
        message = self.link.receive(
            GfuSchedule, Phase.RELAXED, Phase.COMMITTED, Phase.FINAL, Phase.OUTAGES, Phase.DONE
        )
        counters = message.iteration, message.round
        if message.phase is Phase.DONE:
            self.link.send(done(counters))
            self._write_results()
            self.finished = True
            return
        if message.phase is Phase.OUTAGES:
            gas_mw = self._try_outages(fuel_need(self.agreement, message))
            self.link.send(gas_outage_message(self.agreement, gas_mw, counters))
            return
        self.outages = ()
        target = finish_schedule(self.link, self.agreement, message)
        response = self._deliver(target) if message.phase is Phase.FINAL else self._respond(target, message)
        send_schedule(self.link, self.agreement, message.phase, response, counters)

    def snapshot(self) -> object:
        return self.network.state, self.rule, self.delivery, self.outages

    def restore(self, snapshot: Any) -> None:
        self.network.state, self.rule, self.delivery, self.outages = snapshot

    def _respond(self, target: Schedule, message: GfuSchedule) -> Schedule:
        self.announce("answering a schedule")
        on = None if message.phase is Phase.RELAXED else target.on
        best = self.network.best_response(self.rule.gas_penalty(stacked(target)), on)
        response = disguised(best, target, self.agreement, self.configuration.seed, message.round, down=True)
        self.rule.update(stacked(target), stacked(response))
        priced = self.network.state.priced
        self.record(
            round=message.round,
            iteration=message.iteration,
            phase=message.phase.value,
            mismatch_mw=self.rule.mismatch_mw,
            movement_mw=self.rule.movement_mw,
            gas_cost=self.masked.answer_cost(self.network) if self.masked else priced and priced.cost,
        )
        return response

    def _deliver(self, target: Schedule) -> Schedule:
        self.announce("planning the delivery")
        self.delivery = target, (plan := self.network.deliver(target))
        return plan.schedule

    def _try_outages(self, need: FuelNeed | None) -> Floats:
        assert self.delivery is not None
        self.announce("trying outages")
        examined = guarded(self.network, self.delivery[1], need)
        self.delivery, self.outages = (self.delivery[0], examined.plan), examined.outages
        return to_send(self.outages, self.agreement)

    def _write_results(self) -> None:
        if self.agreement.examines_gas_failures and not self.agreement.gas_may_fail:
            self._try_outages(None)
        assert self.delivery is not None
        folder, (ordered, plan), masked_end = self.configuration.folder, self.delivery, None
        if self.masked:
            self.announce("planning at the true prices")
            masked_end = plan.case_after(self.masked.case, self.case.hours)
            plan = self.masked.true_plan(self.network, self.rule, ordered, plan)
        write_gas_results(folder, self.case, self.agreement, plan, masked_end)
        add_mask_to_summary(folder, self.role, self.configuration.mask)
        if self.agreement.examines_gas_failures:
            write_gas_outages(folder, self.case, self.agreement, plan.schedule, self.outages)
