"""Write a power case in our own format."""

from pathlib import Path

import numpy as np

from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.schema import BUSES, COSTS, LINES, UNITS
from gridpipe.cases.tables.write import CaseWriter

_SCALARS = ("base_mva", "unserved_cost_per_mwh", "reserve_shortfall_cost_per_mwh", "trip_cost_per_mwh")


def write_power(case: PowerCase, folder: Path) -> None:
    """`folder/case.toml` and its tables, with every default and scale already applied."""
    writer = CaseWriter(folder, {"buses": case.buses.names, "units": case.units.names})
    writer.table(BUSES, vars(case.buses))
    writer.table(LINES, vars(case.lines))
    writer.table(UNITS, vars(case.units))
    pieces = case.units.pieces
    writer.table(
        COSTS, vars(pieces) | {"p_mw": np.zeros(len(pieces.unit)), "cost_per_h": pieces.intercept_per_h}
    )
    reserve = writer.hourly("spinning reserve", case.spinning_reserve_mw)
    writer.finish({name: float(getattr(case, name)) for name in _SCALARS} | {"spinning_reserve_mw": reserve})
