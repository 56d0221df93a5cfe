"""Switching the stations that stand where two modes meet, as the shadow prices advise.

The solution in hand holds in both modes, so any number of stations can switch at once without harm.
"""

from dataclasses import replace

import numpy as np

from gridpipe.algorithms.gas.newton import Attempt, Newton
from gridpipe.algorithms.gas.tuning import TUNING
from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.gas.case import BYPASSED, CLOSED, RUNNING
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.solution import GasSolution


def pivot(newton: Newton, best: Attempt) -> Attempt:
    for _ in range(TUNING.most_pivots):
        modes = _switched(newton.mesh, best)
        if np.array_equal(modes, best.modes.station):
            break
        trial = newton.attempt(best, replace(best.modes, station=modes))
        if not trial.beats(best):
            break
        best = trial
    return best


def _switched(mesh: Mesh, attempt: Attempt) -> Ints:
    stations, solution, mode = mesh.case.stations, attempt.solution, attempt.modes.station
    least, by_hour = TUNING.pivot_price * mesh.usual_price, mesh.time.spread.T
    price, dual = solution.price @ by_hour, solution.shadow_price
    gain = price[stations.to_node] - price[stations.from_node]  # of passing gas forward
    cost_per_flow = (
        stations.fuel_fraction[:, None] * price[stations.fuel_node]
        + stations.cost_per_kg[:, None] * mesh.unit_kg
    )
    lift = dual["bypass"] @ by_hour  # the gain from raising a bypassed outlet
    held = (
        sum(np.abs(dual[rule]) for rule in ("bypass", "ratio_min", "ratio_max", "inlet", "outlet")) @ by_hour
    )
    flow = solution.station_flow @ by_hour

    forward, backward = stations.bypass_max_kg_s[:, None] > 0, stations.flow_min_kg_s[:, None] < 0
    wants_bypass = (backward & (gain < -least)) | (forward & (gain > least) & (mode == CLOSED))
    wants_bypass |= forward & (cost_per_flow * flow > least)
    can_lift = np.where(lift > 0, stations.ratio_max[:, None] > 1, stations.ratio_min[:, None] < 1)
    wants_to_run = can_lift & (np.abs(lift) > least + cost_per_flow * flow / TUNING.pivot_lift)
    wants_to_run |= (gain - cost_per_flow > least) & ((mode == CLOSED) | ~forward)

    fits = _fits(mesh, solution) & stations.allowed & (mode != np.arange(3)[:, None, None])
    return np.select(
        [fits[RUNNING] & wants_to_run, fits[BYPASSED] & wants_bypass, fits[CLOSED] & (held > least)],
        [RUNNING, BYPASSED, CLOSED],
        mode,
    )


def _fits(mesh: Mesh, solution: GasSolution) -> Bools:
    """Mode by station by hour: whether the flows and pressures of all that hour's columns suit the mode."""
    stations, flow, idle = mesh.case.stations, solution.station_flow, TUNING.idle
    inlet, outlet = solution.pressure[stations.from_node], solution.pressure[stations.to_node]
    ranges: list[tuple[Floats, Floats | float, Floats | float]] = [
        (outlet, stations.ratio_min[:, None] * inlet, stations.ratio_max[:, None] * inlet),
        (flow, 0.0, np.inf),
    ]
    for pressure, low_pa, high_pa in (
        (inlet, stations.inlet_min_pa, stations.inlet_max_pa),
        (outlet, stations.outlet_min_pa, stations.outlet_max_pa),
    ):
        ranges.append((pressure, low_pa[:, None] / mesh.unit_pa, high_pa[:, None] / mesh.unit_pa))
    closed = np.abs(flow) < idle
    bypassed = (np.abs(outlet - inlet) < idle) & (
        flow < stations.bypass_max_kg_s[:, None] / mesh.unit_kg_s + idle
    )
    running = np.all([(low - idle < x) & (x < high + idle) for x, low, high in ranges], axis=0)
    return np.array([~suits @ mesh.time.spread.T == 0 for suits in (closed, bypassed, running)])
