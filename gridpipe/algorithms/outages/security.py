"""How the power operator's models see the outages that it has agreed to secure."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from zlib import crc32

import numpy as np

from gridpipe.algorithms.outages.dead_ends import without_dead_ends
from gridpipe.algorithms.outages.duals import outage_duals
from gridpipe.algorithms.outages.pool import Pool, PoolState
from gridpipe.algorithms.outages.redispatch import Redispatcher
from gridpipe.algorithms.outages.scoring import Scorer
from gridpipe.algorithms.tuning import POOL
from gridpipe.cases.arrays import Bools, Complexes, Floats, Ints
from gridpipe.cases.power.outages import Contingency
from gridpipe.models.outages.recourse import Recourse
from gridpipe.models.power.cuts import Cuts
from gridpipe.models.power.plan import Dispatch


@dataclass(frozen=True)
class Secured:
    """The secured outages, and how each was last solved. Arrays are outage by hour."""

    outages: tuple[Contingency, ...]
    unavoidable: Floats  # in $
    solved_for: Ints  # a checksum of that hour's dispatch
    score: Floats
    voltage: Complexes  # with a last axis for the buses


class SecurityCuts:
    """A linear model that lies below the worst secured outage's score, for every dispatch and commitment."""

    def __init__(self, scorer: Scorer, redispatcher: Redispatcher | None = None) -> None:
        """The scorer says what is unavoidable. By default the cuts come from its redispatcher too."""
        self.scorer = scorer
        self.redispatcher = redispatcher or scorer.redispatcher
        case = scorer.case
        self.pool = Pool(scorer.leeway, 0, POOL.outage_cuts_per_hour)
        none = np.zeros((0, case.hours))
        voltage = np.zeros((0, case.hours, len(case.buses.names)), complex)
        self.secured = Secured((), none, none.astype(np.int64), none, voltage)

    @property
    def state(self) -> tuple[Secured, PoolState]:
        return self.secured, self.pool.state

    @state.setter
    def state(self, state: tuple[Secured, PoolState]) -> None:
        self.secured, self.pool.state = state

    @property
    def outages(self) -> tuple[Contingency, ...]:
        return self.secured.outages

    def secure(self, outages: Iterable[Contingency]) -> None:
        for outage in outages:
            if outage not in (old := self.secured).outages:
                hours = old.score.shape[1]
                self.secured = Secured(
                    (*old.outages, outage),
                    np.vstack(
                        [
                            old.unavoidable,
                            self.scorer.at_best([(outage, hour) for hour in range(hours)]).lost_cost,
                        ]
                    ),
                    np.vstack([old.solved_for, np.full(hours, -1)]),
                    np.vstack([old.score, np.zeros(hours)]),
                    np.vstack([old.voltage, np.full((1, *old.voltage.shape[1:]), np.nan)]),
                )
                self.pool.add_owner()

    def cuts(self, depth: float = np.inf) -> Cuts:
        return self.pool.cuts(depth)

    def scores(self, dispatch: Dispatch) -> Floats:
        """Outage by hour, as far as the pool knows."""
        return self.pool.known(self.scorer.leeway.at(dispatch))

    def separate_hourly(
        self, dispatch: Dispatch, allowance: Floats, weights: Floats, tolerance: float
    ) -> bool:
        """Like `separate`, for a model of `CutCosts.hour_by_hour`."""
        here, hourly = self.pool.estimates(self.scorer.leeway.at(dispatch)), self._hourly(tolerance)
        exceeding = here.known - allowance > (here.held - allowance).max(axis=0, initial=-np.inf) + hourly
        return self.pool.separate(here, exceeding | (weights > 0)[:, None], hourly)

    def separate(self, dispatch: Dispatch, tolerance: float) -> bool:
        """Take cuts from the pool, which needs no solve, if they raise the worst score by the tolerance."""
        here = self.pool.estimates(self.scorer.leeway.at(dispatch))
        held, known = here.held.sum(axis=1), here.known.sum(axis=1)
        if known.max(initial=0.0) <= held.max(initial=0.0) + tolerance:
            return False
        return self.pool.separate(here, self._contenders(known, held.max())[:, None], self._hourly(tolerance))

    def refine(self, dispatch: Dispatch, tolerance: float, start: Complexes | None) -> float:
        """Solve outages and cut. Returns by how much the cuts in the model had understated the worst, in $.

        Those that seem harmless, and did when they were last solved, are solved only once the others are
        within the tolerance. `start` guesses the voltages.
        """
        if not self.outages:
            return 0.0
        recourse, checksums = self.scorer.leeway.at(dispatch), _checksums(dispatch)
        here = self.pool.estimates(recourse)
        held, known = here.held.sum(axis=1), here.known.sum(axis=1)
        last = np.where((self.secured.solved_for < 0).any(axis=1), np.inf, self.secured.score.sum(axis=1))
        solved, finer = self._contenders(np.maximum(known, last), known.max()), tolerance / 2
        worst = self._solve(recourse, checksums, solved, finer, start)
        if worst <= held.max() + tolerance:
            worst = max(worst, self._solve(recourse, checksums, ~solved, finer, start))
        here = self.pool.estimates(recourse)
        contenders = self._contenders(here.known.sum(axis=1), held.max())
        self.pool.separate(here, contenders[:, None], self._hourly(finer))
        return worst - held.max()

    def _solve(
        self, recourse: Recourse, checksums: Ints, chosen: Bools, tolerance: float, start: Complexes | None
    ) -> float:
        """Returns the worst score among the chosen outages."""
        old = self.secured
        owner, hour = changed = np.nonzero(chosen[:, None] & (old.solved_for != checksums))
        if len(owner):
            guess = old.voltage[changed].T
            guess = guess if start is None else np.where(abs(guess) > 0, guess, start[:, hour])
            wanted = [
                (old.outages[each], when) for each, when in zip(owner.tolist(), hour.tolist(), strict=True)
            ]
            responses = self.redispatcher.solve(recourse, wanted, guess)
            new = replace(
                old, solved_for=old.solved_for.copy(), score=old.score.copy(), voltage=old.voltage.copy()
            )
            new.solved_for[changed] = checksums[hour]
            new.voltage[changed] = responses.flows.voltage.T
            new.score[changed] = (responses.cost - old.unavoidable[changed]).clip(0)
            duals = outage_duals(self.scorer.grid, recourse, responses, old.outages, owner)
            duals = replace(duals, constant=duals.constant - old.unavoidable[duals.owner].T)
            if self.redispatcher.exact:
                solved = responses.where(responses.flows.solved)
                duals = without_dead_ends(
                    duals, solved, recourse, self.scorer, old.outages, self._hourly(tolerance)
                )
            truth = np.where(new.solved_for == checksums, new.score, np.inf)
            self.secured = new
            self.pool.add(duals, recourse, truth, self._hourly(tolerance))
        return float(self.secured.score[chosen].sum(axis=1).max(initial=0.0))

    def _hourly(self, tolerance: float) -> float:
        return tolerance / 2 / self.scorer.case.hours

    @staticmethod
    def _contenders(scores: Floats, worst: float) -> Bools:
        return scores >= POOL.contender_share * worst


def _checksums(dispatch: Dispatch) -> Ints:
    rounded = np.rint(1e4 * dispatch.inputs).astype(np.int64)
    return np.array([crc32(rounded[..., hour].tobytes()) for hour in range(rounded.shape[-1])])
