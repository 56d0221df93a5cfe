"""The price of one more kg, where the solver's multipliers leave it open."""

import numpy as np

from gridpipe.algorithms.gas.tuning import TUNING
from gridpipe.cases.arrays import Floats
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.solution import GasSolution


def with_idle_nodes_priced(mesh: Mesh, solution: GasSolution, price: Floats) -> Floats:
    """A node that no gas passes has no single multiplier. It gets the cost of bringing gas there."""
    stations, wells, time = mesh.case.stations, mesh.case.wells, mesh.time
    start, end = np.r_[mesh.tail, stations.from_node], np.r_[mesh.head, stations.to_node]
    flow = np.vstack([np.abs(solution.flow) + np.abs(solution.packing), np.abs(solution.station_flow)])
    passing = (mesh.at(start) + mesh.at(end)) @ flow + mesh.at(wells.node) @ np.abs(solution.supply)
    passing += mesh.at(mesh.case.storages.node) @ np.abs(solution.draw)
    idle, hourly = passing @ time.spread.T < TUNING.idle, price @ time.spread.T
    if not idle.any():
        return price
    both_ways = np.r_[~mesh.case.pipes.one_way[mesh.pipe], stations.flow_min_kg_s < 0]
    start, end = np.r_[start, end[both_ways]], np.r_[end, start[both_ways]]
    cost = np.full_like(hourly, np.inf)
    np.minimum.at(cost, wells.node, np.where(wells.max_kg_s > 0, wells.price_per_kg * mesh.unit_kg, np.inf))
    cost = np.where(idle, cost, hourly)
    for _ in range(mesh.points):
        before = cost.copy()
        np.minimum.at(cost, end, np.where(idle[end], cost[start], np.inf))
        if np.array_equal(before, cost):
            break
    # Where something wants gas and gets none, a higher multiplier is the shortage, and stands.
    wanted = np.r_[
        mesh.case.gfu_node, mesh.case.bids.node, np.flatnonzero(mesh.case.nodes.load_kg_s.any(axis=1))
    ]
    cost[wanted] = np.maximum(cost[wanted], hourly[wanted])
    change = np.where(np.isfinite(cost), cost - hourly, 0.0)
    in_plan = np.arange(time.size) < time.plan_steps
    return price + change[:, time.hour] * in_plan / time.steps_per_hour
