"""Write a gas case in our own format."""

from pathlib import Path

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.gas.case import GasCase
from gridpipe.cases.gas.schema import GFUS, NODES, PIPES, STATIONS, STORAGES, WELLS
from gridpipe.cases.tables.write import CaseWriter


def write_gas(case: GasCase, agreement: Agreement, folder: Path) -> None:
    """`folder/case.toml` and its tables, with every default and scale already applied."""
    writer = CaseWriter(folder, {"nodes": case.nodes.names})
    for table in (NODES, PIPES, STATIONS, WELLS, STORAGES):
        writer.table(table, vars(getattr(case, table.name)))
    writer.table(GFUS, {"name": agreement.gfu_names, "node": case.gfu_node})
    writer.finish(
        {
            "unserved_cost_per_kg": float(case.unserved_cost_per_kg),
            "segment_m": float(case.segment_m),
            "steps_per_hour": int(case.steps_per_hour),
        }
    )
