"""Whole runs with k = 1 against Egret's security-constrained commitment

Egret has a DC grid, buys fuel at the contract price, and keeps every emergency rating after each outage that
splits nothing. It uses HiGHS, to the same gap. Its commitment is then fixed in a run of ours, which
dispatches and scores it under exact AC. Only its GFUs may stop, since gas may not feed them.
"""

import os
from dataclasses import replace

import numpy as np

from benchmarks.measuring import default_run, measured, scratch, whole_run
from benchmarks.networks import SCENARIOS
from gridpipe.cases.power.outages import fallible
from gridpipe.cases.power.read import read_power
from gridpipe.cases.power.rules import OnRange, is_kind
from gridpipe.cases.power.write import write_power
from gridpipe.cases.source import CaseSource
from gridpipe.models.outages.topology import islands
from gridpipe.models.power.costs import output_cost
from tests.builders import all_in_cost

PIECES = 4
NO_LIMIT_MW = 1e5


def series(values):
    return {"data_type": "time_series", "values": np.asarray(values).tolist()}


def cost_curve(case, terms, unit):
    """A cost for each of some outputs, with a GFU's fuel."""
    units = case.units
    mw = np.unique(np.linspace(units.p_min_mw[unit], units.p_max_mw[unit], PIECES + 1))
    cost = np.array([output_cost(units, np.full(units.available_mw.shape, each))[unit, 0] for each in mw])
    for gfu in terms.gfus:
        if gfu.name == units.names[unit]:
            kg_s = gfu.no_load_kg_s + gfu.kg_s_per_mw * mw + gfu.kg_s_per_mw2 * mw**2
            cost += 3600 * terms.contract_price_per_kg * kg_s
    return {
        "data_type": "cost_curve",
        "cost_curve_type": "piecewise",
        "values": list(zip(mw, cost, strict=True)),
    }


def generator(case, terms, unit):
    units, allowed = case.units, OnRange.of(case.units)
    common = dict(bus=case.buses.names[units.bus[unit]], in_service=True)
    if units.kind[unit] != "thermal":
        limits = dict(p_min=series(units.minimum_mw[unit]), p_max=series(units.available_mw[unit]))
        return common | limits | dict(generator_type="renewable")
    least, most, was_on = units.p_min_mw[unit], units.p_max_mw[unit], units.initial_on_h[unit] > 0
    down_h, cold = max(int(units.min_down_h[unit]), 1), units.cold_starts
    starts = {down_h: units.startup_cost[unit]}
    for after_h, cost in sorted(
        zip(cold.after_off_h[cold.unit == unit], cold.cost[cold.unit == unit], strict=True)
    ):
        starts[max(int(after_h), down_h)] = cost
    fixed = np.where(allowed.open[unit], None, allowed.must[unit].astype(int))
    return common | dict(
        generator_type="thermal",
        p_min=least,
        p_max=most,
        p_cost=cost_curve(case, terms, unit),
        startup_cost=list(starts.items()),
        shutdown_cost=units.shutdown_cost[unit],
        min_up_time=max(int(units.min_up_h[unit]), 1),
        min_down_time=down_h,
        initial_status=int(units.initial_on_h[unit]),
        initial_p_output=np.nan_to_num(units.initial_mw[unit], nan=(least + most) / 2) * was_on,
        ramp_up_60min=min(units.ramp_up_mw[unit], most),
        ramp_down_60min=min(units.ramp_down_mw[unit], most),
        startup_capacity=min(units.startup_ramp_mw[unit], most),
        shutdown_capacity=min(units.shutdown_ramp_mw[unit], most),
        fixed_commitment=series(fixed),
    )


