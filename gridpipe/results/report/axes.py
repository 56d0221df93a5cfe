"""Axes: a range, its ticks and their labels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gridpipe.cases.arrays import Floats
from gridpipe.results.report.svg import shortened
from gridpipe.results.report.words import number

FLAT = 1e-4
"""Values that differ by less than this share are drawn level, so that solver noise is not magnified."""


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    ticks: dict[float, str]
    logarithmic: bool = False

    def share(self, values: ArrayLike) -> Floats:
        """How far along the axis each value lies, from 0 to 1."""
        at = np.asarray(values, dtype=float)
        if self.logarithmic:
            return np.log(np.maximum(at, self.low) / self.low) / math.log(self.high / self.low)
        return (at - self.low) / (self.high - self.low)

    @classmethod
    def linear(cls, label: str, *values: ArrayLike, intervals: int = 5) -> "Axis":
        """From a round number below the values to one above. Pass 0 among them to include it."""
        finite = _finite(values)
        low, high = (round(float(end), 6) for end in (finite.min(), finite.max())) if finite.size else (0, 1)
        if high - low <= FLAT * max(abs(high), 10.0):
            low, high = (0.0, 1.0) if abs(high) < 1e-3 else (low - abs(low) / 20, high + abs(high) / 20)
        step = _round_step((high - low) / intervals)
        first, last = math.floor(low / step + 1e-3), math.ceil(high / step - 1e-3)
        ticks = {n * step: number(round(n * step, 10), digits=9) for n in range(first, last + 1)}
        return cls(label, first * step, last * step, ticks)

    @classmethod
    def log(cls, label: str, *values: ArrayLike) -> "Axis":
        finite = _finite(values)
        powers = np.log10(finite[finite > 0])
        first = math.floor(powers.min())
        last = max(math.ceil(powers.max()), first + 1)
        return cls(
            label, 10.0**first, 10.0**last, {10.0**n: number(10.0**n) for n in range(first, last + 1)}, True
        )

    @classmethod
    def counting(cls, label: str, last: int, most_ticks: int = 12) -> "Axis":
        """Hours or rounds from 1, each with a slot of equal width."""
        steps = (1, 2, 3, 6, 12, 24, 48) if label == "Hour" else (1, 2, 5, 10, 20, 50, 100)
        step = next((step for step in steps if last / step <= most_ticks), math.ceil(last / most_ticks))
        return cls(label, 0.5, last + 0.5, {n: str(n) for n in range(step, last + 1, step)})

    @classmethod
    def categories(cls, label: str, names: Sequence[str]) -> "Axis":
        """Category `n` lies at `n`."""
        return cls(label, -0.5, len(names) - 0.5, dict(enumerate(map(shortened, names))))

    def padded(self) -> "Axis":
        """With room for markers at both ends."""
        room = (self.high - self.low) / 25
        return Axis(self.label, self.low - room, self.high + room, self.ticks)


def _finite(arrays: Sequence[ArrayLike]) -> Floats:
    values = np.concatenate([np.asarray(array, dtype=float).ravel() for array in arrays])
    return values[np.isfinite(values)]


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 2.5, 5, 10) if power * factor >= least * 0.999)
