"""From the rows of a power case to its arrays."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.power.case import Buses, ColdStarts, Lines, Pieces, PowerCase, Units
from gridpipe.cases.power.checks import check_power, match_gfus
from gridpipe.cases.power.costs import cost_pieces
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.rows import name_by_ends

_PRICES = ("no_load_cost_per_h", "cost_per_mwh", "cost_per_mw2h", "startup_cost")


def assemble(draft: Draft, agreement: Agreement) -> PowerCase:
    """Raises every problem that reading and checking have found."""
    name_by_ends(draft.rows["lines"], "from_bus", "to_bus")
    draft.resolve()
    _settle_lines(draft)
    _settle_units(draft)
    load_mw, load_mvar = (draft.loads("buses", "bus", column) for column in ("load_mw", "load_mvar"))
    pieces = cost_pieces(draft)
    match_gfus(draft, agreement)
    check_power(draft, load_mw)
    draft.findings.raise_problems()

    settings = draft.settings
    units = _priced(_units(draft, pieces), settings["price_scale"])
    unserved = settings["unserved_cost_per_mwh"] or max(1000.0, 10 * _dearest_per_mwh(units))
    shortfall = settings["reserve_shortfall_cost_per_mwh"]
    return PowerCase(
        base_mva=settings["base_mva"] or 100.0,
        buses=replace(Buses(**draft.arrays("buses", Buses)), load_mw=load_mw, load_mvar=load_mvar),
        lines=_lines(draft),
        units=units,
        spinning_reserve_mw=_reserve_mw(settings, load_mw),
        unserved_cost_per_mwh=unserved,
        reserve_shortfall_cost_per_mwh=unserved / 2 if shortfall is None else shortfall,
        trip_cost_per_mwh=settings["trip_cost_per_mwh"],
        notices=tuple(draft.findings.notices),
    )


def _lines(draft: Draft) -> Lines:
    whole = np.ones((len(draft.rows["lines"]), draft.hours))
    return Lines(**draft.arrays("lines", Lines), rating_share=whole, emergency_rating_share=whole)


def _units(draft: Draft, pieces: Pieces) -> Units:
    arrays, none = draft.arrays("units", Units), np.zeros(0, dtype=np.int64)
    zeros = np.zeros_like(arrays["available_mw"])
    return Units(
        **arrays,
        must_be_on=arrays["must_run"][:, None] | (zeros > 0),
        must_be_off=zeros > 0,
        minimum_mw=arrays["p_min_mw"][:, None] + zeros,
        mvar_per_mw=np.full(len(zeros), np.nan),
        hourly_cost_per_mwh=zeros,
        pieces=pieces,
        cold_starts=ColdStarts(none, none, np.zeros(0)),
        shutdown_cost=np.zeros(len(zeros)),
    )


def _settle_lines(draft: Draft) -> None:
    settings = draft.settings
    candidates, excluded = (
        {draft.find("lines", name, settings.where, f"an entry of {key}") for name in settings[key] or ()}
        for key in ("candidate_lines", "excluded_lines")
    )
    for position, line in enumerate(draft.rows["lines"]):
        if settings["candidate_lines"] is not None:
            line["may_fail"] = position in candidates
        if position in excluded:
            line["may_fail"] = False
        if line["emergency_rating_mva"] is None:
            line["emergency_rating_mva"] = line["rating_mva"] * settings["emergency_rating_factor"]


def _settle_units(draft: Draft) -> None:
    for unit in draft.rows["units"]:
        if unit["kind"] in ("wind", "solar"):
            unit.update(must_run=True, p_min_mw=0.0)
        if unit["initial_mw"] is None:
            unit["initial_mw"] = 0.0 if unit["initial_on_h"] < 0 else math.nan
        for duration in ("min_up_h", "min_down_h"):
            unit[duration] = max(unit[duration], 1)
        available_mw = unit["available_mw"] * draft.profile(unit["profile"], unit.where)
        unit["available_mw"] = np.minimum(available_mw, unit["p_max_mw"])


def _priced(units: Units, scale: float) -> Units:
    pieces = replace(
        units.pieces,
        intercept_per_h=scale * units.pieces.intercept_per_h,
        slope_per_mwh=scale * units.pieces.slope_per_mwh,
    )
    return replace(units, pieces=pieces, **{name: scale * getattr(units, name) for name in _PRICES})


def _dearest_per_mwh(units: Units) -> float:
    steepest = np.zeros(len(units.names))
    np.maximum.at(steepest, units.pieces.unit, units.pieces.slope_per_mwh)
    return float(np.max(units.cost_per_mwh + 2 * units.cost_per_mw2h * units.p_max_mw + steepest))


def _reserve_mw(settings: dict[str, Any], load_mw: Floats) -> Floats:
    fixed_mw = 0.0 if settings["spinning_reserve_mw"] is None else settings["spinning_reserve_mw"]
    return fixed_mw + settings["spinning_reserve_fraction"] * np.maximum(load_mw.sum(axis=0), 0)
