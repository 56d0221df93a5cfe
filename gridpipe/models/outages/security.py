"""How the power operator's model sees the outages that it has agreed to secure."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridpipe.cases.arrays import Bools, Floats, rank_within
from gridpipe.cases.power.case import Outage
from gridpipe.models.outages.bounds import CostBounds
from gridpipe.models.outages.cuts import Cuts, Lessons, Slopes
from gridpipe.models.outages.damaged import DamagedGrid
from gridpipe.models.outages.recourse import Recourse, stacked
from gridpipe.models.outages.rows import NetworkRows
from gridpipe.models.outages.workers import threads
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.plan import Dispatch
from gridpipe.solvers.conic import COST_UNIT
from gridpipe.solvers.terms import Terms, flat, placement

MOST_CUTS_PER_HOUR = 8
"""For each outage. Those that have gone unused for longest make way, and can be recalled."""
MOST_LESSONS = 150
"""For each outage. The oldest make way."""
RECALLED_AT = 1.0
"""In $: a lesson gives a cut where it raises a score by this much."""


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
    lessons: Lessons
    dispatches: int = 0  # how many have been seen


class SecurityCuts:
    """A linear model that lies below the worst secured outage's score, for every dispatch and commitment."""

    def __init__(self, grid: Grid) -> None:
        self.case, self._rows, self._slopes = grid.case, NetworkRows(grid), Slopes(grid.case)
        units = len(grid.case.units.names)
        self.state = SecurityState((), Cuts.none(units), Lessons.none(units, grid.case.hours))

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

    def adopt(self, other: "SecurityCuts") -> None:
        """Go on from another's cuts for the same outages, with what both have learnt."""
        lessons = self.state.lessons + other.state.lessons
        _, distinct = np.unique(
            np.column_stack([lessons.outage, lessons.constant]), axis=0, return_index=True
        )
        self.state = replace(other.state, lessons=lessons.where(np.sort(distinct)))

    def terms(self, units: UnitVariables) -> Terms:
        if not len(self.state.cuts.hour):
            return Terms()
        (scores, limits), worst = self.scores(units), cp.Variable()
        self._at_most_worst = cp.sum(scores, axis=1) <= worst
        return Terms(COST_UNIT * worst, [*limits, self._at_most_worst])

    def scores(self, units: UnitVariables) -> tuple[cp.Expression, list[cp.Constraint]]:
        """In COST_UNIT, outage by hour, and the cuts that hold them up. Without outages there is one row."""
        cuts, scores = self.state.cuts, cp.Variable((self._count, self.case.hours), nonneg=True)
        if not len(cuts.hour):
            return scores, []
        inputs = (scores, units.on, units.p_mw, units.up_mw, units.down_mw)
        return scores, [
            self._rows_of(cuts) / COST_UNIT @ cp.hstack([flat(x) for x in inputs])
            >= cuts.constant / COST_UNIT
        ]

    @property
    def weights(self) -> Floats:
        """How much each outage counted in the solve that has just used `terms`. They add up to 1."""
        if not len(self.state.cuts.hour):
            return np.full(self._count, 1 / self._count)
        duals = np.maximum(self._at_most_worst.dual_value, 1e-9)
        return duals / duals.sum()

    def recalled(self, dispatch: Dispatch, enough: Floats) -> tuple[Floats, sp.csr_array, Floats]:
        """The scores by all lessons. And where they exceed `enough`, cuts: `matrix @ inputs >= constant`,
        for the flattened `scores` followed by the dispatch."""
        scores, cuts = self._recalled(dispatch, enough)
        return scores, self._rows_of(cuts), cuts.constant

    def recall(self, dispatch: Dispatch) -> None:
        """Cut as high as the lessons allow here, which takes no solve."""
        _, cuts = self._recalled(dispatch, self._scores(dispatch) + RECALLED_AT)
        self.state = replace(self.state, cuts=self.state.cuts + cuts)

    def estimate(self, dispatch: Dispatch) -> float:
        """The worst score according to the cuts so far."""
        return float(self._scores(dispatch).sum(axis=1).max(initial=0.0))

    def refine(self, dispatch: Dispatch, tolerance: float) -> float:
        """Cut until `estimate` is right here to within the tolerance, and return the true worst score.

        Both are in $. The score errs upward, by at most half the tolerance.
        """
        self.recall(dispatch)
        scores, recourse = self._scores(dispatch), Recourse.of_dispatch(self.case, dispatch)
        estimate = float(scores.sum(axis=1).max(initial=0.0))

        def examine(index: int) -> tuple[Secured, Lessons, float]:
            old = self.state.secured[index]
            bounds = self._bounds(old, recourse, scores[index])
            while _score(bounds, old) > estimate + tolerance / 2 and bounds.gap.sum() > tolerance / 2:
                bounds.solve(bounds.next_hour)
            way: dict[str, Any] = {"output_mva": bounds.output_mva, "delivered_mva": bounds.delivered_mva}
            lessons = self._lessons(index, bounds, scores[index] + tolerance / 2 / self.case.hours)
            return replace(old, watched=bounds.grid.watched, **way), lessons, _score(bounds, old)

        with threads() as pool:
            found = list(pool.map(examine, range(len(self.state.secured))))
        state = self.state
        lessons = sum((new for _, new, _ in found), state.lessons)
        self.state = replace(state, secured=tuple(secured for secured, _, _ in found), lessons=lessons)
        _, cuts = self._recalled(dispatch, scores + tolerance / 2 / self.case.hours)
        recent = rank_within(lessons.outage, -np.arange(len(lessons.outage))) < MOST_LESSONS
        cuts = self._pruned(state.cuts + cuts, dispatch)
        self.state = SecurityState(self.state.secured, cuts, lessons.where(recent), state.dispatches + 1)
        return max([estimate, *(score for _, _, score in found)])

    @property
    def _count(self) -> int:
        return max(len(self.outages), 1)

    def _recalled(self, dispatch: Dispatch, enough: Floats) -> tuple[Floats, Cuts]:
        lessons = self.state.lessons
        scores, best = lessons.highest(Recourse.of_dispatch(self.case, dispatch), self._count)
        wanted = scores > np.maximum(enough, 0.0)
        return scores, self._slopes.cuts(
            lessons.where(best[wanted]), np.nonzero(wanted)[1], self.state.dispatches
        )

    def _rows_of(self, cuts: Cuts) -> sp.csr_array:
        own = placement(cuts.outage + self._count * cuts.hour, self._count * self.case.hours).T
        return sp.hstack([COST_UNIT * own, -cuts.matrix(self.case.hours)], format="csr")

    def _scores(self, dispatch: Dispatch) -> Floats:
        return self.state.cuts.scores(stacked(dispatch), self._count)

    def _bounds(self, secured: Secured, recourse: Recourse, score: Floats) -> CostBounds:
        bounds = CostBounds(DamagedGrid(self._rows, secured.outage, secured.watched), recourse)
        bounds.offer(secured.output_mva, secured.delivered_mva, np.arange(self.case.hours))
        bounds.lower = score + secured.unavoidable
        return bounds

    def _lessons(self, index: int, bounds: CostBounds, enough: Floats) -> Lessons:
        """Of the solved hours, those whose prices give some hour its highest cut, if that is high enough."""
        units, responses = self.case.units, list(bounds.solved.values())
        if not responses:
            return Lessons.none(len(units.names), self.case.hours)
        paid = np.array([bounds.grid.loads.least_cost(each.price) - each.rent for each in responses])
        lessons = Lessons(
            np.full(len(responses), index),
            np.array([each.price[units.bus] for each in responses]),
            paid - self.state.secured[index].unavoidable,
        )
        values = lessons.values(bounds.recourse)
        return lessons.where(np.unique(values.argmax(axis=0)[values.max(axis=0) > enough]))

    def _pruned(self, cuts: Cuts, dispatch: Dispatch) -> Cuts:
        x = stacked(dispatch)
        highest = cuts.scores(x, self._count)[cuts.outage, cuts.hour]
        used = cuts.values(x) >= highest - 0.01
        cuts = replace(cuts, last_used=np.where(used, self.state.dispatches, cuts.last_used))
        cell = cuts.outage * self.case.hours + cuts.hour
        newest_first = -(cuts.last_used * len(cell) + np.arange(len(cell)))
        return cuts.where(rank_within(cell, newest_first) < MOST_CUTS_PER_HOUR)


def _score(bounds: CostBounds, secured: Secured) -> float:
    return float((bounds.upper - secured.unavoidable).clip(0).sum())
