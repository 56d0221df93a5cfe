"""SVG elements. ElementTree escapes all text, so a name from a user's file stays text.

Style is set by attributes and not by the page's CSS, so that a chart looks the same when saved alone.
"""

import json
import math
from collections.abc import Iterable, Sequence
from copy import deepcopy
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

from gridpipe.results.report.colours import INK, MUTED

FONT = "Helvetica Neue, Helvetica, Arial, Liberation Sans, sans-serif"
FONT_SIZE = 12

Reading = tuple[str, str | Sequence[str]]
"""A line of a tooltip: a label, and a value or one for each position of a slider."""


def canvas(width: float, height: float) -> Element:
    size = {"viewBox": f"0 0 {width:g} {height:g}", "font-family": FONT, "font-size": str(FONT_SIZE)}
    return Element("svg", size, xmlns="http://www.w3.org/2000/svg", fill=INK, role="img")


def draw(parent: Element, tag: str, **attributes: Any) -> Element:
    """Underscores in attribute names become hyphens, and None leaves an attribute out."""
    given = {name.replace("_", "-"): value for name, value in attributes.items() if value is not None}
    return SubElement(parent, tag, {name: _spelled(value) for name, value in given.items()})


def write(
    parent: Element, text: str, x: float, y: float, anchor: str = "start", **attributes: Any
) -> Element:
    """Text whose middle is at height `y`."""
    label = draw(parent, "text", x=x, y=y, dy="0.35em", text_anchor=anchor, **{"fill": MUTED} | attributes)
    label.text = text
    return label


def path(points: Iterable[Sequence[float]]) -> str:
    """Path data, with a gap wherever a point is not finite."""
    steps, pen = [], "M"
    for x, y in points:
        if math.isfinite(x) and math.isfinite(y):
            steps.append(f"{pen}{x:.1f} {y:.1f}")
            pen = "L"
        else:
            pen = "M"
    return "".join(steps)


def tip(element: Element, title: str, readings: Iterable[Reading] = ()) -> Element:
    """What the page shows while the pointer is over an element."""
    element.set("data-tip", _json([title, *readings]))
    return element


def animate(element: Element, start: int, **frames: Iterable[Any]) -> Element:
    """Give attributes (or `text`) one value for each position of the figure's slider, which is at `start`."""
    spelled = {name.replace("_", "-"): [_spelled(v) for v in values] for name, values in frames.items()}
    for name, values in spelled.items():
        if name == "text":
            element.text = values[start]
        else:
            element.set(name, values[start])
    if changing := {name: values for name, values in spelled.items() if len(set(values)) > 1}:
        element.set("data-frames", _json(changing))
    return element


def text_width(text: str, size: float = FONT_SIZE) -> float:
    """An estimate, since no font is at hand."""
    return size * sum(0.34 if c in " .,:;'()iljtf1-" else 0.74 if c.isupper() else 0.6 for c in text)


def shortened(name: str, most: int = 22) -> str:
    return name if len(name) <= most else f"{name[: most - 1]}…"


def markup(element: Element) -> str:
    return tostring(element, encoding="unicode")


def standalone(chart: Element) -> str:
    """The chart as it first shows, without the data behind its tooltips and other frames."""
    copy = deepcopy(chart)
    for part in copy.iter():
        part[:] = [child for child in part if "data-band" not in child.attrib]
        part.attrib = {name: value for name, value in part.attrib.items() if not name.startswith("data-")}
    copy.attrib |= dict(zip(("width", "height"), copy.attrib["viewBox"].split()[2:], strict=True))
    return markup(copy)


def _spelled(value: Any) -> str:
    return f"{round(value, 2):g}" if isinstance(value, float) else str(value)


def _json(content: Any) -> str:
    return json.dumps(content, separators=(",", ":"), ensure_ascii=False)
