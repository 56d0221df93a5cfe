"""Choosing the modes of all stations together.

A mixed-integer program on the linearised network proposes modes, and Newton's method tries them exactly. A
small network has one program for its whole horizon. A large one is searched in a few steady hours, whose
modes are then tried on the horizon. Only modes that do better in the exact model are kept.
"""

from dataclasses import replace
from enum import IntEnum

import numpy as np

from gridpipe.algorithms.gas import orders
from gridpipe.algorithms.gas.linearisation import Linearisation
from gridpipe.algorithms.gas.newton import Attempt, Newton
from gridpipe.algorithms.gas.pivots import pivot
from gridpipe.algorithms.gas.storage import resting, schedule_storage
from gridpipe.algorithms.gas.tuning import TUNING
from gridpipe.cases.arrays import Floats, Ints
from gridpipe.cases.gas.case import RUNNING
from gridpipe.cases.gfus import Schedule
from gridpipe.errors import SolveError
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.network import Elastic, GasModel
from gridpipe.models.gas.solution import Margin, Modes, Restrictions, Shedding
from gridpipe.models.gas.stations import binary_modes
from gridpipe.solvers.integer import Limits, minimise_integer
from gridpipe.solvers.terms import Terms, total


def first_restrictions(mesh: Mesh) -> Restrictions:
    """The case's pressure limits, and any firm load may be shed at the dire price."""
    shedding = Shedding(mesh.case.nodes.load_kg_s > 0, np.inf, orders.dire_price(mesh))
    low, high = (np.repeat(p, mesh.time.size, axis=1) for p in (mesh.p_min, mesh.p_max))
    ones = np.ones((mesh.nodes, mesh.time.size))
    below, above = (Margin(none * ones, none * ones, ones, 0 * ones) for none in (-np.inf, np.inf))
    return Restrictions(shedding, low, high, (below, above))


def first_guess(mesh: Mesh) -> tuple[Linearisation, Modes]:
    """Stations run if they may, and are open otherwise. A large network starts from its steady hours."""
    stations = RUNNING - mesh.case.stations.allowed[::-1].argmax(axis=0)
    point, modes = Linearisation.cold(mesh), Modes(stations, *resting(mesh))
    if _can_switch(mesh) and not _is_small(mesh):
        return _from_snapshots(mesh, orders.firm_load_only(mesh).wanted(), point, modes)
    return point, modes


class Effort(IntEnum):
    NONE = 0
    PIVOTS = 1
    SEARCH = 2


def improve(newton: Newton, best: Attempt, effort: Effort) -> Attempt:
    """An attempt that the network cannot run gets a full search, whatever the effort."""
    mesh, effort = newton.mesh, effort if best.feasible else Effort.SEARCH
    if effort and _can_switch(mesh):
        best = pivot(newton, best)
        if effort is Effort.SEARCH:
            best = _search(newton, best) if _is_small(mesh) else _search_snapshots(newton, best)
    return schedule_storage(newton, best) if effort else best


def has_choice(mesh: Mesh) -> bool:
    storages = mesh.case.storages
    return _can_switch(mesh) or bool((storages.fill_min_kg_s + storages.draw_min_kg_s).any())


def _can_switch(mesh: Mesh) -> bool:
    return bool((mesh.case.stations.allowed.sum(axis=0) > 1).any())


def _is_small(mesh: Mesh) -> bool:
    return mesh.time.size == 1 or mesh.points * mesh.time.size <= TUNING.whole_horizon_cells


def _search(newton: Newton, best: Attempt) -> Attempt:
    """Each trial gives the next program its linearisation, which corrects what misled the last one."""
    tried = {best.modes.station.tobytes()}
    points = [best.point, best.point.secant()]
    for _ in range(TUNING.most_proposals):
        if not points:
            break
        stations = _propose(newton, points.pop(), best.modes)
        if stations.tobytes() in tried:
            continue
        tried.add(stations.tobytes())
        trial = pivot(newton, newton.attempt(best, replace(best.modes, station=stations)))
        if trial.beats(best):
            best, points = trial, [trial.point]
            tried.add(best.modes.station.tobytes())
        points.append(trial.point.secant())
    return best


