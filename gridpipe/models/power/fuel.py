"""What the power operator knows about fuel, which depends on who it is dealing with."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import cvxpy as cp
import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.gfus import DELIVERY_TOLERANCE_MW, Penalty, Schedule
from gridpipe.models.gfus import GfuVariables, penalty_cost
from gridpipe.solvers.terms import Terms, cells, hourly, total

TANGENTS = np.linspace(0.0, 1.0, 7)
"""Where lines stand in for a parabola in a linear model, in shares of a GFU's capacity."""
OFF_SCHEDULE = 0.1
"""What leaving a schedule costs, in prices of unserved load."""
HEADROOM_WORTH = 0.02
"""In $/MWh. It makes the grid take headroom that costs nothing, against outages that are not yet known."""


class LinearFuel(Protocol):
    def linear_terms(self, gfus: GfuVariables) -> Terms:
        """The cost of fuel in each hour, and its limits, for the commitment's master problem."""


class Fuel(Protocol):
    def terms(self, gfus: GfuVariables) -> Terms:
        """The cost of fuel, and its limits."""


def headroom_bonus(gfus: GfuVariables) -> Terms:
    return Terms() if gfus.ceiling_mw is None else Terms(hourly(-HEADROOM_WORTH, gfus.ceiling_mw - gfus.mw))


@dataclass(frozen=True)
class Priced:
    """Fuel at a price, drawn toward the gas operator's last answer if the penalty has any weight."""

    penalty: Penalty
    capacity_mw: Floats
    on_price: Floats  # for no-load fuel, in $/h

    @classmethod
    def negotiated(cls, penalty: Penalty, agreement: Agreement, relaxed: Bools | bool) -> "Priced":
        """Split a price per MWh into fuel that a unit burns for its output, and fuel for being on.

        While on/off is open, the gas operator spreads no-load fuel over a unit's capacity, so a `relaxed`
        price includes a share of it. That share is taken out here, since `on_price` charges for it in full.
        """
        fuel, rows = agreement.fuel, len(agreement.gfus)
        spread = relaxed * fuel.no_load / agreement.capacity_mw
        per_kg_s = penalty.price[:rows] / (fuel.slope(penalty.anchor[:rows]) + spread)
        price = np.vstack([penalty.price[:rows] - per_kg_s * spread, penalty.price[rows:]])
        return cls(replace(penalty, price=price), agreement.capacity_mw, per_kg_s * fuel.no_load)

    @classmethod
    def by_contract(cls, agreement: Agreement) -> "Priced":
        """Any amount at a fixed price, and headroom for free."""
        fuel = agreement.fuel
        rows = len(agreement.gfus)
        per_kg_s = 3600 * agreement.contract_price_per_kg
        price, weight, anchor = np.zeros((3, rows * (1 + agreement.backs_reserves), agreement.hours))
        price[:rows], weight[:rows] = per_kg_s * fuel.linear, 2 * per_kg_s * fuel.quadratic
        return cls(Penalty(price, weight, anchor), agreement.capacity_mw, per_kg_s * fuel.no_load)

    def terms(self, gfus: GfuVariables) -> Terms:
        cost = penalty_cost(self.penalty, gfus.stacked) + total(self.on_price, gfus.on)
        return Terms(cost) + headroom_bonus(gfus).summed()

    def linear_terms(self, gfus: GfuVariables) -> Terms:
        x, penalty = gfus.stacked, self.penalty
        square = cp.Variable(x.shape, nonneg=True)
        offsets = [share * self._capacity - penalty.anchor for share in TANGENTS]
        tangents = [square >= cp.multiply(penalty.weight * at, x - penalty.anchor - at / 2) for at in offsets]
        cost = hourly(penalty.price, x) + hourly(1.0, square) + hourly(self.on_price, gfus.on)
        return Terms(cost, tangents) + headroom_bonus(gfus)

    @property
    def _capacity(self) -> Floats:
        return np.resize(self.capacity_mw, (len(self.penalty.price), 1))


@dataclass(frozen=True)
class Scheduled:
    """Fuel for a given schedule, from which a GFU departs only as a last resort.

    The operators agree only to within a tolerance, and in some hours no other unit can make up the
    difference. No GFU exceeds the schedule by more than `most_mw`.
    """

    schedule: Schedule
    unserved_cost_per_mwh: float
    most_mw: float

    def terms(self, gfus: GfuVariables) -> Terms:
        return self.linear_terms(gfus).summed()

    def linear_terms(self, gfus: GfuVariables) -> Terms:
        excesses, price = gfus.beyond(self.schedule), self.unserved_cost_per_mwh
        below, above = (cp.Variable(gfus.mw.shape, nonneg=True) for _ in range(2))
        limits = [
            below >= -excesses[0],
            *(above >= mw for mw in excesses),
            *(mw <= self.most_mw for mw in excesses),
        ]
        cost = hourly(OFF_SCHEDULE * price, below + above)
        return Terms(cost, limits) + headroom_bonus(gfus)


@dataclass(frozen=True)
class Pooled:
    """Fuel that is negotiated for groups of GFUs. `shares` spreads each group's total over its members."""

    fuel: Any  # a `Fuel` or a `LinearFuel`, and this is then the same
    shares: Floats

    def terms(self, gfus: GfuVariables) -> Terms:
        return self.fuel.terms(self._pooled(gfus))

    def linear_terms(self, gfus: GfuVariables) -> Terms:
        return self.fuel.linear_terms(self._pooled(gfus))

    def _pooled(self, gfus: GfuVariables) -> GfuVariables:
        ceiling_mw = None if gfus.ceiling_mw is None else self.shares @ gfus.ceiling_mw
        return GfuVariables(self.shares @ gfus.mw, gfus.on, ceiling_mw)


@dataclass(frozen=True)
class Rationed:
    """Fuel of which, in the hours that are `short`, there is no more than for a schedule."""

    fuel: Fuel
    schedule: Schedule
    short: Bools

    def terms(self, gfus: GfuVariables) -> Terms:
        hours = np.flatnonzero(self.short)
        return self.fuel.terms(gfus) + Terms(
            0.0, [mw[:, hours] <= DELIVERY_TOLERANCE_MW for mw in gfus.beyond(self.schedule)]
        )


@dataclass(frozen=True)
class Fixed:
    """Fuel for exactly this output, and for up to these ceilings."""

    schedule: Schedule

    def terms(self, gfus: GfuVariables) -> Terms:
        if not self.schedule.on.any():
            return Terms()
        output, *ceiling = (cells(mw, self.schedule.on) for mw in gfus.beyond(self.schedule))
        return Terms(0.0, [output == 0, *(mw <= 0 for mw in ceiling)])

    def linear_terms(self, gfus: GfuVariables) -> Terms:
        """The schedule keeps the units' rules only to a solver's accuracy, and the simplex method minds."""
        excesses = gfus.beyond(self.schedule)
        return Terms(0.0, [mw <= DELIVERY_TOLERANCE_MW / 10 for mw in (-excesses[0], *excesses)])
