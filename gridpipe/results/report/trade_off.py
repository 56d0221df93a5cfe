"""What each defence of a sweep costs, against what it lets the other side infer."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from gridpipe.cases.agreement import Defences
from gridpipe.cases.findings import counted
from gridpipe.results.report.axes import Axis
from gridpipe.results.report.colours import SERIES
from gridpipe.results.report.legend import MARKERS, Key
from gridpipe.results.report.page import Figure
from gridpipe.results.report.plot import FULL, Plot
from gridpipe.results.report.svg import tip
from gridpipe.results.report.words import reading

Row = Mapping[str, Any]

ERROR = "audit_gas_price_error_pct"
DEFENCES = tuple(f"defences.{name}" for name in Defences.model_fields)


def cost_against_leakage(rows: Sequence[Row], varied: Sequence[str]) -> Iterator[Figure]:
    """`rows` converged, and have their `cost`. There is a figure if they differ in their defences."""
    groups = defaultdict(list)
    for row in (row for row in rows if row.get(ERROR) is not None):
        groups[_defence(row)].append(row)
    if len(groups) < 2:
        return
    others = [key for key in varied if key not in DEFENCES and not key.endswith("noise_seed")]

    def study(row: Row) -> str:
        return repr([row.get(key) for key in others])

    open_cost = {study(row): row["cost"] for row in rows if not _defence(row)}
    paired = all(open_cost.get(study(row)) for members in groups.values() for row in members)

    def height(row: Row) -> float:
        return 100 * (row["cost"] - (base := open_cost[study(row)])) / abs(base) if paired else row["cost"]

    points = {
        name: np.array([(row[ERROR], height(row)) for row in members]) for name, members in groups.items()
    }
    errors, heights = np.vstack(list(points.values())).T
    x = Axis.linear("Best observer's error on the gas price (%)", errors, 0.0)
    y = Axis.linear("Extra cost (%)" if paired else "Total and security costs ($)", heights)
    plot = Plot(x.padded(), y.padded(), FULL, 260)
    for (name, runs), colour, shape in zip(points.items(), cycle(SERIES), cycle(MARKERS)):
        for error, cost in runs if len(runs) > 1 else ():
            plot.point(error, cost, colour, shape, 3).set("opacity", "0.45")
        label, (error, cost) = name or "no defence", runs.mean(axis=0)
        readings = [(x.label, reading(error)), (y.label, reading(cost))]
        tip(plot.point(error, cost, colour, shape, 7), f"{label}, {counted(len(runs), 'run')}", readings)
        plot.keys.append(Key(label, colour, shape))
    caption = "A large mark is a defence's mean. Further right is more private, and lower is cheaper."
    against = " Each run's cost is set against that of the same run with no defence." * paired
    yield Figure("Cost against leakage", caption + against, plot.finished())


def _defence(row: Row) -> str:
    return ", ".join(
        f"{key.removeprefix('defences.')} = {str(row[key]).lower()}" for key in DEFENCES if row.get(key)
    )
