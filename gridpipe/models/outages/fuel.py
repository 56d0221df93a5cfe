"""What the gas operator's outage schedules leave of the GFUs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridpipe.cases.arrays import Floats, Ints
from gridpipe.cases.gfus import CUT_MW, Schedule
from gridpipe.cases.power.case import Units
from gridpipe.cases.power.outages import Contingency, Kind, gas_outages
from gridpipe.models.power.plan import Dispatch
from gridpipe.models.power.storage import level_mwh


@dataclass(frozen=True)
class FuelLimits:
    """The gas operator's last answer. Arrays are outage by GFU by hour."""

    gas_mw: Floats  # as sent
    most_mw: Floats  # infinite where the GFU gets all that it asked for
    outages: tuple[Contingency, ...]

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros((0, 0, 0)), np.zeros((0, 0, 0)), ())

    @classmethod
    def of(cls, units: Units, gfus: Ints, dispatch: Dispatch, asked: Schedule, gas_mw: Floats) -> Self:
        """A GFU that gets less than its minimum stops. One with a second fuel switches to it in the hours in
        which it is short, for as long as what the plan leaves in the tank lasts: first for its planned
        output, and then for its headroom."""
        most_mw = np.where(gas_mw < units.minimum_mw[gfus] - CUT_MW, 0.0, gas_mw)
        most_mw[gas_mw >= asked.highest_mw - CUT_MW] = np.inf
        left_mwh = dict(zip(units.stores.unit, level_mwh(units, dispatch.p_mw)[:, -1], strict=True))
        for unit, second in zip(units.dual_fuel.unit, units.dual_fuel.second, strict=True):
            for gfu in np.flatnonzero(gfus == unit):
                for hourly_mw in most_mw[:, gfu]:
                    wanted = asked.mw[gfu], asked.highest_mw[gfu]
                    _switch(hourly_mw, wanted, units.minimum_mw[unit], left_mwh[second])
        return cls(gas_mw, most_mw, gas_outages(gfus, most_mw))

    def is_current(self, outage: Contingency) -> bool:
        """An earlier answer was for another plan. It still guides the next, but says nothing of this one."""
        return not outage.is_of(Kind.GAS) or outage in self.outages


def _switch(most_mw: Floats, wanted_mw: tuple[Floats, Floats], minimum_mw: Floats, tank_mwh: float) -> None:
    """Raise the limits. An hour on the second fuel takes all its output from the tank."""
    oil_mw = np.zeros(len(most_mw))
    for wanted in wanted_mw:
        for hour in np.flatnonzero(most_mw < wanted - CUT_MW):
            mw = min(wanted[hour], tank_mwh - oil_mw.sum() + oil_mw[hour])
            if mw > most_mw[hour] + CUT_MW and mw >= minimum_mw[hour]:
                most_mw[hour] = oil_mw[hour] = mw
