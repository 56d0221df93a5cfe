"""Storage, DC links and second fuels as further units, and back into their own tables.

As units they are dispatched, hold reserve and fail like any other. What more they need is in `Stores`,
`Links` and `DualFuel`.
"""

from typing import Any

import numpy as np

from gridpipe.cases.arrays import Bools
from gridpipe.cases.power.case import DualFuel, Links, Stores, Units
from gridpipe.cases.power.rules import SLACK_MW, STORAGE_KINDS, is_kind
from gridpipe.cases.power.schema import DC_LINKS, DUAL_FUEL, STORAGE_UNITS, UNITS
from gridpipe.cases.power.units import settle_unit
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.rows import Row, check_ends, complete, index_names
from gridpipe.cases.tables.schema import Table

_AFTER_OUTAGES = ("redispatch_cost_per_mwh", "may_fail", "outage_probability")
_OF_STORAGE = ("bus", "q_min_mvar", "q_max_mvar", "corrective_up_mw", "corrective_down_mw", *_AFTER_OUTAGES)
_STORED = tuple(name for name in Stores.__annotations__ if name != "unit")


def add_equipment(draft: Draft) -> None:
    """The generators must be settled. Each row of the equipment's tables is told its units' positions."""
    own = len(draft.rows["units"])
    check_ends(draft.rows["dc_links"], "from_bus", "to_bus", draft.findings)
    for table, add in ((STORAGE_UNITS, _add_storage), (DC_LINKS, _add_link), (DUAL_FUEL, _add_second_fuel)):
        for row in draft.rows[table.name]:
            if not row.refused:
                add(row, draft)
    if len(draft.rows["units"]) > own and not draft.findings.problems:
        index_names(draft.rows["units"], draft.findings)


def equipment_of(draft: Draft) -> dict[str, Any]:
    """The fields of `Units` that describe it."""

    def column(rows: list[Row], name: str, kind: type = np.int64) -> Any:
        return np.array([row[name] for row in rows], dtype=kind)

    links, fuels = draft.rows["dc_links"], draft.rows["dual_fuel"]
    stores = draft.rows["storage_units"] + fuels
    return {
        "stores": Stores(column(stores, "row"), *(column(stores, name, float) for name in _STORED)),
        "links": Links(
            from_unit=column(links, "from_row"),
            to_unit=column(links, "to_row"),
            **draft.arrays("dc_links", Links),
        ),
        "dual_fuel": DualFuel(column(fuels, "unit"), column(fuels, "row")),
    }


def is_generator(units: Units) -> Bools:
    """The rows of the `units` table itself, which come first."""
    second = np.isin(np.arange(len(units.names)), units.dual_fuel.second)
    return ~is_kind(units, "converter", *STORAGE_KINDS) & ~second


def equipment_tables(units: Units) -> list[tuple[Table, dict[str, Any]]]:
    """What `add_equipment` was given, as arrays."""
    is_tank = np.isin(units.stores.unit, units.dual_fuel.second)
    return [
        (STORAGE_UNITS, _storage_table(units, ~is_tank)),
        (DC_LINKS, _link_table(units)),
        (DUAL_FUEL, _fuel_table(units, is_tank)),
    ]


def _add_two_way_unit(draft: Draft, source: Row, kind: str, low_mw: Any, high_mw: Any, **values: Any) -> int:
    """One that is always on, anywhere between two hourly limits."""
    limits = {"p_min_mw": float(np.min(low_mw)), "p_max_mw": float(np.max(high_mw))}
    unit = Row(source.place, {"name": values["name"], "bus": "", "must_run": True, **limits})
    complete([unit], UNITS, draft.findings)
    unit.update(values, kind=kind, minimum_mw=low_mw, available_mw=high_mw)
    settle_unit(unit, draft)
    draft.rows["units"].append(unit)
    return len(draft.rows["units"]) - 1


def _add_storage(row: Row, draft: Draft) -> None:
    same = {name: row[name] for name in ("name", *_OF_STORAGE)}
    row["row"] = _add_two_way_unit(draft, row, row["kind"], -row["charge_mw"], row["discharge_mw"], **same)
    if any(slopes := (-row["charge_cost_per_mwh"], row["discharge_cost_per_mwh"])):
        piece = {"unit": row["row"], "p_mw": 0.0, "cost_per_h": 0.0, "applies": True}
        draft.rows["costs"] += [Row(row.place, piece | {"slope_per_mwh": slope}) for slope in slopes]
    _check_levels(row, draft)


def _check_levels(row: Row, draft: Draft) -> None:
    """Charging as fast as it can, it must keep its lowest level and reach its final one."""
    level_mwh = row["initial_mwh"]
    for hour, charge_mw in enumerate(np.broadcast_to(row["charge_mw"], draft.hours), start=1):
        level_mwh = (1 - row["loss_per_h"]) * level_mwh + row["charge_efficiency"] * charge_mw
        level_mwh = min(level_mwh, row["energy_mwh"])
        for least in ("min_mwh", *["final_mwh"] * (hour == draft.hours)):
            if level_mwh < row[least] - SLACK_MW:
                draft.findings.problem(
                    row.where,
                    f"{row.says(least)}, but from {row['initial_mwh']:g} MWh it can hold at most "
                    f"{level_mwh:g} MWh after hour {hour}. Lower {least}, or raise charge_mw.",
                )
                return


