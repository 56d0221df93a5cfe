"""What a page is made of, and its HTML."""

import base64
import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from xml.etree.ElementTree import Element

from jinja2 import Environment, StrictUndefined

from gridpipe.results.report.plot import FULL
from gridpipe.results.report.svg import markup, standalone
from gridpipe.version import __version__


@dataclass(frozen=True)
class Card:
    """One part of the answer."""

    label: str
    value: str
    detail: str
    warning: bool = False


@dataclass(frozen=True)
class Slider:
    """Steps through the frames that `svg.animate` gave a figure."""

    name: str
    labels: Sequence[str]
    start: int


@dataclass(frozen=True)
class Figure:
    title: str
    caption: str
    chart: Element
    slider: Slider | None = None

    @property
    def columns(self) -> int:
        """Of the page's six."""
        return round(6 * float(self.chart.attrib["viewBox"].split()[2]) / FULL)

    @property
    def svg(self) -> str:
        self.chart.set("aria-label", self.title)
        return markup(self.chart)


@dataclass(frozen=True)
class Table:
    title: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    @property
    def numeric(self) -> list[bool]:
        """Which columns are set to the right."""
        cells = zip(*self.rows, strict=True)
        return [all(re.fullmatch(r"[−$\d.,%e]*|–", cell) for cell in column) for column in cells]


@dataclass(frozen=True)
class Points:
    title: str
    sentences: Sequence[str]
    warning: bool = False


Block = Figure | Table | Points


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    name: str
    headline: str
    settings: Sequence[str]
    cards: Sequence[Card]
    notes: Sequence[Points]
    sections: Sequence[Section]
    footer: str

    def saved_figures(self) -> dict[str, str]:
        """Each chart as a file of its own, by name."""
        blocks = (block for section in self.sections for block in section.blocks)
        return {_slug(block.title): standalone(block.chart) for block in blocks if isinstance(block, Figure)}

    def html(self) -> str:
        template, style, script = (
            files(__package__).joinpath(f"page.{kind}").read_text("utf-8") for kind in ("html", "css", "js")
        )
        environment = Environment(
            autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        environment.filters["slug"] = _slug
        environment.filters["kind"] = lambda block: type(block).__name__
        return environment.from_string(template).render(
            page=self,
            sections=[section for section in self.sections if section.blocks],
            style=style,
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            version=__version__,
        )


def _slug(text: str) -> str:
    return "-".join(re.findall(r"[a-z0-9]+", text.lower()))
