"""The yardstick: one planner who reads both cases and solves the two networks as one model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import mesa

from gridpipe.agents.appraisal import Outcome, write_outcome
from gridpipe.agents.joint import JointFuel
from gridpipe.agents.negotiation import HOPELESS
from gridpipe.agents.party import Configuration, Party
from gridpipe.agents.planner import MOST_TRIMS, Planner
from gridpipe.algorithms.gas.plan import GasPlan
from gridpipe.algorithms.gas.scheduler import GasScheduler
from gridpipe.cases.arrays import Bools
from gridpipe.cases.gas.read import read_gas
from gridpipe.cases.gfus import DELIVERY_TOLERANCE_MW, shortfall_mw
from gridpipe.cases.power.read import read_power
from gridpipe.models.outages.adversary import OutageFinder, Verdict
from gridpipe.models.power.commitment import commit
from gridpipe.models.power.fleet import OnRange
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.prices import Prices, prices_of
from gridpipe.models.power.scheduler import Detail
from gridpipe.results.gas import write_gas_results
from gridpipe.results.outages import write_ranking
from gridpipe.transport.link import Link
from gridpipe.transport.messages import Phase


@dataclass(frozen=True)
class Course:
    stage: Phase = Phase.SKETCH  # then PLAN, then FINAL
    iteration: int = 1
    on: Bools | None = None


class CentralPlanner(Party):
    """Each step makes a plan and has it searched for worse outages, as the power operator would."""

    role = "central"

    def __init__(self, model: mesa.Model, configuration: Configuration, links: Mapping[str, Link]) -> None:
        super().__init__(model, configuration, links)
        self.agreement = agreement = configuration.agreement
        grid = Grid(read_power(configuration.cases["power"], agreement))
        self.planner, self.finder = (
            Planner(grid, agreement),
            OutageFinder(grid, agreement, configuration.scheduler),
        )
        self.gas = GasScheduler(read_gas(configuration.cases["gas"], agreement), agreement)
        self.course = Course()

    def step(self) -> None:
        scheduler = self.planner.scheduler
        fuel = JointFuel(self.gas, self.agreement, HOPELESS * scheduler.case.unserved_cost_per_mwh)
        allowed, course = OnRange.of_case(scheduler.case), self.course
        if course.stage is Phase.SKETCH:
            self.announce("finding gas prices")
            self.planner.plan = scheduler.converge(allowed, fuel, Detail.SKETCH).plan
            if not self._secure(self._judge(thorough=False)):
                self.course = replace(course, stage=Phase.PLAN)
        elif course.stage is Phase.PLAN:
            self.announce("committing units")
            self.planner.plan = commit(scheduler, allowed, fuel, course.on).plan
            stage = self._next_stage() if self._secure(self._judge(thorough=False)) else Phase.FINAL
            self.course = replace(self.course, stage=stage, on=self.planner.plan.dispatch.running)
        else:
            self._close(fuel)

    def snapshot(self) -> object:
        return self.course, self.planner.state, self.finder.state, self.gas.state

    def restore(self, snapshot: Any) -> None:
        self.course, self.planner.state, self.finder.state, self.gas.state = snapshot

    def _close(self, fuel: JointFuel) -> None:
        self.announce("completing the plan")
        planner = self.planner
        solution = planner.scheduler.converge(
            OnRange.exactly(planner.plan.dispatch.running), fuel, Detail.EXACT
        )
        planner.plan = solution.plan
        prices, delivery = prices_of(planner.scheduler, solution), self.gas.deliver(planner.schedule)
        for _ in range(MOST_TRIMS):
            if shortfall_mw(planner.schedule, delivery.schedule) <= DELIVERY_TOLERANCE_MW:
                break
            planner.complete(Phase.CAPPED, delivery.schedule)
            delivery = self.gas.deliver(planner.schedule)
        verdict = self._judge(thorough=True)
        if self._secure(verdict):
            self.course = replace(self.course, stage=self._next_stage())
        else:
            planner.security.secure(verdict.worse)  # past the limit they still count in the security cost
            self._write_results(delivery, verdict, prices)
            self.finished = True

    def _next_stage(self) -> Phase:
        return Phase.PLAN if self.planner.scheduler.hurt_by_new_outages(self.planner.plan) else Phase.FINAL

    def _judge(self, *, thorough: bool) -> Verdict:
        security = self.planner.security
        self.announce("checking the worst case" if thorough else "searching for outages")
        self.record(iteration=self.course.iteration, outages_secured=len(security.outages))
        return self.finder.judge(self.planner.plan.dispatch, security.outages, thorough)

    def _secure(self, verdict: Verdict) -> bool:
        """Says whether there are new outages to plan for."""
        if not verdict.worse or self.course.iteration >= self.agreement.max_outage_iterations:
            return False
        self.planner.security.secure(verdict.worse)
        self.course = replace(self.course, iteration=self.course.iteration + 1)
        return True

    def _write_results(self, delivery: GasPlan, verdict: Verdict, prices: Prices) -> None:
        folder, planner, agreement = self.configuration.folder, self.planner, self.agreement
        write_gas_results(folder / "gas", self.gas.mesh.case, agreement, delivery)
        worst_case = "unchecked"
        if agreement.k:
            write_ranking(folder / "adversary", planner.scheduler.case, verdict)
            worst_case = "proven" if verdict.proven and not verdict.worse else "best_found"
        status = "outage_limit" if verdict.worse else "converged"
        outcome = Outcome(status, delivery.schedule, prices, 0, self.course.iteration, worst_case)
        write_outcome(folder / "power", planner, outcome)