def _add_link(row: Row, draft: Draft) -> None:
    forward_mw, backward_mw = np.maximum(row["max_mw"], 0.0), np.maximum(-row["min_mw"], 0.0)
    for end, sent_mw, received_mw, lost_mw in (
        ("from", forward_mw, backward_mw, 0.0),
        ("to", backward_mw, forward_mw, row["loss_mw"]),
    ):
        row[f"{end}_row"] = _add_two_way_unit(
            draft,
            row,
            "converter",
            -sent_mw - lost_mw,
            (1 - row["loss_fraction"]) * received_mw - lost_mw,
            name=f"{row['name']}:{end}",
            bus=row[f"{end}_bus"],
            q_min_mvar=row[f"q_min_{end}_mvar"],
            q_max_mvar=row[f"q_max_{end}_mvar"],
            **{name: row[name] for name in _AFTER_OUTAGES},
        )


def _add_second_fuel(row: Row, draft: Draft) -> None:
    units = draft.rows["units"]
    if row["unit"] is None or (first := units[row["unit"]]).refused:
        return
    if first["kind"] != "thermal" or first["p_min_mw"] < 0:
        draft.findings.problem(row.place, f"{first['name']} burns no fuel. Name a thermal unit.")
    elif any(other["unit"] == row["unit"] and "row" in other for other in draft.rows["dual_fuel"]):
        draft.findings.problem(row.place, f"{first['name']} has a second fuel already. Keep one row for it.")
    row["row"], never = len(units), np.zeros(draft.hours, dtype=bool)
    second = Row(
        row.place, first | {cost: first[cost] + row[cost] for cost in ("cost_per_mwh", "no_load_cost_per_h")}
    )
    second.update(
        dict.fromkeys(("startup_ramp_mw", "shutdown_ramp_mw"), np.inf), startup_cost=0.0, shutdown_cost=0.0
    )
    second.update(must_run=False, must_be_on=never, initial_on_h=-1, initial_mw=0.0, min_up_h=1, min_down_h=1)
    second["name"] = f"{first['name']}:{row['fuel']}"
    units.append(second)
    curve = [point for point in draft.rows["costs"] if point["unit"] == row["unit"] and not point.refused]
    draft.rows["costs"] += [Row(point.place, point | {"unit": row["row"]}) for point in curve]
    tank_mwh = row["tank_mwh"]
    row.update(
        min_mwh=0.0, energy_mwh=tank_mwh, initial_mwh=tank_mwh, final_mwh=min(row["keep_mwh"], tank_mwh)
    )
    row.update(charge_efficiency=1.0, discharge_efficiency=1.0, loss_per_h=0.0, reserve_h=1.0)


def _storage_table(units: Units, chosen: Bools) -> dict[str, Any]:
    rows, pieces = units.stores.unit[chosen], units.pieces
    slopes = np.where(pieces.unit == rows[:, None], pieces.slope_per_mwh, 0.0)
    return {
        "names": [units.names[row] for row in rows],
        "kind": [units.kind[row] for row in rows],
        "discharge_mw": units.available_mw[rows],
        "charge_mw": 0.0 - units.minimum_mw[rows],
        "charge_cost_per_mwh": 0.0 - slopes.min(axis=1, initial=0.0),
        "discharge_cost_per_mwh": slopes.max(axis=1, initial=0.0),
        **{name: getattr(units, name)[rows] for name in _OF_STORAGE},
        **{name: getattr(units.stores, name)[chosen] for name in _STORED},
    }


def _link_table(units: Units) -> dict[str, Any]:
    links = units.links
    table = vars(links) | {name: getattr(units, name)[links.from_unit] for name in _AFTER_OUTAGES}
    for end, rows in (("from", links.from_unit), ("to", links.to_unit)):
        table[f"{end}_bus"] = units.bus[rows]
        table[f"q_min_{end}_mvar"] = units.q_min_mvar[rows]
        table[f"q_max_{end}_mvar"] = units.q_max_mvar[rows]
    return table


def _fuel_table(units: Units, chosen: Bools) -> dict[str, Any]:
    first, second = units.dual_fuel.unit, units.dual_fuel.second
    return {
        "unit": first,
        "fuel": [units.names[b][len(units.names[a]) + 1 :] for a, b in zip(first, second, strict=True)],
        "cost_per_mwh": units.cost_per_mwh[second] - units.cost_per_mwh[first],
        "no_load_cost_per_h": units.no_load_cost_per_h[second] - units.no_load_cost_per_h[first],
        "tank_mwh": units.stores.initial_mwh[chosen],
        "keep_mwh": units.stores.final_mwh[chosen],
    }
