"""Batteries, pumped storage and tanks of fuel: a unit whose output comes from a limited store of energy.

    level(t) = (1 − loss) level(t − 1) + charge_efficiency charge(t) − discharge(t) / discharge_efficiency

Arrays are store by hour.
"""

import cvxpy as cp
import numpy as np

from gridpipe.cases.arrays import Floats, Ints
from gridpipe.cases.power.case import Units
from gridpipe.models.power.two_way import TwoWay
from gridpipe.models.power.units import UnitVariables, previous


class Storage:
    def __init__(self, units: Units, x: UnitVariables, ways: Ints) -> None:
        self.units, self.x, self.rows, stores = units, x, units.stores.unit, units.stores
        lossy = stores.charge_efficiency * stores.discharge_efficiency < 1
        discharge_mw, charge_mw = units.available_mw[self.rows], -units.minimum_mw[self.rows]
        self.flow = TwoWay.within(discharge_mw.clip(0), charge_mw.clip(0), lossy, ways[self.rows], x.base)
        self.level_mwh = x.base * cp.Variable(self.flow.open.shape)

    @staticmethod
    def rows_of(units: Units) -> Ints:
        """Its units, of which the first stand for the rows of `flow`."""
        return units.stores.unit

    def within_hours(self) -> list[cp.Constraint]:
        net_mw = self.flow.forward_mw - self.flow.backward_mw
        return [*self.flow.limits, (self.x.p_mw[self.rows] - net_mw) / self.x.base == 0]

    def across_hours(self) -> list[cp.Constraint]:
        """The level follows the flows, stays within its limits, and backs the unit's room to move."""
        stores, x, rows, level_mwh = self.units.stores, self.x, self.rows, self.level_mwh
        kept_mwh = cp.multiply(1 - stores.loss_per_h[:, None], previous(level_mwh, stores.initial_mwh))
        stored_mwh = cp.multiply(stores.charge_efficiency[:, None], self.flow.backward_mw)
        drawn_mwh = cp.multiply(1 / stores.discharge_efficiency[:, None], self.flow.forward_mw)
        always, least_mwh = np.ones(level_mwh.shape, dtype=bool), np.zeros(level_mwh.shape)
        least_mwh[:, -1] = stores.final_mwh
        to_give_mwh = cp.multiply(stores.discharge_efficiency[:, None], kept_mwh - stores.min_mwh[:, None])
        to_take_mwh = cp.multiply(
            1 / stores.charge_efficiency[:, None], stores.energy_mwh[:, None] - kept_mwh
        )
        up_mwh, down_mwh = (cp.multiply(stores.reserve_h[:, None], mw[rows]) for mw in (x.up_mw, x.down_mw))
        return [
            (kept_mwh + stored_mwh - drawn_mwh - level_mwh) / x.base == 0,
            *x.at_most(np.maximum(least_mwh, stores.min_mwh[:, None]), level_mwh, always),
            *x.at_most(level_mwh, stores.energy_mwh[:, None], always),
            *x.at_most(x.p_mw[rows] + up_mwh, to_give_mwh, x.limited_up[rows]),
            *x.at_most(
                down_mwh - x.p_mw[rows], to_take_mwh, x.limited_down[rows] | (self.units.minimum_mw[rows] < 0)
            ),
        ]

    @staticmethod
    def room_mw(units: Units, p_mw: Floats) -> tuple[Floats, Floats]:
        """How far their levels let its units rise and fall."""
        stores, mw = units.stores, p_mw[units.stores.unit].T
        before_mwh = np.column_stack([stores.initial_mwh, level_mwh(units, p_mw)[:, :-1]]).T
        kept_mwh = (1 - stores.loss_per_h) * before_mwh
        up_mw = (stores.discharge_efficiency * (kept_mwh - stores.min_mwh) - mw) / stores.reserve_h
        down_mw = ((stores.energy_mwh - kept_mwh) / stores.charge_efficiency + mw) / stores.reserve_h
        return up_mw.T, down_mw.T


def level_mwh(units: Units, p_mw: Floats) -> Floats:
    """At the end of each hour. Only a draft can overrun the limits, and it is held to them."""
    stores, levels = units.stores, [units.stores.initial_mwh]
    for mw in p_mw[stores.unit].T:
        drawn_mwh = np.where(mw > 0, mw / stores.discharge_efficiency, mw * stores.charge_efficiency)
        levels.append(
            np.clip((1 - stores.loss_per_h) * levels[-1] - drawn_mwh, stores.min_mwh, stores.energy_mwh)
        )
    return np.column_stack(levels[1:])
