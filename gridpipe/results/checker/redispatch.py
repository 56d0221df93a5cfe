"""What units may do after an outage and what that costs, and what the outage leaves of the grid."""

import numpy as np

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.outages import Contingency
from gridpipe.results.checker.core import Checks
from gridpipe.results.checker.equipment import check_link_losses
from gridpipe.results.checker.units import LIMIT_PU, StoredDispatch, hourly_cost


class Redispatch:
    """After one outage. With `loads_lost` a dispatchable load that draws less is lost at its value. Without,
    it moves like a unit."""

    def __init__(
        self, case: PowerCase, plan: StoredDispatch, outage: Contingency, *, loads_lost: bool
    ) -> None:
        self.case, self.plan, units = case, plan, case.units
        self._failed = np.isin(np.arange(len(units.names)), outage.units)[:, None]
        self._most_mw = np.where(self._failed, 0.0, np.full(plan.p_mw.shape, np.inf))
        for unit, hourly_mw in outage.most_mw.items():
            self._most_mw[unit] = hourly_mw
        self.working = self._most_mw > 0
        self._is_converter = np.isin(units.kind, "converter")[:, None]
        self._trips = ~np.isin(units.kind, ("converter", "battery", "pumped_storage"))[:, None]
        self._is_load = ((units.p_max_mw <= 0) & (units.p_min_mw < 0) & loads_lost)[:, None] & self._trips
        self._ramped_up, self._ramped_down = plan.p_mw + plan.up_mw, plan.p_mw - plan.down_mw
        bottom, top = np.minimum(units.minimum_mw, 0.0), np.maximum(units.available_mw, 0.0)
        drawing = np.divide(
            -bottom, top - bottom, out=np.zeros_like(top), where=top > bottom
        )  # 0 for a generator
        self._highest = self._ramped_up + self._trips * drawing * (plan.on * top - self._ramped_up)
        self._lowest = self._ramped_down - self._trips * (1 - drawing) * (
            self._ramped_down - plan.on * bottom
        )
        self._highest = np.where(self._is_converter, units.available_mw, self._highest)
        self._lowest = np.where(self._is_converter, units.minimum_mw, self._lowest)
        worth = hourly_cost(units, 0 * bottom) - hourly_cost(units, bottom)
        self._value_per_mwh = np.divide(worth.clip(0), -bottom, out=np.zeros_like(top), where=bottom < 0)

    def check_output(self, p_mw: Floats, lit: Bools, prefix: str, checks: Checks) -> None:
        """`lit` is by bus. Storage in the dark gives nothing, and any DC link may stop at both ends."""
        units = self.case.units
        links = self.case.units.links
        tolerance = LIMIT_PU * self.case.base_mva
        rules = checks.of(f"{prefix}unit", units.names)
        idle = ~self.working | ~self._trips & ~lit[units.bus]
        carrying = (p_mw[links.from_unit] != 0) | (p_mw[links.to_unit] != 0)
        for end in (links.from_unit, links.to_unit):
            idle[end] |= ~carrying
        highest, lowest = np.where(idle, 0.0, self._highest), np.where(idle, 0.0, self._lowest)
        rules.at_most("rises further than it can after the outage", p_mw, highest, tolerance, "MW")
        rules.at_least("falls further than it can after the outage", p_mw, lowest, tolerance, "MW")
        if np.isfinite(self._most_mw).any():
            rules.at_most("gives more than the outage leaves it", p_mw, self._most_mw, tolerance, "MW")
        if links.names:
            check_link_losses(units, p_mw, carrying, tolerance, checks.of(f"{prefix}DC link", links.names))

    def reactive_range(self, p_mw: Floats) -> tuple[Floats, Floats]:
        units, tied = self.case.units, self.case.units.mvar_per_mw[:, None] * p_mw
        free = (
            self.plan.on * self.working * mvar[:, None]
            for mvar in (units.q_min_mvar.clip(max=0), units.q_max_mvar.clip(min=0))
        )
        lowest, highest = (np.where(np.isnan(tied), mvar, tied) for mvar in free)
        return lowest, highest

    def dropped_mw(self, p_mw: Floats) -> Floats:
        return (self._is_load & ~self._failed) * (p_mw - self.plan.p_mw).clip(0)

    def costs(self, p_mw: Floats) -> tuple[Floats, Floats]:
        """In each hour: of the units' moves, and of the dispatchable load that is dropped."""
        dropped_mw, case = self.dropped_mw(p_mw), self.case
        tripped_mw = (p_mw - self._ramped_up).clip(0) + (self._ramped_down - p_mw).clip(0)
        moving = (
            case.units.redispatch_cost_per_mwh[:, None] * abs(p_mw - self.plan.p_mw)
            + case.trip_cost_per_mwh * tripped_mw * self._trips
        )
        paid = (dropped_mw == 0) & ~self._failed
        return (moving * paid).sum(axis=0), (self._value_per_mwh * dropped_mw).sum(axis=0)


def islands(case: PowerCase, lines: Bools) -> Ints:
    """For each bus, the first bus that these lines join it to."""
    first, second = case.lines.from_bus[lines], case.lines.to_bus[lines]
    island = np.arange(len(case.buses.names))
    while (island[first] != island[second]).any():
        np.minimum.at(island, first, island[second])
        np.minimum.at(island, second, island[first])
    return island
