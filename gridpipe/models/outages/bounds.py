"""Bounding an outage's cost in every hour from the few hours that have been solved."""

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.models.outages.damaged import DamagedGrid, Response
from gridpipe.models.outages.recourse import Recourse, imbalance_cost_per_mwh, move_gains, worth

EXACT = 0.02
"""In $: an hour whose bounds are this close needs no solve."""


class CostBounds:
    """Each solved hour's prices bound all hours from below, by weak duality. Any blend of solved hours is
    a state that the grid can be in, by convexity, so its cost in another hour bounds that from above."""

    def __init__(self, grid: DamagedGrid, recourse: Recourse) -> None:
        self.grid, self.recourse, hours = grid, recourse, grid.case.hours
        self.lower, self.upper = np.zeros(hours), np.full(hours, np.inf)
        self.lost = np.full(hours, np.inf)  # shed load and imbalance need cost no more than this
        self.output_mva = np.zeros_like(recourse.start_mva)  # what `upper` is the cost of
        self.delivered_mva = np.zeros_like(grid.loads.mva)
        self.solved: dict[int, Response] = {}
        self._level = grid.loads.mva.real.sum(axis=0)

    @property
    def gap(self) -> Floats:
        gap = self.upper - self.lower
        gap[list(self.solved)] = 0.0
        return np.where(gap > EXACT, gap, 0.0)

    @property
    def next_hour(self) -> int:
        """The hour of which least is known. At first that is taken to be the peak."""
        return int((self.gap if np.isfinite(self.upper).all() else self._level).argmax())

    def solve(self, hour: int) -> Response:
        response = self.solved[hour] = self.grid.solve(self.recourse, hour)
        self.lower = np.maximum(self.lower, self.priced(response.price, response.rent))
        self._blend(hour)
        return response

    def close(self) -> Floats:
        """Solve until every hour's cost is known."""
        while self.gap.any():
            self.solve(self.next_hour)
        return self.upper

    def priced(self, price: np.ndarray, rent: float) -> Floats:
        """The Lagrangian bound on each hour."""
        at_unit, recourse = price[self.grid.case.units.bus], self.recourse
        gains = np.einsum("mu,muh->h", move_gains(recourse.cost_per_mwh, at_unit), recourse.room_mw)
        earned = worth(at_unit[:, None], recourse.start_mva).sum(axis=0) + gains
        return self.grid.loads.least_cost(price) - earned - rent

    def offer(self, output_mva: np.ndarray, delivered_mva: np.ndarray, hours: np.ndarray) -> None:
        """Each column is something that the grid can carry, to be tried in its hour."""
        loads = self.grid.loads
        moves, out_of_reach = self.recourse.cost_of(output_mva, hours)
        lost = loads.cost_of(*loads.shortfall(delivered_mva, hours))
        lost += imbalance_cost_per_mwh(loads.case) * out_of_reach
        np.minimum.at(self.upper, hours, moves + lost)
        np.minimum.at(self.lost, hours, lost)
        best = moves + lost == self.upper[hours]
        self.output_mva[:, hours[best]] = output_mva[:, best]
        self.delivered_mva[:, hours[best]] = delivered_mva[:, best]

    def _blend(self, new: int) -> None:
        """Blend the new hour with each solved one, to match the total load of each hour between them.

        Blended with itself it is tried in all hours. That bound is poor, but it grows with the distance
        from what is known, and so tells which hour to solve next.
        """
        known = np.array(list(self.solved))
        span = (self._level[known] - self._level[new])[:, None]
        share = (self._level - self._level[new]) / np.where(span == 0, np.inf, span)
        other, hours = np.nonzero((share > 0) & (share < 1) | (known == new)[:, None])
        share = share[other, hours]
        blends = []
        for part in ("output_mva", "delivered_mva"):
            columns = np.column_stack([getattr(response, part) for response in self.solved.values()])
            blends.append(share * columns[:, other] + (1 - share) * getattr(self.solved[new], part)[:, None])
        self.offer(blends[0], blends[1], hours)


class ScoreBounds:
    """An outage's score: what it costs under a dispatch, less what it would cost under any."""

    def __init__(self, grid: DamagedGrid, recourse: Recourse, best_recourse: Recourse) -> None:
        self.cost, self.unavoidable = CostBounds(grid, recourse), CostBounds(grid, best_recourse)

    @property
    def upper(self) -> float:
        return float((self.cost.upper - self.unavoidable.lower).clip(0).sum())

    @property
    def hourly_guess(self) -> Floats:
        return (self.cost.lower - self.unavoidable.lower).clip(0)

    @property
    def gap(self) -> Floats:
        return self.cost.gap + self.unavoidable.gap

    def solve(self, hour: int) -> None:
        if self.cost.gap[hour]:
            self.cost.solve(hour)
            self.unavoidable.upper = np.minimum(self.unavoidable.upper, self.cost.lost)
        if self.unavoidable.gap[hour]:
            self.unavoidable.solve(hour)

    def tighten(self, threshold: float, most_hours: float) -> None:
        """Solve until the score is known, or known to be at most the threshold."""
        while self.upper > threshold and len(self.cost.solved) < most_hours and (gap := self.gap).any():
            self.solve(int(gap.argmax()) if self.cost.solved else self.cost.next_hour)
