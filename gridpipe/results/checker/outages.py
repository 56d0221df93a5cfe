"""The worst outage: that the stored response to it is possible, and costs what the summary says."""

from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.outages import Contingency, Kind, fallible
from gridpipe.errors import GridpipeError
from gridpipe.results.checker.claims import Claims
from gridpipe.results.checker.core import ROUNDING, Checks
from gridpipe.results.checker.fuel_limits import check_fuel_limits
from gridpipe.results.checker.outage_grid import check_damaged_grid
from gridpipe.results.checker.path import check_path
from gridpipe.results.checker.redispatch import Redispatch, has_no_state_wrongly, islands, main_grids
from gridpipe.results.checker.units import LIMIT_PU
from gridpipe.results.files import DamagedFile, read_json, read_table
from gridpipe.results.hourly import Hourly

IMBALANCE_FACTOR = 10.0
COST_TOLERANCE = 0.05
"""In $, for one hour."""
LOAD_TOLERANCE_MW = 0.01


def check_outages(folder: Path, claims: Claims, checks: Checks) -> None:
    summary = read_json(folder / "summary.json")
    if claims.agreement.gas_may_fail:
        switched = claims.switched if claims.whole_day else None
        check_fuel_limits(folder, claims.case, claims.agreement, switched, checks)
    outage = worst_outage(folder, claims, summary.get("worst_outages"), checks)
    totals = dict.fromkeys(("score", "shed_mwh"), 0.0)
    if outage.size:
        totals = _check_worst(folder, claims, outage, summary.get("security_flow"), checks)
    checks.figure(summary, "security_cost", totals["score"], COST_TOLERANCE, "$")
    checks.figure(summary, "outage_shed_mwh", totals["shed_mwh"], LOAD_TOLERANCE_MW, "MWh")
    _check_secured(folder / "secured_outages.csv", summary, totals, checks)
    largest = numbers(folder / "unavoidable_load.csv", "unavoidable_mwh").max(initial=0.0)
    checks.figure(summary, "unavoidable_mwh", largest, unit="MWh")


def worst_outage(folder: Path, claims: Claims, names: Any, checks: Checks) -> Contingency:
    case, agreement, gas = claims.case, claims.agreement, claims.gas_outages
    try:
        outage = Contingency.named(case, names if isinstance(names, list) else [""], gas)
    except (GridpipeError, TypeError):
        raise DamagedFile(
            folder / "summary.json", "worst_outages is not a list of what the case can lose"
        ) from None
    checks.require(outage.size <= agreement.k, "summary worst_outages", "has more than k elements")
    may_fail = fallible(case, agreement).events
    for event in outage.events:
        holds = event in may_fail or (event.kind >= Kind.GROUP and outage.size == 1)
        checks.require(
            holds, f"{event.kind.name.lower()} {event.name}", "is in the worst outage but may not fail"
        )
    return outage


def _check_worst(
    folder: Path, claims: Claims, outage: Contingency, flow: object, checks: Checks
) -> dict[str, float]:
    """Returns the day's totals, named as in secured_outages.csv. A run that names no `flow` used the cone."""
    case = claims.case
    units, buses, lines = (
        Hourly(folder / f"outage_{table}.csv", element, names, case.hours)
        for table, element, names in (
            ("units", "unit", case.units.names),
            ("buses", "bus", case.buses.names),
            ("lines", "line", case.lines.names),
        )
    )
    out = np.isin(np.arange(len(case.lines.names)), outage.lines)
    island = islands(case, ~out)
    supplied = np.isin(island, island[case.units.bus])
    if flow == "ac":
        energised = lit = buses["v_pu"] > 0
        _check_exact(case, (units, buses, lines), island, ~out, checks)
    else:  # an island that is cut off may sink to any voltage
        main = main_grids(case, island)
        lit, energised = (
            np.repeat(mask[:, None], case.hours, axis=1) for mask in (supplied, main & supplied)
        )
    check_damaged_grid(
        case, (units, buses, lines), (lit, energised, ~out[:, None] & lit[case.lines.from_bus]), checks
    )

    redispatch, p_mw = (
        Redispatch(claims, outage, units["on"] > 0.5 if claims.whole_day else None),
        units["p_mw"],
    )
    redispatch.check_output(p_mw, lit, "", checks)
    _check_reactive(redispatch, units, checks)
    if claims.whole_day:
        rules = checks.of("unit", case.units.names)
        rules.equal("neither on nor off after the outage", units["on"], redispatch.on, ROUNDING)
        check_path(redispatch, p_mw, lit, "", checks)
    hours = Hourly(folder / "outage_hours.csv", None, ["system"], case.hours)
    has_state = hours["has_state"][0] != 0 if flow == "ac" else np.ones(case.hours, dtype=bool)
    checks.of("", ["worst outage"]).never(
        "has voltages without a state", [has_no_state_wrongly(claims, outage, lit, has_state)]
    )
    (moves, dropping) = redispatch.costs(p_mw, lit, has_state)
    imbalance = abs(buses["imbalance_mw"]) + abs(buses["imbalance_mvar"])
    lost_mw = (buses["shed_mw"] + IMBALANCE_FACTOR * imbalance)[supplied].sum(axis=0)
    lost = case.unserved_cost_per_mwh * lost_mw + dropping
    dark_mw = case.buses.load_mw[~supplied].clip(0).sum(axis=0)
    shed_mw = buses["shed_mw"].sum(axis=0) + redispatch.dropped_mw(p_mw).sum(axis=0)
    _check_hours(case, hours, moves, lost, shed_mw, dark_mw, checks)
    return {
        "score": (moves + lost - hours["unavoidable_cost"]).clip(0).sum(),
        "shed_mwh": shed_mw.sum(),
        "unavoidable_mwh": hours["unavoidable_mw"].sum(),
        "ac_extra_shed_mwh": np.nansum(hours["ac_extra_shed_mw"]),
    }


