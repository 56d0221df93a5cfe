"""Every outage by hour: what it costs, what it sheds, and the limit that binds."""

from collections import Counter
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.results.files import DamagedFile, read_table
from gridpipe.results.hourly import SHED_MW, Hourly
from gridpipe.results.report.axes import Axis
from gridpipe.results.report.colours import HEAT, INK, PAPER, Ramp
from gridpipe.results.report.legend import Key
from gridpipe.results.report.page import Block, Figure, Table
from gridpipe.results.report.plot import FULL, Plot
from gridpipe.results.report.svg import shortened, tip
from gridpipe.results.report.words import dollars, reading

MOST_DRAWN = 200


@dataclass(frozen=True)
class OutageHours:
    """Outage by hour, the costliest first."""

    names: list[str]
    cost: Floats
    score: Floats
    shed_mw: Floats
    limit: np.ndarray
    all_optimised: bool


def outage_hour_blocks(folder: Path | None, hours: int, model: str) -> list[Block]:
    """`model` says on which power flow the costs hold."""
    if (
        folder is None
        or not (path := folder / "outages_by_hour.csv").exists()
        or not (day := _read(path, hours)).names
    ):
        return []
    return [_chart(day, model), _table(day, model)]


def _read(path: Path, hours: int) -> OutageHours:
    text = read_table(path)
    if not {"outage", "limit"} <= text.keys():
        raise DamagedFile(path, "the column outage or limit is missing")
    names = list(dict.fromkeys(text["outage"]))
    table = Hourly(path, "outage", names, hours)
    order = np.argsort(-table["cost"].sum(axis=1), kind="stable")
    cost, score, shed_mw = (table[column][order] for column in ("cost", "score", "shed_mw"))
    limit, optimised = table.text("limit")[order], "optimised" not in text or bool(table["optimised"].all())
    return OutageHours([names[row] for row in order], cost, score, shed_mw, limit, optimised)


def _chart(day: OutageHours, model: str) -> Figure:
    (count, hours), names = day.cost[:MOST_DRAWN].shape, day.names[:MOST_DRAWN]
    y = Axis("Outage", count - 0.5, -0.5, dict(enumerate(map(shortened, names))))
    plot = Plot(
        Axis.counting("Hour", hours, 24), y, FULL, max((22 if count <= 15 else 14) * count, 44), grid=False
    )
    digits = np.log10(np.maximum(day.cost, 1.0))
    ramp = Ramp(("#f7f8fa", *HEAT[1:]), 0, max(float(np.ceil(digits.max())), 1.0))
    plot.ramps.append(("Cost of the hour (log₁₀ $)", ramp))
    plot.keys.append(Key("Sheds load", PAPER, outline=INK))
    for row, hour in product(range(count), range(hours)):
        sheds = day.shed_mw[row, hour] > SHED_MW
        outline = {"stroke": INK, "stroke_width": 1.2} if sheds else {}
        cell = plot.box(
            (hour + 0.55, hour + 1.45), (row - 0.41, row + 0.41), ramp(digits[row, hour]), **outline
        )
        readings = [("Cost", dollars(day.cost[row, hour])), ("Limit", day.limit[row, hour] or "none")]
        tip(
            cell,
            f"{names[row]}, hour {hour + 1}",
            readings + [("Shed", reading(day.shed_mw[row, hour], "MW"))] * bool(sheds),
        )
    rest = f" The {len(day.names) - count} cheapest are left out." * (len(day.names) > count)
    caption = f"Redispatch and lost load {model}. Point at an hour for the limit that binds.{rest}"
    return Figure("Every outage by hour", caption, plot.finished())


def _table(day: OutageHours, model: str) -> Table:
    rows = []
    for name, cost, score, shed_mw, limits in zip(
        day.names, day.cost, day.score, day.shed_mw, day.limit, strict=True
    ):
        blame: Counter[str] = Counter()
        for limit, dollars_in_hour in zip(limits, cost, strict=True):
            blame[limit] += dollars_in_hour
        hurts = cost.sum() >= 0.5
        rows.append(
            [
                name,
                dollars(cost.sum()),
                dollars(score.sum()),
                reading(round(shed_mw.sum(), 2)),
                str(cost.argmax() + 1) if hurts else "–",
                (blame.most_common(1)[0][0] or "losses alone") if hurts else "–",
            ]
        )
    header = [
        "Outage",
        "Cost",
        "That a schedule can influence",
        "Load shed (MWh)",
        "Costliest hour",
        "What binds most",
    ]
    caption = f"If it lasted all day, {model}. Each hour is in outages_by_hour.csv."
    if not day.all_optimised:
        caption += (
            " Where only the losses change, a cost is that of a power flow, and a cheaper way may exist."
        )
    return Table("Every outage", caption, header, rows[:MOST_DRAWN])
