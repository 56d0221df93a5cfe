"""How good a finished plan is, and writing that down with the plan."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridpipe.agents.planner import Planner
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gfus import Schedule, shortfall_mw
from gridpipe.models.outages.assessment import Assessment, assess
from gridpipe.models.outages.security import SecurityCuts
from gridpipe.models.power.ac import TOLERANCE_PU
from gridpipe.models.power.commitment import lower_bound
from gridpipe.models.power.diagnosis import explain
from gridpipe.models.power.fleet import OnRange
from gridpipe.models.power.fuel import Fixed
from gridpipe.models.power.scheduler import Detail, PowerScheduler
from gridpipe.results.gfus import write_schedule
from gridpipe.results.outages import write_outage_results
from gridpipe.results.power import write_power_results
from gridpipe.results.summary import add_to_summary


@dataclass(frozen=True)
class Appraisal:
    assessment: Assessment
    relaxed_cost: float  # power cost of the same commitment and GFU schedule on the cone relaxation
    bound: float  # on power cost plus security cost, for any commitment with this GFU schedule


def appraise(planner: Planner) -> Appraisal:
    scheduler, plan, schedule = planner.scheduler, planner.plan, planner.schedule
    on_cones = scheduler.agreement.model_copy(update={"power_flow": "relaxed"})
    relaxed = PowerScheduler(scheduler.grid, on_cones, SecurityCuts(scheduler.grid))
    relaxed.state = scheduler.state
    on, fuel = plan.dispatch.running, Fixed(schedule)
    cheapest = relaxed.converge(OnRange.exactly(on), fuel, Detail.TRIAL).plan if scheduler.ac else plan
    allowed = OnRange.of_case(scheduler.case).with_rows(scheduler.gfu_rows, schedule.on, schedule.on)
    assessment = assess(scheduler.grid, scheduler.agreement, plan.dispatch, planner.security.outages)
    return Appraisal(assessment, cheapest.cost, lower_bound(relaxed, allowed, fuel, on))


def write_plan(folder: Path, planner: Planner, appraisal: Appraisal, value_per_mwh: Floats | None) -> None:
    scheduler, plan = planner.scheduler, planner.plan
    case, agreement = scheduler.case, scheduler.agreement
    write_power_results(folder, case, agreement, plan)
    write_outage_results(folder, case, agreement, appraisal.assessment)
    write_schedule(folder, agreement, planner.schedule, value_per_mwh)
    cost = plan.cost + appraisal.assessment.security_cost
    add_to_summary(
        folder,
        bound=min(appraisal.bound, cost),
        gap=max(cost - appraisal.bound, 0.0) / max(abs(cost), 1.0),
        relaxed_cost=appraisal.relaxed_cost,
        notes=explain(case, plan, agreement.gfu_names, scheduler.ac.mismatch_pu if scheduler.ac else None),
    )


def status_of(planner: Planner, delivered: Schedule) -> dict[str, Any]:
    """A plan has converged if every bus balances, and gas delivers what it burns."""
    scheduler, mismatch_mw = planner.scheduler, shortfall_mw(planner.schedule, delivered)
    mismatch_mw = max(mismatch_mw, float((delivered.mw - planner.schedule.mw).max(initial=0.0)))
    status = "converged"
    if scheduler.mismatch_pu(planner.plan) >= TOLERANCE_PU:
        status = "no_power_flow"
    elif mismatch_mw > scheduler.agreement.tolerance_mw or (delivered.on != planner.schedule.on).any():
        status = "not_deliverable"
    return {"status": status, "mismatch_mw": mismatch_mw}