def _check_exact(
    case: PowerCase, tables: tuple[Hourly, ...], island: Ints, in_service: Bools, checks: Checks
) -> None:
    """What exact AC asks beyond the cone."""
    (units, buses, lines), tolerance = tables, LIMIT_PU * case.base_mva
    voltage = buses["v_pu"] * np.exp(1j * np.radians(buses["angle_deg"]))
    rules = checks.of("bus", case.buses.names)
    rules.never("is dark in an island that is not, or the reverse", (voltage == 0) != (voltage[island] == 0))
    imbalance = abs(buses["imbalance_mw"] + 1j * buses["imbalance_mvar"])
    rules.equal("needs power from nowhere after the outage", imbalance, 0.0, tolerance, "MVA")
    output = abs(units["p_mw"] + 1j * units["q_mvar"])
    checks.of("unit", case.units.names).equal(
        "runs in the dark", output, 0.0, tolerance, "MVA", voltage[case.units.bus] == 0
    )
    product = voltage[case.lines.from_bus] * voltage[case.lines.to_bus].conj() * in_service[:, None]
    error = abs(lines["product_real_pu"] + 1j * lines["product_imag_pu"] - product)
    checks.of("line", case.lines.names).equal(
        "voltage product does not follow from the angles", error, 0.0, 1e-9, "p.u."
    )


def _check_reactive(redispatch: Redispatch, table: Hourly, checks: Checks) -> None:
    rules = checks.of("unit", redispatch.case.units.names)
    tolerance = LIMIT_PU * redispatch.case.base_mva
    (lowest, highest) = redispatch.reactive_range(table["p_mw"])
    excess = np.maximum(table["q_mvar"] - highest, lowest - table["q_mvar"])
    for rule, applies in (
        ("reactive output out of range after the outage", redispatch.on),
        ("gives reactive power after the outage though it is not running", ~redispatch.on),
    ):
        rules.at_most(rule, excess, 0.0, tolerance, "Mvar", applies)


def _check_hours(
    case: PowerCase,
    table: Hourly,
    moves: Floats,
    lost: Floats,
    shed_mw: Floats,
    dark_mw: Floats,
    checks: Checks,
) -> None:
    """Only a solver can find the unavoidable part. Here it must lie between what is dark and what is shed."""
    rules, unavoidable_mw = checks.of("", ["worst outage"]), table["unavoidable_mw"]
    rules.equal("cost does not add up", table["cost"], moves + lost, COST_TOLERANCE, "$")
    rules.equal("shed_mw does not add up", table["shed_mw"], shed_mw, LOAD_TOLERANCE_MW, "MW")
    rules.at_least(
        "unavoidable load below that of the dark buses", unavoidable_mw, dark_mw, LOAD_TOLERANCE_MW, "MW"
    )
    dispatchable_mw = -case.units.minimum_mw.clip(max=0).sum(axis=0)  # which has a value of its own
    least = case.unserved_cost_per_mwh * (unavoidable_mw - dark_mw - dispatchable_mw - LOAD_TOLERANCE_MW)
    rules.at_least("unavoidable cost below that of its load", table["unavoidable_cost"], least, 0.0, "$")
    slack = case.unserved_cost_per_mwh * LOAD_TOLERANCE_MW
    rules.at_most("unavoidable cost above that of the shed load", table["unavoidable_cost"], lost, slack, "$")


def _check_secured(path: Path, summary: dict[str, object], worst: dict[str, float], checks: Checks) -> None:
    scores, extra_mwh = numbers(path, "score"), numbers(path, "ac_extra_shed_mwh")
    rules = checks.of("secured outage", [str(rank + 1) for rank in range(len(scores))])
    rules.at_most("scores above the security cost", scores, worst["score"], COST_TOLERANCE, "$")
    for column, total in worst.items() if len(scores) else ():
        stated = np.nan_to_num(numbers(path, column)[:1])
        checks.of("secured outage", ["1"]).equal(
            f"{column} differs from its tables", stated, total, COST_TOLERANCE
        )
    if not np.isnan(extra_mwh).all():
        checks.figure(summary, "ac_extra_shed_mwh", np.nanmax(extra_mwh), unit="MWh")


def numbers(path: Path, column: str) -> Floats:
    try:
        return np.array([float(cell or "nan") for cell in read_table(path)[column]])
    except (KeyError, ValueError):
        raise DamagedFile(path, f"the column {column} is missing or holds text") from None
