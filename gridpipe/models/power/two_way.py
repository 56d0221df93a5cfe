"""Flows that go one way or the other, never both: into or out of a store, forward or backward on a link."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.solvers.terms import cells, variable_at

BACKWARD, EITHER, FORWARD = -1, 0, 1


@dataclass(frozen=True)
class TwoWay:
    """Element by hour, in MW.

    Going both ways at once would waste energy, which a model may find useful when it has too much. So where
    there are losses, `is_forward` chooses: a binary, or a share while it is relaxed.
    """

    forward_mw: cp.Expression
    backward_mw: cp.Expression
    is_forward: cp.Expression
    open: Bools  # where that is a variable
    limits: list[cp.Constraint]

    @classmethod
    def within(
        cls, forward_mw: Floats, backward_mw: Floats, lossy: Bools, way: Ints, base: float
    ) -> "TwoWay":
        """`way` is where it has been decided already."""
        most = forward_mw * (way != BACKWARD), backward_mw * (way != FORWARD)
        is_open = (most[0] > 0) & (most[1] > 0) & lossy[:, None]
        flows, is_forward, limits = [variable_at(mw > 0) for mw in most], variable_at(is_open), []
        for flow, mw, barred in zip(flows, most, (is_open - is_forward, is_forward), strict=True):
            if (mw > 0).any():
                limits += [
                    cells(flow, mw > 0) >= 0,
                    cells(flow - cp.multiply(mw / base, 1 - barred), mw > 0) <= 0,
                ]
        return cls(base * flows[0], base * flows[1], is_forward, is_open, limits)


def ways_of(forward_mw: Floats, backward_mw: Floats, noise_mw: float) -> tuple[Ints, Bools]:
    """The way of each net flow, and where a flow goes both ways. A store at rest is better left to empty."""
    way = np.where(backward_mw > forward_mw + noise_mw, BACKWARD, FORWARD)
    return way, np.minimum(forward_mw, backward_mw) > noise_mw
