"""The yardstick: one planner who reads both cases and solves the two networks as one model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import mesa

from gridpipe.agents.appraisal import appraise, status_of, write_plan
from gridpipe.agents.joint import JointFuel
from gridpipe.agents.party import Brief, Party
from gridpipe.agents.planner import MOST_TRIMS, Planner
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.gas.read import read_gas
from gridpipe.cases.gfus import DELIVERY_TOLERANCE_MW, shortfall_mw
from gridpipe.cases.power.read import read_power
from gridpipe.models.gas.operator import GasScheduler
from gridpipe.models.gas.plan import GasPlan
from gridpipe.models.outages.adversary import OutageFinder, Verdict
from gridpipe.models.power.commitment import commit
from gridpipe.models.power.fleet import OnRange
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.scheduler import Detail
from gridpipe.results.gas import write_gas_results
from gridpipe.results.gfus import write_schedule
from gridpipe.results.outages import write_ranking
from gridpipe.results.summary import add_to_summary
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

    def __init__(self, model: mesa.Model, brief: Brief, links: Mapping[str, Link]) -> None:
        super().__init__(model, brief, links)
        self.agreement = agreement = brief.agreement
        grid = Grid(read_power(brief.cases["power"], agreement))
        self.planner, self.finder = Planner(grid, agreement), OutageFinder(grid, agreement, brief.scheduler)
        self.gas = GasScheduler(read_gas(brief.cases["gas"], agreement), agreement)
        self.course = Course()

    def step(self) -> None:
        scheduler, fuel = self.planner.scheduler, JointFuel(self.gas, self.agreement)
        allowed, course = OnRange.of_case(scheduler.case), self.course
        if course.stage is Phase.SKETCH:
            self.announce("finding gas prices")
            self.planner.plan = scheduler.converge(allowed, fuel, Detail.SKETCH).plan
            if not self._judge(thorough=False).worse:
                self.course = replace(course, stage=Phase.PLAN)
        elif course.stage is Phase.PLAN:
            self.announce("committing units")
            self.planner.plan = commit(scheduler, allowed, fuel, course.on).plan
            stage = Phase.PLAN if self._judge(thorough=False).worse else Phase.FINAL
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
        planner.plan = planner.scheduler.settle(planner.plan.dispatch.running, fuel)
        value_per_mwh, delivery = (
            planner.scheduler.gfu_value(planner.plan),
            self.gas.deliver(planner.schedule),
        )
        for _ in range(MOST_TRIMS):
            if shortfall_mw(planner.schedule, delivery.schedule) <= DELIVERY_TOLERANCE_MW:
                break
            planner.complete(Phase.CAPPED, delivery.schedule)
            delivery = self.gas.deliver(planner.schedule)
        verdict = self._judge(thorough=True)
        if verdict.worse:
            self.course = replace(self.course, stage=Phase.PLAN)
        else:
            self._write_results(delivery, verdict, value_per_mwh)
            self.finished = True

    def _judge(self, *, thorough: bool) -> Verdict:
        """Whatever is worse than the secured outages is secured in turn."""
        security, iteration = self.planner.security, self.course.iteration
        self.announce("checking the worst case" if thorough else "searching for outages")
        verdict = self.finder.judge(self.planner.plan.dispatch, security.outages, thorough)
        security.secure(verdict.worse)
        self.course = replace(self.course, iteration=iteration + bool(verdict.worse))
        self.record(iteration=iteration, outages_secured=len(security.outages))
        return verdict

    def _write_results(self, delivery: GasPlan, verdict: Verdict, value_per_mwh: Floats) -> None:
        folder, planner, agreement = self.brief.folder, self.planner, self.agreement
        write_gas_results(folder / "gas", self.gas.mesh.case, agreement, delivery)
        write_schedule(folder / "gas", agreement, delivery.schedule, delivery.price_per_mwh)
        write_plan(folder / "power", planner, appraise(planner), value_per_mwh)
        worst_case = "unchecked"
        if agreement.k:
            write_ranking(folder / "adversary", planner.scheduler.case, verdict)
            worst_case = "proven" if verdict.proven else "best_found"
        add_to_summary(
            folder / "power",
            **status_of(planner, delivery.schedule),
            rounds=0,
            iterations=self.course.iteration,
            worst_case=worst_case,
        )
