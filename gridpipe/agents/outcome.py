"""How good a finished plan is, and writing that down with the plan."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gridpipe.agents.planner import Planner
from gridpipe.algorithms import tuning
from gridpipe.algorithms.outages.adversary import Verdict
from gridpipe.algorithms.outages.assessment import Assessment, assess
from gridpipe.algorithms.power.bound import Bound, lower_bound
from gridpipe.algorithms.power.diagnosis import NOTABLE_MW, explain
from gridpipe.algorithms.power.exact_ac import TOLERANCE_PU
from gridpipe.algorithms.power.prices import final_prices, prices_of
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.gfus import Schedule, shortfall_mw
from gridpipe.errors import SolveError
from gridpipe.models.power.fuel import Fuel
from gridpipe.models.power.plan import PowerPlan
from gridpipe.results.files import FORMAT_VERSION, write_json
from gridpipe.results.gfus import write_gas_outage_table
from gridpipe.results.outages import write_outage_results
from gridpipe.results.power import write_power_results
from gridpipe.results.summary import add_to_summary


@dataclass(frozen=True)
class Outcome:
    """What the course of a run adds to its last plan."""

    status: str  # unless the plan itself has a fault
    delivered: Schedule
    fuel: Fuel  # at its last price
    rounds: int
    iterations: int
    worst_case: str
    notes: tuple[str, ...] = ()


def write_outcome(folder: Path, planner: Planner, outcome: Outcome) -> None:
    assert planner.final is not None
    system = planner.system
    dispatcher = planner.dispatcher
    case = planner.case
    plan = planner.final.plan
    assessment = _assessment(planner)
    mismatch_mw = _mismatch_mw(planner.schedule, outcome.delivered)
    status = outcome.status
    if dispatcher.mismatch_pu(plan) >= TOLERANCE_PU:
        status = "no_power_flow"
    elif mismatch_mw > system.agreement.tolerance_mw or (outcome.delivered.on != planner.schedule.on).any():
        status = "not_deliverable"
    is_plan = status != "no_power_flow"  # or there is nothing to bound
    figures, warnings = _against_the_bound(system, plan, assessment) if is_plan else ({}, [])
    try:
        prices = final_prices(dispatcher, planner.final, outcome.fuel)
    except SolveError as error:
        prices = prices_of(system, planner.final, planner.final)
        warnings.append(
            f"Prices are those with the GFUs held at their schedule, which can distort them. {error}"
        )
    gas_limited = dict(zip(system.gfu_rows.tolist(), prices.gas_limited, strict=True))
    troubles = explain(case, plan, gas_limited, dispatcher.ac.mismatch_pu if dispatcher.ac else None)

    priced = replace(plan, network=replace(plan.network, price_per_mwh=prices.at_bus))
    write_power_results(folder, case, system.agreement, priced, prices.gfu_value)
    if system.agreement.gas_may_fail:
        most_mw = np.where(np.isfinite(planner.gas.most_mw), planner.gas.most_mw, np.nan)
        write_gas_outage_table(
            folder,
            system.agreement,
            gas_mw=planner.gas.gas_mw,
            most_mw=most_mw,
            switched=planner.gas.switched,
        )
    write_json(folder / "tuning.json", {"format_version": FORMAT_VERSION} | tuning.as_saved())
    add_to_summary(folder, notes=[*troubles, *outcome.notes])
    write_outage_results(folder, system.grid, system.agreement, assessment, planner.nominated or ())
    add_to_summary(
        folder,
        status=status,
        mismatch_mw=mismatch_mw,
        **figures,
        rounds=outcome.rounds,
        iterations=outcome.iterations,
        worst_case=outcome.worst_case,
        agreement_digest=system.agreement.digest,
        warnings=warnings if is_plan else [],
    )


def _against_the_bound(
    system: PowerSystem, plan: PowerPlan, assessment: Assessment
) -> tuple[dict[str, float], list[str]]:
    """Figures and warnings for the summary. A plan stands even if no bound is found.

    The plan's expected cost of outages is taken off both sides, so the bound compares with its other costs.
    """
    try:
        bound = lower_bound(system, plan, [each.outage for each in assessment.secured], assessment.weights)
    except SolveError as error:
        return {}, [f"No lower bound was found, so a much cheaper plan may exist. {error}"]
    cost, expected = plan.cost + assessment.security_cost, assessment.expected_cost
    bound = replace(bound, lowest=bound.lowest - expected, best_found=bound.best_found - expected)
    scale = max(abs(cost), 1.0)
    figures = {
        "bound": bound.lowest,
        "gap": (cost - bound.lowest) / scale,
        "gap_dollars": cost - bound.lowest,
        "gap_of_relaxation": max(cost - bound.best_found, 0.0) / scale if system.exact else 0.0,
        "relaxed_cost": bound.power_cost,
    }
    fuel_cost = float((system.case.units.gas_cost_per_mwh * plan.dispatch.p_mw).sum())
    return figures, list(_warnings(plan, cost, fuel_cost, bound, system.agreement))


def worst_case_of(verdict: Verdict) -> str:
    return "proven" if verdict.proven and not verdict.worse else "best_found"


def _assessment(planner: Planner) -> Assessment:
    if not planner.agreement.k:
        return Assessment()
    plan = planner.dispatch, planner.secured, planner.gas.outages
    ranking = planner.finder.evidence(*plan, planner.nominated)
    return assess(planner.system.security.scorer, planner.agreement, *plan, ranking)


def _mismatch_mw(wanted: Schedule, delivered: Schedule) -> float:
    return max(shortfall_mw(wanted, delivered), float(np.max(delivered.mw - wanted.mw, initial=0.0)))


def _warnings(
    plan: PowerPlan, cost: float, fuel_cost: float, bound: Bound, agreement: Agreement
) -> Iterator[str]:
    """What a reader must know before trusting the cost. A gap is weighed against the GFUs' fuel too, or a
    grid that burns only gas would be warned of cents. No search closes what the relaxation hides."""
    if bound.lowest > cost:
        yield (
            f"The lower bound of ${bound.lowest:,.2f} is above the cost of ${cost:,.2f}, "
            "so one of them is wrong. This is a fault in gridpipe; please report it."
        )
    elif (left := min(cost, bound.best_found) - bound.lowest) > tuning.BOUND.weak * (
        abs(cost) + fuel_cost
    ) + 1:
        warning = f"Another commitment may save up to ${left:,.0f}, which the search could not rule out."
        if agreement.mode == "isolated":
            warning += " In isolated mode the units are not committed again for what gas delivers."
        yield warning
    if (served_mwh := min(plan.network.unserved_mw.sum(), bound.spared_mwh)) > NOTABLE_MW:
        yield f"The plan sheds {served_mwh:,.2f} MWh that another commitment would serve."
