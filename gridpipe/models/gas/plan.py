"""The gas operator's plan, in SI units."""

from dataclasses import dataclass

import numpy as np

from gridpipe.cases.arrays import Floats, Ints
from gridpipe.cases.gfus import Schedule
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.solution import Solution
from gridpipe.models.gas.timeline import Timeline

NO_SHED = 1e-7


@dataclass(frozen=True)
class Segments:
    """Segment by column of the timeline. Linepack is that at the end of the step."""

    pipe: Ints
    position: Ints
    inflow_kg_s: Floats
    outflow_kg_s: Floats
    linepack_kg: Floats


@dataclass(frozen=True)
class GasPlan:
    """Arrays are by hour, unless they are said to be by column of the timeline: the plan, then its calls."""

    schedule: Schedule  # what is delivered
    undelivered_mwh: float
    cost: float
    price_per_mwh: Floats  # of one more MWh from each GFU
    price_per_kg: Floats  # of one more kg at each node
    notes: tuple[str, ...]
    time: Timeline
    initial_pressure_pa: Floats  # a single column
    pressure_pa: Floats  # by column; the nodes, then the joint before each segment that is not a pipe's first
    segments: Segments
    station_kg_s: Floats  # by column
    supply_kg_s: Floats  # by column
    draw_kg_s: Floats  # by column; filling is negative
    unserved_kg_s: Floats


def plan_of(
    mesh: Mesh, solution: Solution, asked: Schedule, delivered: Schedule, price: Floats, notes: list[str]
) -> GasPlan:
    """`price` is by point and column, in the mesh's units."""
    shed = np.where(solution.shed > NO_SHED, solution.shed, 0.0)
    dust = mesh.case.unserved_cost_per_kg * mesh.unit_kg * (solution.shed - shed).sum()
    return GasPlan(
        schedule=delivered,
        undelivered_mwh=float(np.maximum(asked.mw - delivered.mw, 0.0).sum()),
        cost=solution.cost - float(dust),
        price_per_mwh=_price_per_mwh(mesh, delivered, price),
        price_per_kg=price[: mesh.nodes] @ mesh.time.spread.T / mesh.unit_kg,
        notes=tuple(notes),
        time=mesh.time,
        initial_pressure_pa=solution.initial_pressure * mesh.unit_pa,
        pressure_pa=solution.pressure * mesh.unit_pa,
        segments=_segments(mesh, solution),
        station_kg_s=solution.station_flow * mesh.unit_kg_s,
        supply_kg_s=solution.supply @ mesh.time.slots[1] * mesh.unit_kg_s,
        draw_kg_s=solution.column_draw * mesh.unit_kg_s,
        unserved_kg_s=shed * mesh.unit_kg_s,
    )


def _price_per_mwh(mesh: Mesh, schedule: Schedule, price: Floats) -> Floats:
    """With the headroom held, so that the ceiling rises too, up a steeper part of the fuel curve."""
    slope, at_gfus = mesh.agreement.fuel.slope, price[mesh.case.gfu_node] / mesh.unit_kg_s
    steeper = 0.0 if schedule.ceiling_mw is None else slope(schedule.ceiling_mw) - slope(schedule.mw)
    return slope(schedule.mw) * (at_gfus @ mesh.time.spread.T) + steeper * (at_gfus @ mesh.time.called.T)


def _segments(mesh: Mesh, solution: Solution) -> Segments:
    tail, head = solution.pressure[mesh.tail], solution.pressure[mesh.head]
    return Segments(
        pipe=mesh.pipe,
        position=mesh.position,
        inflow_kg_s=(solution.flow + solution.packing / 2) * mesh.unit_kg_s,
        outflow_kg_s=(solution.flow - solution.packing / 2) * mesh.unit_kg_s,
        linepack_kg=mesh.volume * (tail + head) / 2 * mesh.unit_kg,
    )
