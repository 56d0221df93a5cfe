"""Price cuts: what the network needs from the units in each hour, as linear walls."""

from dataclasses import dataclass

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.cases.power.case import PowerCase
from gridpipe.models.power.network import IMBALANCE_FACTOR
from gridpipe.models.power.plan import PowerPlan

STEEPEST = 1000.0
"""The most by which a cut's prices are multiplied; more would magnify the solver's noise."""


@dataclass(frozen=True)
class NetworkCut:
    """In each hour, unserved load costs at least `need − Σ (p_price * p_mw + on_price * on)`, in $."""

    need: Floats
    p_price: Floats
    on_price: Floats


def network_cut(case: PowerCase, plan: PowerPlan) -> NetworkCut:
    """At a solution's own prices no state of the network is cheaper than the solution's, so the units must
    supply at least the same value, or load goes unserved.

    That stays true when all prices are multiplied, up to the point where shedding load would pay. So they
    are multiplied that far, which turns a slope into a wall.
    """
    units, buses, network, unserved = case.units, case.buses, plan.network, case.unserved_cost_per_mwh
    p_price, q_price = network.price_per_mwh, network.price_per_mvarh
    mvar_per_mw = buses.load_mvar / np.where(buses.load_mw > 0, buses.load_mw, np.inf)
    shedding_saves = np.where(buses.load_mw > 0, p_price + mvar_per_mw * q_price, 0.0)
    dearest = np.max(
        [shedding_saves, abs(p_price) / IMBALANCE_FACTOR, abs(q_price) / IMBALANCE_FACTOR], axis=(0, 1)
    )
    factor = np.maximum(unserved / np.maximum(dearest, unserved / STEEPEST), 1.0)
    p_price, q_price = factor * p_price[units.bus], factor * q_price[units.bus]
    imbalance = abs(network.imbalance_mva.real) + abs(network.imbalance_mva.imag)
    paid = unserved * (network.unserved_mw + IMBALANCE_FACTOR * imbalance).sum(axis=0)
    supplied = (p_price * plan.dispatch.p_mw + q_price * plan.q_mvar).sum(axis=0)
    best_mvar = np.maximum(q_price * units.q_min_mvar[:, None], q_price * units.q_max_mvar[:, None])
    return NetworkCut(paid + supplied, p_price, best_mvar)
