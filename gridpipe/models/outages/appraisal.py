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
    """Solve hours until the score is known, or known to be at most the threshold, or there are enough."""

    outage: Outage
    threshold: float
    most_hours: float = np.inf
    first_hour: int | None = None  # or else the peak
    watched: Bools | None = None


@dataclass(frozen=True)
class Appraisal:
    outage: Outage
    score: float  # in $; a guess from the solved hours unless `exact`
    upper: float  # a bound on the score
    exact: bool
    hours: int  # how many were solved
    hour: int  # the costliest of those solved, to which the rest refers
    flow_mva: Floats
    price_gap: Floats  # between the ends of each line
    watched: Bools

    def settles(self, threshold: float) -> bool:
        return self.exact or self.upper <= threshold


class Appraiser:
    """A pure function of the request, so it may run in any thread or on any machine."""

    def __init__(self, rows: NetworkRows, dispatch: Dispatch) -> None:
        self.rows, self.case = rows, rows.grid.case
        self.recourse = Recourse.of_dispatch(self.case, dispatch)
        self.best_recourse = Recourse.of_any_schedule(self.case)

    def __call__(self, request: Request) -> Appraisal:
        grid = DamagedGrid(self.rows, request.outage, request.watched)
        bounds = ScoreBounds(grid, self.recourse, self.best_recourse)
        bounds.solve(bounds.cost.next_hour if request.first_hour is None else request.first_hour)
        bounds.tighten(request.threshold, request.most_hours)
        exact, guess = not bounds.gap.any(), bounds.hourly_guess
        hour = max(bounds.cost.solved, key=lambda hour: guess[hour])
        response, lines = bounds.cost.solved[hour], self.case.lines
        price_gap = abs(response.price[lines.from_bus] - response.price[lines.to_bus])
        score = bounds.upper if exact else min(float(guess.sum()), bounds.upper)
        return Appraisal(
            request.outage,
            score,
            bounds.upper,
            exact,
            len(bounds.cost.solved),
            hour,
            response.flow_mva,
            price_gap,
            grid.watched,
        )
