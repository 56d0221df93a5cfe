"""Choosing which units run: a linear master proposes commitments, and the full model tries them."""

from dataclasses import dataclass

import numpy as np

from gridpipe.cases.arrays import Bools
from gridpipe.errors import InfeasibleError
from gridpipe.models.integer import Limits, minimise_integer
from gridpipe.models.power.fleet import OnRange
from gridpipe.models.power.fuel import Fuel
from gridpipe.models.power.master import Master
from gridpipe.models.power.network import breaks_limits
from gridpipe.models.power.patterns import MOST_FREE, HourlyCosts, Patterns, most_doubtful
from gridpipe.models.power.plan import PowerPlan
from gridpipe.models.power.scheduler import Detail, PowerScheduler, Solution

WHOLE_SEARCH = 40
"""Up to this many open unit-hours, the master branches on them all, with every rule of the units."""
MOST_TRIALS, BOUNDING_TRIALS = 12, 3
BOUNDING_NODES = 50


@dataclass(frozen=True)
class Commitment:
    plan: PowerPlan  # good enough to compare commitments, but not yet exact
    cost: float  # the objective, with the true cost of the worst secured outage
    bound: float  # on the objective of any commitment in the range


def commit(
    scheduler: PowerScheduler, allowed: OnRange, fuel: Fuel, incumbent: Bools | None = None
) -> Commitment:
    """The cheapest commitment that can be found in the range. An incumbent wins unless clearly beaten."""
    search = CommitmentSearch(scheduler, allowed, fuel)
    if incumbent is None:
        search.relax()
    else:
        search.keep(incumbent)
    return search.run()


def lower_bound(scheduler: PowerScheduler, allowed: OnRange, fuel: Fuel, incumbent: Bools) -> float:
    """No commitment in the range costs less. That needs a scheduler of the cone relaxation."""
    assert scheduler.ac is None
    scheduler.walls = ()
    search = CommitmentSearch(scheduler, allowed, fuel, bounding=True)
    search.relax()
    search.keep(incumbent)
    if search.gives_bounds:
        return search.run().bound
    return max(search.bound, search.master.bound(allowed, Limits(search.gap, BOUNDING_NODES)))


class CommitmentSearch:
    """Each trial is one solve of the full model, from which the master learns what it had missed."""

    def __init__(
        self, scheduler: PowerScheduler, allowed: OnRange, fuel: Fuel, bounding: bool = False
    ) -> None:
        self.scheduler, self.allowed, self.fuel = scheduler, allowed, fuel
        self.master = Master(scheduler, fuel)
        self.gap, self.solver = scheduler.agreement.target_gap, scheduler.agreement.solver
        self.bound, self._bounding = -np.inf, bounding
        self.best: Solution | None = None
        self._relaxed: Solution | None = None
        self._spent: set[bytes] = set()  # the commitments of which nothing is left to learn
        self._by_patterns = self.solver == "default" and allowed.open.sum() > WHOLE_SEARCH
        self._all_patterns = allowed.open.sum(axis=0).max() <= MOST_FREE

    @property
    def cost(self) -> float:
        return self.best.cost if self.best else np.inf

    @property
    def gives_bounds(self) -> bool:
        if not self._by_patterns:
            return True
        return self._all_patterns and (self._bounding or not self.scheduler.agreement.k)

    def relax(self) -> None:
        solution = self.scheduler.solve(self.allowed, self.fuel, Detail.SKETCH)
        self._relaxed = self.scheduler.refine(solution, self.fuel)
        self.master.learn(self._relaxed.plan)
        self.bound = self._relaxed.objective

    def keep(self, on: Bools) -> None:
        """Take a commitment as the best so far, and solve it until its cost is known."""
        self.best = self.scheduler.converge(OnRange.exactly(on), self.fuel, Detail.TRIAL)
        self.master.learn(self.best.plan)
        self._spent.add(on.tobytes())

    def run(self) -> Commitment:
        trials = BOUNDING_TRIALS if self._bounding and self.scheduler.agreement.k else MOST_TRIALS
        for _ in range(trials if self.allowed.open.any() else 0):
            if self.best and self.cost - self.bound <= self.gap * abs(self.cost):
                break
            on = self._propose()
            if on is None or on.tobytes() in self._spent:
                break
            self._try(on)
        if self.best is None:
            self.keep(self.master.nearest(self.allowed, self._plan.dispatch.on))
        elif self.best.plan.dispatch.running.tobytes() not in self._spent:
            self.keep(self.best.plan.dispatch.running)
        return Commitment(self._plan, self.cost, min(self.bound, self.cost))

    @property
    def _plan(self) -> PowerPlan:
        solution = self.best or self._relaxed
        assert solution is not None
        return solution.plan

    def _propose(self) -> Bools | None:
        """A commitment that promises to be cheaper, if there is one."""
        limits = Limits(self.gap / 4)
        if self._by_patterns:
            on, cost, bound = self._best_patterns()
        elif self.solver == "default":
            on, cost, bound = self.master.best(self.allowed, limits)
        else:
            model = self.scheduler.model(self.allowed, self.fuel, Detail.TRIAL, integer=True)
            result = minimise_integer(model.terms, self.solver, limits)
            on, cost, bound = model.fleet.on.value > 0.5, result.cost, result.bound
        if self.gives_bounds:
            self.bound = max(self.bound, bound)
        return on if cost + self.gap / 2 * abs(cost) < self.cost else None

    def _best_patterns(self) -> tuple[Bools, float, float]:
        allowed, dispatch = self.allowed, self._plan.dispatch
        # A trial that turned out insecure says nothing of what outages cost at the optimum.
        insecure = self.best and self.best.understated > 5 * self.gap * abs(self.cost)
        near = self._relaxed.plan.dispatch if insecure and self._relaxed else dispatch
        costs = HourlyCosts(*self.master.hourly(allowed, None if self._bounding else near))
        known = dispatch.running if self.best else self.master.nearest(allowed, dispatch.on)
        region = allowed if self._all_patterns else most_doubtful(self.scheduler.case, allowed, known, costs)
        return Patterns(self.scheduler.case, region, costs).best(known, self.gap / 4)

    def _try(self, on: Bools) -> None:
        scheduler = self.scheduler
        try:
            solution = scheduler.solve(OnRange.exactly(on), self.fuel, Detail.TRIAL)
        except InfeasibleError:  # patterns know nothing of ramps
            self._spent.add(on.tobytes())
            return
        solution = scheduler.refine(solution, self.fuel)
        self.master.learn(solution.plan)
        if solution.settled or solution.objective >= self.cost:
            self._spent.add(on.tobytes())
        if solution.cost < self.cost and not breaks_limits(scheduler.grid, solution.plan.network.state):
            self.best = solution
