"""What gas outages leave the GFUs and, for the gas operator alone, which element each was."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.gas.failures import SHEDDING_KG
from gridpipe.cases.gfus import gas_outage_name
from gridpipe.results.files import DamagedFile, read_table
from gridpipe.results.gfus import read_gas_outage_table, read_schedule
from gridpipe.results.report.colours import INK, SERIES
from gridpipe.results.report.page import Block, Figure, Table
from gridpipe.results.report.plot import FULL, Series, by_hour
from gridpipe.results.report.words import number

MOST_LINES = 4


class _Failure(NamedTuple):
    outage: str  # empty unless it was sent
    element: str
    hour: str
    cut_mwh: float
    lost_kg: float  # of firm gas. In runs of 0.2, NaN where no flows were found


def gas_outage_blocks(operators: Mapping[str, Path], agreement: Agreement) -> list[Block]:
    has_failures = "gas" in operators and (operators["gas"] / "failures.csv").exists()
    causes = _causes(operators["gas"]) if has_failures else []
    if not (agreement.gas_may_fail and operators):
        return causes
    folder = next(iter(operators.values()))
    lines = [Series("Asked for", read_schedule(folder, agreement).highest_mw.sum(axis=0), INK, dashed=True)]
    for place, mw in enumerate(read_gas_outage_table(folder, agreement, "gas_mw")[:MOST_LINES]):
        lines.append(Series(gas_outage_name(place + 1).capitalize(), mw.sum(axis=0), SERIES[place]))
    caption = "What all GFUs could still make on gas after the largest outages."
    chart = Figure("Gas outages", caption, by_hour("Output", "MW", lines=lines, width=FULL))
    return [*causes, chart] if len(lines) > 1 else causes


def _causes(folder: Path) -> list[Block]:
    """Those that were sent, and each element that sheds firm gas at the hour in which it sheds most."""
    failures = sorted(
        _read(folder / "failures.csv"),
        key=lambda each: (-_shed_kg(each), not each.outage, len(each.outage), each.outage),
    )
    worst = {each.element: each for each in reversed(failures)}
    rows = [
        [
            each.element,
            each.hour,
            number(round(each.lost_kg, 0)),
            number(round(each.cut_mwh, 2)),
            each.outage or "–",
        ]
        for each in failures
        if each.outage or (each is worst[each.element] and _shed_kg(each))
    ]
    header = ["What fails", "From hour", "Firm gas shed (kg)", "GFUs cut (MWh)", "Sent as"]
    caption = f"Of {len(failures):,} failures that were tried. Only the gas operator knows this."
    return [Table("The gas outages that shed firm gas or cut a GFU", caption, header, rows)] if rows else []


def _shed_kg(failure: _Failure) -> float:
    """Without flows, nothing is known to be served."""
    return math.inf if math.isnan(failure.lost_kg) else failure.lost_kg * (failure.lost_kg > SHEDDING_KG)


def _read(path: Path) -> list[_Failure]:
    table = read_table(path)
    lost = "lost_kg" if "lost_kg" in table else "unserved_kg"
    try:
        columns = [table[key] for key in ("outage", "kind", "element", "from_hour", "cut_mwh", lost)]
        return [
            _Failure(outage, f"{kind} {element}", hour, float(mwh), float(kg or "nan"))
            for outage, kind, element, hour, mwh, kg in zip(*columns, strict=True)
        ]
    except (KeyError, ValueError):
        raise DamagedFile(path, "a column is missing or holds text") from None
