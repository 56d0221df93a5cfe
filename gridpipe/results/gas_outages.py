"""The gas operator's files on gas outages. Only these say which element each was.

failures.csv          kind, element, from_hour, outage (its name, if it was sent), cut_mwh, unserved_kg, and
                      lost_kg, which leaves out what the plan itself sheds
gas_outages.csv       outage, unit, hour, gas_mw: the schedules as they were sent
gas_outage_flows.npz  the pressures and flows of each of them, by its number, and of each element's worst
                      failure that was not sent, by its row in failures.csv
"""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.algorithms.gas.aftermath import GasOutage
from gridpipe.algorithms.gas.outages import expected_cost, to_send, worst_by_element
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.findings import counted, listed
from gridpipe.cases.gas.case import GasCase
from gridpipe.cases.gas.failures import SHEDDING_KG
from gridpipe.cases.gfus import Schedule, gas_outage_name
from gridpipe.results.files import FORMAT_VERSION, write_bytes, write_table
from gridpipe.results.gfus import write_gas_outage_table
from gridpipe.results.summary import add_to_summary

FAILURE_TABLES_VERSION = 2
"""Version 1, which no summary states, had no `lost_kg`, no figures, and only the flows of what was sent."""


def write_gas_outages(
    folder: Path, case: GasCase, agreement: Agreement, asked: Schedule, outages: Sequence[GasOutage]
) -> None:
    """`case` has the true prices."""
    write_table(
        folder / "failures.csv",
        {
            "kind": [each.failure.kind for each in outages],
            "element": [each.failure.name(case) for each in outages],
            "from_hour": [each.failure.hour + 1 for each in outages],
            "outage": [each.number and gas_outage_name(each.number) for each in outages],
            "cut_mwh": [(asked.highest_mw - each.mw).sum() for each in outages],
            "unserved_kg": [each.unserved_kg for each in outages],
            "lost_kg": [each.lost_kg for each in outages],
        },
    )
    write_gas_outage_table(folder, agreement, gas_mw=to_send(tuple(outages), agreement))
    flows: dict[str, Any] = {
        f"{each.number or f'row{row}'}_{name}": x
        for row, each in enumerate(outages, start=1)
        for name, x in each.flows.items()
    }
    np.savez_compressed(packed := io.BytesIO(), format_version=FORMAT_VERSION, **flows)
    write_bytes(folder / "gas_outage_flows.npz", packed.getvalue())
    _summarise(folder, case, agreement, outages)


def _summarise(folder: Path, case: GasCase, agreement: Agreement, outages: Sequence[GasOutage]) -> None:
    worst = sorted(worst_by_element(outages).values(), key=lambda each: -each.lost_kg)
    shedding = [each for each in worst if each.lost_kg > SHEDDING_KG]
    unsolved = [each.failure.title(case) for each in outages if np.isnan(each.unserved_kg)]
    sent = sorted((each.number, each.failure.title(case)) for each in outages if each.number)
    notes = [
        f"If {each.failure.title(case)} fails in hour {each.failure.hour + 1}, {each.lost_kg:,.0f} kg of "
        f"firm gas {'count as' if np.isnan(each.unserved_kg) else 'go'} unserved. No other gas failure loses "
        "more (see lost_kg in failures.csv)."
        for each in shedding[:1]
    ]
    if unsolved:
        notes.append(
            f"After {counted(len(unsolved), 'gas failure')}, of {listed(list(dict.fromkeys(unsolved)))}, no "
            "flows were found that keep the limits. No GFU counts on any gas then, all firm load counts as "
            "lost, and the day is not secure (see unserved_kg in failures.csv, which is empty for those)."
        )
    add_to_summary(
        folder,
        failure_tables_version=FAILURE_TABLES_VERSION,
        expected_outage_cost=expected_cost(case, agreement, outages),
        outage_firm_gas_kg=worst[0].lost_kg if worst else 0.0,
        secure=not (shedding or unsolved),
        outages_shedding=len(shedding),
        shedding_outages=[each.failure.title(case) for each in shedding],
        outages_examined=len(worst),
        gas_outage_causes={gas_outage_name(number): title for number, title in sent},
        notes=notes,
    )
