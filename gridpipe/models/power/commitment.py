"""Choosing which units run: a linear master proposes commitments, and the full model tries them."""

from dataclasses import dataclass

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.errors import InfeasibleError
from gridpipe.models.power.fleet import OnRange
from gridpipe.models.power.fuel import Fuel
from gridpipe.models.power.master import Master
from gridpipe.models.power.network import breaks_limits
from gridpipe.models.power.plan import PowerPlan
from gridpipe.models.power.proposals import Proposal, Proposer
from gridpipe.models.power.repair import require_for_exact_ac
from gridpipe.models.power.scheduler import Detail, PowerScheduler, Solution
from gridpipe.solvers.integer import Limits, minimise_integer

WHOLE_SEARCH = 40
"""Up to this many open unit-hours, the master branches on them all, with every rule of the units."""
MOST_TRIALS, LARGE_TRIALS, BOUNDING_TRIALS = 12, 2, 4
FIRST_PASSES = 3
MOST_REPAIRS = 3
BOUNDING_NODES = 50
INTEGRAL = 0.005


@dataclass(frozen=True)
class Commitment:
    plan: PowerPlan  # good enough to compare commitments, but not yet exact
    cost: float  # the objective, with the true cost of the worst secured outage
    bound: float  # on the objective of any commitment in the range; valid on the cone relaxation only


def commit(
    scheduler: PowerScheduler, allowed: OnRange, fuel: Fuel, incumbent: Bools | None = None
) -> Commitment:
    """The cheapest commitment that can be found in the range. An incumbent wins unless clearly beaten."""
    passes = FIRST_PASSES if incumbent is None and not scheduler.agreement.k else 1
    for _ in range(MOST_REPAIRS):
        region = allowed.fixing(allowed.open & scheduler.needed, scheduler.needed)
        search = CommitmentSearch(scheduler, region, fuel)
        search.start(incumbent)
        found = search.run(passes)
        if not require_for_exact_ac(scheduler, region, fuel, found.plan):
            break
        incumbent, passes = found.plan.dispatch.running, 1
    return found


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
        self.proposer = Proposer(self.master, allowed, bounding=bounding)
        self.large = self.by_patterns and self.proposer.large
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

    def start(self, incumbent: Bools | None) -> None:
        if incumbent is None:
            fractions = self.relax().plan.dispatch.on
            if self.large:
                self.keep(self._dive(fractions))
        elif (self.allowed.must & ~incumbent).any():
            self.keep(self.master.nearest(self.allowed, incumbent.astype(float)))
        else:
            self.keep(incumbent)

    def keep(self, on: Bools) -> None:
        """Take a commitment as the best so far, and solve it until its cost is known."""
        solves = 2 if self.large else None
        self.best = self._learn(self.scheduler.converge(OnRange.exactly(on), self.fuel, Detail.TRIAL, solves))
        self._spent.add(on.tobytes())

    def run(self, passes: int = 1) -> Commitment:
        """A large search makes `passes` of a few trials each."""
        bounding_outages = self.bounding and self.scheduler.agreement.k
        trials = LARGE_TRIALS if self.large else BOUNDING_TRIALS if bounding_outages else MOST_TRIALS
        for _ in range((passes if self.large else 1) * self.allowed.open.any()):
            tried = self._try_proposals(trials)
            if not self.large or not tried:
                break
            assert self.best is not None
            self._try(self.proposer.recombine(self.best, self._seen, tried))
        if self.best is None:
            self.keep(self.master.nearest(self.allowed, self._seen[0].plan.dispatch.on))
        if self._on.tobytes() not in self._spent and not self.bounding:
            self.keep(self._on)
        return self.result

    def _try_proposals(self, most: int) -> list[Bools]:
        tried: list[Bools] = []
        while len(tried) < most and not self._within_gap() and self._try(proposal := self._propose()):
            tried.append(proposal.on)
        return tried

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
            proposal = self.proposer.propose(self.best, self._seen)
        elif self.solver == "default":
            proposal = Proposal(*self.master.best(allowed, limits))
        else:
            model = self.scheduler.model(allowed, self.fuel, Detail.TRIAL, integer=True)
            result = minimise_integer(model.terms, self.solver, limits)
            proposal = Proposal(model.fleet.on.value > 0.5, result.cost, result.bound)
        self.bound = max(self.bound, proposal.bound)
        return proposal

    def _try(self, proposal: Proposal) -> bool:
        """Says whether the proposal was new and promising enough to try."""
        on, cost = proposal.on, proposal.cost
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
