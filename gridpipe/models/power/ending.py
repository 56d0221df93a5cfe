"""A day that must end as another plan's does, in all that ties it to the next day."""

from dataclasses import dataclass
from typing import Self

import cvxpy as cp
import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.power.case import Units
from gridpipe.cases.power.rules import OnRange, either_fuel
from gridpipe.models.power.fleet import FleetVariables
from gridpipe.models.power.plan import Dispatch
from gridpipe.models.power.storage import Storage, level_mwh
from gridpipe.solvers.terms import Terms

SAME_MW = 5e-4
"""In MW or MWh: half of what the checker allows at the usual base."""


@dataclass(frozen=True)
class Ending:
    on: Bools
    held: Bools  # the last hours, whose on/off the next day's minimum times and ramps depend on
    mw: Floats  # by whole unit, in the last hour; NaN where no ramp can bind
    level_mwh: Floats
    price: float  # for each MW or MWh of difference. An equation would leave the last hour no interior

    @classmethod
    def of(cls, units: Units, dispatch: Dispatch, price: float) -> Self:
        on, dual = either_fuel(units, dispatch.running), units.dual_fuel
        ramped = np.minimum(units.ramp_up_mw, units.ramp_down_mw) < units.p_max_mw - units.p_min_mw
        ramped |= np.minimum(units.startup_ramp_mw, units.shutdown_ramp_mw) < units.p_max_mw
        longest_h = np.maximum(units.min_up_h, units.min_down_h)
        unswitched_h = np.logical_and.accumulate(on[:, ::-1] == on[:, -1:], axis=1).sum(axis=1)
        held_h = np.minimum(unswitched_h + 1, longest_h).clip(1) * (ramped | (longest_h > 1))
        held_h[dual.second] = held_h[dual.unit]
        held = np.arange(on.shape[1])[::-1] < held_h[:, None]
        mw = np.where(ramped & on[:, -1], either_fuel(units, dispatch.p_mw)[:, -1], np.nan)
        return cls(dispatch.running, held, mw, level_mwh(units, dispatch.p_mw)[:, -1], price)

    def within(self, allowed: OnRange) -> OnRange:
        return allowed.fixing(self.held, self.on)

    def terms(self, units: Units, x: FleetVariables) -> Terms:
        apart = [each.level_mwh[:, -1] - self.level_mwh for each in x.equipment if isinstance(each, Storage)]
        if len(rows := np.flatnonzero(~np.isnan(self.mw))):
            apart.append(either_fuel(units, x.p_mw)[rows, -1] - self.mw[rows])
        if not apart:
            return Terms()
        apart_pu = cp.hstack(apart) / x.base
        off_pu = cp.Variable(apart_pu.shape)
        return Terms(self.price * x.base * cp.sum(off_pu), [apart_pu <= off_pu, -apart_pu <= off_pu])

    def is_met(self, units: Units, dispatch: Dispatch) -> bool:
        other = self.of(units, dispatch, self.price)
        return not (abs(np.append(other.mw - self.mw, other.level_mwh - self.level_mwh)) > SAME_MW).any()
