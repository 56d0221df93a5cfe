"""Write a power case in our own format."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.contingencies import contingency_table
from gridpipe.cases.power.equipment import equipment_tables, is_generator
from gridpipe.cases.power.rules import is_load
from gridpipe.cases.power.schema import BUSES, CONTINGENCIES, COSTS, LINES, STARTUPS, UNITS
from gridpipe.cases.tables.write import CaseWriter

_SCALARS = ("base_mva", "unserved_cost_per_mwh", "reserve_shortfall_cost_per_mwh", "trip_cost_per_mwh")


def write_power(case: PowerCase, folder: Path) -> None:
    """`folder/case.toml` and its tables, with every default and scale already applied."""
    count = int(is_generator(case.units).sum())
    lines, units = case.lines, _rows(case.units, slice(count))
    pieces = _rows(units.pieces, units.pieces.unit < count)
    writer = CaseWriter(folder, {"buses": case.buses.names, "units": units.names})
    writer.table(BUSES, vars(case.buses))
    usual = {"rating_share": 1, "emergency_rating_share": lines.rating_share, "outage_probability": np.nan}
    writer.table(LINES, _without(lines, **usual))
    columns = _without(
        units,
        must_be_off=False,
        minimum_mw=units.p_min_mw[:, None],
        mvar_per_mw=np.nan,
        hourly_cost_per_mwh=0,
        shutdown_cost=0,
        redispatch_cost_per_mwh=np.nan,
        outage_probability=np.nan,
        may_fail=~is_load(units),
    )
    writer.table(UNITS, columns | {"must_run": units.must_be_on | units.must_run[:, None]})
    points = {"p_mw": np.zeros(len(pieces.unit)), "cost_per_h": pieces.intercept_per_h}
    writer.table(COSTS, _without(pieces, applies=True) | points)
    writer.table(STARTUPS, vars(units.cold_starts))
    for table, arrays in [*equipment_tables(case.units), (CONTINGENCIES, contingency_table(case))]:
        writer.table(table, arrays)
    reserve = writer.hourly("spinning reserve", case.spinning_reserve_mw)
    others = {"spinning_reserve_mw": reserve, "sheds_as_last_resort": case.sheds_as_last_resort}
    writer.finish({name: float(getattr(case, name)) for name in _SCALARS} | others)


def _rows(elements: Any, kept: Any) -> Any:
    arrays = {
        name: values for name, values in vars(elements).items() if isinstance(values, np.ndarray | tuple)
    }
    return replace(elements, **{name: values[kept] for name, values in arrays.items()})


def _without(elements: object, **defaults: Any) -> dict[str, Any]:
    """Their arrays, but for those that hold only these defaults. Most cases have no hourly rules."""
    return {
        name: values
        for name, values in vars(elements).items()
        if name not in defaults
        or not np.array_equal(values, np.broadcast_to(defaults[name], values.shape), equal_nan=True)
    }
