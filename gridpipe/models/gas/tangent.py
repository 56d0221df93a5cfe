"""The coefficients with which the three nonlinear equations enter a model: constants or parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp


class WeymouthTangent(NamedTuple):
    """Segment by column."""

    flow_per_sum: cp.Expression  # along the ray through the last solution
    drop_per_sum: cp.Expression
    drop_per_departure: cp.Expression
    penalty: cp.Expression  # per squared departure from that ray


class PowerTangent(NamedTuple):
    """Station by column."""

    ratio: cp.Expression
    per_flow: cp.Expression  # at that ratio
    per_lift: cp.Expression  # per unit of outlet pressure above that ratio
    penalty: cp.Expression  # per squared lift


class FuelTangent(NamedTuple):
    """GFU by hour. Fuel is `slope * mw - offset`."""

    mw: cp.Expression
    slope: cp.Expression
    offset: cp.Expression
    penalty: cp.Expression  # per squared MW away from `mw`


class Tangent(NamedTuple):
    weymouth: WeymouthTangent
    power: PowerTangent
    output: FuelTangent
    ceiling: FuelTangent

    @classmethod
    def of(cls, x: Sequence[cp.Expression]) -> "Tangent":
        """From all the coefficients, in the order of the fields."""
        return cls(
            WeymouthTangent(*x[:4]), PowerTangent(*x[4:8]), FuelTangent(*x[8:12]), FuelTangent(*x[12:])
        )
