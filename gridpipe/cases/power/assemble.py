"""From the rows of a power case to its arrays."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.mask import PriceMask
from gridpipe.cases.power.after import start_after
from gridpipe.cases.power.case import Buses, ColdStarts, Lines, Pieces, PowerCase, Units
from gridpipe.cases.power.checks import check_power, match_gfus
from gridpipe.cases.power.conflicts import conflicts_by_unit
from gridpipe.cases.power.contingencies import groups_of, merge_contingencies
from gridpipe.cases.power.costs import cold_starts, cost_pieces
from gridpipe.cases.power.doubts import doubt_power
from gridpipe.cases.power.equipment import add_equipment, equipment_of
from gridpipe.cases.power.prices import USUAL_UNSERVED_PER_MWH, masked, scaled
from gridpipe.cases.power.units import cut_stand_in_limits, settle_unit
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.quantities import HOUR_S
from gridpipe.cases.tables.rows import name_by_ends


def assemble(draft: Draft, agreement: Agreement, mask: PriceMask | None = None) -> PowerCase:
    """Raises every problem that reading and checking have found. Under a mask, what follows from the prices
    by default follows from the masked ones."""
    name_by_ends(draft.rows["lines"], "from_bus", "to_bus")
    merge_contingencies(draft)
    draft.resolve()
    _settle_lines(draft)
    for unit in draft.rows["units"]:
        settle_unit(unit, draft)
    load_mw, load_mvar = (draft.loads("buses", "bus", column) for column in ("load_mw", "load_mvar"))
    match_gfus(draft, agreement)
    if draft.settings["after"]:
        start_after(draft, masked=mask is not None)
    add_equipment(draft)
    pieces, starts = cost_pieces(draft), cold_starts(draft)
    check_power(draft, load_mw)
    draft.findings.raise_problems()

    cut_stand_in_limits(draft, np.abs(load_mw) + np.abs(load_mvar))
    doubt_power(draft, load_mw)
    settings = draft.settings
    units = scaled(_units(draft, agreement, pieces, starts), settings["price_scale"])
    units = masked(units, mask) if mask else units
    usual = max(USUAL_UNSERVED_PER_MWH, 10 * float(_dearest_per_mwh(units).max()))
    unserved = settings["unserved_cost_per_mwh"] or usual
    shortfall, last_resort = settings["reserve_shortfall_cost_per_mwh"], settings["sheds_as_last_resort"]
    return PowerCase(
        base_mva=settings["base_mva"] or 100.0,
        buses=replace(Buses(**draft.arrays("buses", Buses)), load_mw=load_mw, load_mvar=load_mvar),
        lines=Lines(**draft.arrays("lines", Lines)),
        units=units,
        spinning_reserve_mw=_reserve_mw(settings, load_mw),
        unserved_cost_per_mwh=unserved,
        sheds_as_last_resort=not settings["unserved_cost_per_mwh"] if last_resort is None else last_resort,
        reserve_shortfall_cost_per_mwh=unserved / 2 if shortfall is None else shortfall,
        trip_cost_per_mwh=settings["trip_cost_per_mwh"],
        contingencies=groups_of(draft, units),
        notices=tuple(draft.findings.notices),
    )


def _units(draft: Draft, agreement: Agreement, pieces: Pieces, starts: ColdStarts) -> Units:
    rows = draft.rows["units"]
    status: dict[str, Any] = {
        "must_run": np.array([unit["must_run"] for unit in rows]),
        "must_be_on": np.array([unit["must_be_on"] for unit in rows]),
    }
    arrays = draft.arrays("units", Units) | status | equipment_of(draft)
    gfus = [arrays["names"].index(name) for name in agreement.gfu_names]
    middle_mw = (arrays["minimum_mw"] + arrays["available_mw"]) / 2
    gas_cost = np.zeros(middle_mw.shape)
    gas_cost[gfus] = HOUR_S * agreement.contract_price_per_kg * agreement.fuel.slope(middle_mw[gfus])
    units = Units(**arrays, pieces=pieces, cold_starts=starts, gas_cost_per_mwh=gas_cost)
    for unit, conflict in conflicts_by_unit(units).items():
        draft.findings.problem(rows[unit].where, conflict)
    draft.findings.raise_problems()
    return units


def _settle_lines(draft: Draft) -> None:
    settings = draft.settings

    def row_of(name: str, key: str) -> tuple[str, int | None]:
        table = "lines" if draft.position("dc_links", name) is None else "dc_links"
        return table, draft.find(table, name, settings.where, f"an entry of {key}")

    candidates, excluded = (
        {row_of(name, key) for name in settings[key] or ()} for key in ("candidate_lines", "excluded_lines")
    )
    for table in ("lines", "dc_links"):
        for position, line in enumerate(draft.rows[table]):
            if settings["candidate_lines"] is not None:
                line["may_fail"] = (table, position) in candidates
            if (table, position) in excluded:
                line["may_fail"] = False
    for line in draft.rows["lines"]:
        if line["emergency_rating_mva"] is None:
            line["emergency_rating_mva"] = line["rating_mva"] * settings["emergency_rating_factor"]


def _dearest_per_mwh(units: Units) -> Floats:
    steepest = np.zeros(len(units.names))
    np.maximum.at(steepest, units.pieces.unit, units.pieces.slope_per_mwh)
    linear = units.cost_per_mwh + units.hourly_cost_per_mwh.max(axis=1)
    return linear + 2 * units.cost_per_mw2h * units.p_max_mw + steepest


def _reserve_mw(settings: dict[str, Any], load_mw: Floats) -> Floats:
    fixed_mw = 0.0 if settings["spinning_reserve_mw"] is None else settings["spinning_reserve_mw"]
    return fixed_mw + settings["spinning_reserve_fraction"] * np.maximum(load_mw.sum(axis=0), 0)
