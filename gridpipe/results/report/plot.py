"""Charts with two axes: lines, stacked bars, points and heat maps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import ArrayLike

from gridpipe.cases.arrays import Floats
from gridpipe.results.report.axes import Axis
from gridpipe.results.report.colours import FAINT, INK, PAPER, RULE, SERIES, Ramp
from gridpipe.results.report.legend import DASHES, ROW, Key, draw_keys, draw_ramp, marker
from gridpipe.results.report.svg import Reading, canvas, draw, path, text_width, tip, write
from gridpipe.results.report.words import reading

FULL, HALF = 1080, 520
"""Widths, chosen so that text has the same size on the page in each."""


@dataclass(frozen=True)
class Series:
    label: str
    values: Floats
    colour: str
    dashed: bool = False


class Plot:
    """Draw marks in the axes' own units, then take `finished()`."""

    def __init__(
        self, x: Axis, y: Axis, width: float = HALF, height: float = 190, *, grid: bool = True
    ) -> None:
        self.x, self.y, self.width, self.height = x, y, width, height
        self.left = max(text_width(label) for label in ("", *y.ticks.values())) + (32 if y.label else 14)
        self.right = width - 12
        self.keys: list[Key] = []
        self.ramps: list[tuple[str, Ramp]] = []
        self.area = Element("g")
        self._draw_axes(grid)

    def at_x(self, values: ArrayLike) -> Floats:
        return self.left + self.x.share(values) * (self.right - self.left)

    def at_y(self, values: ArrayLike) -> Floats:
        return (1 - self.y.share(values)) * self.height

    def trace(self, x: ArrayLike, y: ArrayLike) -> str:
        return path(zip(self.at_x(x), self.at_y(y), strict=True))

    def line(self, x: ArrayLike, series: Series, weight: float = 2) -> Element:
        if series.label:
            self.keys.append(Key(series.label, series.colour, "dashes" if series.dashed else "line"))
        if np.size(x) == 1:
            x = np.add(x, [-0.4, 0.4])
            series = Series("", series.values.repeat(2), series.colour, series.dashed)
        style = {"stroke_dasharray": DASHES if series.dashed else None, "stroke_linejoin": "round"}
        data = self.trace(x, series.values)
        return draw(
            self.area, "path", d=data, fill="none", stroke=series.colour, stroke_width=weight, **style
        )

    def point(self, x: float, y: float, colour: str, shape: str = "circle", size: float = 4.5) -> Element:
        return marker(self.area, shape, float(self.at_x(x)), float(self.at_y(y)), size, fill=colour)

    def box(self, x: tuple[float, float], y: tuple[float, float], fill: str, **style: object) -> Element:
        (left, right), (top, bottom) = sorted(self.at_x(x)), sorted(self.at_y(y))
        return draw(
            self.area, "rect", x=left, y=top, width=right - left, height=bottom - top, fill=fill, **style
        )

    def stack(self, layers: Sequence[Series]) -> None:
        """Bars at 1, 2, 3 and so on. What is negative hangs below the axis."""
        above, below = np.zeros((2, len(layers[0].values)))
        for layer in layers:
            self.keys.append(Key(layer.label, layer.colour))
            for slot, value in enumerate(layer.values):
                base = above if value > 0 else below
                if abs(value) > 1e-4 * (self.y.high - self.y.low):
                    self.box((slot + 0.56, slot + 1.44), (base[slot], base[slot] + value), layer.colour)
                    base[slot] += value

    def slot_tips(self, slots: int, readings: Callable[[int], Sequence[Reading]]) -> None:
        """A tooltip over the whole height of each hour or round."""
        for slot in range(slots):
            band = self.box((slot + 0.5, slot + 1.5), (self.y.low, self.y.high), INK, opacity=0, data_band="")
            tip(band, f"{self.x.label} {slot + 1}", readings(slot))

    def finished(self) -> Element:
        legend, x = Element("g"), 0.0
        for label, ramp in self.ramps:
            x = draw_ramp(legend, label, ramp, x, ROW / 2)
        top = max(draw_keys(legend, self.keys, x, 0, self.width - x), ROW * bool(self.ramps)) + 12
        self.area.set("transform", f"translate(0 {top:g})")
        root = canvas(self.width, top + self.height + 42)
        root.extend([legend, self.area])
        return root

    def _draw_axes(self, grid: bool) -> None:
        area, bottom = self.area, self.height
        for value, label in self.y.ticks.items():
            y = float(self.at_y(value))
            write(area, label, self.left - 7, y, "end")
            if grid:
                draw(area, "path", d=path([(self.left, y), (self.right, y)]), stroke=FAINT)
        draw(area, "path", d=path([(self.left, bottom), (self.right, bottom)]), stroke=RULE)
        room = (self.right - self.left) / max(len(self.x.ticks), 1)
        crowded = any(text_width(label) + 4 > room for label in self.x.ticks.values())
        for value, label in self.x.ticks.items():
            x = float(self.at_x(value))
            size = max(min(12 * (room - 4) / text_width(label or " "), 11.0), 7.0) if crowded else None
            draw(area, "path", d=path([(x, bottom), (x, bottom + 4)]), stroke=RULE)
            write(area, label, x, bottom + 13, "middle", font_size=size)
        write(area, self.x.label, (self.left + self.right) / 2, bottom + 32, "middle", fill=INK)
        write(area, self.y.label, -bottom / 2, 8, "middle", fill=INK, transform="rotate(-90)")


