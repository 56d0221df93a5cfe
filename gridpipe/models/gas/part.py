"""What one kind of equipment brings to the gas model."""

from dataclasses import dataclass, field

import cvxpy as cp

from gridpipe.models.gas.limit import Limit
from gridpipe.solvers.quadratic import Square


def while_working(works: cp.Parameter | None, amount: cp.Expression) -> cp.Expression:
    """Zero in the rows of what has failed."""
    return amount if works is None or not amount.size else cp.multiply(works, amount)


@dataclass(frozen=True)
class Part:
    injection: cp.Expression | float = 0.0  # into the network, point by column
    limits: dict[str, Limit] = field(default_factory=dict)
    values: dict[str, cp.Expression] = field(default_factory=dict)  # by their names in `GasSolution`
    cost: cp.Expression | float = 0.0
    squares: tuple[Square, ...] = ()  # the rest of the cost
    proximal: tuple[Square, ...] = ()  # penalties on leaving the linearisation; no part of the cost
    slack: cp.Expression | float = 0.0  # by how much an elastic model breaks its limits
