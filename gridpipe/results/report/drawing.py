"""A network on the page: where its edges run, and where labels and symbols find room."""

from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from gridpipe.cases.arrays import Floats, Ints
from gridpipe.results.report.colours import INK, PAPER
from gridpipe.results.report.svg import Reading, draw, path, shortened, text_width, tip, write

BEND = 9.0
"""How far apart parallel edges run at their middles."""
SMALLEST_LABELLED = 5.5
DIRECTIONS = np.exp(2j * np.pi * np.arange(24) / 24)


class Drawing:
    """Points are complex numbers. Layers are stacked in the order of the attributes."""

    def __init__(
        self, names: Sequence[str], points: Floats, first: Ints, second: Ints, spacing: float
    ) -> None:
        self.names, self.at = names, points[:, 0] + 1j * points[:, 1]
        self.first, self.second = first, second
        self.radius = float(np.clip(spacing / 7.5, 1.2, 12))
        self.layers = self.below, self.edges, self.nodes, self.above = [Element("g") for _ in range(4)]
        self.middles = self._middles()
        self._taken: list[list[complex]] = [[] for _ in names]
        for one, other in zip(first, second, strict=True):
            self._taken[one].append(unit(self.at[other] - self.at[one]))
            self._taken[other].append(unit(self.at[one] - self.at[other]))

    def edge(self, index: int, title: str, readings: Sequence[Reading]) -> Element:
        """The visible stroke. A wider, unseen one catches the pointer."""
        ends = self.at[self.first[index]], self.middles[index], self.at[self.second[index]]
        group = tip(draw(self.edges, "g", fill="none"), title, readings)
        data = path(map(xy, ends))
        draw(group, "path", d=data, stroke=PAPER, stroke_width=self.radius, opacity=0, data_band="")
        return draw(group, "path", d=data, stroke_linejoin="round")

    def node(self, index: int, title: str, readings: Sequence[Reading]) -> Element:
        x, y = xy(self.at[index])
        return tip(draw(self.nodes, "circle", cx=x, cy=y, r=self.radius), title, readings)

    def label(self, index: int) -> Element | None:
        """Returns the label if it lies inside the node. A crowded drawing leaves names to the tooltips."""
        name, size = self.names[index], min(1.1 * self.radius, 12.0)
        if self.radius < SMALLEST_LABELLED:
            return None
        if all(len(other) <= 3 for other in self.names):
            return write(self.above, name, *xy(self.at[index]), "middle", fill=INK, font_size=size)
        self.caption(self.beside(index, 3), index, shortened(name, 14), size=min(size, 11.0))
        return None

    def caption(self, at: complex, node: int, text: str, size: float = 11.0, **style: object) -> None:
        """Text that touches a point, on its side away from a node."""
        away = unit(at - self.at[node])
        centre = at + away.real * text_width(text, size) / 2 + 1j * away.imag * size / 2
        halo = {"stroke": PAPER, "stroke_width": 3, "paint_order": "stroke", "stroke_linejoin": "round"}
        look: dict[str, Any] = {"fill": INK} | halo | style
        write(self.above, text, *xy(centre), "middle", font_size=size, **look)

    def beside(self, node: int, clearance: float) -> complex:
        """A point near a node, in the direction furthest from its edges and earlier symbols."""
        taken = np.array(self._taken[node] or [1j])
        direction = DIRECTIONS[abs(DIRECTIONS[:, None] - taken).min(axis=1).argmax()]
        self._taken[node].append(direction)
        return self.at[node] + direction * (self.radius + clearance)

    def _middles(self) -> np.ndarray:
        parallel: dict[tuple[int, int], list[int]] = {}
        for edge, ends in enumerate(zip(self.first, self.second, strict=True)):
            parallel.setdefault((min(ends), max(ends)), []).append(edge)
        middles = (self.at[self.first] + self.at[self.second]) / 2
        for (one, other), edges in parallel.items():
            across = 1j * unit(self.at[other] - self.at[one]) * min(BEND, self.radius)
            middles[edges] += across * (np.arange(len(edges)) - (len(edges) - 1) / 2)
        return middles


def unit(vector: complex) -> complex:
    return vector / abs(vector) if vector else 1


def xy(point: complex) -> tuple[float, float]:
    return float(point.real), float(point.imag)