def _propose(newton: Newton, point: Linearisation, modes: Modes) -> Ints:
    """The best modes for the network as linearised at a point. `modes` stand where nothing is gained."""
    mesh, order = newton.mesh, newton.order
    on, indicators, one_each = binary_modes(mesh)
    elastic = Elastic(TUNING.joint_slack_rank * orders.dire_price(mesh), balance=True)
    model = GasModel(mesh, order.gfus, point.tangent(mesh), modes, newton.restrictions, elastic, indicators)
    switching = TUNING.switching_cost * mesh.usual_price
    terms = Terms(sum(total(switching * (modes.station != mode), x) for mode, x in enumerate(on)), one_each)
    for square in (*model.squares, *order.squares):
        terms += square.tangents(np.array(TUNING.tangent_shares))
    try:
        found = minimise_integer(
            model.linear + order.terms + terms, "highs", Limits(TUNING.mip_gap, TUNING.mip_nodes)
        )
    except SolveError:
        return modes.station
    return np.argmax([x.value for x in on], axis=0) if np.isfinite(found.cost) else modes.station


def _search_snapshots(newton: Newton, best: Attempt) -> Attempt:
    _, modes = _from_snapshots(newton.mesh, newton.order.wanted(), best.point, best.modes)
    if np.array_equal(modes.station, best.modes.station):
        return best
    trial = pivot(newton, newton.attempt(best, modes))
    return trial if trial.beats(best) else best


def _from_snapshots(
    mesh: Mesh, wanted: Schedule, point: Linearisation, modes: Modes
) -> tuple[Linearisation, Modes]:
    """The modes and flows of a few steady hours, each laid over the hours that are like it."""
    stations = modes.station.copy()
    drive = point.pipes.drive.copy()
    allowed = mesh.case.stations.allowed
    mw = wanted.mw if wanted.ceiling_mw is None else wanted.ceiling_mw
    agreement = mesh.agreement.model_copy(update={"hours": 1, "k": 0, "gas_model": "steady"})
    last = None
    for hours in _similar_hours(mesh, mesh.agreement.fuel.kg_s(mw, wanted.on)):
        peak = hours[0]
        hour = Mesh(mesh.case.in_hour(peak), agreement)
        order = orders.scheduled(hour, Schedule(mw[:, [peak]], wanted.on[:, [peak]]), TUNING.snapshot_rank)
        newton = Newton(hour, order, first_restrictions(hour))
        start = newton.converge(Linearisation.cold(hour), Modes(modes.station[:, [peak]], *resting(hour)))
        best = start
        # The modes of the busier hours are tried first, so that stations do not switch without need.
        if last is not None and not np.array_equal(last, start.modes.station):
            kept = np.where(
                np.take_along_axis(allowed[:, :, [peak]], last[None], 0)[0], last, start.modes.station
            )
            trial = newton.attempt(start, replace(start.modes, station=kept))
            best = trial if trial.beats(start) else start
        best = _search(newton, pivot(newton, best))
        last = best.modes.station
        if best is not start:
            fits = np.take_along_axis(allowed[:, :, hours], last[None], 0)[0]
            stations[:, hours] = np.where(fits, last, stations[:, hours])
        drive[:, np.isin(mesh.time.hour, hours)] = (best.point.pipes.drive / np.sqrt(mesh.pieces[:, None]))[
            mesh.pipe
        ]
    return replace(point, pipes=point.pipes.at(drive)), replace(modes, station=stations)


def _similar_hours(mesh: Mesh, fuel_kg_s: Floats) -> list[Ints]:
    """Groups of hours by their demand. The busiest group comes first, and the busiest hour in each."""
    case = mesh.case
    demand = np.vstack([case.nodes.load_kg_s, case.bids.max_kg_s, fuel_kg_s])
    flows = np.vstack([demand, case.wells.min_kg_s, case.wells.max_kg_s]) / mesh.unit_kg_s
    rest = np.vstack([case.wells.price_per_kg, case.stations.available])
    keys = np.vstack([-demand.sum(axis=0) / mesh.unit_kg_s, flows]).round(TUNING.snapshot_decimals)
    _, kind = np.unique(np.vstack([keys, rest]).T, axis=0, return_inverse=True)
    groups = np.array_split(np.arange(kind.max() + 1), min(kind.max() + 1, TUNING.most_snapshots))
    order = np.argsort(kind, kind="stable")
    return [order[np.isin(kind[order], group)] for group in groups]
