"""The power operator's marginal figures for its final plan."""

from dataclasses import dataclass

import numpy as np

from gridpipe.algorithms.power.diagnosis import NOTABLE_MW
from gridpipe.algorithms.power.dispatch import DaySolution, Dispatcher
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.gfus import stacked
from gridpipe.models.power.costs import marginal_cost
from gridpipe.models.power.fuel import Fuel, Rationed


@dataclass(frozen=True)
class Prices:
    """In $/MWh, by hour."""

    at_bus: Floats
    gfu_value: Floats  # the most that the fuel for one more MWh from each GFU is worth
    gas_limited: Bools  # where a GFU cannot have more


def final_prices(dispatcher: Dispatcher, final: DaySolution, fuel: Fuel) -> Prices:
    """The final plan has its GFUs pinned, which distorts its prices. So it is solved once more with fuel at
    its price. If more fuel in some hours would then save notably, it gets no more than the plan has. An hour
    that sheds other load even so keeps the plan's own prices. The dispatcher must stand where that plan left
    it."""
    system, plan, solution = dispatcher.system, final.plan, final
    if len(system.gfu_rows):
        on, wanted = plan.dispatch.running, system.schedule(plan.dispatch)
        solution = dispatcher.solve(on, fuel)
        denied_mw = stacked(system.schedule(solution.plan.dispatch)) - stacked(wanted)
        sheds = _sheds_otherwise(solution, final)
        if (short := (denied_mw.max(axis=0) > 2 * system.agreement.tolerance_mw) | sheds).any():
            rationed = dispatcher.solve(on, Rationed(fuel, wanted, short))
            notable = system.agreement.target_gap * abs(solution.objective)
            solution = (
                rationed if sheds.any() or rationed.objective > solution.objective + notable else solution
            )
    return prices_of(system, solution, final)


def prices_of(system: PowerSystem, solution: DaySolution, final: DaySolution) -> Prices:
    own = _sheds_otherwise(solution, final)
    intact = np.where(own, final.plan.network.price_per_mwh, solution.plan.network.price_per_mwh)
    at_bus = intact + np.where(own, final.outage_price, solution.outage_price)  # load stays through an outage
    # A GFU between its limits is worth what it pays for fuel, which takes in ramps and outages. One at a
    # limit is worth the price at its bus, less its own running cost.
    units, mw, rows = system.case.units, solution.plan.dispatch.p_mw, system.gfu_rows
    between = (mw > units.minimum_mw + NOTABLE_MW) & (mw < units.available_mw - NOTABLE_MW)
    margin = at_bus[units.bus] - marginal_cost(units, mw)
    value = np.where(between[rows], solution.fuel_price, margin[rows])
    return Prices(
        at_bus, value, ~between[rows] | (solution.fuel_price > system.case.unserved_cost_per_mwh / 2)
    )


def _sheds_otherwise(one: DaySolution, other: DaySolution) -> np.ndarray:
    """By hour: whether a bus sheds load in one and not in the other."""
    first, second = (each.plan.network.unserved_mw > NOTABLE_MW for each in (one, other))
    return (first != second).any(axis=0)
