"""From what a unit's row says to its limits in each hour."""

import math

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.cases.findings import hour_spans
from gridpipe.cases.power.conflicts import SLACK_MW
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.rows import Row

_LIMITS = ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar")
_STAND_IN_MW = 99_999.0  # from here on, programs write a number where they mean "no limit"


def is_load(unit: Row) -> bool:
    """A dispatchable load is a unit that can only draw power."""
    return bool(unit["p_min_mw"] < 0 and unit["p_max_mw"] <= 0 and unit.get("kind", "thermal") == "thermal")


def settle_unit(unit: Row, draft: Draft) -> None:
    if unit["kind"] in ("wind", "solar"):
        _settle_renewable(unit, draft)
    if unit["initial_mw"] is None:
        unit["initial_mw"] = 0.0 if unit["initial_on_h"] < 0 else math.nan
    if unit["mvar_per_mw"] is None:
        unit["mvar_per_mw"] = math.nan
    if unit["minimum_mw"] is None:
        unit["minimum_mw"] = unit["p_min_mw"]
    for duration in ("min_up_h", "min_down_h"):
        unit[duration] = max(unit[duration], 1)
    (_settle_demand if is_load(unit) else _settle_output)(unit, draft)
    _settle_status(unit, draft)


def _settle_renewable(unit: Row, draft: Draft) -> None:
    if unit["p_min_mw"] and "p_min_mw" not in unit.refused:
        what = "of wind or solar taken to run from 0 MW up, since only minimum_mw holds for those"
        draft.findings.tally(str(draft.path), "unit", what, unit["name"])
    if "must_run" in unit.typed and not np.all(unit["must_run"]):
        what = "of wind or solar taken as always on, since only must_be_off stops those"
        draft.findings.tally(str(draft.path), "unit", what, unit["name"])
    unit.update(must_run=True, p_min_mw=0.0)


def _settle_demand(unit: Row, draft: Draft) -> None:
    """It follows its profile and `load_scale` like any other load."""
    factors = np.maximum(draft.load_factors(unit, "minimum_mw"), 0) * draft.settings["load_scale"]
    _bound(unit, draft, unit["available_mw"] * np.ones(draft.hours))
    unit["minimum_mw"], unit["available_mw"] = unit["minimum_mw"] * factors, unit["available_mw"] * factors
    unit["p_min_mw"] = min(unit["p_min_mw"], unit["minimum_mw"].min())
    unit["p_max_mw"] = max(unit["p_max_mw"], unit["available_mw"].max())


def _settle_output(unit: Row, draft: Draft) -> None:
    available_mw = unit["available_mw"] * draft.profile(unit["profile"], unit.where)
    if unit["p_min_mw"] >= 0 and unit["p_max_mw"] >= 0 and available_mw.min() < 0:
        source = f"profile {unit['profile']}" if unit["profile"] else unit.column("available_mw")
        name = f"{unit['name']}: {source} gives {available_mw.min():g} MW"
        draft.findings.tally(str(draft.path), "unit", "with a negative availability, taken as 0", name)
        available_mw = np.maximum(available_mw, 0.0)
    _bound(unit, draft, available_mw)


def _bound(unit: Row, draft: Draft, available_mw: Floats) -> None:
    if available_mw.max() > unit["p_max_mw"] + SLACK_MW:
        name = f"{unit['name']}: {available_mw.max():g} MW to {unit['p_max_mw']:g}"
        draft.findings.tally(str(draft.path), "unit", "with an availability that is cut to p_max_mw", name)
    if np.min(unit["minimum_mw"]) < unit["p_min_mw"] - SLACK_MW:
        what = "with a minimum_mw that is raised to p_min_mw"
        draft.findings.tally(str(draft.path), "unit", what, unit["name"])
    unit["available_mw"] = np.minimum(available_mw, unit["p_max_mw"])
    unit["minimum_mw"] = np.maximum(unit["minimum_mw"], np.full(draft.hours, unit["p_min_mw"]))


def _settle_status(unit: Row, draft: Draft) -> None:
    """An hour in which a unit is unavailable overrides its must-run."""
    wanted, off = (np.full(draft.hours, unit[key], dtype=bool) for key in ("must_run", "must_be_off"))
    unit.update(must_be_on=wanted & ~off, must_be_off=off, must_run=bool((wanted & ~off).all()))
    short = unit["available_mw"] < unit["minimum_mw"] - SLACK_MW
    if (overridden := wanted & (off | short)).any():
        name = f"{unit['name']} in {hour_spans(overridden)}"
        draft.findings.tally(str(draft.path), "must-run unit", "off while unavailable", name)


def cut_stand_in_limits(draft: Draft, load_mva: Floats) -> None:
    """A limit such as 1e9 MW costs the solvers their accuracy, so an ample one takes its place."""
    units = draft.rows["units"]
    shunts_mva = sum(abs(bus["shunt_mw"]) + abs(bus["shunt_mvar"]) for bus in draft.rows["buses"])
    demand_mva = max(draft.settings["base_mva"] or 100.0, load_mva.sum(axis=0).max() + shunts_mva)
    huge = max(_STAND_IN_MW, 100 * demand_mva)
    ordinary = sum(size for unit in units for limit in _LIMITS if (size := abs(unit[limit])) < huge)
    ample = float(math.ceil(2 * (demand_mva + ordinary)))
    for unit in units:
        if limits := [limit for limit in _LIMITS if abs(unit[limit]) >= huge and abs(unit[limit]) > ample]:
            unit.update({limit: math.copysign(ample, unit[limit]) for limit in limits})
            for hourly in ("minimum_mw", "available_mw"):
                unit[hourly] = np.clip(unit[hourly], min(unit["p_min_mw"], 0), unit["p_max_mw"])
            unit["initial_mw"] = float(
                np.clip(unit["initial_mw"], min(unit["p_min_mw"], 0), unit["p_max_mw"])
            )
            what = f"with a limit far beyond the size of the grid, taken as {ample:,.0f} MW or Mvar"
            draft.findings.tally(str(draft.path), "unit", what, unit["name"])
