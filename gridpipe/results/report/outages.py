"""The outages that were examined, worst first."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gridpipe.cases.arrays import Floats
from gridpipe.results.files import DamagedFile, read_table
from gridpipe.results.folders import evidence_folder
from gridpipe.results.hourly import Hourly
from gridpipe.results.report.colours import POWER
from gridpipe.results.report.page import Block, Figure, Table
from gridpipe.results.report.plot import FULL, Series, by_hour
from gridpipe.results.report.words import dollars, reading
from gridpipe.results.security import with_cause

COLUMNS = {
    "shed_mwh": "Load shed (MWh)",
    "unavoidable_mwh": "Of that, beyond any schedule",
    "ac_extra_shed_mwh": "More with exact AC",
    "weight": "Weight",
}


@dataclass(frozen=True)
class Outage:
    name: str
    score: float
    figures: dict[str, float | None]  # those of COLUMNS that the folder has
    shed_mw: Floats | None = None  # by hour, for the worst only
    cost: Floats | None = None

    @property
    def lines(self) -> list[str]:
        return self.name.split(" + ")


def read_outages(folder: Path, hours: int) -> list[Outage]:
    """The secured ones from the power operator's folder, or all from an older adversary's. Worst first."""
    outages = _read(folder / "secured_outages.csv") or _read(folder / "outages.csv")
    if outages and (folder / "outage_hours.csv").exists():
        hourly = Hourly(folder / "outage_hours.csv", None, ["worst"], hours)
        cost = (hourly["cost"] - hourly["unavoidable_cost"])[0].clip(0)
        outages[0] = replace(outages[0], shed_mw=hourly["shed_mw"][0], cost=cost)
    return outages


def outage_blocks(
    folders: Mapping[str, Path], leading: list[Outage], summary: Mapping[str, Any], model: str
) -> list[Block]:
    """`leading` are those of `read_outages`."""
    if not (outages := _examined(folders, leading, summary)):
        return []
    shown = [key for key in COLUMNS if key == "shed_mwh" or any(each.figures.get(key) for each in outages)]
    rows = [
        [
            str(rank),
            with_cause(summary, each.name),
            dollars(each.score),
            *(_cell(each.figures.get(key), 4 if key == "weight" else 2) for key in shown),
        ]
        for rank, each in enumerate(outages, start=1)
    ]
    header = ["Rank", "Outage", "Cost", *(COLUMNS[key] for key in shown)]
    caption = (
        f"All {len(rows):,} that were examined on the grid, by what each would cost in a day {model}, "
        "beyond the unavoidable."
    ) + " Firm gas is under Gas outages." * bool(summary.get("firm_gas_outages"))
    blocks: list[Block] = [Table("The worst outages", caption, header, rows)]
    if (cost := outages[0].cost) is not None:
        chart = by_hour("Cost", "$", stack=[Series(outages[0].name, cost, POWER)], width=FULL, height=130)
        blocks.append(Figure("When the worst outage hurts", "Its cost in each hour.", chart))
    return blocks


def _examined(folders: Mapping[str, Path], leading: list[Outage], summary: Mapping[str, Any]) -> list[Outage]:
    """The figures of the secured ones stand."""
    folder = evidence_folder(folders)
    is_of_the_plan = summary["worst_case"] != "unchecked"  # an adversary of 0.2 could judge another
    tables = [leading, _read(folder / "outages.csv") if folder and is_of_the_plan else []]
    known: dict[str, Outage] = {}
    for outage in (outage for table in tables for outage in table):
        first = known.get(outage.name, outage)
        known[outage.name] = replace(first, figures=outage.figures | first.figures)
    outages, worst = list(known.values()), bool(leading)
    rest = sorted(
        outages[worst:], key=lambda each: (-round(each.score), -(each.figures.get("shed_mwh") or 0))
    )
    return outages[:worst] + rest


def _read(path: Path) -> list[Outage]:
    if not path.exists():
        return []
    table = read_table(path)
    try:
        return [
            Outage(
                name,
                float(table["score"][row]),
                {key: float(table[key][row]) if table[key][row] else None for key in COLUMNS if key in table},
            )
            for row, name in enumerate(table["outage"])
        ]
    except (KeyError, ValueError):
        raise DamagedFile(path, "a column is missing or holds text") from None


def _cell(figure: float | None, decimals: int) -> str:
    return "–" if figure is None else reading(round(figure, decimals))
