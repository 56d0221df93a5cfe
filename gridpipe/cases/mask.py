"""The price mask: a secret factor on all of one operator's prices. docs/privacy.md proves what it hides.

Multiplying by a random float would leave the true prices in the last bits of the masked ones. So prices are
split into a level, a whole number of steps on a logarithmic scale, and their ratios to it. The noise is a
whole number of steps too, drawn without floating point, and the masked prices are built from those two alone.
"""

import hashlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count, takewhile
from typing import Self

import numpy as np

from gridpipe.cases.arrays import Floats

STEPS = 1000
"""The steps of the level in a factor of e, so that each is 0.1%."""
DUST = 1e-12
"""A price below this share of the largest is what rounding left of a zero."""


def epsilon(scale: float, factor: float) -> float:
    """The log of the most by which multiplying all prices by `factor` changes any transcript's chance."""
    return math.ceil(abs(math.log(factor)) * STEPS) / (scale * STEPS)


@dataclass(frozen=True)
class Masking:
    """A mask, fitted to the prices of one case."""

    level: float = field(repr=False)  # the largest true price, whatever its unit
    masked_level: float

    @property
    def factor(self) -> float:
        return self.masked_level / self.level

    def __call__(self, prices: Floats) -> Floats:
        """The product of two numbers in single precision is exact in double precision."""
        ratios = np.where(abs(prices) > DUST * self.level, prices / self.level, 0.0)
        return ratios.astype(np.float32).astype(float) * self.masked_level


@dataclass(frozen=True)
class PriceMask:
    steps: int = field(repr=False)  # added to the level
    seeded: bool = False  # for a study, in which it is no secret

    @classmethod
    def drawn(cls, secret: str, operator: str, scale: float, *, seeded: bool = False) -> Self:
        """Discrete Laplace noise, as the difference of two geometric draws.

        Each scale has a draw of its own. Two masks that were one draw at two scales would give it away.
        """
        mean = math.ceil(scale * STEPS)
        rolls = _rolls(f"{operator} {mean} {secret}", sides=mean + 1)
        up, down = (sum(1 for _ in takewhile(bool, rolls)) for _ in range(2))
        return cls(up - down, seeded)

    @property
    def source(self) -> str:
        return "seed" if self.seeded else "secret"

    def fitted(self, prices: Iterable[Floats]) -> Masking:
        if not (level := max(float(abs(array).max(initial=0.0)) for array in prices)):
            return Masking(1.0, 1.0)
        masked_steps = round(math.log(level) * STEPS) + self.steps
        return Masking(level, float(np.float32(math.exp(masked_steps / STEPS))))


def _rolls(key: str, sides: int) -> Iterator[int]:
    """Of a fair die that counts from 0: SHA-256 in counter mode, with rolls beyond the last side rejected."""
    for counter in count():
        bits = int.from_bytes(hashlib.sha256(f"{key} {counter}".encode()).digest(), "big")
        if (roll := bits % 2 ** sides.bit_length()) < sides:
            yield roll
