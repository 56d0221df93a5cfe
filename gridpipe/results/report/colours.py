"""Colours that colour-blind readers can tell apart: Okabe and Ito's set, and ramps that darken steadily."""

import math
from dataclasses import dataclass

import numpy as np

INK, MUTED, RULE, FAINT, PAPER = "#1c2530", "#566270", "#c5ccd4", "#e9edf1", "#ffffff"
BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, GREY = (
    "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#7b8794",
)  # fmt: skip
SERIES = (BLUE, RED, GREEN, ORANGE, PINK, SKY, INK, GREY)
POWER, GAS = BLUE, RED
"""Whatever belongs to one operator has its colour throughout."""

HEAT = ("#c9d1d9", "#e8c468", "#e67e22", "#b5281e", "#4d0a2a")
BLUES = ("#e3eff8", "#9cc7e6", "#3d8fc6", "#0b5a94", "#0a2f52")
ORANGES = ("#fdebd3", "#f8c27e", "#ec8f2e", "#c2560a", "#7a3000")
TEALS = ("#f2f7d9", "#a9dbb8", "#47b0b8", "#216fa6", "#1b2a6b")


@dataclass(frozen=True)
class Ramp:
    """Colours for the numbers from `low` to `high`."""

    stops: tuple[str, ...]
    low: float = 0.0
    high: float = 1.0

    def share(self, value: float) -> float:
        span = self.high - self.low
        return min(max((value - self.low) / span, 0.0), 1.0) if span > 0 and math.isfinite(value) else 0.0

    def __call__(self, value: float) -> str:
        position = self.share(value) * (len(self.stops) - 1)
        below = min(int(position), len(self.stops) - 2)
        first, second = (bytes.fromhex(stop[1:]) for stop in self.stops[below : below + 2])
        mixed = (round(a + (b - a) * (position - below)) for a, b in zip(first, second, strict=True))
        return f"#{bytes(mixed).hex()}"

    def ink(self, value: float) -> str:
        """A colour for text on top."""
        return PAPER if self.share(value) > 0.55 else INK


def shades(stops: tuple[str, ...], count: int) -> list[str]:
    """From dark to light, short of both ends."""
    return [Ramp(stops)(share) for share in (np.linspace(0.85, 0.2, count) if count > 1 else [0.6])]
