"""Everything that can add power at a bus after an outage: units' moves, shed load and imbalance."""

from dataclasses import dataclass

import numpy as np

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.models.outages.recourse import DIRECTION, Loads, Recourse, imbalance_cost_per_mwh

NO_ROOM_MW = 1e-6
IMBALANCE_DIRECTION = np.array([1, -1, 1j, -1j])


@dataclass(frozen=True)
class Supplies:
    """Only those that have room in some hour. Imbalance has infinite room."""

    bus: Ints
    unit: Ints  # −1 for shed load and imbalance
    direction: np.ndarray  # complex, by hour: what one MW of it adds at its bus
    room_mw: Floats  # by hour
    cost_per_mwh: Floats
    need_mva: np.ndarray  # complex, bus by hour: what is lacking before anything moves

    @classmethod
    def of(cls, recourse: Recourse, loads: Loads, unbalanced: Bools) -> "Supplies":
        case, (buses, hours) = loads.case, loads.mva.shape
        units, ways = len(case.units.bus), len(IMBALANCE_DIRECTION)
        mover = np.tile(np.arange(units), len(DIRECTION))
        bus = np.concatenate([case.units.bus[mover], np.tile(np.arange(buses), 1 + ways)])
        unit = np.concatenate([mover, np.full((1 + ways) * buses, -1)])
        direction = np.vstack(
            [
                np.outer(DIRECTION.repeat(units), np.ones(hours)),
                loads.shed_direction,
                np.outer(IMBALANCE_DIRECTION.repeat(buses), np.ones(hours)),
            ]
        )
        endless = np.tile(np.where(unbalanced, np.inf, 0.0)[:, None], (ways, hours))
        room_mw = np.vstack([recourse.room_mw.reshape(-1, hours), loads.sheddable_mw, endless])
        room_mw[room_mw <= NO_ROOM_MW] = 0.0
        prices = [case.unserved_cost_per_mwh] + ways * [imbalance_cost_per_mwh(case)]
        cost = np.concatenate([recourse.cost_per_mwh.ravel(), np.repeat(prices, buses)])
        need_mva = loads.mva.copy()
        np.subtract.at(need_mva, case.units.bus, recourse.start_mva)
        kept = room_mw.any(axis=1) & loads.supplied[bus]
        return cls(bus[kept], unit[kept], direction[kept], room_mw[kept], cost[kept], need_mva)
