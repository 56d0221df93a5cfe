"""The yardstick: one planner who reads both cases and solves the two networks as one model."""

from collections.abc import Mapping

import mesa

from gridpipe.agents.joint import JointMarket
from gridpipe.agents.outcome import Outcome, write_outcome
from gridpipe.agents.party import Configuration
from gridpipe.agents.planner import Planner
from gridpipe.agents.stages import Leader, RunState
from gridpipe.algorithms.gas.scheduler import GasScheduler
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.cases.gas.read import read_gas
from gridpipe.cases.power.read import read_power
from gridpipe.results.gas import write_gas_results
from gridpipe.results.gas_outages import write_gas_outages
from gridpipe.transport.link import Link


class CentralPlanner(Leader):
    role = "central"
    market: JointMarket

    def __init__(self, model: mesa.Model, configuration: Configuration, links: Mapping[str, Link]) -> None:
        super().__init__(model, configuration, links)
        agreement = configuration.agreement
        system = PowerSystem.of(read_power(configuration.cases["power"], agreement), agreement)
        self.planner, self.run = Planner(system, configuration.scheduler), RunState()
        self.market = JointMarket(
            system, GasScheduler(read_gas(configuration.cases["gas"], agreement), agreement)
        )

    def report(self, outcome: Outcome) -> None:
        case, agreement = self.market.gas.mesh.case, self.configuration.agreement
        if agreement.examines_gas_failures and not agreement.gas_may_fail:
            self.market.examine(None)
        folder, delivery = self.configuration.folder, self.market.last.delivery
        assert delivery is not None
        write_gas_results(folder / "gas", case, agreement, delivery)
        if agreement.examines_gas_failures:
            write_gas_outages(folder / "gas", case, agreement, delivery.schedule, self.market.last.outages)
        self.announce("bounding the cost")
        write_outcome(folder / "power", self.planner, outcome)
