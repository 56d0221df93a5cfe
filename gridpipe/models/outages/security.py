"""How the power operator's model sees the outages that it has agreed to secure."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Protocol

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.power.case import Outage
from gridpipe.models.outages.bounds import CostBounds
from gridpipe.models.outages.cuts import Cuts, Slopes
from gridpipe.models.outages.damaged import DamagedGrid
from gridpipe.models.outages.recourse import Recourse, stacked
from gridpipe.models.outages.rows import NetworkRows
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.plan import Dispatch
from gridpipe.models.solvers import COST_UNIT
from gridpipe.models.terms import Terms, flat, placement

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
        cuts, hours = self.state.cuts, self.case.hours
        if not len(cuts.hour):
            return Terms()
        cells, cell_of_cut = np.unique(cuts.outage * hours + cuts.hour, return_inverse=True)
        outages, outage_of_cell = np.unique(cells // hours, return_inverse=True)
        hourly, worst = cp.Variable(len(cells), nonneg=True), cp.Variable()  # in COST_UNIT
        inputs = (units.on, units.p_mw, units.up_mw, units.down_mw)
        planes = cuts.constant + sum(self._matrix(cuts, index) @ flat(x) for index, x in enumerate(inputs))
        return Terms(
            COST_UNIT * worst,
            [
                placement(cell_of_cut, len(cells)).T @ hourly >= planes / COST_UNIT,
                placement(outage_of_cell, len(outages)) @ hourly <= worst,
            ],
        )

    def estimate(self, dispatch: Dispatch) -> float:
        """The worst score according to the cuts so far."""
        return float(self._scores(dispatch).sum(axis=1).max(initial=0.0))

    def refine(self, dispatch: Dispatch, tolerance: float) -> float:
        """Cut until `estimate` is right here to within the tolerance, and return the true worst score.

        Both are in $. The score errs upward, by at most half the tolerance.
        """
        scores, recourse = self._scores(dispatch), Recourse.of_dispatch(self.case, dispatch)
        worst = estimate = float(scores.sum(axis=1).max(initial=0.0))
        cuts, secured = self.state.cuts, []
        for index, old in enumerate(self.state.secured):
            bounds = self._bounds(old, recourse, scores[index])
            while _score(bounds, old) > estimate + tolerance / 2 and bounds.gap.sum() > tolerance / 2:
                bounds.solve(bounds.next_hour)
            worst = max(worst, _score(bounds, old))
            cuts += self._violated(index, bounds, scores[index] + tolerance / 2 / self.case.hours)
            secured.append(
                Secured(
                    old.outage, old.unavoidable, bounds.grid.watched, bounds.output_mva, bounds.delivered_mva
                )
            )
        self.state = SecurityState(tuple(secured), self._pruned(cuts, dispatch), self.state.dispatches + 1)
        return worst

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
        for hour in np.flatnonzero(values.max(axis=0) > enough):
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
