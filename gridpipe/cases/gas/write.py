"""Write a gas case in our own format."""

from pathlib import Path

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.gas.case import GasCase
from gridpipe.cases.gas.schema import GFUS, LOADS, NODES, PIPE_PRESSURES, PIPES, STATIONS, STORAGES, WELLS
from gridpipe.cases.tables.write import CaseWriter

_NUMBERS = (
    "unserved_cost_per_kg",
    "segment_m",
    "sound_speed_m_s",
    "heat_capacity_ratio",
    "heating_value_j_per_kg",
    "pressure_tolerance_pa",
)


def write_gas(case: GasCase, agreement: Agreement, folder: Path) -> None:
    """`folder/case.toml` and its tables, with every default and scale already applied."""
    writer = CaseWriter(folder, {"nodes": case.nodes.names, "pipes": case.pipes.names})
    for table in (NODES, PIPES, STATIONS, STORAGES, PIPE_PRESSURES):
        writer.table(table, vars(getattr(case, table.name)))
    writer.table(WELLS, vars(case.wells) | {"cost_per_kg": case.wells.price_per_kg})
    writer.table(LOADS, vars(case.bids))
    meters = {"meter": case.gfu_meter, "max_kg_s": case.gfu_max_kg_s}
    writer.table(GFUS, {"name": agreement.gfu_names, "node": case.gfu_node} | meters)
    writer.finish(
        {name: float(getattr(case, name)) for name in _NUMBERS} | {"steps_per_hour": int(case.steps_per_hour)}
    )
