"""The gas operator's files on gas outages. Only these say which element each was.

failures.csv          kind, element, from_hour, outage (its name, if it was sent), cut_mwh, unserved_kg
gas_outages.csv       outage, unit, hour, gas_mw: the schedules as they were sent
gas_outage_flows.npz  for each of them, the pressures and flows that deliver it
"""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.algorithms.gas.outages import GasOutage, to_send
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.findings import counted
from gridpipe.cases.gas.case import GasCase
from gridpipe.cases.gfus import Schedule, gas_outage_name
from gridpipe.results.files import FORMAT_VERSION, write_bytes, write_table
from gridpipe.results.gfus import write_gas_outage_table
from gridpipe.results.summary import add_to_summary


def write_gas_outages(
    folder: Path, case: GasCase, agreement: Agreement, asked: Schedule, outages: Sequence[GasOutage]
) -> None:
    write_table(
        folder / "failures.csv",
        {
            "kind": [each.failure.kind for each in outages],
            "element": [each.failure.name(case) for each in outages],
            "from_hour": [each.failure.hour + 1 for each in outages],
            "outage": [each.number and gas_outage_name(each.number) for each in outages],
            "cut_mwh": [(asked.highest_mw - each.mw).sum() for each in outages],
            "unserved_kg": [each.unserved_kg for each in outages],
        },
    )
    write_gas_outage_table(folder, agreement, gas_mw=to_send(tuple(outages), agreement))
    flows: dict[str, Any] = {f"{each.number}_{name}": x for each in outages for name, x in each.flows.items()}
    np.savez_compressed(packed := io.BytesIO(), format_version=FORMAT_VERSION, **flows)
    write_bytes(folder / "gas_outage_flows.npz", packed.getvalue())
    if unsolved := sum(np.isnan(each.unserved_kg) for each in outages):
        note = (
            f"After {counted(int(unsolved), 'gas failure')} no flows were found that keep the limits, so no "
            "GFU counts on any gas then (see unserved_kg in failures.csv, which is empty for those)."
        )
        add_to_summary(folder, notes=[note])
