"""Why a plan sheds load or has no power flow: the limits that would be worth most if they gave way."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.cases.findings import hour_spans, listed
from gridpipe.cases.power.case import PowerCase
from gridpipe.models.power.ac import TOLERANCE_PU
from gridpipe.models.power.plan import PowerPlan

NOTABLE_MW = 0.01
MOST_NOTES, MOST_CAUSES = 6, 3
MINOR = 0.3
"""A limit that is worth less than this share of the first is not named."""

Cause = tuple[float, str]
"""What a limit costs in $, as its price times its size, and its description."""


def explain(case: PowerCase, plan: PowerPlan, gfus: Sequence[str], mismatch_pu: Floats | None) -> list[str]:
    """`mismatch_pu` is the error of the AC equations, bus by hour, unless the plan is only relaxed."""
    network, base = plan.network, case.base_mva
    unbalanced_mva = abs(network.imbalance_mva) + (0.0 if mismatch_pu is None else base * mismatch_pu)
    notes = [
        f"No power flow was found in {hours}: {buses} out of balance by up to {worst:.3g} MVA. {why}"
        for hours, buses, worst, why in _troubles(case, plan, gfus, unbalanced_mva, TOLERANCE_PU * base)
    ]
    notes += [
        f"In {hours}, {buses} short of up to {worst:,.2f} MW, which is shed. {why}"
        for hours, buses, worst, why in _troubles(case, plan, gfus, network.unserved_mw, NOTABLE_MW)
    ]
    if (short := plan.reserve_shortfall_mw > NOTABLE_MW).any():
        notes.append(
            f"Spinning reserve lacks up to {plan.reserve_shortfall_mw.max():,.2f} MW in {hour_spans(short)}: "
            "the running units' capacity and corrective ramps allow no more."
        )
    return notes


def _troubles(
    case: PowerCase, plan: PowerPlan, gfus: Sequence[str], amount: Floats, notable: float
) -> Iterator[tuple[str, str, float, str]]:
    """Hours with the same causes are told together, the worst first."""
    hours_by_cause = defaultdict(list)
    for hour in np.flatnonzero((amount >= notable).any(axis=0)).tolist():
        hours_by_cause[_why(case, plan, gfus, hour)].append(hour)
    groups = sorted(hours_by_cause.items(), key=lambda group: -amount[:, group[1]].sum())
    if len(groups) > MOST_NOTES:
        rest = sorted(hour for _, hours in groups[MOST_NOTES - 1 :] for hour in hours)
        groups[MOST_NOTES - 1 :] = [("The limits that bind change from hour to hour.", rest)]
    for why, hours in groups:
        worst = amount[:, hours].max(axis=1)
        names = [case.buses.names[bus] for bus in np.argsort(-worst) if worst[bus] >= notable]
        buses = f"bus {names[0]} is" if len(names) == 1 else f"buses {listed(names)} are"
        yield (
            hour_spans(np.isin(range(case.hours), hours)),
            buses,
            float(amount[:, hours].sum(axis=0).max()),
            why,
        )


def _why(case: PowerCase, plan: PowerPlan, gfus: Sequence[str], hour: int) -> str:
    causes = sorted([*_network_causes(case, plan, hour), *_unit_causes(case, plan, gfus, hour)], reverse=True)
    named = [words for worth, words in causes[:MOST_CAUSES] if worth > max(MINOR * causes[0][0], 1.0)]
    return f"What binds: {'; '.join(sorted(named))}." if named else "No single limit accounts for it."


def _network_causes(case: PowerCase, plan: PowerPlan, hour: int) -> Iterator[Cause]:
    worth, buses, lines = plan.network.worth, case.buses, case.lines
    for line, name in enumerate(lines.names):
        yield worth.rating[line, hour], f"the rating of line {name} ({lines.rating_mva[line]:g} MVA)"
        yield worth.angle[line, hour], f"the angle limit of line {name}"
    for bus, name in enumerate(buses.names):
        yield worth.v_min[bus, hour], f"the lowest voltage at bus {name} ({buses.v_min_pu[bus]:g} p.u.)"
        yield worth.v_max[bus, hour], f"the highest voltage at bus {name} ({buses.v_max_pu[bus]:g} p.u.)"


def _unit_causes(case: PowerCase, plan: PowerPlan, gfus: Sequence[str], hour: int) -> Iterator[Cause]:
    units, network, dear = case.units, plan.network, case.unserved_cost_per_mwh / 2
    for unit, name in enumerate(units.names):
        mw, most_mw = plan.dispatch.p_mw[unit, hour], units.available_mw[unit, hour]
        price, reactive = (p[units.bus[unit], hour] for p in (network.price_per_mwh, network.price_per_mvarh))
        if not plan.dispatch.running[unit, hour]:
            why = "gets no gas or cannot start in time" if name in gfus else "cannot or does not pay to start"
            yield price * most_mw * (price > dear), f"{name} is off and {why}"
            continue
        if price > dear and mw < most_mw - NOTABLE_MW:
            limit = "the gas delivered to" if name in gfus else "the ramp or the reserve of"
            yield price * most_mw, f"{limit} {name}"
        elif price > dear:
            yield price * most_mw, f"the capacity of {name}"
        elif price < -dear:
            yield -price * mw, f"the minimum output or the ramp of {name}"
        if abs(reactive) > dear:
            yield abs(reactive * plan.q_mvar[unit, hour]), f"the reactive limit of {name}"
