"""Tables with a row for each element and hour, to and from arrays of element by hour."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.cases.arrays import Floats, Ints
from gridpipe.results.files import DamagedFile, read_table

SHED_MW = 0.005
"""Less than this rounds to nothing where shed load is shown."""


def hourly_columns(
    element: str, names: Sequence[str], periods: int, *, period: str = "hour", first: int = 1, **arrays: Any
) -> dict[str, Any]:
    """Columns for `write_table`. Each array is broadcast to element by period."""
    shape = (len(names), periods)
    return {
        element: [name for name in names for _ in range(periods)],
        period: np.tile(np.arange(first, first + periods), len(names)),
        **{column: np.broadcast_to(values, shape).ravel() for column, values in arrays.items()},
    }


class Hourly:
    """Reads what `hourly_columns` made: `table["p_mw"]` is element by period, with NaN for an empty cell.

    Rows may come in any order, but a missing, repeated or unknown one is a `DamagedFile`. A table without
    an element column has one row per period, and is read with `element=None` and one name.
    """

    def __init__(
        self,
        path: Path,
        element: str | None,
        names: Sequence[str],
        periods: int,
        *,
        period: str = "hour",
        first: int = 1,
    ) -> None:
        self.path, self.shape = path, (len(names), periods)
        self._columns = read_table(path)
        self._arrays: dict[str, Floats] = {}
        times = self._text(period)
        elements = self._text(element) if element else [names[0]] * len(times)
        expected = [(name, str(first + time)) for name in names for time in range(periods)]
        self._rows = self._order(list(zip(elements, times, strict=True)), expected, period)

    def __contains__(self, column: str) -> bool:
        return column in self._columns

    def __getitem__(self, column: str) -> Floats:
        if column not in self._arrays:
            numbers = [self._number(cell, row, column) for row, cell in enumerate(self._text(column))]
            self._arrays[column] = np.array(numbers, dtype=float)[self._rows].reshape(self.shape)
        return self._arrays[column]

    def text(self, column: str) -> np.ndarray:
        return np.array(self._text(column), dtype=object)[self._rows].reshape(self.shape)

    def _text(self, column: str) -> list[str]:
        if column not in self._columns:
            raise DamagedFile(self.path, f"the column {column} is missing")
        return self._columns[column]

    def _number(self, cell: str, row: int, column: str) -> float:
        try:
            return float(cell or "nan")
        except ValueError:
            raise DamagedFile(self.path, f"row {row + 2} has {cell!r} for {column}, not a number") from None

    def _order(self, found: list[tuple[str, str]], expected: list[tuple[str, str]], period: str) -> Ints:
        known, rows = set(expected), {}
        for row, (name, time) in enumerate(found):
            if (name, time) not in known or (name, time) in rows:
                fault = "appears twice" if (name, time) in rows else "is not in the case"
                raise DamagedFile(self.path, f"row {row + 2} ({name}, {period} {time}) {fault}")
            rows[name, time] = row
        for name, time in expected:
            if (name, time) not in rows:
                raise DamagedFile(self.path, f"the row for {name}, {period} {time} is missing")
        return np.array([rows[key] for key in expected], dtype=np.int64)
