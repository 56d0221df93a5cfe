"""The power operator: it leads the run, negotiating with gas on one link and the adversary on the other."""

from collections.abc import Mapping

import mesa

from gridpipe.agents.coordination import make_rule
from gridpipe.agents.masked_power import at_true_prices
from gridpipe.agents.negotiation import Negotiation
from gridpipe.agents.nominations import Nominations
from gridpipe.agents.outcome import Outcome, write_outcome
from gridpipe.agents.party import Configuration
from gridpipe.agents.planner import Planner
from gridpipe.agents.schedules import done
from gridpipe.agents.stages import Leader, RunState
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.cases.power.read import read_power
from gridpipe.results.final_state import final_state, write_final_state
from gridpipe.results.summary import add_mask_to_summary
from gridpipe.transport.link import Link


class PowerOperator(Leader):
    role = "power"

    def __init__(self, model: mesa.Model, configuration: Configuration, links: Mapping[str, Link]) -> None:
        super().__init__(model, configuration, links)
        agreement, source, mask = configuration.agreement, configuration.cases["power"], configuration.mask
        self.true_case = read_power(source, agreement)
        system = PowerSystem.of(read_power(source, agreement, mask) if mask else self.true_case, agreement)
        self.planner, self.run = Planner(system, configuration.scheduler, nominated=()), RunState()
        self.adversary = Nominations(links["adversary"], self.planner)
        rule = make_rule(agreement, configuration.rule)
        self.market = Negotiation(system, rule, links["gas"], configuration.seed)

    def take_leave(self) -> None:
        for link in self.links.values():
            link.send(done(self.counters))

    def report(self, outcome: Outcome) -> None:
        folder, mask, planner = self.configuration.folder, self.configuration.mask, self.planner
        if mask:
            self.announce("planning at the true prices")
            planner, outcome = at_true_prices(planner, outcome, self.true_case, mask.factor)
        self.announce("bounding the cost")
        write_outcome(folder, planner, outcome)
        add_mask_to_summary(folder, self.role, mask)
        if mask:
            masked = final_state(self.planner.case, self.planner.dispatch)
            write_final_state(folder, planner.case, planner.dispatch, masked)
