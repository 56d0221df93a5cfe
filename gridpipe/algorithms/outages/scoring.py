"""An outage's score in an hour: what it costs under a dispatch, less what it would cost under any."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridpipe.algorithms.outages.redispatch import BALANCED_PU, Redispatcher, Responses
from gridpipe.cases.arrays import Bools, Complexes, Floats
from gridpipe.cases.power.outages import Contingency, Event, Kind
from gridpipe.models.outages.damage import OutageHour
from gridpipe.models.outages.recourse import Leeway
from gridpipe.models.outages.snapshots import Columns

NOTHING_LOST = 0.02
"""In $: the solver's accuracy."""
LOST_NOISE_MW = 2e-5
"""The same at any price of unserved load."""
AMPLE_GAS = Contingency((Event(Kind.GAS, 0, ""),))


@dataclass(frozen=True)
class Scored(Columns):
    responses: Responses
    at_best: Responses  # the same hours under the best schedule imaginable, where they lose load
    losing: Bools
    unavoidable_cost: Floats  # no more than is lost here
    unavoidable_mw: Floats  # at each bus, as `Scorer.lost_mw`

    @property
    def score(self) -> Floats:
        return self.responses.cost - self.unavoidable_cost


class Scorer:
    """What is unavoidable is what an outage loses even if every unit is on and already at the best output."""

    def __init__(self, redispatcher: Redispatcher) -> None:
        self.redispatcher, self.grid, self.case = redispatcher, redispatcher.grid, redispatcher.case
        self.leeway = Leeway.after_outage(self.case)
        self.best_recourse = self.leeway.at_best()

    def score(self, responses: Responses, wanted: Sequence[OutageHour]) -> Scored:
        at_best = responses
        noise = LOST_NOISE_MW * self.case.unserved_cost_per_mwh
        if (losing := responses.lost_cost > noise).any():
            at_best = responses.patched(
                losing, self.unavoidable([wanted[column] for column in np.flatnonzero(losing).tolist()])
            )
        bound_to_lose = losing & (at_best.lost_cost > noise)
        cost = np.where(bound_to_lose, np.minimum(at_best.lost_cost, responses.lost_cost), 0.0)
        unbalanced = abs(responses.imbalance_mva).max(axis=0) > BALANCED_PU * self.case.base_mva
        cost = np.where(unbalanced & ~at_best.found, responses.cost, cost)
        load_mw = np.where(bound_to_lose, self.lost_mw(at_best), self._unsupplied_mw(responses))
        return Scored(responses, at_best, losing, cost, load_mw)

    def unavoidable(self, wanted: Sequence[OutageHour]) -> Responses:
        """What a gas outage leaves depends on the schedule, so another may escape it altogether."""
        return self.at_best([(AMPLE_GAS if each.is_of(Kind.GAS) else each, hour) for each, hour in wanted])

    def at_best(self, wanted: Sequence[OutageHour]) -> Responses:
        start = None if self._best_start is None else self._best_start[:, [hour for _, hour in wanted]]
        return self.redispatcher.solve(self.best_recourse, wanted, start)

    def lost_mw(self, responses: Responses) -> Floats:
        """At each bus of all islands, dispatchable load included."""
        return (
            responses.shed_mw + self.grid.unit_at_bus @ responses.dropped_mw + self._unsupplied_mw(responses)
        )

    def _unsupplied_mw(self, responses: Responses) -> Floats:
        return self.case.buses.load_mw[:, responses.hour].clip(0) * ~responses.supplied

    @cached_property
    def _best_start(self) -> Complexes | None:
        return self.redispatcher.before_outage(self.best_recourse)
