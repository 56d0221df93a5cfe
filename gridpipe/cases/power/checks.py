"""Checks on a power case that involve more than one value."""

import math

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.findings import Findings, counted, hour_spans, listed, nearest
from gridpipe.cases.power.conflicts import SLACK_MW
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.islands import islands
from gridpipe.cases.tables.rows import Row, check_ends


def check_power(draft: Draft, load_mw: Floats) -> None:
    buses, lines, units = (draft.rows[table] for table in ("buses", "lines", "units"))
    findings = draft.findings
    if draft.is_whole and not (buses and units):
        findings.problem(
            str(draft.path),
            f"the case has no {'units' if buses else 'buses'} in service. "
            'Name a MATPOWER file as network = "FILE.m", or give the tables buses, lines and units.',
        )
        return
    check_ends(lines, "from_bus", "to_bus", findings)
    for line in lines:
        _check_ratings(line, findings)
        if abs(line["r_pu"]) + abs(line["x_pu"]) < 1e-12:
            findings.problem(
                line.where, "the line has no impedance. Give it a small x_pu, or merge its buses."
            )
    for unit in units:
        _check_switching(unit, findings)
        _check_initial_state(unit, findings)
    _check_supply(draft, load_mw)


def match_gfus(draft: Draft, agreement: Agreement) -> None:
    """Each GFU of the agreement must be a unit here, which then takes the agreement's spelling."""
    units = draft.rows["units"]
    for gfu in agreement.gfus if draft.is_whole else ():
        if (position := draft.position("units", gfu.name)) is None:
            known = (unit["name"] for unit in units if unit["name"])
            remedy = nearest(gfu.name, known, "Add the unit, or take the GFU out of the agreement.")
            draft.findings.problem(
                str(draft.path),
                f"the agreement has the GFU {gfu.name}, but no unit in service has that name. {remedy}",
            )
            continue
        unit = units[position]
        unit["name"] = gfu.name
        if unit["p_max_mw"] > gfu.capacity_mw + SLACK_MW:
            draft.findings.problem(
                unit.where,
                f"{unit.says('p_max_mw')}, above this GFU's capacity_mw of {gfu.capacity_mw:g} in the "
                "agreement. Make them equal.",
            )
        if unit["kind"] in ("wind", "solar") or unit["p_min_mw"] < 0:
            draft.findings.problem(
                unit.where,
                "a GFU must be a thermal unit with p_min_mw of 0 or more. Correct it or the agreement.",
            )


def _check_switching(unit: Row, findings: Findings) -> None:
    for ramp, verb in (("startup_ramp_mw", "start"), ("shutdown_ramp_mw", "stop")):
        if unit[ramp] < unit["p_min_mw"] - SLACK_MW and not (verb == "stop" and unit["must_run"]):
            findings.problem(
                unit.where,
                f"{unit.says(ramp)} but {unit.says('p_min_mw')}, so this unit could never {verb}. "
                f"Raise it to {unit['p_min_mw']:g} MW or more.",
            )


def _check_initial_state(unit: Row, findings: Findings) -> None:
    on_h, mw = unit["initial_on_h"], unit["initial_mw"]
    if on_h == 0:
        findings.problem(unit.where, "initial_on_h is 0. Give the hours on, or minus the hours off.")
    elif on_h < 0 and abs(mw) > SLACK_MW:
        findings.problem(
            unit.where,
            f"{unit.says('initial_mw')} but {unit.says('initial_on_h')}, which means off. Correct one.",
        )
    elif on_h > 0 and (mw < unit["p_min_mw"] - SLACK_MW or mw > unit["p_max_mw"] + SLACK_MW):
        findings.problem(
            unit.where,
            f"the unit starts on and {unit.says('initial_mw')}, outside its range of {unit['p_min_mw']:g} to "
            f"{unit['p_max_mw']:g} MW. Correct it, leave it out, or make initial_on_h negative.",
        )


def _check_ratings(line: Row, findings: Findings) -> None:
    """A line without a normal rating may still have one for outages."""
    normal, emergency = (
        line[f"{kind}_mva"] * line[f"{kind}_share"] for kind in ("rating", "emergency_rating")
    )
    above = normal > emergency * (1 + 1e-9)
    if line["rating_mva"] < math.inf and np.any(above):
        when = f" in {hour_spans(above)}" if np.ndim(above) else ""
        findings.problem(
            line.where,
            f"{line.says('rating_mva')} but {line.says('emergency_rating_mva')}, so the first is above the "
            f"second{when}. Swap or correct them.",
        )


def _check_supply(draft: Draft, load_mw: Floats) -> None:
    buses, lines, units = (draft.rows[table] for table in ("buses", "lines", "units"))
    ends = [(line["from_bus"], line["to_bus"]) for line in lines + draft.rows["dc_links"]]
    if not draft.is_whole or any(None in pair for pair in ends) or any(unit["bus"] is None for unit in units):
        return  # the broken table or reference is the problem, and has been reported
    supplied = {unit["bus"] for unit in units if not unit["p_max_mw"] <= 0 and unit["kind"] != "converter"}
    parts = islands(len(buses), ends)
    for part in parts:
        peak_mw = np.max(load_mw[part].sum(axis=0))
        if peak_mw > 0 and supplied.isdisjoint(part):
            draft.findings.problem(
                buses[part[0]].where,
                f"no unit can reach the {peak_mw:g} MW of load in this part of the grid "
                f"({counted(len(part), 'bus')}: {listed([str(buses[bus]['name']) for bus in part])}). "
                "Connect it, give it a unit, or take it out of service.",
            )
    if len(parts) > 1:
        draft.findings.notice(
            str(draft.path), f"the grid has {len(parts)} separate parts, each balanced by itself."
        )
