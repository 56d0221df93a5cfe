"""Why a plan sheds load or has no power flow: the limits that would be worth most if they gave way."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from gridpipe.algorithms.power.exact_ac import TOLERANCE_PU
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.findings import hour_spans, listed
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.rules import OnRange, fall_limit_mw, starts, stops, unavailable
from gridpipe.models.power.network import ratings_mva
from gridpipe.models.power.plan import PowerPlan

NOTABLE_MW = 0.01
MOST_NOTES, MOST_CAUSES = 6, 3
MINOR = 0.3
"""A limit that is worth less than this share of the first is not named."""

Cause = tuple[float, str]
"""What a limit costs in $, as its price times its size, and its description."""
GasLimited = Mapping[int, Bools]
"""For each GFU, by its row: the hours in which it has all the gas that it can get."""


def explain(
    case: PowerCase, plan: PowerPlan, gas_limited: GasLimited, mismatch_pu: Floats | None
) -> list[str]:
    """`mismatch_pu` is the error of the AC equations, bus by hour, unless the plan is only relaxed."""
    network, base = plan.network, case.base_mva
    unbalanced_mva = abs(network.imbalance_mva) + (0.0 if mismatch_pu is None else base * mismatch_pu)
    notes = [
        f"No power flow was found in {hours}: {buses} out of balance by up to {worst:.3g} MVA. {why}"
        for hours, buses, worst, why in _troubles(
            case, plan, gas_limited, unbalanced_mva, TOLERANCE_PU * base
        )
    ]
    notes += [
        f"In {hours}, {buses} short of up to {worst:,.2f} MW, which is shed. {why}"
        for hours, buses, worst, why in _troubles(case, plan, gas_limited, network.unserved_mw, NOTABLE_MW)
    ]
    if (short := plan.reserve_shortfall_mw > NOTABLE_MW).any():
        notes.append(
            f"Spinning reserve lacks up to {plan.reserve_shortfall_mw.max():,.2f} MW in {hour_spans(short)}: "
            "the running units' capacity and corrective ramps allow no more."
        )
    return notes


def _troubles(
    case: PowerCase, plan: PowerPlan, gas_limited: GasLimited, amount: Floats, notable: float
) -> Iterator[tuple[str, str, float, str]]:
    """Hours with the same causes are told together, the worst first."""
    hours_by_cause = defaultdict(list)
    for hour in np.flatnonzero((amount >= notable).any(axis=0)).tolist():
        hours_by_cause[_why(case, plan, gas_limited, hour)].append(hour)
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


def _why(case: PowerCase, plan: PowerPlan, gas_limited: GasLimited, hour: int) -> str:
    causes = sorted(
        [*_network_causes(case, plan, hour), *_unit_causes(case, plan, gas_limited, hour)], reverse=True
    )
    named = [words for worth, words in causes[:MOST_CAUSES] if worth > max(MINOR * causes[0][0], 1.0)]
    return f"What binds: {'; '.join(sorted(named))}." if named else "No single limit accounts for it."


def _network_causes(case: PowerCase, plan: PowerPlan, hour: int) -> Iterator[Cause]:
    worth, buses, lines = plan.network.limit_prices, case.buses, case.lines
    rating_mva = ratings_mva(lines)[:, hour]
    for line, name in enumerate(lines.names):
        yield worth.rating[line, hour], f"the rating of line {name} ({rating_mva[line]:g} MVA)"
        yield worth.angle[line, hour], f"the angle limit of line {name}"
    for bus, name in enumerate(buses.names):
        yield worth.v_min[bus, hour], f"the lowest voltage at bus {name} ({buses.v_min_pu[bus]:g} p.u.)"
        yield worth.v_max[bus, hour], f"the highest voltage at bus {name} ({buses.v_max_pu[bus]:g} p.u.)"


def _unit_causes(case: PowerCase, plan: PowerPlan, gas_limited: GasLimited, hour: int) -> Iterator[Cause]:
    units, network, dear = case.units, plan.network, case.unserved_cost_per_mwh / 2
    limits = _UnitLimits(case, plan, gas_limited, hour)
    for unit, name in enumerate(units.names):
        price, reactive = (p[units.bus[unit], hour] for p in (network.price_per_mwh, network.price_per_mvarh))
        size_mw = max(units.available_mw[unit, hour], units.p_max_mw[unit] * limits.out[unit])
        if limits.on_other_fuel(unit):
            continue
        if not plan.dispatch.running[unit, hour]:
            yield price * size_mw * (price > dear), f"{name} is off and {limits.keeping_off(unit)}"
            continue
        if price > dear:
            yield price * size_mw, f"{limits.keeping_down(unit)} {name}"
        elif price < -dear:
            yield -price * plan.dispatch.p_mw[unit, hour], f"{limits.keeping_up(unit)} {name}"
        if abs(reactive) > dear:
            yield abs(reactive * plan.q_mvar[unit, hour]), f"the reactive limit of {name}"


class _UnitLimits:
    """Which of a unit's rules is met exactly in one hour."""

    def __init__(self, case: PowerCase, plan: PowerPlan, gas_limited: GasLimited, hour: int) -> None:
        self.case, self.units, self.plan, self.hour = case, case.units, plan, hour
        units, on, p_mw = case.units, plan.dispatch.running, plan.dispatch.p_mw
        self.no_gas = {row for row, limited in gas_limited.items() if limited[hour]}
        self.out, self.may = unavailable(units)[:, hour], OnRange.of(units).may[:, hour]
        self.mw, self.stops = p_mw[:, hour], stops(units, on)
        self.starting = starts(units, on)[:, hour]
        self.stopping = np.asarray(self.stops[:, hour + 1 : hour + 2].any(axis=1))
        rise_mw = np.diff(p_mw, axis=1, prepend=units.initial_mw[:, None])
        self.rising = rise_mw >= units.ramp_up_mw[:, None] - NOTABLE_MW
        self.falling = -rise_mw >= fall_limit_mw(units) - NOTABLE_MW

    def on_other_fuel(self, unit: int) -> bool:
        dual = self.units.dual_fuel
        other = np.append(dual.second[dual.unit == unit], dual.unit[dual.second == unit])
        return bool(self.plan.dispatch.running[other, self.hour].any())

    def keeping_off(self, unit: int) -> str:
        rest = slice(max(self.hour + 1 - self.units.min_down_h[unit], 0), self.hour + 1)
        if self.out[unit]:
            return "unavailable"
        if not self.may[unit]:
            return "within its minimum down time"
        if unit in self.no_gas:
            return "gets no gas for its minimum output"
        if self.units.min_down_h[unit] > 1 and self.stops[unit, rest].any():
            return "within its minimum down time"
        return (
            "has too little in its tank" if unit in self.units.dual_fuel.second else "does not pay to start"
        )

    def keeping_down(self, unit: int) -> str:
        units, mw, hour = self.units, self.mw[unit] + NOTABLE_MW, self.hour
        if mw >= units.available_mw[unit, hour]:
            return "the capacity of"
        if unit in units.stores.unit:
            return "the energy stored for"
        if units.kind[unit] == "converter":
            return "the supply to"
        if self.starting[unit] and mw >= units.startup_ramp_mw[unit]:
            return "the start-up ramp of"
        if self.stopping[unit] and mw >= units.shutdown_ramp_mw[unit]:
            return "the shut-down ramp of"
        if self.rising[unit, hour] and not self.starting[unit]:
            return "the up-ramp of"
        if self.falling[unit, hour + 1 : hour + 2].any() and not self.stopping[unit]:
            return "the down-ramp of"
        return "the gas delivered to" if unit in self.no_gas else "the reserve held by"

    def keeping_up(self, unit: int) -> str:
        if self.mw[unit] <= self.units.minimum_mw[unit, self.hour] + NOTABLE_MW:
            return "the minimum output of"
        if unit in self.units.stores.unit:
            return "the room to store in"
        if self.units.kind[unit] == "converter":
            return "the flow that can be sent by"
        return "the down-ramp of" if self.falling[unit, self.hour] else "the up-ramp of"
