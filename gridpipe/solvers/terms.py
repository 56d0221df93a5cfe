"""The pieces from which models are put together."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridpipe.cases.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Terms:
    """A cost in $ and the constraints that come with it. An hourly cost has an entry for each hour."""

    cost: cp.Expression | float = 0.0
    constraints: list[cp.Constraint] = field(default_factory=list)

    def __add__(self, other: "Terms") -> "Terms":
        return Terms(self.cost + other.cost, self.constraints + other.constraints)

    def summed(self) -> "Terms":
        return Terms(cp.sum(self.cost), self.constraints)


def total(price: Floats | float, amount: cp.Expression) -> cp.Expression:
    """The sum of price times amount, with the price broadcast to the amount's shape."""
    return np.broadcast_to(price, amount.shape).ravel(order="F") @ flat(amount)


def hourly(price: Floats | float, amount: cp.Expression) -> cp.Expression:
    """Like `total`, but summed within each hour, which is a column."""
    rows, hours = amount.shape
    prices = np.broadcast_to(price, amount.shape).ravel(order="F")
    return (placement(np.arange(hours).repeat(rows), hours) * prices).tocsr() @ flat(amount)


def hourly_planes(prices: Sequence[Floats] | Floats, amount: cp.Expression) -> cp.Expression:
    """`hourly` for many sets of prices at once, set by hour."""
    stack = np.asarray(prices)
    plane, row, hour = entries = np.nonzero(stack)
    count, rows, hours = stack.shape
    matrix = sp.csr_array(
        (stack[entries], (plane + count * hour, row + rows * hour)), (count * hours, rows * hours)
    )
    return cp.reshape(matrix @ flat(amount), (count, hours), order="F")


def flat(array: cp.Expression) -> cp.Expression:
    return cp.vec(array, order="F")


def placement(rows: Ints, size: int) -> sp.csr_array:
    """The matrix that adds element `i` to row `rows[i]`. Its transpose looks up each element's row."""
    count = len(rows)
    return sp.csr_array((np.ones(count), (rows, np.arange(count))), shape=(size, count))


def cells(array: cp.Expression, where: Bools) -> cp.Expression:
    """The chosen cells of an array, column by column."""
    return placement(np.flatnonzero(where.T), where.size).T @ flat(array)


def variable_at(where: Bools, **attributes: bool) -> cp.Expression:
    """An array with a variable in each chosen cell and zero elsewhere."""
    if not where.any():
        return cp.Constant(np.zeros(where.shape))
    chosen = cp.Variable(int(where.sum()), **attributes)
    return cp.reshape(placement(np.flatnonzero(where.T), where.size) @ chosen, where.shape, order="F")
