"""The grid's day: dispatch, commitment, prices and reserves."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.findings import counted
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.read import read_power
from gridpipe.cases.power.rules import STORAGE_KINDS
from gridpipe.cases.source import CaseSource
from gridpipe.results.hourly import Hourly
from gridpipe.results.report.axes import Axis
from gridpipe.results.report.colours import (
    BLUES,
    GREEN,
    GREY,
    INK,
    ORANGES,
    PAPER,
    PINK,
    POWER,
    RULE,
    SERIES,
    YELLOW,
    Ramp,
    shades,
)
from gridpipe.results.report.legend import Key
from gridpipe.results.report.page import Figure
from gridpipe.results.report.plot import FULL, Plot, Series, by_hour, largest, spread_by_hour
from gridpipe.results.report.svg import shortened, tip
from gridpipe.results.report.words import reading

MOST_ROWS = 60
"""Of the commitment chart."""
STORED = "In storage units and tanks, at the end of each hour."
SENT = "What the sending end takes. Below 0, that is the to end."


@dataclass(frozen=True)
class PowerDay:
    """The power operator's folder, read back."""

    case: PowerCase
    agreement: Agreement
    dispatch: Hourly
    buses: Hourly
    lines: Hourly
    system: Hourly
    folder: Path

    @classmethod
    def read(cls, folder: Path, agreement: Agreement) -> "PowerDay":
        case = read_power(CaseSource(folder / "inputs" / "case.toml", {}), agreement)
        return cls(
            case,
            agreement,
            Hourly(folder / "dispatch.csv", "unit", case.units.names, case.hours),
            Hourly(folder / "buses.csv", "bus", case.buses.names, case.hours),
            Hourly(folder / "lines.csv", "line", case.lines.names, case.hours),
            Hourly(folder / "hours.csv", None, ["system"], case.hours),
            folder,
        )

    @property
    def kinds(self) -> np.ndarray:
        """Each unit's kind, with "gas" for a GFU and "storage" for both kinds of that."""
        units = self.case.units
        kinds = np.where(np.isin(units.kind, STORAGE_KINDS), "storage", units.kind)
        return np.where(np.isin(units.names, self.agreement.gfu_names), "gas", kinds)


def dispatch_stack(day: PowerDay) -> Figure:
    kinds, p_mw, names = day.kinds, day.dispatch["p_mw"], np.array(day.case.units.names)
    layers = [
        Series(kind.capitalize(), p_mw[kinds == kind].sum(axis=0), colour)
        for kind, colour in (("wind", GREEN), ("solar", YELLOW))
        if kind in kinds
    ]
    for kind, noun, stops in (("thermal", "thermal units", BLUES), ("gas", "GFUs", ORANGES)):
        units = largest(names[kinds == kind].tolist(), p_mw[kinds == kind], noun, most=5)
        layers += map(Series, units, units.values(), shades(stops, len(units)))
    if "storage" in kinds:
        layers.append(Series("Storage", p_mw[kinds == "storage"].sum(axis=0), GREY))
    if (unserved := day.system["unserved_mw"][0]).max() > 1e-3:
        layers.append(Series("Unserved load", unserved, PINK))
    load = Series("Load", day.system["load_mw"][0], INK)
    chart = by_hour("Power", "MW", stack=layers, lines=[load], width=FULL, height=250)
    return Figure(
        "Dispatch", "Gas-fired units (GFUs) are orange. Output above the load line is losses.", chart
    )


def commitment(day: PowerDay) -> Figure:
    units = day.case.units
    on = day.dispatch["on"] > 0.5
    p_mw = day.dispatch["p_mw"]
    kinds = day.kinds
    committed = ~np.isin(kinds, ("storage", "converter"))
    order = np.lexsort((-p_mw.sum(axis=1), -on.sum(axis=1), kinds != "gas"))
    rows = [row for row in order if (on[row].any() or len(order) <= 15) and committed[row]]
    telling = sorted(rows, key=lambda row: kinds[row] != "gas" and on[row].all())[:MOST_ROWS]
    rows = [row for row in rows if row in telling]
    pitch = 22 if len(rows) <= 15 else 14
    names = [shortened(units.names[row]) for row in rows]
    y = Axis("Unit", len(rows) - 0.5, -0.5, dict(enumerate(names)))
    plot = Plot(Axis.counting("Hour", day.case.hours, 24), y, FULL, max(pitch * len(rows), 44), grid=False)
    gas, other = Ramp(ORANGES[1:], 0, 100), Ramp(BLUES[1:], 0, 100)
    plot.ramps += [("GFU output (% of capacity)", gas), ("Other units (%)", other)]
    plot.keys.append(Key("Off", PAPER, outline=RULE))
    for place, row in enumerate(rows):
        ramp, across = gas if kinds[row] == "gas" else other, (place - 0.43, place + 0.43)
        plot.box((0.5, day.case.hours + 0.5), across, "#f7f8fa")
        for hour in np.flatnonzero(on[row]):
            percent = 100 * p_mw[row, hour] / max(units.p_max_mw[row], 1e-9)
            cell = plot.box((hour + 0.53, hour + 1.47), across, ramp(percent))
            tip(cell, units.names[row], [(f"Hour {hour + 1}", reading(p_mw[row, hour], "MW"))])
    return Figure(
        "Commitment",
        f"Which units run, and how hard. {_left_out(on[committed], len(rows))}",
        plot.finished(),
    )


def power_prices(day: PowerDay) -> Figure:
    chart = spread_by_hour("Price", "$/MWh", day.buses["price_per_mwh"], "bus", POWER)
    return Figure(
        "Electricity prices", "The cost of one more MWh at a bus, with the commitment fixed.", chart
    )


def headroom(day: PowerDay) -> Figure:
    up_mw, kinds = day.dispatch["up_mw"], day.kinds
    layers = [
        Series(label, up_mw[kinds == kind].sum(axis=0), colour)
        for label, kind, colour in (
            ("Thermal units", "thermal", BLUES[2]),
            ("GFUs", "gas", ORANGES[2]),
            ("Storage", "storage", GREY),
        )
        if kind in kinds
    ]
    required: Floats = day.case.spinning_reserve_mw
    lines = [Series("Required", required, INK, dashed=True)] if required.any() or not layers else []
    caption = "How far the running units could rise at short notice."
    return Figure("Spinning reserve", caption, by_hour("Reserve", "MW", stack=layers, lines=lines))


def equipment(day: PowerDay) -> list[Figure]:
    """For a case that has storage, tanks or DC links."""
    units, figures = day.case.units, []
    stores, links = [units.names[unit] for unit in units.stores.unit], list(units.links.names)
    for file, element, names, column, title, label, unit, caption in (
        ("storage_units", "unit", stores, "level_mwh", "Stored energy", "Level", "MWh", STORED),
        ("dc_links", "line", links, "flow_mw", "DC links", "Flow", "MW", SENT),
    ):
        if names:
            values = Hourly(day.folder / f"{file}.csv", element, names, day.case.hours)[column]
            shown = largest(names, values, f"{element}s") or {names[0]: values[0]}
            chart = by_hour(label, unit, lines=list(map(Series, shown, shown.values(), SERIES)))
            figures.append(Figure(title, caption, chart))
    return figures


def _left_out(on: np.ndarray, shown: int) -> str:
    hidden = len(on) - shown
    if not hidden:
        return ""
    why = "that stay off all day" if on.any(axis=1).sum() == shown else "that run never, always or least"
    return f"Not shown: {counted(hidden, 'unit')} {why if hidden > 1 else 'more'}."
