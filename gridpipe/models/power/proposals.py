"""The master's next commitment, for a fleet that is too large to branch on as a whole."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.models.power.blends import Blends, Leads
from gridpipe.models.power.fleet import OnRange, startup_cost
from gridpipe.models.power.hours import HourlyCosts, Tolls
from gridpipe.models.power.master import Master
from gridpipe.models.power.patterns import MOST_FREE, Patterns, every_pattern, most_doubtful, patterns_of
from gridpipe.models.power.scheduler import Detail, Solution

RAMPS_MATTER, IN_A_LARGE_GRID, UNDER_OUTAGES = 0.5, 3.0, 10.0
"""In target gaps: what ramps must cost a trial to be worth the slower search."""
OFF_BLEND = 0.3
"""Bending an output for a ramp is taken to cost this share of the highest price in its hour."""


@dataclass(frozen=True)
class Proposal:
    on: Bools
    cost: float  # as the master expects it
    bound: float = -np.inf  # on any commitment in the range


class Proposer:
    """Keeps what the proposals of one search have in common."""

    def __init__(self, master: Master, allowed: OnRange, *, bounding: bool) -> None:
        """Under outages a bound seldom ends a search, so it is worked out only when `bounding`."""
        self.master, self.allowed, self.case = master, allowed, master.scheduler.case
        self.gap, self.k = master.scheduler.agreement.target_gap, master.scheduler.agreement.k
        self.large = bool(allowed.open.sum(axis=0).max() > MOST_FREE)
        self._bounds = not self.large and (bounding or not self.k)
        self._leads: Leads | None = None
        self._off_blend: Floats | None = None  # see `Blends`

    def propose(self, best: Solution | None, seen: Sequence[Solution]) -> Proposal:
        """`seen` are the solutions that the master has learnt from, the first of which may be fractional."""
        known = _on(best) if best else self.master.nearest(self.allowed, seen[0].plan.dispatch.on)
        costs = self._hourly_costs(best, seen)
        region = most_doubtful(self.case, self.allowed, known, costs) if self.large else self.allowed
        return self._best_of(Patterns(self.case, costs, every_pattern(region)), known, best, seen[-1])

    def recombine(self, best: Solution, seen: Sequence[Solution], tried: Sequence[Bools]) -> Proposal:
        """Most trials fail in a few hours only, and after them the master is exact in all of their hours."""
        patterns = Patterns(self.case, self._hourly_costs(best, seen), patterns_of([_on(best), *tried]))
        return self._best_of(patterns, _on(best), best, seen[-1])

    def _hourly_costs(self, best: Solution | None, seen: Sequence[Solution]) -> HourlyCosts:
        self._leads = self._leads or Leads.first(seen[0].outage_weights, self.allowed.may.shape)
        costs = self.master.hourly(self.allowed, self._leads.tolls)
        # In a large grid a failed trial mostly shows how few walls there are.
        if (trial := best if self.large and best else seen[-1]).detail is Detail.TRIAL:
            self._mind_the_ramps(costs, trial)
            costs.charge(self._leads.tolls)
        return costs

    def _mind_the_ramps(self, costs: HourlyCosts, trial: Solution) -> None:
        """They join the search once a trial has cost clearly more than its hours would one by one."""
        on = _on(trial)
        costs.charge(_own_tolls(trial))
        apart = costs.between(on, on)[0].sum() + startup_cost(self.case.units, on)
        gaps = UNDER_OUTAGES if self.k else IN_A_LARGE_GRID if self.large else RAMPS_MATTER
        if trial.objective - apart > gaps * self.gap * abs(trial.objective):
            earlier = 1.0 if self._off_blend is None else self._off_blend
            self._off_blend = np.maximum(OFF_BLEND * trial.plan.network.price_per_mwh.max(axis=0), earlier)

    def _best_of(self, patterns: Patterns, known: Bools, best: Solution | None, last: Solution) -> Proposal:
        if not patterns.region.open.any():
            return Proposal(known, np.inf)
        if not self.k and self._off_blend is None:
            found = Proposal(*patterns.best(known, self.gap / 4))
            return found if self._bounds else replace(found, bound=-np.inf)
        blends = self._explored(patterns, known, best, last)
        blend, bound = blends.best(self.gap / 4), -np.inf
        if self._bounds:
            patterns.charge(blends.leads.tolls)
            bound = patterns.bound(known, self.gap / 4)
        if blend is None:
            return Proposal(known, np.inf, bound)
        for dispatch in blend.dispatches:  # so that the trial has the cuts that the master had
            self.master.scheduler.security.recall(dispatch)
        return Proposal(blend.dispatches[0].running, blend.cost, bound)

    def _explored(self, patterns: Patterns, known: Bools, best: Solution | None, last: Solution) -> Blends:
        assert self._leads is not None
        blends = Blends(patterns, self._leads, self._off_blend)
        if best:
            patterns.charge(_own_tolls(best))
            patterns.costs.include(best.plan.dispatch)
        blends.explore(known)
        for trial in (best,) if best is last else (best, last):
            if self.k and trial and trial.detail is Detail.TRIAL:
                blends.explore_near(_on(trial), trial.outage_weights)
        self._leads = blends.leads
        return blends


def _on(solution: Solution) -> Bools:
    return solution.plan.dispatch.running


def _own_tolls(solution: Solution) -> Tolls:
    return Tolls(solution.outage_weights, np.zeros_like(solution.plan.dispatch.p_mw))
