"""The worst outage: that the stored response to it is possible, and costs what the summary says."""

from pathlib import Path

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.power.case import PowerCase
from gridpipe.results.checker.core import Checks
from gridpipe.results.checker.outage_grid import check_damaged_grid
from gridpipe.results.checker.units import LIMIT_PU, StoredDispatch, read_dispatch
from gridpipe.results.files import DamagedFile, read_json, read_table
from gridpipe.results.hourly import Hourly

IMBALANCE_FACTOR = 10.0
COST_TOLERANCE = 0.05
"""In $, for one hour."""
LOAD_TOLERANCE_MW = 0.01


def check_outages(folder: Path, case: PowerCase, agreement: Agreement, checks: Checks) -> None:
    summary = read_json(folder / "summary.json")
    out = _lost_lines(folder, case, agreement, summary.get("worst_outages"), checks)
    totals = dict.fromkeys(("score", "shed_mwh"), 0.0)
    if out.any():
        totals = _check_worst(folder, case, out, checks)
    checks.figure(summary, "security_cost", totals["score"], COST_TOLERANCE, "$")
    checks.figure(summary, "outage_shed_mwh", totals["shed_mwh"], LOAD_TOLERANCE_MW, "MWh")
    _check_secured(folder / "secured_outages.csv", summary, totals, checks)
    largest = _numbers(folder / "unavoidable_load.csv", "unavoidable_mwh").max(initial=0.0)
    checks.figure(summary, "unavoidable_mwh", largest, unit="MWh")


def _lost_lines(folder: Path, case: PowerCase, agreement: Agreement, names: object, checks: Checks) -> Bools:
    if not isinstance(names, list) or not all(name in case.lines.names for name in names):
        raise DamagedFile(folder / "summary.json", "worst_outages is not a list of the case's lines")
    out = np.array([name in names for name in case.lines.names], dtype=bool)
    checks.require(out.sum() <= agreement.k, "summary worst_outages", "has more than k lines")
    checks.of("line", case.lines.names).never(
        "is in the worst outage but may not fail", out & ~case.lines.may_fail
    )
    return out


def _check_worst(folder: Path, case: PowerCase, out: Bools, checks: Checks) -> dict[str, float]:
    """Returns the day's totals, named as in secured_outages.csv."""
    units, buses, lines = (
        Hourly(folder / f"outage_{table}.csv", element, names, case.hours)
        for table, element, names in (
            ("units", "unit", case.units.names),
            ("buses", "bus", case.buses.names),
            ("lines", "line", case.lines.names),
        )
    )
    island = _islands(case, ~out)
    supplied = np.isin(island, island[case.units.bus])
    main = _main_grids(case, island, _islands(case, np.ones_like(out)))
    carrying = ~out & supplied[case.lines.from_bus]
    check_damaged_grid(case, (units, buses, lines), (supplied, main, carrying), checks)
    moves = _check_units(case, read_dispatch(folder, case), units, checks)
    imbalance = abs(buses["imbalance_mw"]) + abs(buses["imbalance_mvar"])
    lost = case.unserved_cost_per_mwh * (buses["shed_mw"] + IMBALANCE_FACTOR * imbalance)[supplied].sum(
        axis=0
    )
    dark_mw = case.buses.load_mw[~supplied].clip(0).sum(axis=0)
    hours = Hourly(folder / "outage_hours.csv", None, ["system"], case.hours)
    _check_hours(case, hours, moves, lost, buses["shed_mw"].sum(axis=0), dark_mw, checks)
    return {
        "score": (moves + lost - hours["unavoidable_cost"]).clip(0).sum(),
        "shed_mwh": buses["shed_mw"].sum(),
        "unavoidable_mwh": hours["unavoidable_mw"].sum(),
        "ac_extra_shed_mwh": np.nansum(hours["ac_extra_shed_mw"]),
    }


