"""What units may do after an outage and what that costs, and what the outage leaves of the grid."""

import numpy as np

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.outages import Contingency, Kind
from gridpipe.results.checker.claims import Claims
from gridpipe.results.checker.core import Checks
from gridpipe.results.checker.equipment import check_link_losses
from gridpipe.results.checker.fuel_limits import gfu_rows
from gridpipe.results.checker.units import LIMIT_PU, hourly_cost

FALL_PER_MWH = 10.0
"""In $, for a unit whose case does not price its redispatch."""


class Redispatch:
    """After one outage, hour by hour. `on` is which units are running, for a run that stores it."""

    def __init__(self, claims: Claims, outage: Contingency, on: Bools | None) -> None:
        self.claims, self.case, self.plan = claims, claims.case, claims.plan
        plan, units = self.plan, self.case.units
        self._failed = np.isin(np.arange(len(units.names)), outage.units)[:, None]
        self.most_mw = np.where(self._failed, 0.0, np.full(plan.p_mw.shape, np.inf))
        for unit, hourly_mw in outage.most_mw.items():
            self.most_mw[unit] = hourly_mw
        self.working, self.switched = self.most_mw > 0, claims.switched_after(outage)
        self.on = plan.running & self.working if on is None else on
        cut = (np.isfinite(self.most_mw) | self.switched).any(axis=0)
        self.first_hour = int(cut.argmax()) if outage.is_of(Kind.GAS) else 0
        self._is_converter = np.isin(units.kind, "converter")[:, None]
        self._trips = ~np.isin(units.kind, ("converter", "battery", "pumped_storage"))[:, None]
        self.is_load = (units.p_max_mw <= 0) & (units.p_min_mw < 0) & self._trips[:, 0] & claims.loads_lost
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
        if np.isfinite(self.most_mw).any():
            rules.at_most("gives more than the outage leaves it", p_mw, self.most_mw, tolerance, "MW")
        if links.names:
            check_link_losses(units, p_mw, carrying, tolerance, checks.of(f"{prefix}DC link", links.names))

    def reactive_range(self, p_mw: Floats) -> tuple[Floats, Floats]:
        units, tied = self.case.units, self.case.units.mvar_per_mw[:, None] * p_mw
        free = (
            self.on * mvar[:, None] for mvar in (units.q_min_mvar.clip(max=0), units.q_max_mvar.clip(min=0))
        )
        lowest, highest = (np.where(np.isnan(tied), mvar, tied) for mvar in free)
        return lowest, highest

    def dropped_mw(self, p_mw: Floats) -> Floats:
        return (self.is_load[:, None] & ~self._failed) * (p_mw - self.plan.p_mw).clip(0)

    def costs(self, p_mw: Floats, lit: Bools, has_state: Bools) -> tuple[Floats, Floats]:
        """In each hour: of the units' moves, and of the dispatchable load that is dropped."""
        dropped_mw, case, moved_mw = self.dropped_mw(p_mw), self.case, p_mw - self.plan.p_mw
        tripped_mw = (p_mw - self._ramped_up).clip(0) + (self._ramped_down - p_mw).clip(0)
        stated = case.units.redispatch_cost_per_mwh[:, None]
        usual = np.where(moved_mw > 0, self._fuel_per_mwh(), FALL_PER_MWH)
        moving = (
            np.where(np.isnan(stated), usual, stated) * abs(moved_mw)
            + case.trip_cost_per_mwh * tripped_mw * self._trips
            + self._second_fuel_per_mwh() * p_mw
        )
        paid = (dropped_mw == 0) & ~self._failed & (has_state | lit[case.units.bus] & self.claims.whole_day)
        return (moving * paid).sum(axis=0), (self._value_per_mwh * dropped_mw).sum(axis=0)

    def _fuel_per_mwh(self) -> Floats:
        """The mean slope of each unit's cost from its minimum to what is available, with a GFU's gas."""
        units, agreement = self.case.units, self.claims.agreement
        low, high = units.minimum_mw, units.available_mw
        rise = hourly_cost(units, high) - hourly_cost(units, low)
        slope, kg_s = np.divide(rise, high - low, out=np.zeros_like(rise), where=high > low), 0 * rise
        for row, gfu in zip(gfu_rows(self.case, agreement), agreement.gfus, strict=True):
            kg_s[row] = gfu.kg_s_per_mw + gfu.kg_s_per_mw2 * (low[row] + high[row])
        return (slope + 3600 * agreement.contract_price_per_kg * kg_s * ~self.switched).clip(0)

    def _second_fuel_per_mwh(self) -> Floats:
        units, price = self.case.units, np.zeros(self.switched.shape)
        first, second = units.dual_fuel.unit, units.dual_fuel.second
        per_mwh, per_h = (
            (cost[second] - cost[first])[:, None] for cost in (units.cost_per_mwh, units.no_load_cost_per_h)
        )
        price[first] = per_mwh + per_h / np.where(units.available_mw > 0, units.available_mw, np.inf)[first]
        return price * self.switched


def main_grids(case: PowerCase, island: Ints) -> Bools:
    """Of each grid that was whole, the part with the most capacity."""
    intact = islands(case, np.ones(len(case.lines.names), dtype=bool))
    capacity = np.bincount(island[case.units.bus], case.units.p_max_mw, len(island))
    parts = (np.unique(island[intact == whole]) for whole in np.unique(intact))
    return np.isin(island, [part[capacity[part].argmax()] for part in parts])


def has_no_state_wrongly(claims: Claims, outage: Contingency, lit: Bools, has_state: Bools) -> Bools:
    """By hour. Without a state some main grid is dark, and in 0.2 everything was."""
    case = claims.case
    main = main_grids(case, islands(case, ~np.isin(np.arange(len(case.lines.names)), outage.lines)))
    return ~has_state & (lit[main].all(axis=0) if claims.whole_day else lit.any(axis=0))


def islands(case: PowerCase, lines: Bools) -> Ints:
    """For each bus, the first bus that these lines join it to."""
    first, second = case.lines.from_bus[lines], case.lines.to_bus[lines]
    island = np.arange(len(case.buses.names))
    while (island[first] != island[second]).any():
        np.minimum.at(island, first, island[second])
        np.minimum.at(island, second, island[first])
    return island
