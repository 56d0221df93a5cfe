"""The price mask: a secret factor on all of an operator's prices, and a smaller one on each of them.
docs/privacy.md proves what it hides.

Multiplying by a random float would leave the true price in the last bits of the masked one. So a price is
first rounded to a whole number of steps on a logarithmic scale. The factors are whole numbers of steps too,
drawn without floating point, and the masked price is built from the sum alone.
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
"""The steps in a factor of e, so that each is 0.1%."""
OWN_SHARE = 0.5
"""The scale of each price's own factor, as a share of the common one's."""
DUST = 1e-9
"""A price below this is what rounding left of a zero."""


def epsilon(scale: float, factor: float) -> float:
    """The log of the most by which a change that noise of this scale hides alters any transcript's chance."""
    return math.ceil(abs(math.log(factor)) * STEPS) / (scale * STEPS)


@dataclass(frozen=True)
class PriceMask:
    key: str = field(repr=False)  # from which all is drawn
    scale: float
    steps: int = field(repr=False)  # of the common factor
    source: str = "secret"  # or a "seed" for a study, or a secret of "one run" that could not be kept

    @classmethod
    def drawn(cls, secret: str, operator: str, scale: float, source: str = "secret") -> Self:
        """Each scale has a draw of its own. Two masks that were one draw at two scales would give it away."""
        key = f"{operator} {math.ceil(scale * STEPS)} {secret}"
        return cls(key, scale, _laplace(key, scale), source)

    @property
    def factor(self) -> float:
        """The common one."""
        return math.exp(self.steps / STEPS)

    def own_steps(self, kind: str, element: str, steps: int) -> int:
        """A steady price keeps its factor, so it cannot be averaged away. A changed one gets another."""
        return _laplace(f"{self.key} {(kind, element, steps)!r}", OWN_SHARE * self.scale)

    def __call__(self, kind: str, elements: Iterable[str], prices: Floats) -> Floats:
        """`prices` has a row for each element. Zeros and NaN stay."""
        masked = np.ascontiguousarray(np.where(np.isnan(prices), np.nan, 0.0))
        for row, element in enumerate(elements):
            true, result = np.ravel(prices[row]), masked[row : row + 1].reshape(-1)
            for price in np.unique(true[abs(true) > DUST]).tolist():
                steps = round(math.log(abs(price)) * STEPS)
                steps += self.steps + self.own_steps(kind, element, steps)
                result[true == price] = math.copysign(math.exp(steps / STEPS), price)
        return masked


def _laplace(key: str, scale: float) -> int:
    """Discrete Laplace noise, as the difference of two geometric draws."""
    rolls = _rolls(key, sides=math.ceil(scale * STEPS) + 1)
    up, down = (sum(1 for _ in takewhile(bool, rolls)) for _ in range(2))
    return up - down


def _rolls(key: str, sides: int) -> Iterator[int]:
    """Of a fair die that counts from 0: SHA-256 in counter mode, with rolls beyond the last side rejected."""
    for counter in count():
        bits = int.from_bytes(hashlib.sha256(f"{key} {counter}".encode()).digest(), "big")
        if (roll := bits % 2 ** sides.bit_length()) < sides:
            yield roll