def _check_units(case: PowerCase, plan: StoredDispatch, table: Hourly, checks: Checks) -> Floats:
    """Returns the cost of the units' moves in each hour."""
    units, tolerance = case.units, LIMIT_PU * case.base_mva
    rules, p, q = checks.of("unit", units.names), table["p_mw"], table["q_mvar"]
    ramped_up, ramped_down = plan.p_mw + plan.up_mw, plan.p_mw - plan.down_mw
    bottom, top = np.minimum(units.p_min_mw, 0.0)[:, None], np.maximum(units.available_mw, 0.0)
    drawing = np.divide(
        -bottom, top - bottom, out=np.zeros_like(top), where=top > bottom
    )  # 0 for a generator
    highest = ramped_up + drawing * (plan.on * top - ramped_up)
    lowest = ramped_down - (1 - drawing) * (ramped_down - plan.on * bottom)
    rules.at_most("rises further than it can after the outage", p, highest, tolerance, "MW")
    rules.at_least("falls further than it can after the outage", p, lowest, tolerance, "MW")
    rule = "reactive output out of range after the outage"
    rules.at_most(rule, q, plan.on * units.q_max_mvar.clip(min=0)[:, None], tolerance, "Mvar")
    rules.at_least(rule, q, plan.on * units.q_min_mvar.clip(max=0)[:, None], tolerance, "Mvar")
    tripped = (p - ramped_up).clip(0) + (ramped_down - p).clip(0)
    return units.redispatch_cost_per_mwh @ abs(p - plan.p_mw) + case.trip_cost_per_mwh * tripped.sum(axis=0)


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
    least = case.unserved_cost_per_mwh * (unavoidable_mw - dark_mw - LOAD_TOLERANCE_MW)
    rules.at_least("unavoidable cost below that of its load", table["unavoidable_cost"], least, 0.0, "$")
    slack = case.unserved_cost_per_mwh * LOAD_TOLERANCE_MW
    rules.at_most("unavoidable cost above that of the shed load", table["unavoidable_cost"], lost, slack, "$")


def _check_secured(path: Path, summary: dict[str, object], worst: dict[str, float], checks: Checks) -> None:
    scores, extra_mwh = _numbers(path, "score"), _numbers(path, "ac_extra_shed_mwh")
    rules = checks.of("secured outage", [str(rank + 1) for rank in range(len(scores))])
    rules.at_most("scores above the security cost", scores, worst["score"], COST_TOLERANCE, "$")
    for column, total in worst.items() if len(scores) else ():
        stated = np.nan_to_num(_numbers(path, column)[:1])
        checks.of("secured outage", ["1"]).equal(
            f"{column} differs from its tables", stated, total, COST_TOLERANCE
        )
    if not np.isnan(extra_mwh).all():
        checks.figure(summary, "ac_extra_shed_mwh", np.nanmax(extra_mwh), unit="MWh")


def _numbers(path: Path, column: str) -> Floats:
    try:
        return np.array([float(cell or "nan") for cell in read_table(path)[column]])
    except (KeyError, ValueError):
        raise DamagedFile(path, f"the column {column} is missing or holds text") from None


def _islands(case: PowerCase, lines: Bools) -> Ints:
    """For each bus, the first bus that these lines join it to."""
    first, second = case.lines.from_bus[lines], case.lines.to_bus[lines]
    island = np.arange(len(case.buses.names))
    while (island[first] != island[second]).any():
        np.minimum.at(island, first, island[second])
        np.minimum.at(island, second, island[first])
    return island


def _main_grids(case: PowerCase, island: Ints, intact: Ints) -> Bools:
    """Of each grid that was whole, the part with the most capacity."""
    capacity = np.bincount(island[case.units.bus], case.units.p_max_mw, len(island))
    parts = (np.unique(island[intact == whole]) for whole in np.unique(intact))
    return np.isin(island, [part[capacity[part].argmax()] for part in parts])
