"""How good a finished plan is, and writing that down with the plan."""

from dataclasses import dataclass, replace
from pathlib import Path

from gridpipe.agents.planner import Planner
from gridpipe.cases.gfus import Schedule, shortfall_mw
from gridpipe.models.outages.assessment import assess
from gridpipe.models.outages.security import SecurityCuts
from gridpipe.models.power.ac import TOLERANCE_PU
from gridpipe.models.power.commitment import lower_bound
from gridpipe.models.power.diagnosis import explain
from gridpipe.models.power.fleet import OnRange
from gridpipe.models.power.fuel import Fixed
from gridpipe.models.power.prices import Prices
from gridpipe.models.power.scheduler import PowerScheduler
from gridpipe.results.outages import write_outage_results
from gridpipe.results.power import write_power_results
from gridpipe.results.summary import add_to_summary


@dataclass(frozen=True)
class Outcome:
    """What the course of a run adds to its last plan."""

    status: str  # unless the plan itself has a fault
    delivered: Schedule
    prices: Prices
    rounds: int
    iterations: int
    worst_case: str
    notes: tuple[str, ...] = ()


def write_outcome(folder: Path, planner: Planner, outcome: Outcome) -> None:
    scheduler, plan = planner.scheduler, planner.plan
    case, agreement = scheduler.case, scheduler.agreement
    assessment = assess(scheduler.grid, agreement, plan.dispatch, planner.security.outages)
    cost, (relaxed_cost, bound) = plan.cost + assessment.security_cost, appraise(planner)
    mismatch_mw = max(
        shortfall_mw(planner.schedule, outcome.delivered), _surplus_mw(planner.schedule, outcome.delivered)
    )
    status = outcome.status
    if scheduler.mismatch_pu(plan) >= TOLERANCE_PU:
        status = "no_power_flow"
    elif mismatch_mw > agreement.tolerance_mw or (outcome.delivered.on != planner.schedule.on).any():
        status = "not_deliverable"
    troubles = explain(case, plan, agreement.gfu_names, scheduler.ac.mismatch_pu if scheduler.ac else None)

    priced = replace(plan.network, price_per_mwh=outcome.prices.at_bus)
    write_power_results(folder, case, agreement, replace(plan, network=priced), outcome.prices.gfu_value)
    add_to_summary(folder, notes=[*troubles, *outcome.notes])
    write_outage_results(folder, case, agreement, assessment)
    add_to_summary(
        folder,
        status=status,
        mismatch_mw=mismatch_mw,
        bound=min(bound, cost),
        gap=max(cost - bound, 0.0) / max(abs(cost), 1.0),
        relaxed_cost=relaxed_cost,
        rounds=outcome.rounds,
        iterations=outcome.iterations,
        worst_case=outcome.worst_case,
    )


def appraise(planner: Planner) -> tuple[float, float]:
    """On the cone relaxation and with this GFU schedule: the power cost of this commitment, and a bound on
    the power and security cost of any."""
    scheduler, plan, schedule = planner.scheduler, planner.plan, planner.schedule
    on_cones = scheduler.agreement.model_copy(update={"power_flow": "relaxed"})
    relaxed = PowerScheduler(scheduler.grid, on_cones, SecurityCuts(scheduler.grid))
    relaxed.state = scheduler.state
    allowed = OnRange.of_case(scheduler.case).with_rows(scheduler.gfu_rows, schedule.on, schedule.on)
    cheapest, bound = lower_bound(relaxed, allowed, Fixed(schedule), plan.dispatch.running)
    return (cheapest if scheduler.ac else plan).cost, bound


def _surplus_mw(wanted: Schedule, delivered: Schedule) -> float:
    return float((delivered.mw - wanted.mw).max(initial=0.0))
