"""What the two networks have in common: the schedules and fuel curves of the gas-fired units."""

from dataclasses import dataclass

import numpy as np

from gridpipe.cases.arrays import Bools, Floats

DELIVERY_TOLERANCE_MW = 0.001
"""A schedule counts as delivered in full when it is short by no more than this."""
CUT_MW = 5 * DELIVERY_TOLERANCE_MW
"""A gas outage cuts a GFU if it leaves it this much less than it asked for."""


@dataclass(frozen=True)
class Schedule:
    """GFU by hour, in the agreement's order.

    `ceiling_mw` is the highest output after an outage. It is None unless reserves are gas-backed.
    """

    mw: Floats
    on: Bools
    ceiling_mw: Floats | None = None

    @property
    def highest_mw(self) -> Floats:
        """The most for which gas is asked."""
        return self.mw if self.ceiling_mw is None else self.ceiling_mw


@dataclass(frozen=True)
class FuelNeed:
    """What the grid tells gas when it asks about outages, so that scarce gas goes where it saves load.

    GFU by hour, 0 where a GFU is off, and never above its schedule's `highest_mw`.
    """

    minimum_mw: Floats  # with gas for less, it stops
    needed_mw: Floats  # the least that keeps load served, with all other units doing what they can


@dataclass(frozen=True)
class FuelCurves:
    """Fuel in kg/s is `no_load * on + linear * mw + quadratic * mw**2`. Each field is a column."""

    no_load: Floats
    linear: Floats
    quadratic: Floats

    def kg_s(self, mw: Floats, on: Floats | Bools) -> Floats:
        return self.no_load * on + self.linear * mw + self.quadratic * mw**2

    def slope(self, mw: Floats) -> Floats:
        """Extra kg/s for one more MW."""
        return self.linear + 2 * self.quadratic * mw

    def mw(self, kg_s: Floats) -> Floats:
        """The output of a running unit that burns this much."""
        burn = np.maximum(kg_s - self.no_load, 0.0)
        return 2 * burn / (self.linear + np.sqrt(self.linear**2 + 4 * self.quadratic * burn))


@dataclass(frozen=True)
class Penalty:
    """The term `price * x + weight / 2 * (x - anchor)**2` that draws one operator toward the other.

    `x` has a row per GFU for its output in MW. With gas-backed reserves a second block of rows follows, for
    the headroom between output and ceiling. `price` is what the holder pays, in $/MWh, so it is negative
    for the gas operator.
    """

    price: Floats
    weight: Floats
    anchor: Floats

    def slope(self, x: Floats) -> Floats:
        """What one more MW adds to the term at `x`, in $/MWh."""
        return self.price + self.weight * (x - self.anchor)


def stacked(schedule: Schedule) -> Floats:
    """A schedule as the `x` of a `Penalty`."""
    if schedule.ceiling_mw is None:
        return schedule.mw
    return np.vstack([schedule.mw, schedule.ceiling_mw - schedule.mw])


def shortfall_mw(wanted: Schedule, delivered: Schedule) -> float:
    """The most by which any GFU's output or ceiling is not met."""
    short = wanted.mw - delivered.mw
    if wanted.ceiling_mw is not None and delivered.ceiling_mw is not None:
        short = np.maximum(short, wanted.ceiling_mw - delivered.ceiling_mw)
    return float(short.max(initial=0.0))


def gas_outage_name(number: int) -> str:
    """All that the grid knows of it: its place, from 1, in the gas operator's last answer."""
    return f"gas outage {number}"
