"""How the power operator's model sees the outages that it has agreed to secure."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.power.case import Outage
from gridpipe.models.outages.bounds import CostBounds
from gridpipe.models.outages.cuts import Cuts, Slopes
from gridpipe.models.outages.damaged import DamagedGrid
from gridpipe.models.outages.recourse import Recourse, stacked
from gridpipe.models.outages.rows import NetworkRows
from gridpipe.models.outages.workers import threads
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.plan import Dispatch
from gridpipe.models.solvers import COST_UNIT
from gridpipe.models.terms import Terms, flat, placement

CAUTION = 0.4
"""The share of the model from above in `hourly_terms`."""
MOST_CUTS_PER_HOUR = 10
"""For each outage. Those that have gone unused for longest make way."""


class UnitVariables(Protocol):
    """A `Dispatch` that is still to be decided."""

    on: cp.Expression
    p_mw: cp.Expression
    up_mw: cp.Expression
    down_mw: cp.Expression


@dataclass(frozen=True)
class Secured:
    """An outage, and the last way through it, which bounds its cost under the next dispatch."""

    outage: Outage
    unavoidable: Floats  # in $, for each hour
    watched: Bools
    output_mva: np.ndarray
    delivered_mva: np.ndarray


@dataclass(frozen=True)
class SecurityState:
    secured: tuple[Secured, ...]
    cuts: Cuts
    dispatches: int = 0  # how many have been seen


class SecurityCuts:
    """A linear model that lies below the worst secured outage's score, for every dispatch and commitment."""

    def __init__(self, grid: Grid) -> None:
        self.case, self._rows, self._slopes = grid.case, NetworkRows(grid), Slopes(grid.case)
        self.state = SecurityState((), Cuts.none(len(grid.case.units.names)))

    @property
    def outages(self) -> tuple[Outage, ...]:
        return tuple(secured.outage for secured in self.state.secured)

    def secure(self, outages: Iterable[Outage]) -> None:
        for outage in outages:
            if outage not in self.outages:
                least = CostBounds(DamagedGrid(self._rows, outage), Recourse.of_any_schedule(self.case))
                secured = Secured(
                    outage, least.close(), self._rows.unwatched, least.output_mva, least.delivered_mva
                )
                self.state = replace(self.state, secured=(*self.state.secured, secured))

    def terms(self, units: UnitVariables) -> Terms:
        if not len(self.state.cuts.hour):
            return Terms()
        outage, _, score, limits = self._cell_scores(units)
        worst = cp.Variable()  # in COST_UNIT
        self._at_most_worst = placement(outage, len(self.outages)) @ score <= worst
        return Terms(COST_UNIT * worst, [*limits, self._at_most_worst])

    @property
    def weights(self) -> Floats:
        """How much each outage counted in the solve that has just used `terms`. They add up to 1."""
        if not len(self.state.cuts.hour):
            return np.full(len(self.outages), 1 / max(len(self.outages), 1))
        duals = np.maximum(self._at_most_worst.dual_value, 1e-9)
        return duals / duals.sum()

    def hourly_terms(self, units: UnitVariables, weights: Floats, near: Dispatch | None) -> Terms:
        """A model with an hourly cost, although the worst outage is that of the whole day.

        Any weighted mean of the outages lies below the worst, and without `near` that is all. But it would
        let the outages without weight grow freely. So part of the cost is a model from above: each outage is
        allowed what it costs at `near`, plus its distance from the worst, and each hour pays
        the largest excess.
        """
        hours = self.case.hours
        if not len(self.state.cuts.hour):
            return Terms()
        outage, hour, score, limits = self._cell_scores(units)
        mean = COST_UNIT * placement(hour, hours) @ cp.multiply(weights[outage], score)
        if near is None:
            return Terms(mean, limits)
        scores = self._scores(near) / COST_UNIT
        totals, behind = scores.sum(axis=1, keepdims=True), scores.max(axis=0) - scores + 1e-3
        allowance = scores + (totals.max() - totals) * behind / behind.sum(axis=1, keepdims=True)
        excess = cp.Variable(hours)
        limits += [
            placement(hour, hours).T @ excess >= score - allowance[outage, hour],
            excess >= -allowance.min(axis=0),
        ]
        return Terms((1 - CAUTION) * mean + CAUTION * COST_UNIT * (excess + totals.max() / hours), limits)

    def neglected(self, dispatch: Dispatch) -> Floats:
        """Weights in proportion to what the outages cost under a dispatch."""
        totals = self._scores(dispatch).sum(axis=1) + 1.0
        return totals / totals.sum()

    def estimate(self, dispatch: Dispatch) -> float:
        """The worst score according to the cuts so far."""
        return float(self._scores(dispatch).sum(axis=1).max(initial=0.0))

    def refine(self, dispatch: Dispatch, tolerance: float) -> float:
        """Cut until `estimate` is right here to within the tolerance, and return the true worst score.

        Both are in $. The score errs upward, by at most half the tolerance.
        """
        scores, recourse = self._scores(dispatch), Recourse.of_dispatch(self.case, dispatch)
        estimate = float(scores.sum(axis=1).max(initial=0.0))

        def examine(index: int) -> tuple[Secured, Cuts, float]:
            old = self.state.secured[index]
            bounds = self._bounds(old, recourse, scores[index])
            while _score(bounds, old) > estimate + tolerance / 2 and bounds.gap.sum() > tolerance / 2:
                bounds.solve(bounds.next_hour)
            way: dict[str, Any] = {"output_mva": bounds.output_mva, "delivered_mva": bounds.delivered_mva}
            new_cuts = self._violated(index, bounds, scores[index] + tolerance / 2 / self.case.hours)
            return replace(old, watched=bounds.grid.watched, **way), new_cuts, _score(bounds, old)

        with threads() as pool:
            found = list(pool.map(examine, range(len(self.state.secured))))
        cuts = self._pruned(sum((new for _, new, _ in found), self.state.cuts), dispatch)
        self.state = SecurityState(tuple(secured for secured, _, _ in found), cuts, self.state.dispatches + 1)
        return max([estimate, *(score for _, _, score in found)])

    def _cell_scores(self, units: UnitVariables) -> tuple[Ints, Ints, cp.Variable, list[cp.Constraint]]:
        """The outage, hour and score (in COST_UNIT) of each outage-hour that has cuts, and those cuts."""
        cuts, hours = self.state.cuts, self.case.hours
        cells, own = np.unique(cuts.outage * hours + cuts.hour, return_inverse=True)
        score = cp.Variable(len(cells), nonneg=True)
        limits = [placement(own, len(cells)).T @ score >= self._planes(units) / COST_UNIT]
        return cells // hours, cells % hours, score, limits

    def _planes(self, units: UnitVariables) -> cp.Expression:
        cuts, inputs = self.state.cuts, (units.on, units.p_mw, units.up_mw, units.down_mw)
        return cuts.constant + sum(self._matrix(cuts, index) @ flat(x) for index, x in enumerate(inputs))

    def _scores(self, dispatch: Dispatch) -> Floats:
        return self.state.cuts.scores(stacked(dispatch), len(self.state.secured))

    def _bounds(self, secured: Secured, recourse: Recourse, score: Floats) -> CostBounds:
        bounds = CostBounds(DamagedGrid(self._rows, secured.outage, secured.watched), recourse)
        bounds.offer(secured.output_mva, secured.delivered_mva, np.arange(self.case.hours))
        bounds.lower = score + secured.unavoidable
        return bounds

    def _violated(self, index: int, bounds: CostBounds, enough: Floats) -> Cuts:
        """For each hour, the highest cut that the prices of any solved hour give, if it is high enough."""
        cuts, responses = Cuts.none(len(self.case.units.names)), list(bounds.solved.values())
        if not responses:
            return cuts
        unavoidable = self.state.secured[index].unavoidable
        values = (
            np.array([bounds.priced(response.price, response.rent) for response in responses]) - unavoidable
        )
        for hour in np.flatnonzero(values.max(axis=0) > enough).tolist():
            best = responses[values[:, hour].argmax()]
            constant, slope = self._slopes.at(best.price, hour)
            constant += bounds.grid.loads.least_cost(best.price)[hour] - best.rent - unavoidable[hour]
            cuts += Cuts(
                *(np.array([part]) for part in (index, hour, constant, slope, self.state.dispatches))
            )
        return cuts

    def _pruned(self, cuts: Cuts, dispatch: Dispatch) -> Cuts:
        x = stacked(dispatch)
        highest = cuts.scores(x, len(self.state.secured))[cuts.outage, cuts.hour]
        used = cuts.values(x) >= highest - 0.01
        cuts = replace(cuts, last_used=np.where(used, self.state.dispatches, cuts.last_used))
        cell = cuts.outage * self.case.hours + cuts.hour
        order = np.lexsort((-np.arange(len(cell)), -cuts.last_used, cell))
        rank = np.empty_like(order)
        rank[order] = np.arange(len(cell)) - np.searchsorted(cell[order], cell[order])
        return cuts.where(rank < MOST_CUTS_PER_HOUR)

    def _matrix(self, cuts: Cuts, index: int) -> sp.csr_array:
        """The cuts' slopes for one input, to act on its flattened array."""
        slope = cuts.slope[:, index]
        cut, unit = np.nonzero(slope)
        shape = (len(slope), slope.shape[1] * self.case.hours)
        return sp.csr_array((slope[cut, unit], (cut, unit + slope.shape[1] * cuts.hour[cut])), shape)


def _score(bounds: CostBounds, secured: Secured) -> float:
    return float((bounds.upper - secured.unavoidable).clip(0).sum())
