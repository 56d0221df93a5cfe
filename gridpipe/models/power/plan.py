"""A day's plan for the grid."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.power.case import Units
from gridpipe.models.power.costs import output_cost
from gridpipe.models.power.fleet import limit_room
from gridpipe.models.power.network import NetworkSolution

ON, P, UP, DOWN = range(4)
"""The order of `Dispatch.inputs`."""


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

    @classmethod
    def of(cls, units: Units, on: Floats, p_mw: Floats, ceilings: Mapping[int, Floats]) -> Self:
        """Each unit offers all the room that it has, up to its ceiling if it has one."""
        lowest, highest = units.minimum_mw * on, units.available_mw * on
        p_mw = np.clip(p_mw, lowest, highest)
        for row, ceiling_mw in ceilings.items():
            highest[row] = np.clip(ceiling_mw, p_mw[row], highest[row])
        span = units.p_max_mw - units.p_min_mw
        up_mw = np.minimum(np.minimum(units.corrective_up_mw, span)[:, None] * on, highest - p_mw)
        down_mw = np.minimum(np.minimum(units.corrective_down_mw, span)[:, None] * on, p_mw - lowest)
        limit_room(units, p_mw, up_mw, down_mw)
        return cls(on, p_mw, up_mw, down_mw)

    @property
    def inputs(self) -> Floats:
        return np.stack([self.on, self.p_mw, self.up_mw, self.down_mw])

    @property
    def running(self) -> Bools:
        return self.on > 0.5

    @property
    def decided(self) -> bool:
        """Whether every unit is on or off."""
        return bool((self.on % 1 == 0).all())

    def running_cost(self, units: Units) -> float:
        """With gas at the contract price. It gives tolerances their scale."""
        return float((self.on * output_cost(units, self.p_mw) + units.gas_cost_per_mwh * self.p_mw).sum())


@dataclass(frozen=True)
class PowerPlan:
    dispatch: Dispatch
    q_mvar: Floats
    network: NetworkSolution
    angle_rad: Floats | None  # bus by hour; None for the cone relaxation, which has no angles
    reserve_shortfall_mw: Floats  # one entry per hour
    cost: float  # of running and starting units, unserved load and reserve shortfall, in $
