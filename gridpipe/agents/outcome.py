"""How good a finished plan is, and writing that down with the plan."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gridpipe.agents.planner import Planner
from gridpipe.algorithms import tuning
from gridpipe.algorithms.outages.assessment import Assessment, aftermaths, exposures
from gridpipe.algorithms.power.bound import Bound, lower_bound
from gridpipe.algorithms.power.diagnosis import NOTABLE_MW, explain
from gridpipe.algorithms.power.exact_ac import TOLERANCE_PU
from gridpipe.algorithms.power.prices import final_prices, prices_of
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.gfus import Schedule, shortfall_mw
from gridpipe.cases.power.outages import Contingency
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


def is_worth_recommitting(
    planner: Planner, secured: Sequence[Contingency], worse: Sequence[Contingency]
) -> bool:
    """Whether some new outages raise the final plan's cost by enough to be worth planning again."""
    assert planner.final is not None
    scores = {
        each.outage: each.score
        for each in aftermaths(planner.system.security.scorer, planner.dispatch, [*secured, *worse])
    }
    excess = max(scores.values()) - max((scores[outage] for outage in secured), default=0.0)
    return excess > planner.agreement.target_gap * tuning.ADVERSARY.worth_recommitting * abs(
        planner.final.plan.cost
    )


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
    figures, warnings = _against_the_bound(system, plan, assessment)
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
        write_gas_outage_table(folder, system.agreement, gas_mw=planner.gas.gas_mw, most_mw=most_mw)
    write_json(folder / "tuning.json", {"format_version": FORMAT_VERSION} | tuning.as_saved())
    add_to_summary(folder, notes=[*troubles, *outcome.notes])
    write_outage_results(folder, system.grid, system.agreement, assessment)
    add_to_summary(
        folder,
        status=status,
        mismatch_mw=mismatch_mw,
        **figures,
        rounds=outcome.rounds,
        iterations=outcome.iterations,
        worst_case=outcome.worst_case,
        agreement_digest=system.agreement.digest,
        warnings=warnings if status != "no_power_flow" else [],
    )


def _against_the_bound(
    system: PowerSystem, plan: PowerPlan, assessment: Assessment
) -> tuple[dict[str, float], list[str]]:
    """Figures and warnings for the summary. A plan stands even if no bound is found."""
    try:
        bound = lower_bound(system, plan, [each.outage for each in assessment.secured])
    except SolveError as error:
        return {}, [f"No lower bound was found, so a much cheaper plan may exist. {error}"]
    cost = plan.cost + assessment.security_cost
    scale = max(abs(cost), 1.0)
    figures = {
        "bound": bound.lowest,
        "gap": (cost - bound.lowest) / scale,
        "gap_of_relaxation": max(cost - bound.best_found, 0.0) / scale if system.exact else 0.0,
        "relaxed_cost": bound.power_cost,
    }
    return figures, list(_warnings(plan, cost, bound, system.agreement))


def _assessment(planner: Planner) -> Assessment:
    security, k = planner.system.security, planner.agreement.k
    if not k:
        return Assessment()
    return Assessment(
        aftermaths(security.scorer, planner.dispatch, planner.secured),
        exposures(security.scorer, planner.agreement, [*planner.secured, *planner.gas.outages]),
    )


def _mismatch_mw(wanted: Schedule, delivered: Schedule) -> float:
    return max(shortfall_mw(wanted, delivered), float(np.max(delivered.mw - wanted.mw, initial=0.0)))


def _warnings(plan: PowerPlan, cost: float, bound: Bound, agreement: Agreement) -> Iterator[str]:
    """What a reader must know before trusting the cost."""
    scale, shed_mwh = max(abs(cost), 1.0), plan.network.unserved_mw.sum()
    if bound.lowest > cost:
        yield (
            f"The lower bound of ${bound.lowest:,.2f} is above the cost of ${cost:,.2f}, "
            "so one of them is wrong. This is a fault in gridpipe; please report it."
        )
    elif (gap := (cost - bound.lowest) / scale) > tuning.BOUND.weak:
        warning = f"The search stopped {gap:.1%} above its bound, so a cheaper plan may exist."
        if agreement.mode == "isolated":
            warning += " In isolated mode the units are not committed again for what gas delivers."
        elif (relaxed := (cost - bound.best_found) / scale) >= 5e-4:
            warning += f" At least {relaxed:.1%} is because the bound is taken on the cone relaxation."
        yield warning
    if (served_mwh := shed_mwh - bound.unserved_mwh) > NOTABLE_MW:
        yield (
            f"The plan sheds {served_mwh:,.2f} MWh that the relaxation serves, with units partly on "
            "and flows on the cone. Another commitment may serve it."
        )
