"""A pool of dual solutions, from which Benders cuts are separated.

The prices of one solved hour give a cut for every hour that has the same ratings, by weak duality: the loads
pay at least so much at those prices, the units earn at most so much, and the grid earns no more than it did.
On the cone that is a proof. Under exact AC the prices are those of a local optimum, so a cut can lie a little
too high far from where it was made. It is lowered wherever a solve shows that.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridpipe.algorithms.tuning import POOL
from gridpipe.cases.arrays import Bools, Complexes, Floats, Ints, rank_within
from gridpipe.cases.power.case import Units
from gridpipe.cases.power.rules import output_range_mw
from gridpipe.models.outages.recourse import Leeway, Recourse
from gridpipe.models.outages.snapshots import Columns
from gridpipe.models.power.cuts import Cuts

IDLE = -1


@dataclass(frozen=True)
class Duals(Columns):
    """Each gives a cut in every hour: a constant, less what the units would earn at its prices."""

    owner: Ints  # whose cost it bounds
    price: Complexes  # at each unit
    constant: Floats  # by hour; −inf where it gives no cut
    by_load: Floats  # at each bus: what one more MW of load adds to that

    def values(self, recourse: Recourse) -> Floats:
        return self.constant - recourse.earnings(self.price.T).T

    def below(self, recourse: Recourse, cost: Floats, times: float = 1.0) -> "Duals":
        """Each cut that lies above the cost is lowered by so many times its excess."""
        excess = (self.values(recourse) - cost[self.owner].T).clip(0)
        return replace(self, constant=self.constant - times * excess)


@dataclass(frozen=True)
class _Entries(Columns):
    duals: Duals
    key: Ints
    last_used: Ints  # by hour: when its cut was last the highest, or IDLE if that is not in the model


@dataclass(frozen=True)
class PoolState:
    entries: _Entries
    owners: int
    clock: int = 0
    keys: int = 0


@dataclass(frozen=True)
class Estimates:
    """What a pool says of one dispatch, until the pool changes."""

    values: Floats  # of each cut, hour by entry
    held: Floats  # the costs by the cuts in the model
    known: Floats  # and by the whole pool


class Pool:
    """Arrays of costs are owner by hour, in $."""

    def __init__(self, leeway: Leeway, owners: int, most_per_hour: int) -> None:
        self.leeway, self.most_per_hour = leeway, most_per_hour
        self._input_range = _input_range(leeway.case.units)
        units, self.hours = leeway.case.units.available_mw.shape
        none, buses = np.zeros(0, dtype=np.int64), len(leeway.case.buses.names)
        duals = Duals(none, np.zeros((units, 0), complex), np.zeros((self.hours, 0)), np.zeros((buses, 0)))
        self.state = PoolState(_Entries(duals, none, np.zeros((self.hours, 0), dtype=np.int64)), owners)

    def add_owner(self) -> None:
        self.state = replace(self.state, owners=self.state.owners + 1)

    def forget(self, owner: int, hours: Bools) -> None:
        """Drop an owner's cuts in these hours."""
        entries = self.state.entries
        gone = hours[:, None] & (entries.duals.owner == owner)
        duals = replace(entries.duals, constant=np.where(gone, -np.inf, entries.duals.constant))
        entries = replace(entries, duals=duals, last_used=np.where(gone, IDLE, entries.last_used))
        self.state = replace(self.state, entries=entries)

    def known(self, recourse: Recourse) -> Floats:
        """The costs by the whole pool."""
        return self._highest(self.state.entries.duals.values(recourse))

    def estimates(self, recourse: Recourse) -> Estimates:
        entries = self.state.entries
        values = entries.duals.values(recourse)
        held = self._highest(np.where(entries.last_used != IDLE, values, 0.0))
        return Estimates(values, held, self._highest(values))

    def add(self, duals: Duals, recourse: Recourse, cost: Floats, tolerance: float) -> None:
        """Keep those that raise some hour's estimate here by more than the tolerance.

        `cost` is the truth here, or infinite where that is not known. No cut is left above it.
        """
        self.lower(recourse, cost)
        state, duals = self.state, duals.below(recourse, cost)
        bar, values = self.known(recourse)[duals.owner].T + tolerance, duals.values(recourse)
        duals = duals.where(_leaders(duals.owner, values, values > bar).any(axis=0))
        keys = state.keys + np.arange(len(duals.owner))
        entries = _Entries.joined([state.entries, _Entries(duals, keys, np.full(duals.constant.shape, IDLE))])
        idle = (entries.last_used == IDLE).all(axis=0)
        recent = rank_within(entries.duals.owner, -entries.key) < POOL.most_duals
        self.state = replace(state, entries=entries.where(recent | ~idle), keys=state.keys + len(keys))

    def lower(self, recourse: Recourse, cost: Floats) -> None:
        """Cuts that were too high end as far below the cost, as in bundle methods for functions that are not
        convex. If they all met it here, their slopes would make this dispatch look like an optimum."""
        entries = self.state.entries
        self.state = replace(
            self.state, entries=replace(entries, duals=entries.duals.below(recourse, cost, 2.0))
        )

    def separate(self, estimates: Estimates, wanted: Bools, tolerance: float) -> bool:
        """Where wanted, put each hour's highest cut into the model if it tops those there by that much.

        The cuts that have gone unused for longest make way. Says whether there was any new one.
        """
        entries, clock = self.state.entries, self.state.clock + 1
        owner, values, held = entries.duals.owner, estimates.values, entries.last_used != IDLE
        estimate = estimates.held[owner].T
        new = _leaders(owner, values, (values > estimate + tolerance) & wanted[owner].T)
        binding = held & (values >= estimate - POOL.binding_within) & wanted[owner].T
        last_used = np.where(new | binding, clock, entries.last_used)
        hour, entry, rank = self._by_use(last_used)
        stale = (rank >= self.most_per_hour) & (last_used[hour, entry] < clock)
        last_used[hour[stale], entry[stale]] = IDLE
        self.state = replace(self.state, entries=replace(entries, last_used=last_used), clock=clock)
        return bool(new.any())

    def retire(self, estimates: Estimates, owners: Bools, most: int) -> None:
        """Of these owners' cuts, keep those that bind here, and the latest others up to so many."""
        entries, clock = self.state.entries, self.state.clock
        owner, held = entries.duals.owner, entries.last_used != IDLE
        binding = estimates.values >= np.maximum(
            estimates.held[owner].T - POOL.binding_within, POOL.binding_within
        )
        last_used = np.where(held & binding & owners[owner], clock, entries.last_used)
        hour, entry = np.nonzero(held & owners[owner])
        stale = (rank_within(0 * hour, -last_used[hour, entry]) >= most) & (last_used[hour, entry] < clock)
        last_used[hour[stale], entry[stale]] = IDLE
        self.state = replace(self.state, entries=replace(entries, last_used=last_used))

    def cuts(self, depth: float = np.inf) -> Cuts:
        """Those in the model, or the latest `depth` of each owner and hour. A term that can hardly change a
        cut is replaced by its least value."""
        entries = self.state.entries
        (hour, entry, rank), duals = self._by_use(entries.last_used), entries.duals
        hour, entry = hour[rank < depth], entry[rank < depth]
        slope = -self.leeway.earnings_slopes(duals.price.T[entry], hour)
        least, most = self._input_range[:, hour]
        dust = abs(slope) * (most - least) <= POOL.dust
        constant = duals.constant[hour, entry] + (np.minimum(slope * least, slope * most) * dust).sum(
            axis=(1, 2)
        )
        key = entries.key[entry] * self.hours + hour
        return Cuts.in_hours(key, duals.owner[entry], hour, constant, slope * ~dust, self.hours)

    def by_load(self, cuts: Cuts) -> Floats:
        """Bus by cut, for those in the model."""
        entries = self.state.entries
        return entries.duals.by_load[:, np.searchsorted(entries.key, cuts.key // self.hours)]

    def _by_use(self, last_used: Ints) -> tuple[Ints, Ints, Ints]:
        """The hour and entry of each cut in the model, and its rank among its owner's in that hour."""
        hour, entry = np.nonzero(last_used != IDLE)
        cell = self.state.entries.duals.owner[entry] * self.hours + hour
        return hour, entry, rank_within(cell, -last_used[hour, entry])

    def _highest(self, values: Floats) -> Floats:
        highest = np.zeros((self.state.owners, self.hours))
        order = np.argsort(owner := self.state.entries.duals.owner, kind="stable")
        owners, first = np.unique(owner[order], return_index=True)
        highest[owners] = np.maximum.reduceat(values[:, order], first, axis=1).T.clip(0)
        return highest


def _input_range(units: Units) -> Floats:
    """The least and the most of `Dispatch.inputs`, each hour by input by unit."""
    bottom, top = (mw.T for mw in output_range_mw(units))
    zero, span = np.zeros(top.shape), top - bottom
    return np.array(
        [np.stack([zero, bottom, zero, zero], axis=1), np.stack([zero + 1, top, span, span], axis=1)]
    )


def _leaders(owner: Ints, values: Floats, among: Bools) -> Bools:
    """Hour by entry: each owner's highest in each hour, if that is among these."""
    leaders, hours = np.zeros_like(among), np.arange(len(values))
    for each in np.unique(owner[among.any(axis=0)]):
        (own,) = np.nonzero(owner == each)
        leaders[hours, own[values[:, own].argmax(axis=1)]] = True
    return leaders & among
