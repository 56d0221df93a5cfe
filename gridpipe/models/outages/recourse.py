"""What the units and loads can do in the hour of an outage, and what it costs. Equations (46) to (57)."""

from dataclasses import dataclass

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.power.case import PowerCase
from gridpipe.models.power.network import IMBALANCE_FACTOR
from gridpipe.models.power.plan import Dispatch

RISE, FALL, TRIP_UP, TRIP_DOWN, REACTIVE = range(5)
DIRECTION = np.array([1, -1, 1, -1, 1j])
"""What one MW of each move adds to a unit's complex output."""

ON, P, UP, DOWN = range(4)
"""The order in which `stacked` holds a dispatch."""


@dataclass(frozen=True, eq=False)
class Recourse:
    """Each unit starts from `start_mva` and makes any part of each of its moves."""

    start_mva: np.ndarray  # complex, unit by hour
    room_mw: Floats  # move by unit by hour
    cost_per_mwh: Floats  # move by unit

    @classmethod
    def of_dispatch(cls, case: PowerCase, dispatch: Dispatch) -> "Recourse":
        room_mw = np.einsum("miuh,iuh->muh", room_per_dispatch(case), stacked(dispatch))
        start_mva = dispatch.p_mw + 1j * lowest_mvar(case)[:, None] * dispatch.on
        return cls(start_mva, np.maximum(room_mw, 0.0), move_costs(case))

    @classmethod
    def of_any_schedule(cls, case: PowerCase) -> "Recourse":
        """Every unit is on and already at whichever output is best, which no schedule can beat."""
        bottom, top = _reach_mw(case)
        room_mw = np.zeros((len(DIRECTION), *top.shape))
        room_mw[RISE], room_mw[FALL], room_mw[REACTIVE] = top, -bottom, _span_mvar(case)[:, None]
        start_mva = 1j * lowest_mvar(case)[:, None] * np.ones_like(top)
        return cls(start_mva, room_mw, np.zeros(room_mw.shape[:2]))

    def cost_of(self, output_mva: np.ndarray, hours: np.ndarray) -> tuple[Floats, Floats]:
        """What it costs to reach each column of outputs in its hour, and how many MVA are out of reach."""
        change, room = output_mva - self.start_mva[:, hours], self.room_mw[:, :, hours]
        cost, beyond = np.zeros(len(hours)), np.maximum(-change.imag, change.imag - room[REACTIVE]).clip(0)
        for left, moves in (
            (change.real.clip(0), (RISE, TRIP_UP)),
            ((-change.real).clip(0), (FALL, TRIP_DOWN)),
        ):
            for move in moves:
                moved = np.minimum(left, room[move])
                cost, left = cost + self.cost_per_mwh[move] @ moved, left - moved
            beyond += left
        return cost, beyond.sum(axis=0)


def stacked(dispatch: Dispatch) -> Floats:
    return np.stack([dispatch.on, dispatch.p_mw, dispatch.up_mw, dispatch.down_mw])


def room_per_dispatch(case: PowerCase) -> Floats:
    """Each move's room is linear in the dispatch. These are the factors: move by input by unit by hour.

    Beyond its ramp a unit can trip as far as 0 MW. For one that can also draw power, the room to do that
    is not linear, so it gets the straight line between the rooms at its two extremes.
    """
    bottom, top = _reach_mw(case)
    share = np.divide(top, top - bottom, out=np.ones_like(top), where=top > bottom)
    factors = np.zeros((len(DIRECTION), 4, *top.shape))
    factors[RISE, UP] = factors[FALL, DOWN] = 1.0
    factors[TRIP_DOWN, [ON, P, DOWN]] = -share * bottom, share, -share
    factors[TRIP_UP, [ON, P, UP]] = (1 - share) * top, share - 1, share - 1
    factors[REACTIVE, ON] = _span_mvar(case)[:, None]
    return factors


def move_costs(case: PowerCase) -> Floats:
    ramp = case.units.redispatch_cost_per_mwh
    trip = ramp + case.trip_cost_per_mwh
    return np.stack([ramp, ramp, trip, trip, np.zeros_like(ramp)])


def move_gains(cost_per_mwh: Floats, price_at_unit: np.ndarray) -> Floats:
    """What a MW of room for each move is worth at these prices: nothing, unless the move pays."""
    return np.maximum(worth(price_at_unit, DIRECTION[:, None]) - cost_per_mwh, 0.0)


def worth(price: np.ndarray, power: np.ndarray) -> Floats:
    """A complex price holds that of active power and, as its imaginary part, that of reactive power."""
    return price.real * power.real + price.imag * power.imag


def imbalance_cost_per_mwh(case: PowerCase) -> float:
    return IMBALANCE_FACTOR * case.unserved_cost_per_mwh


def lowest_mvar(case: PowerCase) -> Floats:
    """A unit that trips gives no reactive power, so its range always includes 0."""
    return np.minimum(case.units.q_min_mvar, 0.0)


def _span_mvar(case: PowerCase) -> Floats:
    return np.maximum(case.units.q_max_mvar, 0.0) - lowest_mvar(case)


def _reach_mw(case: PowerCase) -> tuple[Floats, Floats]:
    top = np.maximum(case.units.available_mw, 0.0)
    return np.minimum(case.units.p_min_mw, 0.0)[:, None] * np.ones_like(top), top


class Loads:
    """The load of the buses that still have a supply, bus by hour."""

    def __init__(self, case: PowerCase, supplied: Bools) -> None:
        self.case, self.supplied = case, supplied
        self.mva = (case.buses.load_mw + 1j * case.buses.load_mvar) * supplied[:, None]
        self.sheddable_mw = np.maximum(self.mva.real, 0.0)
        self.shed_direction = self.mva / np.where(self.sheddable_mw > 0, self.sheddable_mw, np.inf)

    def shortfall(self, delivered_mva: np.ndarray, hours: np.ndarray) -> tuple[Floats, np.ndarray]:
        """The load that is shed when only this much arrives, and the imbalance that is then left."""
        missing = self.mva[:, hours] - delivered_mva
        shed_mw = missing.real.clip(0.0, self.sheddable_mw[:, hours])
        return shed_mw, missing - shed_mw * self.shed_direction[:, hours]

    def cost_of(self, shed_mw: Floats, imbalance_mva: np.ndarray) -> Floats:
        imbalance = abs(imbalance_mva.real) + abs(imbalance_mva.imag)
        return self.case.unserved_cost_per_mwh * (shed_mw + IMBALANCE_FACTOR * imbalance).sum(axis=0)

    def least_cost(self, price: np.ndarray) -> Floats:
        """In each hour, the least that the loads pay if they may buy at these prices or be shed."""
        saving = worth(price[:, None], self.shed_direction) - self.case.unserved_cost_per_mwh
        return (worth(price[:, None], self.mva) - saving.clip(0) * self.sheddable_mw).sum(axis=0)
