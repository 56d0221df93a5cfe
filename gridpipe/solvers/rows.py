"""Linear constraints as sparse rows, for small programs that are made often or added to a larger one.

CVXPY takes many times longer to compile such a program than HiGHS takes to solve it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from gridpipe.cases.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Rows:
    """`least ≤ shared @ x + own @ y ≤ most`, where x belongs to another model and y comes with the rows.

    A key names a row or a column for as long as its factors stay the same.
    """

    key: Ints
    least: Floats
    most: Floats
    shared: sp.csr_array
    own: sp.csr_array
    column_key: Ints
    lowest: Floats
    highest: Floats
    integer: Bools
    size: Floats  # the usual one of each of y

    @classmethod
    def above(cls, key: Ints, least: Floats, shared: sp.csr_array) -> Self:
        most, own, none = np.full(len(key), np.inf), sp.csr_array((len(key), 0)), np.zeros(0)
        return cls(key, least, most, shared, own, key[:0], none, none, none > 0, none)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        fields = {name: [getattr(part, name) for part in parts] for name in cls.__dataclass_fields__}
        shared, own = sp.vstack(fields.pop("shared"), "csr"), sp.block_diag(fields.pop("own"), "csr")
        return cls(shared=shared, own=own, **{name: np.concatenate(each) for name, each in fields.items()})

    def constraints(
        self, x: cp.Expression, size_of_x: Floats
    ) -> tuple[list[cp.Constraint], Callable[[], Floats]]:
        """For an interior-point solver: scaled, with the integers relaxed, and without fixed columns or the
        rows that have no others. After a solve, the function gives the multipliers of the rows' `least`."""
        free = self.lowest < self.highest
        fixed, y = self.own @ np.where(free, 0.0, self.lowest), cp.Variable(free.sum())
        own = sp.csr_array(self.own[:, free] * self.size[free])
        largest = abs(sp.hstack([self.shared * size_of_x, own])).max(axis=1).toarray()
        live, equal = np.diff(own.indptr) > 0, self.least == self.most

        def beyond(limit: Floats, rows: Bools) -> cp.Expression:
            scale = sp.diags_array(1 / largest[rows])
            return scale @ self.shared[rows] @ x + scale @ own[rows] @ y - scale @ (limit - fixed)[rows]

        lowest, highest = (bound[free] / self.size[free] for bound in (self.lowest, self.highest))
        low, high = (live & ~equal & np.isfinite(limit) for limit in (self.least, self.most))
        limits = [
            beyond(self.least, live & equal) == 0,
            beyond(self.least, low) >= 0,
            beyond(self.most, high) <= 0,
            y[np.isfinite(lowest)] >= lowest[np.isfinite(lowest)],
            y[np.isfinite(highest)] <= highest[np.isfinite(highest)],
        ]

        def multipliers() -> Floats:
            found = np.zeros(len(self.key))
            found[low] = limits[1].dual_value / largest[low]
            return found

        return [limit for limit in limits if limit.size], multipliers

    def keyed(self, family: int) -> Self:
        """With keys that no other family has, and no `Cuts`."""
        return replace(
            self, key=-((family + 1) << 32) - self.key, column_key=(family << 32) + self.column_key
        )


class RowBuilder:
    """Variables are arrays of column numbers. The first so many columns are shared."""

    def __init__(self, shared: int) -> None:
        self._shared = self._width = shared
        self._height = 0
        self._columns: list[Floats] = []
        self._limits: list[Floats] = []
        self._entries: list[Floats] = []

    def columns(self, lowest: ArrayLike, highest: ArrayLike, size: float, integer: ArrayLike = False) -> Ints:
        """New variables, in the shape to which the arguments broadcast."""
        new = np.array(np.broadcast_arrays(lowest, highest, integer, size), float)
        self._columns.append(new.reshape(4, -1))
        self._width += new[0].size
        return np.arange(self._width - new[0].size, self._width).reshape(new.shape[1:])

    def rows(
        self, least: ArrayLike, most: ArrayLike, *terms: tuple[ArrayLike, Ints], where: ArrayLike = True
    ) -> None:
        """`least ≤ Σ factor * column ≤ most` in each chosen cell of the first term's last two axes, or of its
        only one. Terms are summed over any axes before those."""
        chosen = np.broadcast_to(where, terms[0][1].shape[-2:])
        rows = np.where(chosen, self._height - 1 + chosen.cumsum().reshape(chosen.shape), -1)
        self._height += int(chosen.sum())
        self._limits.append(
            np.array([np.broadcast_to(limit, chosen.shape)[chosen] for limit in (least, most)])
        )
        for term in terms:
            entries = np.array(np.broadcast_arrays(rows, *term), float).reshape(3, -1)
            self._entries.append(entries[:, (entries[0] >= 0) & (entries[1] != 0)])

    def built(self) -> Rows:
        (lowest, highest, integer, size), (row, factor, column) = map(
            np.hstack, (self._columns, self._entries)
        )
        matrix = sp.csr_array((factor, (row.astype(int), column.astype(int))), (self._height, self._width))
        least, most = np.hstack(self._limits)
        shared, own = matrix[:, : self._shared], matrix[:, self._shared :]
        return Rows(
            np.arange(self._height),
            least,
            most,
            shared,
            own,
            np.arange(len(size)),
            lowest,
            highest,
            integer > 0,
            size,
        )