def by_hour(
    label: str,
    unit: str,
    *,
    stack: Sequence[Series] = (),
    lines: Sequence[Series] = (),
    width: float = HALF,
    height: float = 190,
    from_zero: bool = True,
) -> Element:
    """Stacked bars and lines against the hour, with every value in the tooltip."""
    every = [*lines, *reversed(stack)]
    hours, layers = len(every[0].values), np.array([layer.values for layer in stack])
    extremes = [np.maximum(layers, 0).sum(axis=0), np.minimum(layers, 0).sum(axis=0)] if stack else []
    y = Axis.linear(f"{label} ({unit})", *extremes, *(line.values for line in lines), [0.0] * from_zero)
    plot = Plot(Axis.counting("Hour", hours, round(width / 44)), y, width, height)
    if stack:
        plot.stack(stack)
    for line in lines:
        plot.line(np.arange(1, hours + 1), line)
    plot.slot_tips(hours, lambda hour: [(s.label or label, reading(s.values[hour], unit)) for s in every])
    return plot.finished()


def largest(names: Sequence[str], values: Floats, noun: str, most: int = len(SERIES)) -> dict[str, Floats]:
    """The largest rows by name, and the sum of the rest. Rows of zeros are left out."""
    size = np.abs(values).sum(axis=1)
    order = [row for row in np.argsort(-size, kind="stable") if size[row] > 1e-3]
    named, rest = (order, []) if len(order) <= most else (order[: most - 1], order[most - 1 :])
    others = {f"{len(rest)} other {noun}": values[rest].sum(axis=0)} if rest else {}
    return {names[row]: values[row] for row in named} | others


def spread_by_hour(label: str, unit: str, values: Floats, noun: str, colour: str) -> Element:
    """The range and the median over the rows."""
    hours = np.arange(1, values.shape[1] + 1)
    low, median, high = np.percentile(values, [0, 50, 100], axis=0)
    plot = Plot(Axis.counting("Hour", len(hours)), Axis.linear(f"{label} ({unit})", values, 0))
    pale = Ramp((PAPER, colour))(0.25)
    for hour, bottom, top in zip(hours, low, high, strict=True):
        plot.box((hour - 0.5, hour + 0.5), (bottom, top), pale, shape_rendering="crispEdges")
    plot.line(hours, Series(f"Median {noun}", median, colour))
    plot.keys.append(Key("Lowest to highest", pale))
    rows = {"Highest": high, "Median": median, "Lowest": low}
    plot.slot_tips(len(hours), lambda hour: [(name, reading(row[hour], unit)) for name, row in rows.items()])
    return plot.finished()
