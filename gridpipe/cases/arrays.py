"""Array types. Elements run down the rows and hours (or time steps) across the columns."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Complexes = NDArray[np.complex128]
Names = tuple[str, ...]


def rank_within(group: Ints, key: Floats | Ints) -> Ints:
    """Each entry's place within its group, from the lowest key up."""
    order = np.lexsort((key, group))
    rank = np.empty_like(order)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank


def largest(amounts: Floats, rest: float) -> Bools:
    """The fewest entries without which the others add up to no more than `rest`."""
    order, chosen = np.argsort(amounts, axis=None, kind="stable"), np.zeros(amounts.size, dtype=bool)
    chosen[order] = np.cumsum(amounts.ravel()[order]) > rest
    return chosen.reshape(amounts.shape)
