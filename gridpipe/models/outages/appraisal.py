"""Scoring outages against one dispatch."""

from dataclasses import dataclass

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.power.case import Outage
from gridpipe.models.outages.bounds import ScoreBounds
from gridpipe.models.outages.damaged import DamagedGrid
from gridpipe.models.outages.recourse import Recourse
from gridpipe.models.outages.rows import NetworkRows
from gridpipe.models.power.plan import Dispatch


@dataclass(frozen=True)
class Request:
    """Solve these hours, and then as many as it takes to know the score or that it is at most the threshold."""

    outage: Outage
    threshold: float = np.inf
    hours: tuple[int, ...] = ()
    watched: Bools | None = None


@dataclass(frozen=True)
class Appraisal:
    outage: Outage
    score: float  # in $; a guess from the solved hours unless `exact`
    exact: bool
    hour: int  # the costliest of those solved, to which the rest refers
    flow_mva: Floats
    price_gap: Floats  # between the ends of each line
    watched: Bools


class Appraiser:
    """A pure function of the request, so it may run in any thread or on any machine."""

    def __init__(self, rows: NetworkRows, dispatch: Dispatch) -> None:
        self.rows, self.case = rows, rows.grid.case
        self.recourse = Recourse.of_dispatch(self.case, dispatch)
        self.best_recourse = Recourse.of_any_schedule(self.case)

    def __call__(self, request: Request) -> Appraisal:
        grid = DamagedGrid(self.rows, request.outage, request.watched)
        bounds = ScoreBounds(grid, self.recourse, self.best_recourse)
        for hour in request.hours or (bounds.cost.next_hour,):
            bounds.solve(hour)
        bounds.tighten(request.threshold)
        exact, guess = not bounds.gap.any(), bounds.hourly_guess
        hour = max(bounds.cost.solved, key=lambda hour: guess[hour])
        response, lines = bounds.cost.solved[hour], self.case.lines
        price_gap = abs(response.price[lines.from_bus] - response.price[lines.to_bus])
        score = bounds.upper if exact else min(float(guess.sum()), bounds.upper)
        return Appraisal(request.outage, score, exact, hour, response.flow_mva, price_gap, grid.watched)
