"""Contingencies, and their names as they travel in messages."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Self

from gridpipe.cases.arrays import Names
from gridpipe.cases.power.case import PowerCase
from gridpipe.errors import GridpipeError


@dataclass(frozen=True, order=True)
class Contingency:
    """Equipment that fails together, for the whole horizon."""

    lines: tuple[int, ...] = ()  # sorted

    @classmethod
    def of(cls, lines: Iterable[int]) -> Self:
        return cls(tuple(sorted(map(int, lines))))

    @classmethod
    def named(cls, case: PowerCase, names: Names) -> Self:
        if unknown := [name for name in names if name not in case.lines.names]:
            raise GridpipeError(
                f"A message names line {unknown[0]!r}, which this grid does not have. "
                "Give the power operator and the adversary the same case."
            )
        return cls.of(map(case.lines.names.index, names))

    @property
    def size(self) -> int:
        return len(self.lines)

    def names(self, case: PowerCase) -> Names:
        return tuple(case.lines.names[line] for line in self.lines)

    def title(self, case: PowerCase) -> str:
        return " + ".join(self.names(case))

    def plus(self, line: int) -> Self:
        return self.of([*self.lines, line])

    def subsets(self, size: int) -> Iterator[Self]:
        return map(self.of, combinations(self.lines, size))


INTACT = Contingency()


def beyond_margin(score: float) -> float:
    """A set counts as worse than one with this score only if it scores more than the result, in $."""
    return 1.001 * score + 1.0
