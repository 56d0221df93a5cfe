"""What the grid has learnt about the cost of gas, for choosing a commitment.

A price holds only near the schedule at which it was quoted, and starting or stopping a unit is a large step.
So every quote is kept, as a plane under the cost of gas in each hour. Together they show where gas runs out.
Linepack ties the hours together, so the planes are a guide and no bound.
"""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.cases.gfus import Penalty
from gridpipe.models.gfus import GfuVariables
from gridpipe.models.power.fuel import Priced
from gridpipe.solvers.conic import COST_UNIT
from gridpipe.solvers.terms import Terms, hourly_planes

CURVATURE = 0.1
"""Beyond the quotes, expect a GFU's whole capacity to move its usual price by this share."""
MOST_PLANES = 30


@dataclass(frozen=True)
class Supply:
    """A plane is `constant + Σ slope * x` in each hour, where `x` stacks a `Penalty`'s rows over on/off."""

    slope: Floats  # plane by row by hour
    point: Floats  # where each plane was quoted
    constant: Floats  # plane by hour
    bend: Priced

    @classmethod
    def quoted(
        cls, earlier: "Supply | None", quote: Priced, on: Floats, total: float | None = None
    ) -> "Supply":
        """With a quote at its anchor. `total` is the whole cost of gas there, if that is known."""
        price, anchor = quote.penalty.price, quote.penalty.anchor
        slope, x = np.vstack([price, np.broadcast_to(quote.on_price, on.shape)]), np.vstack([anchor, on])
        paid = (slope * x).sum(axis=0)
        level = paid if earlier is None else earlier._at(x).max(axis=0)
        if total is not None:
            # What the planes had missed is put down to the hours whose prices have changed.
            changed = 0.0 if earlier is None else earlier._bend_up_to(x, slope)
            share = changed + np.full(len(paid), 1e-6)
            level = level + (total - level.sum()) * share / share.sum()
        capacity_mw = np.resize(quote.capacity_mw, (len(price), 1))
        weight = CURVATURE * np.median(abs(price), axis=1, keepdims=True) / capacity_mw + 0 * price
        bend = replace(quote, penalty=Penalty(0 * price, weight, anchor), on_price=0 * on)
        planes = [slope[None], x[None], (level - paid)[None]]
        if earlier is not None:
            old = earlier.slope, earlier.point, earlier.constant
            planes = [np.concatenate(both) for both in zip(old, planes, strict=True)]
        return cls(planes[0], planes[1], planes[2], bend)._thinned()

    def terms(self, gfus: GfuVariables) -> Terms:
        return self._planes(gfus).summed() + self.bend.terms(gfus)

    def linear_terms(self, gfus: GfuVariables) -> Terms:
        return self._planes(gfus) + self.bend.linear_terms(gfus)

    def refine(self, *, trial: bool) -> bool:
        return True

    def _planes(self, gfus: GfuVariables) -> Terms:
        planes, hours = self.constant.shape
        x, cost = cp.vstack([gfus.stacked, gfus.on]), cp.Variable(hours)  # in COST_UNIT
        least = self.constant.min(axis=0)  # taken out, to keep the variable small
        heights = (hourly_planes(self.slope, x) + (self.constant - least)) / COST_UNIT
        return Terms(COST_UNIT * cost + least, [np.ones((planes, 1)) @ cost[None] >= heights])

    def _thinned(self) -> "Supply":
        """In each hour, the plane whose prices are most like those of a later one makes way."""
        count = len(self.constant)
        if count <= MOST_PLANES:
            return self
        level = np.arcsinh(self.slope)  # so that prices are compared by their ratios
        apart = abs(level[:, None] - level[None]).max(axis=2)
        apart[np.tril_indices(count)] = np.inf
        kept = np.arange(count - 1)[:, None]
        kept = kept + (kept >= apart.min(axis=1).argmin(axis=0))
        slope, point = (np.take_along_axis(part, kept[:, None], axis=0) for part in (self.slope, self.point))
        return Supply(slope, point, np.take_along_axis(self.constant, kept, axis=0), self.bend)

    def _at(self, x: Floats) -> Floats:
        return self.constant + (self.slope * x).sum(axis=1)

    def _bend_up_to(self, x: Floats, slope: Floats) -> Floats:
        """In each hour, how far the cost at `x` can lie above the planes, if it has this slope there."""
        highest = self._at(x).argmax(axis=0)[None, None]
        old_slope, old_x = (np.take_along_axis(part, highest, axis=0)[0] for part in (self.slope, self.point))
        return abs(((slope - old_slope) * (x - old_x)).sum(axis=0))
