"""The power operator's folder: units, grid, reserves and cost."""

from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.power.case import PowerCase
from gridpipe.results.checker.core import Checks
from gridpipe.results.checker.equipment import check_equipment
from gridpipe.results.checker.final_state import check_final_state
from gridpipe.results.checker.grid import check_grid
from gridpipe.results.checker.units import (
    LIMIT_PU,
    StoredDispatch,
    check_units,
    final_state,
    read_dispatch,
    unit_cost,
)
from gridpipe.results.files import read_json
from gridpipe.results.gfus import read_schedule
from gridpipe.results.hourly import Hourly

COST_TOLERANCE = 0.005
"""In $."""


def check_power(folder: Path, case: PowerCase, agreement: Agreement, checks: Checks) -> None:
    dispatch = read_dispatch(folder, case)
    with checks.reading():
        check_units(case, dispatch, _check_gfus(folder, case, agreement, dispatch, checks), checks)
    with checks.reading():
        check_equipment(folder, case, dispatch.p_mw, LIMIT_PU * case.base_mva, checks)
    with checks.reading():
        check_final_state(folder, final_state(case.units, dispatch, LIMIT_PU * case.base_mva), checks)
    buses = Hourly(folder / "buses.csv", "bus", case.buses.names, case.hours)
    with checks.reading():
        lines = Hourly(folder / "lines.csv", "line", case.lines.names, case.hours)
        check_grid(case, dispatch, buses, lines, checks, exact=agreement.power_flow == "ac")
    with checks.reading():
        _check_hours(folder, case, dispatch, buses, checks)
    _check_summary(folder, case, dispatch, buses, checks)


def _check_gfus(
    folder: Path, case: PowerCase, agreement: Agreement, dispatch: StoredDispatch, checks: Checks
) -> Floats:
    """gfus.csv is the GFUs' part of the dispatch. Returns every unit's ceiling."""
    schedule, rules = read_schedule(folder, agreement), checks.of("unit", agreement.gfu_names)
    rows = [case.units.names.index(name) for name in agreement.gfu_names]
    tolerance = LIMIT_PU * case.base_mva
    rules.equal(
        "gfus.csv and dispatch.csv differ in output", schedule.mw, dispatch.p_mw[rows], tolerance, "MW"
    )
    rules.never("gfus.csv and dispatch.csv differ in on/off", schedule.on != dispatch.running[rows])
    ceiling_mw = np.full(dispatch.p_mw.shape, np.inf)
    if schedule.ceiling_mw is not None:
        highest = (dispatch.p_mw + dispatch.up_mw)[rows]
        rules.equal("ceiling_mw is not output plus up_mw", schedule.ceiling_mw, highest, tolerance, "MW")
        ceiling_mw[rows] = schedule.ceiling_mw
    return ceiling_mw


def _reserve_mw(case: PowerCase, dispatch: StoredDispatch) -> tuple[Floats, Floats]:
    """The spinning reserve that is held in each hour, and what it falls short by."""
    held = dispatch.up_mw[np.isin(case.units.kind, ("thermal", "battery", "pumped_storage"))].sum(axis=0)
    return held, np.maximum(case.spinning_reserve_mw - held, 0.0)


def _check_hours(
    folder: Path, case: PowerCase, dispatch: StoredDispatch, buses: Hourly, checks: Checks
) -> None:
    table = Hourly(folder / "hours.csv", None, ["system"], case.hours)
    rules = checks.of("", ["system"])
    load, made, shed = (mw.sum(axis=0) for mw in (case.buses.load_mw, dispatch.p_mw, buses["unserved_mw"]))
    held, shortfall = _reserve_mw(case, dispatch)
    for column, total in {
        "load_mw": load,
        "generation_mw": made,
        "unserved_mw": shed,
        "losses_mw": made + shed - load,
        "reserve_required_mw": case.spinning_reserve_mw,
        "reserve_held_mw": held,
        "reserve_shortfall_mw": shortfall,
    }.items():
        rules.equal(
            f"{column} in hours.csv does not add up", table[column], total, LIMIT_PU * case.base_mva, "MW"
        )


def _check_summary(
    folder: Path, case: PowerCase, dispatch: StoredDispatch, buses: Hourly, checks: Checks
) -> None:
    summary = read_json(folder / "summary.json")
    unserved_mwh, shortfall_mwh = buses["unserved_mw"].sum(), _reserve_mw(case, dispatch)[1].sum()
    cost = (
        unit_cost(case.units, dispatch)
        + case.unserved_cost_per_mwh * unserved_mwh
        + case.reserve_shortfall_cost_per_mwh * shortfall_mwh
    )
    checks.figure(summary, "power_cost", cost, COST_TOLERANCE, "$")
    checks.figure(summary, "unserved_power_mwh", unserved_mwh, 1e-6, "MWh")
    checks.figure(summary, "load_mwh", case.buses.load_mw.sum(), 1e-6, "MWh")
    checks.figure(summary, "curtailed_mwh", dispatch.curtailed_mw.sum(), 1e-6, "MWh")
    checks.figure(summary, "reserve_shortfall_mwh", shortfall_mwh, 1e-6, "MWh")
    if isinstance(security_cost := summary.get("security_cost"), int | float) and "bound" in summary:
        _check_bound(summary, cost + security_cost, checks)
    # Prices cannot be worked out without solving again, but an altered one moves their mean.
    checks.figure(summary, "mean_power_price_per_mwh", buses["price_per_mwh"].mean(), unit="$/MWh")


def _check_bound(summary: dict[str, Any], cost: float, checks: Checks) -> None:
    """Only a solver can prove a bound, but none can lie above a cost that was reached."""
    bound = summary["bound"] if isinstance(summary["bound"], int | float) else np.nan
    checks.of("summary", ["bound"]).at_most("is above the cost", [bound], cost, COST_TOLERANCE, "$")
    checks.figure(summary, "gap", (cost - bound) / max(abs(cost), 1.0), COST_TOLERANCE / max(abs(cost), 1.0))
    if "gap_dollars" in summary:
        checks.figure(summary, "gap_dollars", cost - bound, COST_TOLERANCE, "$")
