"""The outages that the plan was secured against."""

from dataclasses import dataclass
from pathlib import Path

from gridpipe.cases.arrays import Floats
from gridpipe.results.files import DamagedFile, read_table
from gridpipe.results.hourly import Hourly
from gridpipe.results.report.colours import POWER
from gridpipe.results.report.page import Block, Figure, Table
from gridpipe.results.report.plot import FULL, Series, by_hour
from gridpipe.results.report.words import dollars, reading

MOST_ROWS = 10
COLUMNS = {
    "shed_mwh": "Load shed (MWh)",
    "unavoidable_mwh": "Of that, beyond any schedule",
    "ac_extra_shed_mwh": "More with exact AC",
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
    """From the power operator's folder or the adversary's, worst first."""
    path = next(
        (path for name in ("secured_outages", "outages") if (path := folder / f"{name}.csv").exists()), None
    )
    if path is None:
        return []
    table, worst = read_table(path), {}
    if (folder / "outage_hours.csv").exists():
        hourly = Hourly(folder / "outage_hours.csv", None, ["worst"], hours)
        worst = {
            "shed_mw": hourly["shed_mw"][0],
            "cost": (hourly["cost"] - hourly["unavoidable_cost"])[0].clip(0),
        }
    shown = [key for key in COLUMNS if key in table and (key == "shed_mwh" or set(table[key]) - {"", "0"})]
    try:
        return [
            Outage(
                name,
                float(table["score"][row]),
                {key: float(table[key][row]) if table[key][row] else None for key in shown},
                **({} if row else worst),
            )
            for row, name in enumerate(table["outage"])
        ]
    except (KeyError, ValueError):
        raise DamagedFile(path, "a column is missing or holds text") from None


def outage_blocks(outages: list[Outage], model: str) -> list[Block]:
    if not outages:
        return []
    rows = [
        [
            each.name,
            dollars(each.score),
            *("–" if x is None else reading(round(x, 2)) for x in each.figures.values()),
        ]
        for each in outages[:MOST_ROWS]
    ]
    header = ["Outage", "Cost", *(COLUMNS[key] for key in outages[0].figures)]
    caption = f"What each would cost in a day {model}, beyond the unavoidable. Securing evens these out."
    blocks: list[Block] = [Table("The worst outages", caption, header, rows)]
    if (cost := outages[0].cost) is not None:
        chart = by_hour("Cost", "$", stack=[Series(outages[0].name, cost, POWER)], width=FULL, height=130)
        blocks.append(Figure("When the worst outage hurts", "Its cost in each hour.", chart))
    return blocks
