"""A day's plan for the grid."""

import hashlib
from dataclasses import dataclass

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.models.power.network import NetworkSolution


@dataclass(frozen=True)
class Dispatch:
    """What the units do, unit by hour. It is all that the cost of an outage depends on.

    `on` is fractional while commitment is relaxed. `up_mw` and `down_mw` are how far a unit can move after
    an outage, given its corrective ramps, its limits and, for a GFU, the gas behind it.
    """

    on: Floats
    p_mw: Floats
    up_mw: Floats
    down_mw: Floats

    @property
    def running(self) -> Bools:
        return self.on > 0.5

    @property
    def digest(self) -> str:
        """Rounded to 0.01 MW, so that the last digits of a solver's answer do not matter."""
        numbers = np.rint(np.stack([self.on, self.p_mw, self.up_mw, self.down_mw]) * 100)
        return hashlib.sha256(numbers.astype("<i8").tobytes()).hexdigest()


@dataclass(frozen=True)
class PowerPlan:
    dispatch: Dispatch
    q_mvar: Floats
    network: NetworkSolution
    angle_rad: Floats | None  # bus by hour; None for the cone relaxation, which has no angles
    reserve_shortfall_mw: Floats  # one entry per hour
    cost: float  # of running and starting units, unserved load and reserve shortfall, in $
