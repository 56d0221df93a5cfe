"""Choosing which units run: a linear master proposes commitments, and the full model tries them."""

from dataclasses import dataclass

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.errors import InfeasibleError
from gridpipe.models.integer import Limits, minimise_integer
from gridpipe.models.power.fleet import OnRange
from gridpipe.models.power.fuel import Fuel
from gridpipe.models.power.master import Master
from gridpipe.models.power.network import breaks_limits
from gridpipe.models.power.patterns import (
    MOST_FREE,
    HourlyCosts,
    Patterns,
    every_pattern,
    most_doubtful,
    patterns_of,
)
from gridpipe.models.power.plan import PowerPlan
from gridpipe.models.power.scheduler import Detail, PowerScheduler, Solution

WHOLE_SEARCH = 40
"""Up to this many open unit-hours, the master branches on them all, with every rule of the units."""
MOST_TRIALS, LARGE_TRIALS, BOUNDING_TRIALS = 12, 2, 4
KEEPING_SOLVES = 5
BOUNDING_NODES = 50
INTEGRAL = 0.005

Proposal = tuple[Bools, float, float]
"""A commitment, what the master expects it to cost, and the master's bound."""


@dataclass(frozen=True)
class Commitment:
    plan: PowerPlan  # good enough to compare commitments, but not yet exact
    cost: float  # the objective, with the true cost of the worst secured outage
    bound: float  # on the objective of any commitment in the range; valid on the cone relaxation only


def commit(
    scheduler: PowerScheduler, allowed: OnRange, fuel: Fuel, incumbent: Bools | None = None
) -> Commitment:
    """The cheapest commitment that can be found in the range. An incumbent wins unless clearly beaten."""
    search = CommitmentSearch(scheduler, allowed, fuel)
    if incumbent is None:
        search.start()
    else:
        search.keep(incumbent)
    found = search.run()
    if scheduler.ac and scheduler.ac.far_from_exact(found.plan.network.state):
        # The commitment may rest on flows that no real grid has. Let the master see what exact ones cost.
        search.keep(found.plan.dispatch.running, Detail.EXACT)
        if search.cost - found.cost > search.gap * abs(found.cost):
            search.run()
    return search.result


def lower_bound(
    scheduler: PowerScheduler, allowed: OnRange, fuel: Fuel, on: Bools
) -> tuple[PowerPlan, float]:
    """On the cone relaxation: the plan of one commitment, and a bound on the cost of any in the range."""
    assert scheduler.ac is None
    scheduler.walls = ()
    search = CommitmentSearch(scheduler, allowed, fuel, bounding=True)
    search.relax()
    search.keep(on)
    plan = search.result.plan
    if search.large:
        return plan, max(search.bound, search.master.bound(allowed, Limits(search.gap, BOUNDING_NODES)))
    return plan, search.run().bound


