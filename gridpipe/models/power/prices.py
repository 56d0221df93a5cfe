"""The power operator's marginal figures, with the commitment fixed."""

from dataclasses import dataclass

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.models.power.fleet import marginal_cost
from gridpipe.models.power.scheduler import PowerScheduler, Solution

AT_LIMIT_MW = 0.01


@dataclass(frozen=True)
class Prices:
    """In $/MWh, by hour."""

    at_bus: Floats
    gfu_value: Floats  # the most that the fuel for one more MWh from each GFU is worth


def prices_of(scheduler: PowerScheduler, solution: Solution) -> Prices:
    """A GFU between its limits is worth what it pays for fuel, which takes in ramps and outages. One at a
    limit is worth the price at its bus, less its own running cost."""
    units, plan, rows = scheduler.case.units, solution.plan, scheduler.gfu_rows
    mw, at_bus = plan.dispatch.p_mw, plan.network.price_per_mwh
    between = (mw > units.p_min_mw[:, None] + AT_LIMIT_MW) & (mw < units.available_mw - AT_LIMIT_MW)
    margin = at_bus[units.bus] - marginal_cost(units, mw)
    return Prices(at_bus, np.where(between[rows], solution.fuel_price, margin[rows]))
