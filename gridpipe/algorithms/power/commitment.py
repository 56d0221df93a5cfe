"""Choosing which units run, by Benders decomposition: the master proposes, and the AC grid answers with
cuts."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gridpipe.algorithms.power.master import Master
from gridpipe.algorithms.power.patterns import Pricing, best_of_columns
from gridpipe.algorithms.power.system import Draft
from gridpipe.algorithms.tuning import COMMITMENT, PATTERNS
from gridpipe.cases.arrays import Bools
from gridpipe.cases.power.rules import OnRange
from gridpipe.errors import InfeasibleError
from gridpipe.solvers.integer import Limits


@dataclass(frozen=True)
class Commitment:
    draft: Draft
    relaxation: float  # the master's cost with on/off open, in $
    bound: float  # on the master's cost for any commitment; on the cone it also bounds the true cost

    @property
    def on(self) -> Bools:
        return self.draft.dispatch.running


class CommitmentSearch:
    """The full program has the last word. A dive and the hours' patterns only give it a start."""

    def __init__(self, master: Master) -> None:
        self.master, self.allowed, self.gap = master, master.allowed, master.system.agreement.target_gap
        self.small = self.allowed.open.sum() <= COMMITMENT.small
        self.few_units = self.allowed.open.sum(axis=0).max() <= PATTERNS.most_units
        self.relaxation = master.refined(self.allowed, self.gap)
        self.bound = self.relaxation.objective
        self.best: Draft | None = None
        self._tried: set[bytes] = set()

    @property
    def result(self) -> Commitment:
        assert self.best is not None
        return Commitment(self.best, self.relaxation.objective, self.bound)

    def consider(self, commitments: Iterable[Bools]) -> None:
        """An earlier one stands unless it is clearly beaten."""
        for on in commitments:
            self._try(on)

    def run(self) -> Commitment:
        if not self.small and not (self.few_units and self.best):
            self._dive(self.allowed)
        if not self.small and self.few_units:
            self._search_patterns()
        return self.branch(COMMITMENT.most_passes if self.small else COMMITMENT.large_passes, improve=True)

    def branch(self, passes: int, *, improve: bool) -> Commitment:
        """Solve the full program, and again for as long as the grid shows its answer to be much dearer."""
        master = self.master
        for _ in range(passes):
            if self._within(self.gap):
                break
            master.relaxed(self.allowed, self.gap)  # brings back its cuts, which the trials have pushed out
            start = None if self.best is None else self.result.on
            found, bound = master.integral(start, self._limits(improve))
            self.bound, on = max(self.bound, bound), found.dispatch.running
            trial = self._try(on) if self._promising(found.objective) else None
            if trial is None or trial.cost - found.objective <= self.gap / 2 * abs(trial.cost):
                break
            if improve and not self.small:  # mostly it lacks a unit here and there
                self._dive(self.allowed.fixing(on, on))
        return self.result

    def _dive(self, region: OnRange) -> None:
        """Switch on the surest undecided unit of each hour, solve again, and repeat."""
        with suppress(InfeasibleError):  # units that were switched on may leave no way to keep a minimum time
            while (undecided := (on := self.master.relaxed(region, self.gap).dispatch.on) % 1).any():
                bar = np.maximum(np.minimum(undecided.max(axis=0), COMMITMENT.sure), undecided.max() / 2)
                region = region.fixing(undecided >= bar, undecided >= bar)
            self._try(on > 0.5)

    def _search_patterns(self) -> None:
        master, columns = self.master, []
        for count in PATTERNS.pricings:
            if self.best is None or self._within(self.gap):
                return
            before, start = self.best, master.relaxed(OnRange.exactly(self.result.on), self.gap / 5)
            columns += [*Pricing(master, start).columns(self.allowed.open, count), start]
            for _ in range(PATTERNS.most_trials):
                on, cost = best_of_columns(
                    master, columns, Limits(self.gap / 2, PATTERNS.nodes, neighbourhoods=False)
                )
                if not self._promising(cost) or (trial := self._try(on)) is None:
                    break
                if trial.cost - cost <= self.gap / 2 * abs(cost):
                    break
                columns.append(master.relaxed(OnRange.exactly(on), self.gap / 5))
            if before.cost - self.best.cost <= self.gap * abs(before.cost):
                return

    def _try(self, on: Bools) -> Draft | None:
        """Dispatch a commitment, unless that was done before."""
        if on.tobytes() in self._tried:
            return None
        self._tried.add(on.tobytes())
        cutoff = np.inf if self.best is None else self.best.cost
        trial = self.master.refined(OnRange.exactly(on), self.gap / 5, cutoff)
        if self._promising(trial.cost):
            self.best = trial
        return trial

    def _promising(self, cost: float) -> bool:
        return self.best is None or cost < self.best.cost - self.gap / 5 * abs(self.best.cost)

    def _within(self, gap: float) -> bool:
        return self.best is not None and self.best.cost - self.bound <= gap * abs(self.best.cost)

    def _limits(self, improve: bool) -> Limits:
        """HiGHS is limited in nodes and not in seconds, so that a run can be repeated bit for bit."""
        if self.master.system.agreement.solver != "default":
            return Limits(self.gap / 2)
        if self.small:
            return Limits(self.gap / 10, COMMITMENT.small_nodes, neighbourhoods=False)
        # Under outages branching closes hardly any of the gap that the root's cuts leave.
        nodes = 1 if self.master.system.security.outages else max(COMMITMENT.work // self.master.size, 1)
        return Limits(self.gap, nodes, neighbourhoods=improve and not self.few_units)