class CommitmentSearch:
    """Each trial is one solve of the full model, from which the master learns what it had missed."""

    def __init__(
        self, scheduler: PowerScheduler, allowed: OnRange, fuel: Fuel, bounding: bool = False
    ) -> None:
        self.scheduler, self.allowed, self.fuel, self.bounding = scheduler, allowed, fuel, bounding
        self.master = Master(scheduler, fuel)
        self.gap, self.solver = scheduler.agreement.target_gap, scheduler.agreement.solver
        self.by_patterns = self.solver == "default" and allowed.open.sum() > WHOLE_SEARCH
        self.large = self.by_patterns and allowed.open.sum(axis=0).max() > MOST_FREE
        self.bound = -np.inf
        self.best: Solution | None = None
        self._seen: list[Solution] = []
        self._spent: set[bytes] = set()  # the commitments of which nothing is left to learn

    @property
    def cost(self) -> float:
        return self.best.cost if self.best else np.inf

    @property
    def result(self) -> Commitment:
        assert self.best is not None
        return Commitment(self.best.plan, self.cost, min(self.bound, self.cost))

    def relax(self) -> Solution:
        relaxed = self._solve(self.allowed, Detail.SKETCH)
        self.bound = relaxed.objective
        return relaxed

    def start(self) -> None:
        fractions = self.relax().plan.dispatch.on
        if self.large:
            self.keep(self._dive(fractions))

    def keep(self, on: Bools, detail: Detail = Detail.TRIAL) -> None:
        """Take a commitment as the best so far, and solve it until its cost is known."""
        solves = 2 if self.large and detail is Detail.TRIAL else KEEPING_SOLVES
        self.best = self._learn(self.scheduler.converge(OnRange.exactly(on), self.fuel, detail, solves))
        self._spent = self._spent | {on.tobytes()} if detail is Detail.TRIAL else {on.tobytes()}

    def run(self) -> Commitment:
        trials = BOUNDING_TRIALS if self.bounding and self.scheduler.agreement.k else MOST_TRIALS
        tried = []
        for _ in range((LARGE_TRIALS if self.large else trials) * self.allowed.open.any()):
            if self._within_gap() or not self._try(proposal := self._propose()):
                break
            tried.append(proposal[0])
        if self.best is None:
            self.keep(self.master.nearest(self.allowed, self._seen[0].plan.dispatch.on))
        elif self.large and tried:
            # Most trials fail in a few hours only, and by now the master is exact in all of them.
            self._try(self._best_of(patterns_of([self._on, *tried]), self._hourly_costs(), self._on))
        if self._on.tobytes() not in self._spent and not self.bounding:
            self.keep(self._on)
        return self.result

    @property
    def _on(self) -> Bools:
        return self.result.plan.dispatch.running

    def _within_gap(self) -> bool:
        return self.best is not None and self.cost - self.bound <= self.gap * abs(self.cost)

    def _dive(self, on: Floats) -> Bools:
        """Switch on the surest undecided units of each hour, solve again, and repeat.

        In a large grid it matters where a unit stands, which the master's few walls know too little of.
        """
        steady = (on.min(axis=1) > 1 - INTEGRAL) | (on.max(axis=1) < INTEGRAL)
        region = self.allowed.fixing(self.allowed.open & steady[:, None], on > 0.5)
        while np.minimum(on, 1 - on).max() > INTEGRAL:
            wanted = np.where(region.open & (on > INTEGRAL), on, 0.0)
            bar = np.minimum(np.where(wanted < 1 - INTEGRAL, wanted, 0).max(axis=0), 0.5)
            surest = (wanted > 0) & (wanted >= bar - INTEGRAL)
            region = region.fixing(surest, surest)
            on = self._solve(region, Detail.SKETCH).plan.dispatch.on
        return self.master.nearest(self.allowed, on.round())

    def _propose(self) -> Proposal:
        limits, allowed = Limits(self.gap / 4), self.allowed
        if self.by_patterns:
            known = self._on if self.best else self.master.nearest(allowed, self._seen[0].plan.dispatch.on)
            costs = self._hourly_costs()
            region = most_doubtful(self.scheduler.case, allowed, known, costs) if self.large else allowed
            on, cost, bound = self._best_of(every_pattern(region), costs, known)
            is_bound = not self.large and (self.bounding or not self.scheduler.agreement.k)
            bound = bound if is_bound else -np.inf
        elif self.solver == "default":
            on, cost, bound = self.master.best(allowed, limits)
        else:
            model = self.scheduler.model(allowed, self.fuel, Detail.TRIAL, integer=True)
            result = minimise_integer(model.terms, self.solver, limits)
            on, cost, bound = model.fleet.on.value > 0.5, result.cost, result.bound
        self.bound = max(self.bound, bound)
        return on, cost, bound

    def _best_of(self, patterns: list[Bools], costs: HourlyCosts, known: Bools) -> Proposal:
        return Patterns(self.scheduler.case, costs, patterns).best(known, self.gap / 4)

    def _hourly_costs(self) -> HourlyCosts:
        """Weight moves to the outages that the trials so far have neglected."""
        security = self.scheduler.security
        if self.bounding:
            weights = [security.neglected(seen.plan.dispatch) for seen in self._seen[2:]]
            weights.append((self._seen[0].outage_weights + self._seen[1].outage_weights) / 2)
            return HourlyCosts(*self.master.hourly(self.allowed, np.mean(weights, axis=0), None))
        # A trial that turned out insecure says nothing of what outages cost at the optimum.
        secure = self.best and self.best.understated <= 5 * self.gap * abs(self.cost)
        near = self.best if self.best and secure else self._seen[0]
        later = self._seen[next(n for n, seen in enumerate(self._seen) if seen is near) :]
        weights = [seen.outage_weights for seen in (near, *later)]
        return HourlyCosts(*self.master.hourly(self.allowed, np.mean(weights, axis=0), near.plan.dispatch))

    def _try(self, proposal: Proposal) -> bool:
        """Says whether the proposal was new and promising enough to try."""
        on, cost, _ = proposal
        if on.tobytes() in self._spent or cost + self.gap / 2 * abs(cost) >= self.cost:
            return False
        try:
            solution = self._solve(OnRange.exactly(on), Detail.TRIAL)
        except InfeasibleError:  # patterns know nothing of ramps
            self._spent.add(on.tobytes())
            return True
        if solution.settled or solution.objective >= self.cost:
            self._spent.add(on.tobytes())
        if solution.cost < self.cost and not breaks_limits(self.scheduler.grid, solution.plan.network.state):
            self.best = solution
        return True

    def _solve(self, region: OnRange, detail: Detail) -> Solution:
        return self._learn(self.scheduler.refine(self.scheduler.solve(region, self.fuel, detail), self.fuel))

    def _learn(self, solution: Solution) -> Solution:
        self.master.learn(solution.plan)
        self._seen.append(solution)
        return solution
