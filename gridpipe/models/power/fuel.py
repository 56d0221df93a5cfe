"""What the power operator knows about fuel, which depends on who it is dealing with."""

from dataclasses import dataclass
from typing import Protocol

import cvxpy as cp
import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.cases.gfus import FuelCurves, Penalty, Schedule
from gridpipe.models.terms import GfuVariables, Terms, cells, penalty_cost, total

TANGENTS = 9
"""Lines that stand in for one parabola in a linear model."""


class Fuel(Protocol):
    def terms(self, gfus: GfuVariables) -> Terms:
        """The cost and limits of fuel."""

    def linear_terms(self, gfus: GfuVariables) -> Terms:
        """A linear model that lies below `terms`."""

    def refine(self) -> bool:
        """Learn from the solve that has just used `terms`, and say whether they were exact."""


@dataclass(frozen=True)
class Priced:
    """Fuel at a price, drawn toward the gas operator's last answer if the penalty has any weight."""

    penalty: Penalty
    capacity_mw: Floats
    on_price: Floats  # for no-load fuel, in $/h

    @classmethod
    def negotiated(
        cls, penalty: Penalty, fuel: FuelCurves, capacity_mw: Floats, *, relaxed: bool
    ) -> "Priced":
        """Split a price per MWh into fuel that a unit burns for its output, and fuel that it burns by being on.

        While on/off is open, the gas operator spreads no-load fuel over a unit's capacity, so the price
        includes a share of it. That share is taken out here, since `on_price` charges for it in full.
        """
        rows = len(capacity_mw)
        spread = fuel.no_load / capacity_mw if relaxed else 0.0
        per_kg_s = penalty.price[:rows] / (fuel.slope(penalty.anchor[:rows]) + spread)
        price = np.vstack([penalty.price[:rows] - per_kg_s * spread, penalty.price[rows:]])
        return cls(Penalty(price, penalty.weight, penalty.anchor), capacity_mw, per_kg_s * fuel.no_load)

    @classmethod
    def by_contract(
        cls, price_per_kg: float, fuel: FuelCurves, capacity_mw: Floats, shape: tuple[int, ...]
    ) -> "Priced":
        """Any amount at a fixed price, and headroom for free."""
        price, weight, per_kg_s = np.zeros(shape), np.zeros(shape), 3600 * price_per_kg
        price[: len(capacity_mw)] = per_kg_s * fuel.linear
        weight[: len(capacity_mw)] = 2 * per_kg_s * fuel.quadratic
        return cls(Penalty(price, weight, np.zeros(shape)), capacity_mw, per_kg_s * fuel.no_load)

    def terms(self, gfus: GfuVariables) -> Terms:
        return Terms(penalty_cost(self.penalty, gfus.stacked) + total(self.on_price, gfus.on))

    def linear_terms(self, gfus: GfuVariables) -> Terms:
        x, penalty = gfus.stacked, self.penalty
        capacity = np.tile(self.capacity_mw, (len(penalty.anchor) // len(self.capacity_mw), 1))
        square = cp.Variable(x.shape, nonneg=True)
        offsets = [share * capacity - penalty.anchor for share in np.linspace(0, 1, TANGENTS)]
        tangents = [square >= cp.multiply(penalty.weight * at, x - penalty.anchor - at / 2) for at in offsets]
        return Terms(total(penalty.price, x) + cp.sum(square) + total(self.on_price, gfus.on), tangents)

    def refine(self) -> bool:
        return True


@dataclass(frozen=True)
class Scheduled:
    """Fuel for an agreed schedule.

    The operators agree only to within a tolerance, and in some hours no other unit can make up the
    difference. So a GFU may exceed the schedule by `leeway_mw`, or fall short of it, at a price that makes
    either the last resort before shedding load.
    """

    schedule: Schedule
    leeway_mw: float
    price_per_mwh: float

    def terms(self, gfus: GfuVariables) -> Terms:
        mw, ceiling = self.schedule.mw, self.schedule.ceiling_mw
        excess = [gfus.mw - mw] if ceiling is None else [gfus.mw - mw, gfus.ceiling_mw - ceiling]
        if not self.leeway_mw:
            return Terms(-total(self.price_per_mwh, excess[0]), [amount <= 0 for amount in excess])
        if ceiling is not None:
            excess[1] -= excess[0]  # headroom, which costs nothing to leave unused
        cost = cp.sum(cp.abs(excess[0])) + sum(cp.sum(cp.pos(amount)) for amount in excess[1:])
        return Terms(self.price_per_mwh * cost, [amount <= self.leeway_mw for amount in excess])

    linear_terms = terms

    def refine(self) -> bool:
        return True


@dataclass(frozen=True)
class Pooled:
    """Fuel that is negotiated for groups of GFUs. `shares` spreads each group's total over its members."""

    fuel: Fuel
    shares: Floats

    def terms(self, gfus: GfuVariables) -> Terms:
        return self.fuel.terms(self._pooled(gfus))

    def linear_terms(self, gfus: GfuVariables) -> Terms:
        return self.fuel.linear_terms(self._pooled(gfus))

    def refine(self) -> bool:
        return self.fuel.refine()

    def _pooled(self, gfus: GfuVariables) -> GfuVariables:
        ceiling_mw = None if gfus.ceiling_mw is None else self.shares @ gfus.ceiling_mw
        return GfuVariables(self.shares @ gfus.mw, gfus.on, ceiling_mw)


@dataclass(frozen=True)
class Fixed:
    """Fuel for exactly this output, and for up to these ceilings."""

    schedule: Schedule

    def terms(self, gfus: GfuVariables) -> Terms:
        on, ceiling_mw = self.schedule.on, self.schedule.ceiling_mw
        if not on.any():
            return Terms()
        limits = [cells(gfus.mw - self.schedule.mw, on) == 0]
        return Terms(
            0.0, limits if ceiling_mw is None else [*limits, cells(gfus.ceiling_mw - ceiling_mw, on) <= 0]
        )

    linear_terms = terms

    def refine(self) -> bool:
        return True
