"""The gas-fired units as both networks' models see them."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from gridpipe.cases.gfus import Penalty, Schedule
from gridpipe.solvers.terms import total


@dataclass(frozen=True)
class GfuVariables:
    """A `Schedule` that is still to be decided. `on` may be fractional, and may be a constant."""

    mw: cp.Expression
    on: cp.Expression
    ceiling_mw: cp.Expression | None

    @property
    def stacked(self) -> cp.Expression:
        """The `x` of a `Penalty`."""
        return self.mw if self.ceiling_mw is None else cp.vstack([self.mw, self.ceiling_mw - self.mw])

    def beyond(self, schedule: Schedule) -> list[cp.Expression]:
        """By how much the output, and the ceiling if there is one, exceed a schedule's."""
        if self.ceiling_mw is None or schedule.ceiling_mw is None:
            return [self.mw - schedule.mw]
        return [self.mw - schedule.mw, self.ceiling_mw - schedule.ceiling_mw]


def penalty_cost(penalty: Penalty, x: cp.Expression) -> cp.Expression:
    distance = cp.multiply(np.sqrt(penalty.weight / 2), x - penalty.anchor)
    return total(penalty.price, x) + cp.sum_squares(distance)
