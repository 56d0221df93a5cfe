"""Bounds that can say afterwards what they cost."""

import cvxpy as cp
import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.solvers.conic import COST_UNIT
from gridpipe.solvers.terms import cells


class Limit:
    """`low − slack ≤ value ≤ high + slack`. Infinite bounds are left out, and equal ones are an equation."""

    def __init__(
        self,
        value: cp.Expression,
        low: Floats | float,
        high: Floats | float,
        slack: cp.Expression | None = None,
    ) -> None:
        self.shape = value.shape
        low, high = np.broadcast_to(low, self.shape), np.broadcast_to(high, self.shape)
        fixed = (low == high) & (slack is None)
        below, above = np.isfinite(low) & ~fixed, np.isfinite(high) & ~fixed
        raised, lowered = (value, value) if slack is None else (value + slack, value - slack)
        self._parts = []
        if fixed.any():
            self._parts.append((fixed, 1, cells(value, fixed) - high.T[fixed.T] == 0))
        if below.any():
            self._parts.append((below, -1, cells(raised, below) >= low.T[below.T]))
        if above.any():
            self._parts.append((above, 1, cells(lowered, above) <= high.T[above.T]))

    @property
    def constraints(self) -> list[cp.Constraint]:
        return [constraint for _, _, constraint in self._parts]

    def shadow_price(self) -> Floats:
        """The $ saved by shifting each cell's bounds up by one: positive at `high`, negative at `low`."""
        price = np.zeros(self.shape)
        for where, sign, constraint in self._parts:
            price.T[where.T] += sign * COST_UNIT * constraint.dual_value
        return price
