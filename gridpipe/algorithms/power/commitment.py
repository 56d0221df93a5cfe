"""Which units run, by Benders decomposition: the master proposes, and the AC grid answers with cuts."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridpipe.algorithms.power.diagnosis import NOTABLE_MW
from gridpipe.algorithms.power.master import Master, Reading
from gridpipe.algorithms.power.patterns import Pricing, best_of_columns, outage_weights
from gridpipe.algorithms.power.system import Draft
from gridpipe.algorithms.tuning import COMMITMENT, PATTERNS
from gridpipe.cases.arrays import Bools
from gridpipe.cases.power.rules import OnRange
from gridpipe.errors import InfeasibleError
from gridpipe.models.power.plan import Dispatch
from gridpipe.solvers.integer import NEIGHBOURHOODS, Limits


@dataclass(frozen=True)
class Commitment:
    draft: Draft
    relaxation: float  # the master's cost with on/off open, in $
    bound: float  # on the master's cost for any commitment; on the cone it also bounds the true cost
    branching_paid: bool  # whether the full program improved on its warm start

    @property
    def on(self) -> Bools:
        return self.draft.dispatch.running


class CommitmentSearch:
    """A dive gives the full program a start. That is first improved by the hours' patterns if there are few
    units, and else by the same program within the relaxation's neighbourhood."""

    def __init__(self, master: Master) -> None:
        self.master = master
        self.allowed = master.allowed
        self.gap = master.system.agreement.target_gap
        self.small = self.allowed.open.sum() <= COMMITMENT.small
        self.few_units = self.allowed.open.sum(axis=0).max() <= PATTERNS.most_units
        self.large_ac = master.system.exact and not (self.small or self.few_units)
        self.best: Draft | None = None
        self._branch_bound = -np.inf
        self._warm_start: Draft | None = None
        self._tried: set[bytes] = set()
        self._columns: list[Reading] = []  # each hour of each subproblem, and of each pattern that was priced

    @cached_property
    def relaxation(self) -> Draft | Reading:
        """A fraction of a unit can prevent a blackout. So solving the grid there would lower the cuts that
        commitments have brought, and a large system would take long to learn them again."""
        solve = self.master.relaxed if self.large_ac and self.best is not None else self.master.refined
        return solve(self.allowed, self.gap)

    @property
    def bound(self) -> float:
        return max(self.relaxation.objective, self._branch_bound)

    @property
    def result(self) -> Commitment:
        assert self.best is not None
        return Commitment(self.best, self.relaxation.objective, self.bound, self.best is not self._warm_start)

    def consider(self, commitments: Iterable[Bools]) -> None:
        """An earlier one stands unless it is clearly beaten."""
        for on in commitments:
            self._try(on)

    def repair(self, on: Bools) -> None:
        """Consider a commitment that was made before some outages were known, with more units if need be."""
        if self.large_ac:
            self._dive(self.allowed.fixing(on, on))
        if self.best is None:
            self._try(on)

    def run(self, *, branch: bool = True) -> Commitment:
        """Without `branch`, the warm start of a program that is not small stands."""
        relaxed = self.relaxation.dispatch  # before any dive, so that the grid refines it
        if self.small:
            return self.branch(COMMITMENT.small_passes)
        if self.best is None or not self.few_units:
            self._dive(self.allowed)
        if self.best is None:
            self.branch(1, neighbourhoods=True)
        if self.few_units:
            self._search_patterns()
        else:
            self._search_neighbourhood(relaxed)
        self._warm_start, system = self.best, self.master.system
        light = self.master.size < COMMITMENT.heavy
        # Under outages a heavy program gets one node, which takes as long as all else and finds nothing.
        futile = not light and system.security.outages
        if (futile or not branch) and system.agreement.solver == "default":
            return self.result
        return self.branch(COMMITMENT.passes, neighbourhoods=light and not self.few_units)

    def rounded(self) -> Dispatch:
        """A quick commitment from the relaxation, or that itself if none is found."""
        relaxed = self.relaxation  # before the dive, so that the grid refines it
        return (self._rounded_up(self.allowed) or relaxed).dispatch

    def improving(self, on: Bools) -> Commitment:
        """From one that was good at nearly these prices. A heavy program is not worth branching on again."""
        self._try(on)
        if self.small:
            return self.run()
        return self.branch(1) if self.master.size < COMMITMENT.heavy else self.result

    def branch(self, passes: int, *, neighbourhoods: bool = False) -> Commitment:
        """Solve the full program, and again for as long as the grid shows its answer to be much dearer."""
        limits = self._limits(neighbourhoods)
        for _ in range(passes):
            if self._within(self.gap):
                break
            bound, surprised = self._solve(self.allowed, limits)
            self._branch_bound = max(self._branch_bound, bound)
            if not surprised:
                break
        return self.result

    def serving_all_load(self, found: Commitment) -> Commitment:
        """Where shedding is a last resort: this commitment with more units on, if those end it.

        No GFU is among them, since only gas can say whether it could run.
        """
        master, system = self.master, self.master.system
        if not system.case.sheds_as_last_resort:
            return found
        draft, gfus = found.draft, found.on[system.gfu_rows]
        negligible = NOTABLE_MW * system.case.unserved_cost_per_mwh
        for _ in range(COMMITMENT.passes):
            if draft.lost_cost <= negligible:
                break
            system.network.refine(draft.dispatch, 0.0)  # for cuts that see even the least shortfall
            on, master.may_shed = draft.dispatch.running, False
            more = self._rounded_up(self.allowed.fixing(on, on).with_rows(system.gfu_rows, gfus, gfus))
            master.may_shed = True
            if more is None:
                break
            draft = master.refined(OnRange.exactly(more.dispatch.running), self.gap / 5)
        return replace(found, draft=draft) if draft.lost_cost <= negligible else found

    def _search_neighbourhood(self, relaxed: Dispatch) -> None:
        """Leave open only the hours in which the best commitment differs from the relaxation. A pass that
        gains much has brought cuts that move the relaxation, so that is solved again, and the pass is
        free. Any other but the first must gain the gap to be followed by one more."""
        limits = Limits(self.gap / 2, COMMITMENT.neighbourhood_nodes, neighbourhoods=("rens",))
        passes = 0
        while self.best is not None and not self._within(self.gap) and passes < COMMITMENT.passes:
            on, before = self.result.on, self.best.cost
            region = self.allowed.fixing(relaxed.on == on, on)
            can_branch = self.master.size < COMMITMENT.too_heavy
            bound, has_more = self._solve(region, limits) if can_branch else self._sample(region)
            gain, notable = before - self.best.cost, self.gap * abs(bound)
            if gain > COMMITMENT.large_gain * abs(before):
                relaxed = self.master.relaxed(self.allowed, self.gap).dispatch
            elif has_more and self.best.cost - bound > notable and (passes == 0 or gain > notable):
                passes += 1
            else:
                return

    def _solve(self, region: OnRange, limits: Limits) -> tuple[float, bool]:
        """Try the best commitment that is found in a region. Returns a bound there, and whether the grid
        showed that commitment to be much dearer than the cuts had."""
        self.master.relaxed(region, self.gap)  # brings back its cuts, which the subproblems have pushed out
        found, bound = self.master.integral(region, None if self.best is None else self.result.on, limits)
        on, tried = found.dispatch.running, None
        if self._promising(found.objective):
            if (
                self.master.system.security.path_models.state.kept
            ):  # so that the same units trip in its dispatch
                self.master.checked(found, self.gap / 5)
            tried = self._try(on)
        surprised = tried is not None and tried.cost - found.objective > self.gap / 2 * abs(tried.cost)
        if surprised and not self.small and self.master.system.exact:  # mostly it lacks a unit here and there
            self._dive(self.allowed.fixing(on, on))
            self._splice()
        return bound, surprised

    def _sample(self, region: OnRange) -> tuple[float, bool]:
        """A dive in place of `_solve`. It never shows that a region has nothing better."""
        bound = self.master.relaxed(region, self.gap).objective
        self._dive(region)
        self._splice()
        return bound, True

    def _dive(self, region: OnRange) -> None:
        """Where the grid shows the result to be far dearer, go on from there with the cuts that this brought.
        Mostly it lacks a unit, and a search for its best dispatch would be long and in vain."""
        for _ in range(COMMITMENT.most_repairs):
            if (rounded := self._rounded_up(region)) is None:
                return
            on = rounded.dispatch.running
            bar = rounded.objective + COMMITMENT.hopeless * abs(rounded.objective)
            if not self.large_ac or self.master.checked(rounded, self.gap / 5).cost <= bar:
                break
            region = self.allowed.fixing(on, on)
        with suppress(InfeasibleError):
            self._try(on)

    def _rounded_up(self, region: OnRange) -> Reading | None:
        """Switch on the surest undecided unit of each hour, solve again, and repeat."""
        try:
            while (undecided := (reading := self.master.relaxed(region, self.gap)).dispatch.on % 1).any():
                bar = np.maximum(np.minimum(undecided.max(axis=0), COMMITMENT.sure), undecided.max() / 2)
                region = region.fixing(undecided >= bar, undecided >= bar)
        except InfeasibleError:  # as when units that were switched on leave no way to keep a minimum time
            return None
        return reading

    def _search_patterns(self) -> None:
        """Price and splice, for as long as the best commitment or the best mix of patterns gains.

        The relaxation gives the first weights only. As a column it is cheaper than any pattern, so the
        weights would stay its own, and miss the outages that a fraction of a unit relieves.
        """
        if self.best is None or self._within(self.gap):
            return
        system, relaxed = self.master.system, self.master.relaxed(self.allowed, self.gap)
        weights, mixed = outage_weights(system, [*self._columns, relaxed])[0], self.best.cost
        for count in PATTERNS.pricings:
            cost, before = self.best.cost, mixed
            start = self.reading(self.result.on)
            self._columns += Pricing(self.master, start, weights).columns(self.allowed.open, count)
            self._splice()
            if system.security.outages:
                weights, mixed = outage_weights(system, self._columns)
            if self._within(self.gap) or max(cost - self.best.cost, before - mixed) <= self.gap * abs(cost):
                return

    def _splice(self) -> None:
        """Put together the best day from the known hours. Most commitments fail in a few hours only."""
        limits = Limits(self.gap / 4, PATTERNS.nodes, neighbourhoods=())
        for _ in range(PATTERNS.most_subproblems):
            on, cost = best_of_columns(self.master, self._columns, limits)
            subproblem = self._try(on) if self._promising(cost) else None
            if subproblem is None or subproblem.cost - cost <= self.gap / 2 * abs(cost):
                return

    def reading(self, on: Bools) -> Reading:
        return self.master.relaxed(OnRange.exactly(on), self.gap / 5)

    def _try(self, on: Bools) -> Draft | None:
        """Dispatch a commitment, unless that was done before."""
        if on.tobytes() in self._tried:
            return None
        self._tried.add(on.tobytes())
        cutoff = np.inf if self.best is None else self.best.cost
        subproblem = self.master.refined(OnRange.exactly(on), self.gap / 5, cutoff)
        if not self.small:
            self._columns.append(self.reading(on))
        if self._promising(subproblem.cost):
            self.best = subproblem
        return subproblem

    def _promising(self, cost: float) -> bool:
        return self.best is None or cost < self.best.cost - self.gap / 5 * abs(self.best.cost)

    def _within(self, gap: float) -> bool:
        return self.best is not None and self.best.cost - self.bound <= gap * abs(self.best.cost)

    def _limits(self, neighbourhoods: bool) -> Limits:
        """HiGHS is limited in nodes and not in seconds, so that a run can be repeated bit for bit."""
        if self.master.system.agreement.solver != "default":
            return Limits(self.gap / 2)
        if self.small:
            return Limits(self.gap / 10, COMMITMENT.small_nodes, neighbourhoods=())
        # Under outages, branching closes hardly any of the gap that the root's cuts leave.
        nodes = 1 if self.master.system.security.outages else max(COMMITMENT.work // self.master.size, 1)
        return Limits(self.gap, nodes, neighbourhoods=NEIGHBOURHOODS * neighbourhoods)
