"""Benders cuts: planes in the dispatch that lie below an outage's score in one hour."""

from dataclasses import dataclass, fields

import numpy as np

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.power.case import PowerCase
from gridpipe.models.outages.recourse import ON, P, lowest_mvar, move_costs, move_gains, room_per_dispatch

DUST = 1e-3
"""In $: a term that can change a cut by no more than this is replaced by its least value."""


@dataclass(frozen=True)
class Cuts:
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

    def __add__(self, other: "Cuts") -> "Cuts":
        return Cuts(*(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))

    def where(self, kept: Bools) -> "Cuts":
        return Cuts(*(getattr(self, f.name)[kept] for f in fields(self)))

    def values(self, dispatch: Floats) -> Floats:
        return self.constant + np.einsum("ciu,iuc->c", self.slope, dispatch[:, :, self.hour])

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

    def at(self, price: np.ndarray, hour: int) -> tuple[float, Floats]:
        """What the units earn at these prices, negated, as a constant and slopes."""
        at_unit = price[self.case.units.bus]
        slope = -np.einsum("mu,miu->iu", move_gains(self._costs, at_unit), self._room[..., hour])
        slope[P] -= at_unit.real
        slope[ON] -= at_unit.imag * lowest_mvar(self.case)
        dust = abs(slope) * (self._most - self._least) <= DUST
        least = np.minimum(slope * self._least, slope * self._most)
        return float(least[dust].sum()), np.where(dust, 0.0, slope)
