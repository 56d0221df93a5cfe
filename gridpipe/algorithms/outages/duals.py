"""From solved hours to the dual solutions that make Benders cuts."""

from collections.abc import Sequence

import numpy as np

from gridpipe.algorithms.outages.pool import Duals
from gridpipe.algorithms.outages.redispatch import Responses, withdrawn_mva
from gridpipe.algorithms.tuning import NETWORK
from gridpipe.cases.arrays import Bools, Complexes, Floats, Ints
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.outages import Contingency
from gridpipe.cases.power.rules import is_load
from gridpipe.models.outages.recourse import (
    FALL,
    RISE,
    TRIP_DOWN,
    Recourse,
    load_payments,
    lost_load_cost,
    never_trips,
)
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.network import IMBALANCE_FACTOR, ratings_mva
from gridpipe.models.power.polar import payment


def outage_duals(
    grid: Grid, recourse: Recourse, responses: Responses, outages: Sequence[Contingency], owner: Ints
) -> Duals:
    """Their cuts lie below the cost of the outage, of which the unavoidable part has yet to be taken off.

    In a dark island a unit that runs must trip, and one that does not would be worth the load that it saves.
    A main grid without an AC state gets a feasibility cut, which meets the blackout's cost here. A unit that
    has failed earns nothing. `owner` is the place of each response's outage among `outages`.
    """
    case, units, hours, lit = grid.case, grid.case.units, responses.hour, responses.lit
    price = _bus_prices(case, responses)
    cost = recourse.cost_per_mwh[..., hours]
    damage, dark, stateless = responses.damage, ~lit[units.bus], responses.stateless[units.bus]
    running = (recourse.on[:, hours] == 1) & recourse.can_give[:, hours] & ~damage.stopped
    has_load = (
        _island_sum(responses, responses.shed_mw + grid.unit_at_bus @ responses.dropped_mw)[units.bus] > 0
    )
    at_unit = np.select(
        [~dark, is_load(units)[:, None], stateless, running | ~has_load],
        [
            price[units.bus],
            cost[RISE],
            _mending_price(grid, responses, recourse.on[:, hours] == 0),
            -cost[TRIP_DOWN],
        ],
        price[units.bus],
    )
    planned_mw = recourse.start_mva.real[:, hours]
    halted = never_trips(units)[:, None] & (damage.stopped | dark & (running | ~has_load))
    at_unit = np.where(halted, -np.sign(planned_mw) * units.redispatch_cost_per_mwh[:, None], at_unit)
    at_unit[damage.failed] = 0.0
    fuel, gas = recourse.leeway.switch_prices(damage)
    at_unit -= fuel * ~dark
    constant = _constants(grid, responses, price, emergency=True)
    for place, outage in enumerate(outages):
        for unit, most_mw in outage.most_mw.items():
            its = owner == place
            at_unit[unit, its], rent = _rationed(
                recourse, unit, np.array(most_mw), hours[its], at_unit[unit, its], gas[unit, its]
            )
            switched = np.array([(unit, hour) in outage.switched for hour in range(case.hours)])
            constant[:, its] -= np.where(switched[:, None] == switched[hours[its]], rent, np.inf)
    if (lacking := ~responses.found).any():
        uncharged = np.where(dark, at_unit, 0.0)  # in a blackout, so the cut meets its cost without them
        constant[:, lacking] += recourse.earnings(uncharged.T[lacking]).T
    own = np.arange(case.hours)[:, None] == hours
    portable = responses.found & ~(dark & running & has_load | halted & ~damage.failed).any(axis=0)
    duals = Duals(owner, at_unit, np.where(own | portable, constant, -np.inf), by_load(case, responses))
    return duals.where(responses.flows.solved)


def by_load(case: PowerCase, responses: Responses) -> Floats:
    """Bus by response: what one more MW of load would add to its cost."""
    return np.minimum(np.nan_to_num(_bus_prices(case, responses).real), case.unserved_cost_per_mwh)


