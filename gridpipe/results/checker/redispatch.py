"""What units may do after an outage and what that costs, and what the outage leaves of the grid."""

import numpy as np

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.power.case import PowerCase
from gridpipe.results.checker.core import Rules
from gridpipe.results.checker.units import LIMIT_PU, StoredDispatch, hourly_cost


class Redispatch:
    """With `loads_lost` a dispatchable load that draws less is lost at its value. Without, it moves like a
    unit."""

    def __init__(self, case: PowerCase, plan: StoredDispatch, *, loads_lost: bool) -> None:
        self.case, self.plan, units = case, plan, case.units
        self._is_load = ((units.p_max_mw <= 0) & (units.p_min_mw < 0) & loads_lost)[:, None]
        self._ramped_up, self._ramped_down = plan.p_mw + plan.up_mw, plan.p_mw - plan.down_mw
        bottom, top = np.minimum(units.minimum_mw, 0.0), np.maximum(units.available_mw, 0.0)
        drawing = np.divide(
            -bottom, top - bottom, out=np.zeros_like(top), where=top > bottom
        )  # 0 for a generator
        self._highest = self._ramped_up + drawing * (plan.on * top - self._ramped_up)
        self._lowest = self._ramped_down - (1 - drawing) * (self._ramped_down - plan.on * bottom)
        worth = hourly_cost(units, 0 * bottom) - hourly_cost(units, bottom)
        self._value_per_mwh = np.divide(worth.clip(0), -bottom, out=np.zeros_like(top), where=bottom < 0)

    def check_output(self, p_mw: Floats, rules: Rules) -> None:
        tolerance = LIMIT_PU * self.case.base_mva
        rules.at_most("rises further than it can after the outage", p_mw, self._highest, tolerance, "MW")
        rules.at_least("falls further than it can after the outage", p_mw, self._lowest, tolerance, "MW")

    def reactive_range(self, p_mw: Floats) -> tuple[Floats, Floats]:
        units, tied = self.case.units, self.case.units.mvar_per_mw[:, None] * p_mw
        free = (
            self.plan.on * mvar[:, None]
            for mvar in (units.q_min_mvar.clip(max=0), units.q_max_mvar.clip(min=0))
        )
        lowest, highest = (np.where(np.isnan(tied), mvar, tied) for mvar in free)
        return lowest, highest

    def dropped_mw(self, p_mw: Floats) -> Floats:
        return self._is_load * (p_mw - self.plan.p_mw).clip(0)

    def costs(self, p_mw: Floats) -> tuple[Floats, Floats]:
        """In each hour: of the units' moves, and of the dispatchable load that is dropped."""
        dropped_mw, case = self.dropped_mw(p_mw), self.case
        tripped_mw = (p_mw - self._ramped_up).clip(0) + (self._ramped_down - p_mw).clip(0)
        moving = (
            case.units.redispatch_cost_per_mwh[:, None] * abs(p_mw - self.plan.p_mw)
            + case.trip_cost_per_mwh * tripped_mw
        )
        return (moving * (dropped_mw == 0)).sum(axis=0), (self._value_per_mwh * dropped_mw).sum(axis=0)


def islands(case: PowerCase, lines: Bools) -> Ints:
    """For each bus, the first bus that these lines join it to."""
    first, second = case.lines.from_bus[lines], case.lines.to_bus[lines]
    island = np.arange(len(case.buses.names))
    while (island[first] != island[second]).any():
        np.minimum.at(island, first, island[second])
        np.minimum.at(island, second, island[first])
    return island