def model_data(case, terms):
    buses, lines, units, links = case.buses, case.lines, case.units, case.units.links
    branches = {
        name: dict(
            from_bus=buses.names[lines.from_bus[line]],
            to_bus=buses.names[lines.to_bus[line]],
            in_service=True,
            branch_type="transformer",
            resistance=lines.r_pu[line],
            reactance=lines.x_pu[line],
            charging_susceptance=lines.b_pu[line],
            transformer_tap_ratio=lines.tap[line],
            transformer_phase_shift=np.degrees(lines.shift_rad[line]),
            rating_long_term=min(lines.rating_mva[line], NO_LIMIT_MW),
            rating_emergency=min(lines.emergency_rating_mva[line], NO_LIMIT_MW),
        )
        for line, name in enumerate(lines.names)
    }
    whole = (
        each for each in fallible(case, terms).subsets(1) if each.lines and not islands(case, each).any()
    )
    elements = dict(
        bus={name: dict(base_kv=100.0) for name in buses.names},
        load={
            name: dict(bus=name, in_service=True, p_load=series(mw))
            for name, mw in zip(buses.names, buses.load_mw, strict=True)
        },
        branch=branches,
        dc_branch={
            name: dict(
                from_bus=buses.names[units.bus[links.from_unit[link]]],
                to_bus=buses.names[units.bus[links.to_unit[link]]],
                in_service=True,
                rating_long_term=links.max_mw[link].max(),
            )
            for link, name in enumerate(links.names)
        },
        generator={
            units.names[unit]: generator(case, terms, unit)
            for unit in np.flatnonzero(~is_kind(units, "converter"))
        },
        contingency={each.title: dict(branch_contingency=each.title) for each in whole},
    )
    system = dict(
        baseMVA=case.base_mva,
        reference_bus=buses.names[0],
        reference_bus_angle=0.0,
        time_keys=[str(hour) for hour in range(case.hours)],
        time_period_length_minutes=60,
        load_mismatch_cost=case.unserved_cost_per_mwh,
        reserve_requirement=series(case.spinning_reserve_mw),
        reserve_shortfall_cost=case.reserve_shortfall_cost_per_mwh,
    )
    return dict(elements=elements, system=system)


def commitments(data, gap):
    """Of the thermal units, by name."""
    from egret.data.model_data import ModelData
    from egret.models.unit_commitment import solve_unit_commitment
    from pyomo.environ import SolverFactory

    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # this process's chatter would spoil the table
    highs = type(SolverFactory("appsi_highs"))
    highs.name, highs.reset = "appsi_highs", lambda _: None
    solved = solve_unit_commitment(
        ModelData(data), "appsi_highs", solver_tee=False, solver_options={"mip_rel_gap": gap}
    )
    thermal = solved.elements("generator", generator_type="thermal")
    return {name: np.array(unit["commitment"]["values"]) > 0.5 for name, unit in thermal}


def with_commitment(scenario, case, chosen, folder):
    units = case.units
    on, off = units.must_be_on.copy(), units.must_be_off.copy()
    for name, running in chosen.items():
        unit = units.names.index(name)
        off[unit] = ~running
        if name not in scenario.agreement.gfu_names:
            on[unit] = running
    write_power(replace(case, units=replace(units, must_be_on=on, must_be_off=off)), folder)
    return replace(scenario, power=CaseSource(folder / "case.toml"))


def compared(name, scenario, folder):
    case, terms = read_power(scenario.power, scenario.agreement), scenario.agreement
    theirs = measured(commitments, model_data(case, terms), terms.target_gap)
    ours = default_run(name, 1)
    scored = whole_run(
        with_commitment(scenario, case, theirs.result, folder / "fixed"), folder / "theirs"
    ).result
    return {
        "case": name,
        "Egret s": theirs.seconds,
        "ours s": ours.seconds,
        "× Egret": ours.seconds / theirs.seconds,
        "its commitment $": all_in_cost(scored),
        "which ends as": scored.summary["status"],
        "ours $": all_in_cost(ours.result),
    }


def rows():
    for name in ("30 buses", "RTS", "118 buses"):
        with scratch() as folder:
            yield compared(name, SCENARIOS[name](folder).with_settings(k=1), folder)
