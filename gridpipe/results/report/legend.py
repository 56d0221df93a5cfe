"""Legends. They are part of a chart's SVG, so that a saved figure explains itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from gridpipe.results.report.colours import INK, PAPER, Ramp
from gridpipe.results.report.svg import draw, shortened, text_width, write
from gridpipe.results.report.words import number

ROW = 19
DASHES = "5 3"
MARKERS = {
    "circle": "m-1 0a1 1 0 1 0 2 0a1 1 0 1 0-2 0z",
    "square": "m-.9-.9h1.8v1.8h-1.8z",
    "triangle": "m0-1.25 1.2 2.1h-2.4z",
    "diamond": "m0-1.3 1.3 1.3-1.3 1.3-1.3-1.3z",
    "cross": "m-1.1-.6.5-.5.6.6.6-.6.5.5-.6.6.6.6-.5.5-.6-.6-.6.6-.5-.5.6-.6z",
}


@dataclass(frozen=True)
class Key:
    label: str
    colour: str
    shape: str = "square"  # a marker, "line" or "dashes"
    outline: str | None = None


def marker(parent: Element, shape: str, x: float, y: float, size: float, **style: object) -> Element:
    place = f"translate({x:.1f} {y:.1f}) scale({size:.2f})"
    outline = {"stroke": PAPER, "stroke_width": 1.1 / size}
    return draw(parent, "path", d=f"M0 0{MARKERS[shape]}", transform=place, **outline | style)


def draw_keys(parent: Element, keys: Sequence[Key], left: float, top: float, width: float) -> float:
    """Keys in as many rows as they need. Returns the height."""
    x, y = left, top + ROW / 2
    for key in keys:
        label, is_line = shortened(key.label, 44), key.shape in ("line", "dashes")
        swatch = 18 if is_line else 11
        if x > left and x + swatch + 6 + text_width(label) > left + width:
            x, y = left, y + ROW
        if is_line:
            dashes = DASHES if key.shape == "dashes" else None
            draw(
                parent,
                "path",
                d=f"M{x:.1f} {y}h18",
                stroke=key.colour,
                stroke_width=2,
                stroke_dasharray=dashes,
            )
        else:
            marker(parent, key.shape, x + 5, y, 5.5, fill=key.colour, stroke=key.outline or "none")
        write(parent, label, x + swatch + 5, y, fill=INK)
        x += swatch + 22 + text_width(label)
    return y + ROW / 2 - top if keys else 0.0


def draw_ramp(parent: Element, label: str, ramp: Ramp, left: float, y: float) -> float:
    """A colour scale on one row. Returns where it ends."""
    low, high, steps = number(ramp.low), number(ramp.high), 24
    write(parent, label, left, y, fill=INK)
    x = left + text_width(label) + text_width(low) + 20
    write(parent, low, x - 5, y, "end")
    for step, value in enumerate(np.linspace(ramp.low, ramp.high, steps)):
        draw(parent, "rect", x=x + 4 * step, y=y - 5, width=4.5, height=10, fill=ramp(value))
    write(parent, high, x + 4 * steps + 5, y)
    return x + 4 * steps + text_width(high) + 26
