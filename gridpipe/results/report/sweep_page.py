"""The page of a sweep: its table, and each figure against each setting that was varied."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from gridpipe.cases.findings import counted
from gridpipe.results.report.axes import Axis
from gridpipe.results.report.colours import POWER, SERIES
from gridpipe.results.report.legend import MARKERS, Key
from gridpipe.results.report.page import Card, Figure, Page, Points, Section, Table
from gridpipe.results.report.plot import FULL, HALF, Plot, Series
from gridpipe.results.report.svg import tip
from gridpipe.results.report.trade_off import cost_against_leakage
from gridpipe.results.report.words import dollars, listed, number, reading

Row = Mapping[str, Any]

MEASURES = {
    "cost": ("Cost", "Total and security costs ($)"),
    "unserved_power_mwh": ("Unserved load", "Unserved power (MWh)"),
    "audit_gas_price_error_pct": ("Leakage", "Best observer's error on the gas price (%)"),
}
COLUMNS = {
    "total_cost": "Total cost ($)",
    "security_cost": "Security cost ($)",
    "expected_outage_cost": "Expected outage cost ($)",
    "outages_shedding": "Outages that shed",
    "unserved_power_mwh": "Unserved (MWh)",
    "rounds": "Rounds",
    "audit_gas_price_error_pct": "Gas price error (%)",
    "seconds": "Seconds",
}
MOST_ROWS, MOST_REASONS = 2000, 8


def sweep_page(manifest: Row) -> Page:
    """`manifest` is the content of sweep.json."""
    rows = manifest["rows"]
    good = [
        row | {"cost": row["total_cost"] + row["security_cost"] + (row.get("expected_outage_cost") or 0.0)}
        for row in rows
        if row["status"] == "converged"
    ]
    varied = _varied(rows, manifest["varied"])
    reasons = Counter(f"{row['status']}: {row['reason']}" for row in rows if row.get("reason"))
    troubles = [f"{counted(count, 'run')} ended as {why}" for why, count in reasons.most_common(MOST_REASONS)]
    return Page(
        name=manifest["name"],
        headline=f"{len(good):,} of {counted(len(rows), 'run')} converged{_cost_range(good)}.",
        settings=[f"{key} = {_text(value)}" for key, value in manifest["settings"].items()]
        + [f"{key} varies" for key in varied if key != "name"],
        cards=list(_cards(good, varied)),
        notes=[Points("Runs without a schedule", troubles, warning=True)],
        sections=[
            Section("Privacy", list(cost_against_leakage(good, manifest["varied"]))),
            *(
                Section(MEASURES[m][0], list(_figures(good, m, varied, manifest["sampled"])))
                for m in MEASURES
            ),
            Section("Runs", [_table(rows, varied)]),
        ],
        footer="Plots show the runs that converged.",
    )


def _varied(rows: Sequence[Row], settings: Sequence[str]) -> list[str]:
    """The name of a listed run stands for the settings that follow from it."""

    def count(*keys: str) -> int:
        return len({tuple(_text(row.get(key)) for key in keys) for row in rows})

    return ["name"] * (count("name") > 1) + [key for key in settings if count("name", key) > count("name")]


def _cost_range(good: Sequence[Row]) -> str:
    costs = [row["cost"] for row in good]
    return f", at costs from {dollars(min(costs))} to {dollars(max(costs))}" if len(costs) > 1 else ""


def _cards(good: Sequence[Row], varied: Sequence[str]) -> Iterator[Card]:
    if not good:
        return
    for label, pick in (("Cheapest", min), ("Dearest", max)):
        row = pick(good, key=lambda row: row["cost"])
        yield Card(label, dollars(row["cost"]), _described(row, varied))
    worst = max(good, key=lambda row: row["unserved_power_mwh"])
    if (shed := round(worst["unserved_power_mwh"], 2)) > 0:
        yield Card("Most unserved load", number(shed, "MWh"), _described(worst, varied), warning=True)
    else:
        yield Card("Unserved load", "None", "Every converged run serves all power load.")


def _figures(
    rows: Sequence[Row], measure: str, varied: Sequence[str], sampled: Sequence[str]
) -> Iterator[Figure]:
    rows = [row for row in rows if row.get(measure) is not None]
    if not any(abs(row[measure]) > 1e-3 for row in rows):
        return
    for setting in varied:
        others = [key for key in varied if key != setting and key not in sampled]
        caption = "A point for each run." + " Lower means that more leaks." * measure.startswith("audit")
        chart = _plot(rows, measure, setting, _groups(rows, others), varied)
        yield Figure(
            f"{MEASURES[measure][0]} against {'the run' if setting == 'name' else setting}", caption, chart
        )


def _groups(rows: Sequence[Row], keys: Sequence[str]) -> dict[str, list[Row]]:
    """By as many of the settings as the colours can tell apart."""
    groups = defaultdict(list)
    for row in rows:
        groups[_described(row, keys)].append(row)
    return groups if len(groups) <= len(SERIES) else _groups(rows, keys[:-1])


def _plot(
    rows: Sequence[Row], measure: str, setting: str, groups: Mapping[str, list[Row]], varied: Sequence[str]
) -> Any:
    values: list[Any] = [row.get(setting) for row in rows]
    names = list(dict.fromkeys(map(_text, values)))
    numeric = all(type(value) in (int, float) for value in values)
    x = (
        Axis.linear(setting, values, intervals=min(len(names) - 1, 5) or 1).padded()
        if numeric
        else Axis.categories("Run" if setting == "name" else setting, names)
    )
    y = Axis.linear(MEASURES[measure][1], [row[measure] for row in rows], [0.0] * (measure != "cost"))
    plot = Plot(x, y.padded(), FULL if not numeric and len(names) > 4 else HALF, 220)
    for place, ((label, members), colour, shape) in enumerate(
        zip(groups.items(), SERIES, cycle(MARKERS), strict=False)
    ):
        colour, beside = colour if label else POWER, 0.5 * ((place + 0.5) / len(groups) - 0.5)
        at = np.array(
            [row[setting] if numeric else names.index(_text(row.get(setting))) + beside for row in members]
        )
        heights = np.array([row[measure] for row in members])
        if numeric and 1 < len(set(at)) == len(at) and "sample" not in members[0]:
            plot.line(np.sort(at), Series("", heights[np.argsort(at)], colour), weight=1.2)
        for row, across, height in zip(members, at, heights, strict=True):
            tip(
                plot.point(across, height, colour, shape),
                _described(row, varied),
                [(y.label, reading(height))],
            )
        plot.keys += [Key(label, colour, shape)] * bool(label)
    return plot.finished()


def _table(rows: Sequence[Row], varied: Sequence[str]) -> Table:
    figures = [key for key in COLUMNS if any(row.get(key) is not None for row in rows)]
    cells = [
        [*(_text(row.get(key)) for key in varied), row["status"]]
        + ["–" if row.get(key) is None else number(round(row[key], 2)) for key in figures]
        for row in rows[:MOST_ROWS]
    ]
    caption = "Click a heading to sort. results.csv has every run and every figure."
    return Table("Comparison", caption, [*varied, "Status", *(COLUMNS[key] for key in figures)], cells)


def _described(row: Row, keys: Sequence[str]) -> str:
    return ", ".join(
        row[key] if isinstance(row.get(key), str) else f"{key} = {_text(row.get(key))}" for key in keys
    )


def _text(value: Any) -> str:
    if isinstance(value, list):
        return listed([_text(item) for item in value])
    return "–" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
