"""How the power operator's models see the outages that it has agreed to secure."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from zlib import crc32

import numpy as np

from gridpipe.algorithms.outages.dead_ends import without_dead_ends
from gridpipe.algorithms.outages.duals import by_load, outage_duals
from gridpipe.algorithms.outages.path_models import PathModels, PathState
from gridpipe.algorithms.outages.paths import PathFinder
from gridpipe.algorithms.outages.pool import Estimates, Pool, PoolState
from gridpipe.algorithms.outages.redispatch import Redispatcher
from gridpipe.algorithms.outages.scoring import NOTHING_LOST, Scorer
from gridpipe.algorithms.tuning import PATHS, POOL
from gridpipe.cases.arrays import Bools, Complexes, Floats, Ints, largest
from gridpipe.cases.power.outages import Contingency
from gridpipe.models.outages.damage import Damage
from gridpipe.models.outages.recourse import Recourse
from gridpipe.models.power.cuts import Cuts
from gridpipe.models.power.plan import Dispatch
from gridpipe.solvers.rows import Rows

UNSOLVED = -1


@dataclass(frozen=True)
class Solved:
    """How each secured outage was last solved, with its hours apart. Arrays are outage by hour."""

    unavoidable: Floats  # in $
    unavoidable_by_load: Floats  # with a last axis for the buses
    solved_for: Ints  # a checksum of that hour's dispatch
    score: Floats
    voltage: Complexes  # with a last axis for the buses
    output_mw: Floats  # with one for the units; NaN where a unit does not run
    commitment: Ints  # by outage: a checksum of the units that were on
    path_for: Ints  # by outage: a checksum of the whole dispatch
    path_adds: Floats  # by outage: what its path costs more
    unseen: Floats  # by outage: the part of that which its model does not see

    @classmethod
    def nothing(cls, unavoidable: Floats, by_load: Floats, units: int) -> "Solved":
        shape = unavoidable.shape
        hours = np.full(shape, UNSOLVED), np.zeros(shape), np.full(by_load.shape, np.nan + 0j)
        never, nothing = np.full(shape[0], UNSOLVED), np.zeros(shape[0])
        return cls(unavoidable, by_load, *hours, np.zeros((*shape, units)), never, never, nothing, nothing)

    def copy(self) -> "Solved":
        return Solved(*(array.copy() for array in vars(self).values()))


@dataclass(frozen=True)
class Secured:
    outages: tuple[Contingency, ...]
    singles: Mapping[Contingency, float]  # the weight of each that has one, secured or not
    solved: Solved
    contenders: frozenset[int] = frozenset()  # the places of those that have ever been near the worst
    revision: int = 0  # counts the changes of the outages


class SecurityCuts:
    """A linear model of what the secured outages cost: the worst score, and the weighted sum of all."""

    def __init__(self, scorer: Scorer, relaxation: Redispatcher | None = None) -> None:
        """The scorer says what is unavoidable. With a `relaxation` the cuts come from that, and no path."""
        self.scorer, self.case = scorer, scorer.case
        self.redispatcher, self._has_paths = relaxation or scorer.redispatcher, relaxation is None
        self.pool = Pool(scorer.leeway, 0, POOL.outage_cuts_per_hour)
        self.path_models = PathModels(scorer.leeway)
        self.secured = Secured((), {}, self._unsolved([]))
        self.overstated = False  # whether the last `refine` had to lower the model of a path

    @property
    def state(self) -> tuple[Secured, PoolState, PathState]:
        return self.secured, self.pool.state, self.path_models.state

    @state.setter
    def state(self, state: tuple[Secured, PoolState, PathState]) -> None:
        self.secured, self.pool.state, self.path_models.state = state

    @property
    def outages(self) -> tuple[Contingency, ...]:
        return self.secured.outages

    @property
    def weights(self) -> Floats:
        return np.array([self.secured.singles.get(outage, 0.0) for outage in self.outages])

    def weigh(self, singles: Mapping[Contingency, float]) -> None:
        self.secured = replace(self.secured, singles=singles, revision=self.secured.revision + 1)

    def inherit(self, other: "SecurityCuts") -> None:
        """Its outages, at other prices of the units. The grid's prices give a cut whatever the units cost,
        as long as shed load costs the same."""
        if other.case.unserved_cost_per_mwh == self.case.unserved_cost_per_mwh:
            self.state, solved = other.state, other.secured.solved.copy()
            solved.solved_for[:] = solved.path_for[:] = solved.commitment[:] = UNSOLVED
            self.secured = replace(self.secured, solved=solved)
        self.weigh(other.secured.singles)
        self.secure(other.outages)

    def secure(self, outages: Iterable[Contingency]) -> None:
        old = self.secured
        if new := [outage for outage in dict.fromkeys(outages) if outage not in old.outages]:
            parts = zip(vars(old.solved).values(), vars(self._unsolved(new)).values(), strict=True)
            solved = Solved(*map(np.concatenate, parts))
            self.secured = replace(
                old, outages=(*old.outages, *new), solved=solved, revision=old.revision + 1
            )
            for _ in new:
                self.pool.add_owner()

    def revise(self, place: int, outage: Contingency) -> None:
        """A gas outage with other limits takes the place of one. Cuts hold on where no limit has risen."""
        old, hours = self.secured, range(self.case.hours)
        was, now = (
            Damage.of(self.case, [(each, hour) for hour in hours]) for each in (old.outages[place], outage)
        )
        eased = ((now.most_mw > was.most_mw) | (now.switched != was.switched)).any(axis=0)
        self.pool.forget(place, eased)
        self.path_models.forget(place, eased)
        solved = old.solved.copy()
        solved.solved_for[place] = solved.path_for[place] = UNSOLVED
        outages = (*old.outages[:place], outage, *old.outages[place + 1 :])
        self.secured = replace(old, outages=outages, solved=solved, revision=old.revision + 1)

    def cuts(self, depth: float = np.inf) -> Cuts:
        return self.pool.cuts(depth)

    def paths(self, on: Bools | None, *, decisive: bool = False) -> list[Rows]:
        places = self.path_models.decisive if decisive else self.path_models.state.kept
        return self.path_models.rows(self.outages, self.secured.solved.unavoidable, on, places)

    def load_prices(self, of_cuts: Floats, of_paths: list[Floats]) -> Floats:
        """Bus by hour: what one more MWh of load adds, from the multipliers of `cuts` and `paths`."""
        cuts, prices = self.cuts(), np.zeros(self.case.buses.load_mw.shape)
        parts = [(*np.divmod(cuts.cell, self.case.hours), self.pool.by_load(cuts), of_cuts)]
        for (place, kept), of_rows in zip(self.path_models.state.kept.items(), of_paths, strict=True):
            own = kept.model.cuts
            of_own = of_rows[len(of_rows) - len(own.hour) :]
            parts.append((np.full_like(own.hour, place), own.hour, own.by_load, of_own))
        for owner, hour, slopes, multipliers in parts:
            net = slopes.T - self.secured.solved.unavoidable_by_load[owner, hour]
            np.add.at(prices.T, hour, multipliers[:, None] * net)
        return prices

    def unseen(self, *, decisive: bool = False) -> float:
        """The part of the cost at the last `refine` that more cuts would not show, in $. A model with only
        the `decisive` paths sees nothing of the others."""
        solved, models = self.secured.solved, self.path_models
        scores, unseen = solved.score.sum(axis=1) + solved.path_adds, solved.unseen.copy()
        left_out = [place for place in models.state.kept if decisive and place not in models.decisive]
        unseen[left_out] = solved.path_adds[left_out]
        return self.cost(scores) - self.cost(scores - unseen)

    def scores(self, dispatch: Dispatch) -> Floats:
        """Outage by hour, as far as the pool knows."""
        return self.pool.known(self.scorer.leeway.at(dispatch))

    def cost(self, scores: Floats) -> float:
        """From each outage's score over the day."""
        return float(scores.max(initial=0.0) + self.weights @ scores)

    def separate_hourly(
        self, dispatch: Dispatch, allowance: Floats, shares: Floats, tolerance: float
    ) -> bool:
        """Like `separate`, for a model of `CutCosts.hour_by_hour`."""
        here, hourly = self.pool.estimates(self.scorer.leeway.at(dispatch)), self._hourly(tolerance)
        exceeding = here.known - allowance > (here.held - allowance).max(axis=0, initial=-np.inf) + hourly
        return self.pool.separate(
            here, exceeding | (shares > 0)[:, None] | self._lesser_hours(here, tolerance), hourly
        )

    def separate(self, dispatch: Dispatch, tolerance: float) -> bool:
        """Take cuts from the pool, which needs no solve, if they raise the cost by the tolerance."""
        here = self.pool.estimates(self.scorer.leeway.at(dispatch))
        held, known = here.held.sum(axis=1), here.known.sum(axis=1)
        return self.cost(known) > self.cost(held) + tolerance and self._separate(here, held, tolerance)

    def refine(
        self,
        dispatch: Dispatch,
        tolerance: float,
        start: Complexes | None,
        seen: Floats | None = None,
        *,
        thorough: bool = False,
        rough: bool = False,
    ) -> float:
        """Solve outages and cut. Returns by how much the model had understated the cost, in $. `seen` are the
        scores in its solution, which alone tell what it made of the paths.

        Those that seem harmless, and did when they were last solved, are solved only once the others are
        within the tolerance. Unless `thorough`, those that hardly count in the sum are solved only once for
        each commitment. `start` guesses the voltages. Many paths are found less exactly if it may be `rough`.
        """
        self.overstated = False
        if not self.outages:
            return 0.0
        recourse, solved = self.scorer.leeway.at(dispatch), self.secured.solved
        here = self.pool.estimates(recourse)
        held, scores = here.held.sum(axis=1), here.known.sum(axis=1)
        if seen is not None and dispatch.decided:
            paths = list(self.path_models.state.kept)
            held[paths] = np.maximum(seen, held)[paths]
            scores = np.maximum(scores, held)
        feared = np.maximum(scores, solved.score.sum(axis=1) + solved.path_adds)
        first = (solved.solved_for == UNSOLVED).any(axis=1) | (self.weights * feared > tolerance)
        first |= feared >= POOL.contender_share * scores.max()
        slight = self.lesser & ~largest(self.weights * feared, tolerance)
        slight &= (solved.commitment == _commitment(dispatch)) & (not thorough)
        since = self.path_models.state.clock
        for chosen in (first, ~first & ~slight):
            self._solve_hours(dispatch, recourse, chosen, tolerance / 2, start)
            apart, adds = self.secured.solved.score.sum(axis=1), self.secured.solved.path_adds
            if self.cost(np.where(chosen, apart, held)) > self.cost(held) + PATHS.matters * tolerance:
                found = apart + adds * dispatch.decided  # the hours alone refute it, so spare the paths
            else:
                slack = PATHS.rough if rough and self.path_models.is_full else 1.0
                found = self._solve_days(dispatch, recourse, chosen, slack * tolerance / 2, held)
            scores = np.where(chosen, found, scores)
            if self.cost(scores) > self.cost(held) + tolerance:
                break
        else:
            self.path_models.retire(since)
        modelled = held.max(where=~self.lesser, initial=0.0) + self.weights @ held
        self._promote(scores)
        self._separate(self.pool.estimates(recourse), held, tolerance / 2)
        return self.cost(scores) - modelled

    def true_cost(self, dispatch: Dispatch, tolerance: float, start: Complexes | None) -> float:
        """With every outage solved."""
        recourse, everyone = self.scorer.leeway.at(dispatch), np.ones(len(self.outages), dtype=bool)
        self._solve_hours(dispatch, recourse, everyone, tolerance / 2, start)
        return self.cost(self._solve_days(dispatch, recourse, everyone, tolerance / 2, 0.0))

    def _separate(self, here: Estimates, held: Floats, tolerance: float) -> bool:
        known = here.known.sum(axis=1)
        self._promote(known)
        wanted = (known >= POOL.contender_share * held.max())[:, None] | self._lesser_hours(here, tolerance)
        any_new = self.pool.separate(here, wanted, self._hourly(tolerance))
        self.pool.retire(here, self.lesser, POOL.lesser_entries // (2 * len(self.case.units.names)))
        return any_new

    def _promote(self, scores: Floats) -> None:
        leading = np.flatnonzero(scores >= POOL.contender_share * scores.max()).tolist()
        self.secured = replace(self.secured, contenders=self.secured.contenders.union(leading))

    @property
    def lesser(self) -> Bools:
        """Those that have counted only by their weight so far. A model may leave them out of the worst."""
        return (self.weights > 0) & ~np.isin(np.arange(len(self.outages)), list(self.secured.contenders))

    def _lesser_hours(self, here: Estimates, tolerance: float) -> Bools:
        """The fewest outage-hours whose cuts bring the weighted sum within half of the tolerance."""
        return largest(self.weights[:, None] * (here.known - here.held), tolerance / 2)

    def _solve_hours(
        self, dispatch: Dispatch, recourse: Recourse, chosen: Bools, tolerance: float, start: Complexes | None
    ) -> None:
        old, outages, checksums = self.secured.solved, self.outages, _checksums(dispatch)
        owner, hour = changed = np.nonzero(chosen[:, None] & (old.solved_for != checksums))
        if not len(owner):
            return
        guess = old.voltage[changed].T
        guess = guess if start is None else np.where(abs(guess) > 0, guess, start[:, hour])
        wanted = [(outages[each], when) for each, when in zip(owner.tolist(), hour.tolist(), strict=True)]
        responses, new = self.redispatcher.solve(recourse, wanted, guess), old.copy()
        new.solved_for[changed], new.commitment[chosen] = checksums[hour], _commitment(dispatch)
        new.voltage[changed] = responses.flows.voltage.T
        new.output_mw[changed] = responses.running_mw.T
        new.score[changed] = (responses.cost - old.unavoidable[changed]).clip(0)
        self.secured = replace(self.secured, solved=new)
        duals = outage_duals(self.scorer.grid, recourse, responses, outages, owner)
        duals = replace(duals, constant=duals.constant - old.unavoidable[duals.owner].T)
        if self.redispatcher.exact:
            solved = responses.where(responses.flows.solved)
            duals = without_dead_ends(duals, solved, recourse, self.scorer, outages, self._hourly(tolerance))
        self.pool.add(
            duals, recourse, np.where(new.solved_for == checksums, new.score, np.inf), self._hourly(tolerance)
        )

    def _solve_days(
        self, dispatch: Dispatch, recourse: Recourse, chosen: Bools, tolerance: float, held: Floats | float
    ) -> Floats:
        """The scores of the chosen outages, whose hours are solved. With on/off open they have no path.

        `held` are the scores by the model.
        """
        solved, checksum = self.secured.solved.copy(), crc32(_checksums(dispatch).tobytes())
        apart, weights = solved.score.sum(axis=1), self.weights
        if not (self._has_paths and dispatch.decided):
            return apart
        # An error counts by the weight, and in full only as far as it could make its outage the worst.
        to_be_worst = tolerance + (apart.max(where=chosen, initial=0.0) - apart) / 2
        in_sum = tolerance / np.maximum(weights, 1e-9)
        accuracy = np.minimum(in_sum / max(int((weights > 0).sum()), 1), to_be_worst)
        notable = np.minimum(PATHS.matters * in_sum, to_be_worst + PATHS.matters * tolerance)
        doubted = held > apart + notable
        for place in np.flatnonzero(chosen & (solved.path_for != checksum)).tolist():
            found = self._path(dispatch, recourse, place, accuracy[place], notable[place], doubted[place])
            solved.path_for[place], (solved.path_adds[place], solved.unseen[place]) = checksum, found
        self.secured = replace(self.secured, solved=solved)
        return apart + solved.path_adds

    def _path(
        self,
        dispatch: Dispatch,
        recourse: Recourse,
        place: int,
        accuracy: float,
        notable: float,
        doubted: bool,
    ) -> tuple[float, float]:
        """What it costs more than the hours apart, if that is notable, and how much of that is unseen.

        A cut from a blackout can be far too high under another commitment. So a model that is `doubted`
        meets the solved hours even if they are a path already.
        """
        outage, solved, model = self.outages[place], self.secured.solved, self.path_models.model(place)
        finder = PathFinder(self.redispatcher, dispatch, recourse, outage, one_way=False)
        mw, added, unseen = solved.output_mw[place].T, 0.0, 0.0
        if (model and doubted) or not finder.is_path(mw):
            apart = self.redispatcher.day(recourse, outage, solved.voltage[place].T)
            tolerance = notable if model is None and self.path_models.is_full else accuracy
            path = finder.best(apart, tolerance, model)
            model, mw = path.model, path.responses.running_mw
            # An hour solved apart ignores the limits on a start, so it can cost less than is unavoidable.
            whole, parts = np.maximum([path.responses.cost, apart.cost], solved.unavoidable[place]).sum(
                axis=1
            )
            added, unseen = whole - parts, min(path.unseen, max(whole - parts, 0.0))
            self.overstated |= finder.lowered > notable
        if model is None:
            return 0.0, 0.0
        scores = solved.score.sum(axis=1)
        without = self.cost(scores)
        scores[place] += added
        stake = (self.cost(scores) - without) / (abs(dispatch.running_cost(self.case.units)) + without + 1.0)
        self.path_models.keep(place, model, dispatch.running, mw, stake, matters=added > notable)
        return added, unseen

    def _unsolved(self, outages: list[Contingency]) -> Solved:
        case, hours = self.case, range(self.case.hours)
        days = [self.scorer.unavoidable([(outage, hour) for hour in hours]) for outage in outages]
        lost = np.reshape([day.lost_cost for day in days], (-1, case.hours))
        slopes = np.reshape([by_load(case, day).T for day in days], (*lost.shape, len(case.buses.names)))
        return Solved.nothing(lost, slopes * (lost > NOTHING_LOST)[..., None], len(case.units.names))

    def _hourly(self, tolerance: float) -> float:
        return tolerance / 2 / self.case.hours / (1 + self.weights.sum())


def _commitment(dispatch: Dispatch) -> int:
    return crc32(dispatch.running.tobytes())


def _checksums(dispatch: Dispatch) -> Ints:
    rounded = np.rint(1e4 * dispatch.inputs).astype(np.int64)
    return np.array([crc32(rounded[..., hour].tobytes()) for hour in range(rounded.shape[-1])])
