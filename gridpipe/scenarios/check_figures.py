"""A case in a few figures, by which its owner can tell whether it was read as meant."""

from collections import Counter
from typing import Any

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.cases.findings import counted
from gridpipe.cases.gas.case import GasCase
from gridpipe.cases.power.case import PowerCase, Units
from gridpipe.cases.power.equipment import is_generator
from gridpipe.cases.power.rules import STORAGE_KINDS, is_kind, is_load
from gridpipe.cases.tables.quantities import HOUR_S


def power_totals(case: PowerCase, load: str) -> dict[str, Any]:
    units, generators = case.units, is_generator(case.units)
    counts = {"buses": len(case.buses.names), "lines": len(case.lines.names), "units": int(generators.sum())}
    more = {
        "storage_units": int(is_kind(units, *STORAGE_KINDS).sum()),
        "dc_links": len(units.links.names),
        "dual_fuel_units": len(units.dual_fuel.unit),
        "contingencies": len(case.contingencies),
    }
    return (
        counts
        | {name: count for name, count in more.items() if count}
        | {
            "capacity_mw": float(units.p_max_mw[generators].sum()),
            f"{load}_mw": float(case.buses.load_mw.sum(axis=0).max()),
        }
    )


def gas_totals(case: GasCase, load: str) -> dict[str, Any]:
    parts = ("nodes", "pipes", "stations", "wells", "storages")
    supply = float(case.wells.max_kg_s.sum(axis=0).max())
    return {name: len(getattr(case, name).names) for name in parts} | {
        "supply_kg_s": supply if np.isfinite(supply) else "unlimited",
        f"{load}_kg_s": float(case.nodes.load_kg_s.sum(axis=0).max()),
    }


def power_ranges(case: PowerCase) -> list[str]:
    buses, lines, units = case.buses, case.lines, case.units
    load_mw, shown = buses.load_mw.sum(axis=0), is_generator(units) | is_kind(units, *STORAGE_KINDS)
    nouns = [f"{kind.replace('_', ' ')} unit" for kind in units.kind]
    kinds = np.where(is_load(units), "dispatchable load", nouns)[shown]
    size_mw = np.where(is_load(units), -units.p_min_mw, units.p_max_mw)[shown]
    available_mw = (units.available_mw * ~units.must_be_off)[shown].sum(axis=0)
    marginal = _marginal_costs(units)[:, is_kind(units, "thermal", "wind", "solar")]
    fleet = (
        f"{counted(n, kind)} of {size_mw[kinds == kind].sum():,.1f} MW" for kind, n in Counter(kinds).items()
    )
    said = [
        f"load {_span(load_mw, 'MW')} and {_span(buses.load_mvar.sum(axis=0), 'Mvar')}{_peak(load_mw)}, "
        f"{load_mw.sum():,.1f} MWh in all; spinning reserve {_span(case.spinning_reserve_mw, 'MW')}",
        f"{', '.join(fleet)}; available {_span(available_mw, 'MW')}",
        f"marginal costs {_span(marginal, '$/MWh')}, start-ups "
        f"{_span(np.append(units.startup_cost, units.cold_starts.cost), '$')}, "
        f"shed load {case.unserved_cost_per_mwh:,g} $/MWh",
        f"voltages {_span(np.append(buses.v_min_pu, buses.v_max_pu), 'p.u.')}, base {case.base_mva:g} MVA",
    ]
    if lines.names:
        said.append(
            f"reactances {_span(lines.x_pu, 'p.u.')}, ratings {_span(lines.rating_mva, 'MVA')}, "
            f"after an outage {_span(lines.emergency_rating_mva, 'MVA')}; "
            f"{counted(int(lines.may_fail.sum()), 'line')} may fail"
        )
    if len(units.stores.unit):
        said.append(f"storage and tanks hold up to {_span(units.stores.energy_mwh, 'MWh')}")
    return said


def gas_ranges(case: GasCase) -> list[str]:
    load_kg_s = case.nodes.load_kg_s.sum(axis=0)
    pressures_pa = (case.nodes.p_min_pa, case.nodes.p_max_pa)
    said = [
        f"load {_span(load_kg_s, 'kg/s')}{_peak(load_kg_s)}, {load_kg_s.sum() * HOUR_S / 1e3:,.1f} t in all",
        f"pressures {_span(np.append(*pressures_pa) / 1e5, 'bar')}",
    ]
    if case.pipes.names:
        lengths_km = case.pipes.length_m / 1e3
        said[-1] += f"; pipes {_span(lengths_km, 'km')}, {lengths_km.sum():,.1f} km in all"
    if case.wells.names:
        said.append(
            f"gas {_span(case.wells.cost_per_kg, '$/kg')}, shed load {case.unserved_cost_per_kg:,g} $/kg"
        )
    return said


def _marginal_costs(units: Units) -> Floats:
    """At both ends of each unit's range, without a GFU's fuel."""
    slopes = np.full((2, len(units.names)), np.nan)
    np.fmin.at(slopes[0], units.pieces.unit, units.pieces.slope_per_mwh)
    np.fmax.at(slopes[1], units.pieces.unit, units.pieces.slope_per_mwh)
    hourly = np.array([units.hourly_cost_per_mwh.min(axis=1), units.hourly_cost_per_mwh.max(axis=1)])
    square = 2 * units.cost_per_mw2h * np.array([units.p_min_mw, units.p_max_mw])
    return units.cost_per_mwh + hourly + square + np.nan_to_num(slopes)


def _span(values: Floats, unit: str) -> str:
    finite = values[np.isfinite(values)]
    if not finite.size:
        return "unlimited"
    ends = dict.fromkeys(
        f"{end:,.0f}" if abs(end) >= 1e3 else f"{end + 0:.4g}" for end in (finite.min(), finite.max())
    )
    return f"{' to '.join(ends)} {unit}" + " or unlimited" * (finite.size < values.size)


def _peak(hourly: Floats) -> str:
    return f", highest in hour {hourly.argmax() + 1}" if np.ptp(hourly) else ""
