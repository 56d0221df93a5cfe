"""From solved hours to the dual solutions that make Benders cuts."""

import numpy as np

from gridpipe.algorithms.outages.pool import Duals
from gridpipe.algorithms.outages.redispatch import Responses, withdrawn_mva
from gridpipe.algorithms.tuning import NETWORK
from gridpipe.cases.arrays import Complexes, Floats, Ints
from gridpipe.cases.power.rules import is_load
from gridpipe.models.outages.recourse import RISE, TRIP_DOWN, Recourse, load_payments, lost_load_cost, worth
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.network import IMBALANCE_FACTOR, ratings_mva


def outage_duals(grid: Grid, recourse: Recourse, responses: Responses, owner: Ints) -> Duals:
    """Their cuts lie below the cost of the outage, of which the unavoidable part has yet to be taken off.

    In a dark island a unit that runs must trip, and one that does not would be worth the load that it saves.
    In an hour without any AC state, only the reactive power of more units can help.
    """
    case, units, hours, lit = grid.case, grid.case.units, responses.hour, responses.lit
    price = np.where(lit, responses.flows.price, case.unserved_cost_per_mwh * responses.supplied)
    cost = recourse.cost_per_mwh[..., hours]
    dark, running = ~lit[units.bus], (recourse.on[:, hours] == 1) & recourse.can_give[:, hours]
    has_load = (
        _island_sum(responses, responses.shed_mw + grid.unit_at_bus @ responses.dropped_mw)[units.bus] > 0
    )
    at_unit = np.select(
        [~dark, is_load(units)[:, None], ~responses.found, running | ~has_load],
        [
            price[units.bus],
            cost[RISE],
            _reactive_price(grid, responses) * (recourse.on[:, hours] == 0),
            -cost[TRIP_DOWN],
        ],
        price[units.bus],
    )
    constant = _constants(grid, responses, price, emergency=True)
    own = np.arange(case.hours)[:, None] == hours
    portable = responses.found & ~(dark & running & has_load).any(axis=0)
    return Duals(owner, at_unit, np.where(own | portable, constant, -np.inf)).where(responses.flows.solved)


def network_duals(grid: Grid, responses: Responses) -> Duals:
    """Their cuts lie below the cost of the load that the intact grid loses.

    At a solution's own prices no state of the grid earns more than the solution's. That stays true when all
    prices are multiplied, so they are, up to the point where shedding load or leaving an imbalance would pay.
    """
    case, buses, unserved = grid.case, grid.case.buses, grid.case.unserved_cost_per_mwh
    price = np.where(responses.lit, responses.flows.price, unserved)
    load_mw, load_mvar = buses.load_mw[:, responses.hour], buses.load_mvar[:, responses.hour]
    saving = worth(price, load_mw + 1j * load_mvar) / np.where(load_mw > 0, load_mw, np.inf)
    dearest = np.max(
        [saving, abs(price.real) / IMBALANCE_FACTOR, abs(price.imag) / IMBALANCE_FACTOR], axis=(0, 1)
    )
    price = price * np.clip(unserved / np.maximum(dearest, 1e-9), 1.0, NETWORK.steepest)
    constant = _constants(grid, responses, price, emergency=False)
    return Duals(np.zeros(len(responses.hour), dtype=np.int64), price[case.units.bus], constant)


def _constants(grid: Grid, responses: Responses, price: Complexes, *, emergency: bool) -> Floats:
    """Hour by response: what the loads pay at its prices, less what the grid earned."""
    rating_mva = ratings_mva(grid.case.lines, emergency=emergency)
    no_higher = (rating_mva[:, :, None] <= rating_mva[:, None, responses.hour]).all(axis=0)
    earned = worth(price, withdrawn_mva(grid, responses)).sum(axis=0)
    return np.where(no_higher, load_payments(grid.case, price.T).T - earned, -np.inf)


def _reactive_price(grid: Grid, responses: Responses) -> Complexes:
    """Unit by response: a price at which a unit that could mend the whole imbalance earns the blackout's
    cost."""
    case, units, flows = grid.case, grid.case.units, responses.flows
    price = np.where(flows.solved, flows.price.imag, 0.0)[units.bus]
    earned = np.maximum(price * units.q_min_mvar[:, None], price * units.q_max_mvar[:, None])
    imbalance = lost_load_cost(case, 0 * responses.shed_mw, np.where(flows.solved, flows.imbalance_mva, 0.0))
    return 1j * price * responses.lost_cost / np.maximum(np.maximum(earned, imbalance), 1e-9)


def _island_sum(responses: Responses, amount: Floats) -> Floats:
    column, sums = np.arange(amount.shape[1]), np.zeros(amount.shape)
    np.add.at(sums, (responses.island, column), amount)
    return sums[responses.island, column]
