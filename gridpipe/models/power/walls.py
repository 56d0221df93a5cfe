"""Price cuts: what the network needs from the units in each hour, as linear walls."""

from dataclasses import dataclass

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.cases.power.case import PowerCase
from gridpipe.models.power.network import IMBALANCE_FACTOR
from gridpipe.models.power.plan import PowerPlan

LOST_MWH, MOST_SHARED = 0.5, 2
"""The cuts of so many hours that lose more load than this are given to all hours."""
STEEPEST = 1000.0
"""The most by which a cut's prices are multiplied; more would magnify the solver's noise."""


@dataclass(frozen=True)
class NetworkCut:
    """In each hour, unserved load costs at least `need − Σ (p_price * p_mw + on_price * on)`, in $."""

    need: Floats
    p_price: Floats
    on_price: Floats


def network_cuts(case: PowerCase, plan: PowerPlan) -> list[NetworkCut]:
    """At a solution's own prices no state of the network is cheaper than the solution's, so the units must
    supply at least the same value, or load goes unserved.

    That stays true when all prices are multiplied, up to the point where shedding load would pay. So they
    are multiplied that far, which turns a slope into a wall.

    The network is the same in every hour, so a wall that one hour has run into stands in the others too.
    """
    units, buses, network, unserved = case.units, case.buses, plan.network, case.unserved_cost_per_mwh
    p_price, q_price = network.price_per_mwh, network.price_per_mvarh
    mvar_per_mw = buses.load_mvar / np.where(buses.load_mw > 0, buses.load_mw, np.inf)
    shedding_saves = np.where(buses.load_mw > 0, p_price + mvar_per_mw * q_price, 0.0)
    dearest = np.max(
        [shedding_saves, abs(p_price) / IMBALANCE_FACTOR, abs(q_price) / IMBALANCE_FACTOR], axis=(0, 1)
    )
    factor = np.maximum(unserved / np.maximum(dearest, unserved / STEEPEST), 1.0)
    at_bus = factor * (p_price + 1j * q_price)
    p_price, q_price = at_bus.real[units.bus], at_bus.imag[units.bus]
    imbalance = abs(network.imbalance_mva.real) + abs(network.imbalance_mva.imag)
    paid = unserved * (network.unserved_mw + IMBALANCE_FACTOR * imbalance).sum(axis=0)
    supplied = (p_price * plan.dispatch.p_mw + q_price * plan.q_mvar).sum(axis=0)
    best_mvar = np.maximum(q_price * units.q_min_mvar[:, None], q_price * units.q_max_mvar[:, None])
    own = NetworkCut(paid + supplied, p_price, best_mvar)
    return [own, *(_shared(case, own, at_bus[:, hour], hour) for hour in _failed_hours(plan))]


def _failed_hours(plan: PowerPlan) -> list[int]:
    """The worst hour of each pattern that loses load, worst first."""
    lost = plan.network.lost_mwh
    worst: dict[bytes, int] = {}
    for hour in np.argsort(-lost, kind="stable")[: (lost > LOST_MWH).sum()].tolist():
        worst.setdefault(plan.dispatch.running[:, hour].tobytes(), hour)
    return list(worst.values())[:MOST_SHARED]


def _shared(case: PowerCase, cut: NetworkCut, price: np.ndarray, hour: int) -> NetworkCut:
    """One hour's cut for all hours. They differ only in what their loads would pay at its prices."""
    load_mw = case.buses.load_mw
    bill = price.real[:, None] * load_mw + price.imag[:, None] * case.buses.load_mvar
    paid = np.where(load_mw > 0, np.minimum(bill, case.unserved_cost_per_mwh * load_mw), bill).sum(axis=0)
    every = np.full(case.hours, hour)
    return NetworkCut(cut.need[hour] + paid - paid[hour], cut.p_price[:, every], cut.on_price[:, every])
