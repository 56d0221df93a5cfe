"""Comparing arrays with their limits, and naming each cell that fails by element and hour."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridpipe.results.files import DamagedFile

ROUNDING = 1e-9
"""The relative error that storing a number, or adding in another order, may cause."""


@dataclass(frozen=True)
class Violation:
    """One rule that one element breaks. `amount` is by how much, and None where that is not a number."""

    element: str
    hour: int | None
    rule: str
    amount: float | None = None
    unit: str = ""

    def __str__(self) -> str:
        where = self.element if self.hour is None else f"{self.element}, hour {self.hour}"
        amount = "" if self.amount is None else f" (by {self.amount:.4g} {self.unit}".rstrip() + ")"
        return f"{where}: {self.rule}{amount}"


@dataclass
class Checks:
    """Collects violations. A rule is worded as what is wrong, such as "output above its maximum"."""

    violations: list[Violation] = field(default_factory=list)
    count: int = 0

    def of(self, kind: str, names: Sequence[str], hours: Sequence[int] | None = None) -> "Rules":
        """Rules for arrays with a row for each name. `hours` is each column's hour, if not 1, 2, 3…"""
        return Rules(self, [f"{kind} {name}".strip() for name in names], hours)

    def require(self, holds: bool, element: str, rule: str, hour: int | None = None) -> None:
        self.count += 1
        if not holds:
            self.violations.append(Violation(element, hour, rule))

    def figure(
        self, summary: Mapping[str, Any], key: str, recomputed: float, tolerance: float = 0.0, unit: str = ""
    ) -> None:
        """A figure in a summary equals the one that was worked out from the tables."""
        stated = summary.get(key)
        number = stated if isinstance(stated, int | float) else np.nan
        slack = tolerance + ROUNDING * max(abs(recomputed), 1.0)
        self.of("summary", [key]).equal("differs from the tables", [number], [recomputed], slack, unit)

    @contextmanager
    def reading(self) -> Iterator[None]:
        """A missing or damaged file ends the block as a violation, and the other checks go on."""
        try:
            yield
        except DamagedFile as damage:
            violation = Violation(f"{damage.path.parent.name}/{damage.path.name}", None, damage.cause)
            if violation not in self.violations:
                self.violations.append(violation)


@dataclass(frozen=True)
class Rules:
    """Arguments broadcast to element by hour, or to one entry per element for a rule without an hour.

    NaN breaks every rule. `where` chooses the cells to which a rule applies.
    """

    checks: Checks
    elements: Sequence[str]
    hours: Sequence[int] | None

    def at_most(
        self,
        rule: str,
        value: ArrayLike,
        limit: ArrayLike,
        tolerance: ArrayLike,
        unit: str = "",
        where: ArrayLike = True,
    ) -> None:
        excess = np.subtract(value, limit, dtype=float)
        self._record(rule, excess, ~(excess <= np.asarray(tolerance)) & np.asarray(where), unit)

    def at_least(
        self,
        rule: str,
        value: ArrayLike,
        limit: ArrayLike,
        tolerance: ArrayLike,
        unit: str = "",
        where: ArrayLike = True,
    ) -> None:
        self.at_most(rule, limit, value, tolerance, unit, where)

    def equal(
        self,
        rule: str,
        value: ArrayLike,
        expected: ArrayLike,
        tolerance: ArrayLike,
        unit: str = "",
        where: ArrayLike = True,
    ) -> None:
        self.at_most(rule, np.abs(np.subtract(value, expected)), 0.0, tolerance, unit, where)

    def never(self, rule: str, broken: ArrayLike) -> None:
        """A rule that has no amount, such as a minimum time."""
        self._record(rule, np.nan, np.asarray(broken, dtype=bool), "")

    def _record(self, rule: str, excess: ArrayLike, broken: np.ndarray, unit: str) -> None:
        if len(broken) != len(self.elements):
            raise ValueError(f"{rule}: {len(broken)} rows for {len(self.elements)} elements")
        amounts = np.broadcast_to(excess, broken.shape)
        self.checks.count += broken.size
        for cell in np.argwhere(broken):
            amount = float(amounts[tuple(cell)])
            hour = self._hour(int(cell[1])) if broken.ndim > 1 else None
            measured = (amount, unit) if np.isfinite(amount) else (None, "")
            self.checks.violations.append(Violation(self.elements[cell[0]], hour, rule, *measured))

    def _hour(self, column: int) -> int:
        return column + 1 if self.hours is None else int(self.hours[column])
