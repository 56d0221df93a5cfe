"""The power operator: it leads the run, negotiating with gas on one link and the adversary on the other."""

from collections.abc import Mapping

import mesa

from gridpipe.agents.coordination import make_rule
from gridpipe.agents.judges import RemoteJudge
from gridpipe.agents.masked_power import at_true_prices
from gridpipe.agents.negotiation import Negotiation
from gridpipe.agents.outcome import Outcome, write_outcome
from gridpipe.agents.party import Configuration
from gridpipe.agents.planner import Planner
from gridpipe.agents.schedules import done
from gridpipe.agents.stages import Leader, RunState
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.cases.power.prices import masked_power
from gridpipe.cases.power.read import read_power
from gridpipe.results.summary import add_to_summary
from gridpipe.transport.link import Link
from gridpipe.transport.messages import GfuSchedule, Phase


class PowerOperator(Leader):
    role = "power"

    def __init__(self, model: mesa.Model, configuration: Configuration, links: Mapping[str, Link]) -> None:
        super().__init__(model, configuration, links)
        agreement = configuration.agreement
        case = self.true_case = read_power(configuration.cases["power"], agreement)
        if configuration.mask:
            case, self.masking = masked_power(case, configuration.mask)
        system = PowerSystem.of(case, agreement)
        self.planner, self.run = Planner(system), RunState()
        self.judge = RemoteJudge(links["adversary"], self.planner)
        rule = make_rule(agreement, configuration.rule)
        self.market = Negotiation(system, rule, links["gas"], configuration.seed, self.judge.mirror)

    def report(self, outcome: Outcome) -> None:
        folder, planner = self.configuration.folder, self.planner
        if mask := self.configuration.mask:
            planner, outcome = at_true_prices(planner, outcome, self.true_case, self.masking.factor)
            add_to_summary(folder, power_mask=mask.source)
        write_outcome(folder, planner, outcome)
        for link in self.links.values():
            link.send(done(self.counters))
        self.awaiting = "gas"

    def leave(self) -> None:
        assert self.awaiting is not None
        self.links[self.awaiting].receive(GfuSchedule, Phase.DONE)
        self.finished, self.awaiting = self.awaiting == "adversary", "adversary"
