"""Choosing which units run: dive from the relaxation to a commitment, then improve on it."""

from dataclasses import dataclass

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.models.integer import Limits, minimise_integer
from gridpipe.models.power.fleet import OnRange
from gridpipe.models.power.fuel import Fuel
from gridpipe.models.power.master import Master
from gridpipe.models.power.plan import PowerPlan
from gridpipe.models.power.scheduler import Detail, PowerScheduler, Solution

WHOLE_SEARCH = 100
"""Up to this many open unit-hours, the master searches them all."""
MOST_CANDIDATES = 8
MOST_NODES = 500
INTEGRAL = 0.005


@dataclass(frozen=True)
class Commitment:
    plan: PowerPlan  # good enough to compare commitments, but not yet exact
    cost: float  # the objective, with the true cost of the worst secured outage
    bound: float  # on the objective of any commitment in the range


def commit(
    scheduler: PowerScheduler, allowed: OnRange, fuel: Fuel, incumbent: Bools | None = None
) -> Commitment:
    """The cheapest commitment that can be found in the range. An incumbent wins unless it is clearly beaten."""
    return CommitmentSearch(scheduler, allowed, fuel).run(incumbent)


class CommitmentSearch:
    best: Solution

    def __init__(self, scheduler: PowerScheduler, allowed: OnRange, fuel: Fuel) -> None:
        self.scheduler, self.allowed, self.fuel = scheduler, allowed, fuel
        self.master = Master(scheduler, fuel)
        self.gap = scheduler.agreement.target_gap
        self.cost = np.inf
        self.tried: set[bytes] = set()

    def run(self, incumbent: Bools | None) -> Commitment:
        relaxed = self.scheduler.converge(self.allowed, self.fuel, Detail.SKETCH)
        self.master.learn(relaxed.plan)
        bound, fractions = relaxed.objective, relaxed.plan.dispatch.on
        self._try(self._dive(fractions) if incumbent is None else incumbent)
        whole = self.allowed.open.sum() <= WHOLE_SEARCH
        for _ in range(MOST_CANDIDATES):
            if self._within_gap(bound):
                break
            on, local_bound = self._propose(self.allowed if whole else self._around(fractions))
            bound = max(bound, local_bound) if whole else bound
            if on is None or on.tobytes() in self.tried:
                break
            self._try(on)
        return Commitment(self.best.plan, self.cost, min(bound, self.cost))

    def _within_gap(self, bound: float) -> bool:
        return self.cost - bound <= self.gap * abs(bound)

    def _dive(self, on: Floats) -> Bools:
        """Switch on the surest undecided units of each hour, solve again, and repeat."""
        steady = (on.min(axis=1) > 1 - INTEGRAL) | (on.max(axis=1) < INTEGRAL)
        region = self.allowed.fixing(self.allowed.open & steady[:, None], on > 0.5)
        while True:
            wanted = np.where(region.open & (on > INTEGRAL), on, 0.0)
            bar = np.minimum(np.where(wanted < 1 - INTEGRAL, wanted, 0).max(axis=0), 0.5)
            surest = (wanted > 0) & (wanted >= bar - INTEGRAL)
            region = region.fixing(surest, surest)
            solution = self.scheduler.refine(self.scheduler.solve(region, self.fuel, Detail.TRIAL), self.fuel)
            self.master.learn(solution.plan)
            on = solution.plan.dispatch.on
            if np.minimum(on, 1 - on).max() <= INTEGRAL:
                return on > 0.5

    def _propose(self, region: OnRange) -> tuple[Bools | None, float]:
        solver = self.scheduler.agreement.solver
        if solver == "default":
            return self.master.best(
                region, Limits(self.gap / 2, MOST_NODES, cutoff=self.cost / (1 + self.gap))
            )
        model = self.scheduler.model(region, self.fuel, Detail.TRIAL, integer=True)
        result = minimise_integer(model.terms, solver, Limits(self.gap / 2))
        return model.fleet.on.value > 0.5, result.bound

    def _around(self, on: Floats) -> OnRange:
        """Keep what the relaxation and the best commitment agree on."""
        sure = (np.minimum(on, 1 - on) < INTEGRAL) & (self.best.plan.dispatch.running == (on > 0.5))
        return self.allowed.fixing(sure, on > 0.5)

    def _try(self, on: Bools) -> None:
        self.tried.add(on.tobytes())
        solution = self.scheduler.converge(OnRange.exactly(on), self.fuel, Detail.TRIAL, self.cost)
        self.master.learn(solution.plan)
        if solution.cost < self.cost:
            self.best, self.cost = solution, solution.cost
