"""Benders cuts: planes in the dispatch that lie below an outage's score in one hour."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import scipy.sparse as sp

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.power.case import PowerCase
from gridpipe.models.outages.recourse import (
    ON,
    P,
    Recourse,
    lowest_mvar,
    move_costs,
    move_gains,
    room_per_dispatch,
)

DUST = 1e-3
"""In $: a term that can change a cut by no more than this is replaced by its least value."""


@dataclass(frozen=True)
class _Rows:
    """Arrays with a row for each item."""

    def __add__(self, other: Self) -> Self:
        return type(self)(
            *(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self))
        )

    def where(self, kept: Bools | Ints) -> Self:
        return type(self)(*(getattr(self, f.name)[kept] for f in fields(self)))


@dataclass(frozen=True)
class Lessons(_Rows):
    """The prices of solved hours. The grid is the same in every hour, so each gives a cut for all of them.

    That cut is `constant[hour]`, less what the units would earn at the price.
    """

    outage: Ints
    price: np.ndarray  # complex, at each unit
    constant: Floats  # by hour

    @classmethod
    def none(cls, units: int, hours: int) -> "Lessons":
        return cls(np.zeros(0, dtype=np.int64), np.zeros((0, units), complex), np.zeros((0, hours)))

    def values(self, recourse: Recourse) -> Floats:
        """Lesson by hour."""
        gains = move_gains(recourse.cost_per_mwh, self.price[:, None]).reshape(
            len(self.price), recourse.cost_per_mwh.size
        )
        earned = (self.price.conj() @ recourse.start_mva).real + gains @ recourse.room_mw.reshape(
            gains.shape[1], -1
        )
        return self.constant - earned

    def highest(self, recourse: Recourse, outages: int) -> tuple[Floats, Ints]:
        """For each outage and hour the highest cut, or 0, and the lesson that gives it."""
        values = self.values(recourse)
        scores, best = (
            np.zeros((outages, values.shape[1])),
            np.zeros((outages, values.shape[1]), dtype=np.int64),
        )
        for outage in np.unique(self.outage):
            (own,) = np.nonzero(self.outage == outage)
            scores[outage], best[outage] = values[own].max(axis=0).clip(0), own[values[own].argmax(axis=0)]
        return scores, best


@dataclass(frozen=True)
class Cuts(_Rows):
    """Each says that `score[outage, hour] ≥ constant + Σ slope * dispatch[:, :, hour]`, in $."""

    outage: Ints
    hour: Ints
    constant: Floats
    slope: Floats  # cut by input (on, p, up, down) by unit
    last_used: Ints  # the number of the last dispatch at which it was its hour's highest

    @classmethod
    def none(cls, units: int) -> "Cuts":
        index = np.zeros(0, dtype=np.int64)
        return cls(index, index, np.zeros(0), np.zeros((0, 4, units)), index)

    def values(self, dispatch: Floats) -> Floats:
        return self.constant + np.einsum("ciu,iuc->c", self.slope, dispatch[:, :, self.hour])

    def matrix(self, hours: int) -> sp.csr_array:
        """The slopes, to act on the four inputs, each flattened hour by hour, one after the other."""
        cut, part, unit = entries = np.nonzero(self.slope)
        units = self.slope.shape[2]
        column = unit + units * (self.hour[cut] + hours * part)
        return sp.csr_array((self.slope[entries], (cut, column)), (len(self.hour), 4 * units * hours))

    def scores(self, dispatch: Floats, outages: int) -> Floats:
        """The highest cut of each outage and hour."""
        scores = np.zeros((outages, dispatch.shape[2]))
        np.maximum.at(scores, (self.outage, self.hour), self.values(dispatch))
        return scores


class Slopes:
    """Turns nodal prices into slopes.

    A solver's own multiplier for a move without room, as at a unit that is off, can be any large number.
    The move's gain at the nodal price is the smallest valid one, and so makes the strongest cut.
    """

    def __init__(self, case: PowerCase) -> None:
        self.case, self._room, self._costs = case, room_per_dispatch(case), move_costs(case)
        bottom, top = np.minimum(case.units.p_min_mw, 0.0), np.maximum(case.units.p_max_mw, 0.0)
        none = np.zeros_like(top)
        self._least = np.stack([none, bottom, none, none])
        self._most = np.stack([none + 1, top, top - bottom, top - bottom])

    def cuts(self, lessons: Lessons, hour: Ints, now: int) -> Cuts:
        """Each lesson's cut for its own one of these hours."""
        price, gains = lessons.price, move_gains(self._costs, lessons.price[:, None])
        slope = -np.einsum("cmu,miuc->ciu", gains, self._room[..., hour])
        slope[:, P] -= price.real
        slope[:, ON] -= price.imag * lowest_mvar(self.case)
        dust = abs(slope) * (self._most - self._least) <= DUST
        least = np.minimum(slope * self._least, slope * self._most)
        constant = lessons.constant[np.arange(len(hour)), hour] + (least * dust).sum(axis=(1, 2))
        return Cuts(lessons.outage, hour, constant, np.where(dust, 0.0, slope), np.full(len(hour), now))
