"""What gas outages leave the GFUs and, for the gas operator alone, which element each was."""

from collections.abc import Mapping
from pathlib import Path

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.gfus import gas_outage_name
from gridpipe.results.files import read_table
from gridpipe.results.gfus import read_gas_outage_table, read_schedule
from gridpipe.results.report.colours import INK, SERIES
from gridpipe.results.report.page import Block, Figure, Table
from gridpipe.results.report.plot import FULL, Series, by_hour
from gridpipe.results.report.words import number

MOST_LINES, MOST_ROWS = 4, 40


def gas_outage_blocks(operators: Mapping[str, Path], agreement: Agreement) -> list[Block]:
    if not (agreement.gas_may_fail and operators):
        return []
    folder = next(iter(operators.values()))
    lines = [Series("Asked for", read_schedule(folder, agreement).highest_mw.sum(axis=0), INK, dashed=True)]
    for place, mw in enumerate(read_gas_outage_table(folder, agreement, "gas_mw")[:MOST_LINES]):
        lines.append(Series(gas_outage_name(place + 1).capitalize(), mw.sum(axis=0), SERIES[place]))
    caption = "What all GFUs could still make on gas after the largest outages."
    chart = Figure("Gas outages", caption, by_hour("Output", "MW", lines=lines, width=FULL))
    return [chart, *(_causes(operators["gas"]) if "gas" in operators else [])]


def _causes(folder: Path) -> list[Block]:
    table = read_table(folder / "failures.csv")
    columns = (table[key] for key in ("outage", "kind", "element", "from_hour", "cut_mwh", "unserved_kg"))
    sent = sorted(
        (row for row in zip(*columns, strict=True) if row[0]), key=lambda row: (len(row[0]), row[0])
    )
    rows = [
        [outage, f"{kind} {element}", hour, number(float(mwh)), number(float(kg or "nan") / 1000)]
        for outage, kind, element, hour, mwh, kg in sent[:MOST_ROWS]
    ]
    header = ["Outage", "What fails", "From hour", "GFUs cut (MWh)", "Firm load shed (t)"]
    caption = f"Of {len(table['kind'])} failures that were tried. Only the gas operator knows this."
    return [Table("What each gas outage is", caption, header, rows)] if rows else []