def network_duals(grid: Grid, responses: Responses) -> Duals:
    """Their cuts lie below the cost of the load that the intact grid loses.

    At a solution's own prices no state of the grid earns more than the solution's. That stays true when all
    prices are multiplied, so they are, up to the point where shedding load or leaving an imbalance would pay.
    """
    case, buses, unserved = grid.case, grid.case.buses, grid.case.unserved_cost_per_mwh
    price = np.where(responses.lit, responses.flows.price, unserved)
    load_mw, load_mvar = buses.load_mw[:, responses.hour], buses.load_mvar[:, responses.hour]
    saving = payment(price, load_mw + 1j * load_mvar) / np.where(load_mw > 0, load_mw, np.inf)
    dearest = np.max(
        [saving, abs(price.real) / IMBALANCE_FACTOR, abs(price.imag) / IMBALANCE_FACTOR], axis=(0, 1)
    )
    price = price * np.clip(unserved / np.maximum(dearest, 1e-9), 1.0, NETWORK.steepest)
    constant = _constants(grid, responses, price, emergency=False)
    return Duals(np.zeros(len(responses.hour), dtype=np.int64), price[case.units.bus], constant, price.real)


def _bus_prices(case: PowerCase, responses: Responses) -> Complexes:
    return np.where(responses.lit, responses.flows.price, case.unserved_cost_per_mwh * responses.supplied)


def _rationed(
    recourse: Recourse, unit: int, most_mw: Floats, hours: Ints, price: Complexes, saved: Floats
) -> tuple[Complexes, Floats]:
    """A unit that is short of fuel is paid no more than keeps it within its limit, and the rest of its price
    is that limit's multiplier. Returns what it is paid, and hour by response what the limit earns.

    Without any fuel it gives no reactive power either, so that cut holds only in other such hours. `saved` is
    what a rise costs less on a second fuel.
    """
    direction, limit_mw = recourse.leeway.direction[RISE, unit], most_mw[hours]
    cost, room_mw = recourse.cost_per_mwh[:, unit, hours], recourse.room_mw[:, unit, hours]
    spare_mw, stopped = limit_mw - recourse.start_mva.real[unit, hours], limit_mw == 0
    highest = np.select(
        [stopped, spare_mw >= room_mw[RISE], spare_mw >= 0, spare_mw >= -room_mw[FALL]],
        [-cost[TRIP_DOWN], np.inf, cost[RISE] - saved, -cost[FALL]],
        -cost[TRIP_DOWN],
    )
    price = np.where(stopped, -cost[TRIP_DOWN], price)
    multiplier = (payment(price, direction) - highest).clip(0)
    rent = np.minimum(most_mw, recourse.leeway.case.units.available_mw[unit])[:, None] * multiplier
    return price - multiplier, np.where(stopped & (most_mw[:, None] > 0), np.inf, rent)


def _constants(grid: Grid, responses: Responses, price: Complexes, *, emergency: bool) -> Floats:
    """Hour by response: what the loads pay at its prices, less what the grid earned."""
    rating_mva = ratings_mva(grid.case.lines, emergency=emergency)
    no_higher = (rating_mva[:, :, None] <= rating_mva[:, None, responses.hour]).all(axis=0)
    earned = payment(price, withdrawn_mva(grid, responses)).sum(axis=0)
    return np.where(no_higher, load_payments(grid.case, price.T).T - earned, -np.inf)


def _mending_price(grid: Grid, responses: Responses, off: Bools) -> Complexes:
    """Unit by response: the price at which mending the whole imbalance earns the blackout's cost.

    It is mostly reactive power that lacks, so units that are off are paid for that, each up to the whole
    cost. The outputs of those that run are priced too, or a commitment would seem to have no way out.
    """
    case, units, flows = grid.case, grid.case.units, responses.flows
    price = np.where(flows.solved, flows.price, 0.0)[units.bus]
    earned = np.maximum(price.imag * units.q_min_mvar[:, None], price.imag * units.q_max_mvar[:, None])
    imbalance = lost_load_cost(case, 0 * responses.shed_mw, np.where(flows.solved, flows.imbalance_mva, 0.0))
    starting = 1j * price.imag / np.maximum(np.maximum(earned, imbalance), 1e-9)
    blackout = case.unserved_cost_per_mwh * (responses.shed_mw * responses.stateless).sum(axis=0)
    running = price / np.maximum(imbalance, blackout / NETWORK.steepest + 1e-9)
    return np.asarray(blackout * np.where(off, starting, running), complex)


def _island_sum(responses: Responses, amount: Floats) -> Floats:
    column, sums = np.arange(amount.shape[1]), np.zeros(amount.shape)
    np.add.at(sums, (responses.island, column), amount)
    return sums[responses.island, column]
