"""The gas operator's plan, in SI units."""

from dataclasses import dataclass

import numpy as np

from gridpipe.algorithms.gas.linearisation import station_ratio
from gridpipe.algorithms.gas.margins import Breach
from gridpipe.algorithms.gas.newton import Attempt
from gridpipe.algorithms.gas.tuning import TUNING
from gridpipe.cases.arrays import Floats, Ints
from gridpipe.cases.gas.after import starting_from
from gridpipe.cases.gas.case import GasCase
from gridpipe.cases.gfus import Schedule
from gridpipe.cases.tables.quantities import HOUR_S
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.solution import GasSolution
from gridpipe.models.gas.stations import specific_work
from gridpipe.models.gas.timeline import Timeline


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
    station_mode: Ints
    station_kg_s: Floats  # by column
    station_w: Floats  # by column
    station_fuel_kg_s: Floats  # by column
    supply_kg_s: Floats  # by column
    draw_kg_s: Floats  # by column; filling is negative
    unserved_kg_s: Floats
    served_kg_s: Floats  # of each bid
    breach_pa: float  # the most by which a pressure leaves its limits between the time steps, in any column
    return_h: float | None  # from when on all pressures are within their limits; None if never

    def case_after(self, case: GasCase, hours: int) -> GasCase:
        """The case, as it would start from the plan's state after so many hours."""
        steps = hours * self.time.steps_per_hour
        joint_pipe = self.segments.pipe[self.segments.position > 0]
        pressure_pa = self.pressure_pa[:, steps - 1] if hours else self.initial_pressure_pa[:, 0]
        drawn_kg = HOUR_S * self.draw_kg_s[:, : steps : self.time.steps_per_hour].sum(axis=1)
        return starting_from(case, pressure_pa, joint_pipe, case.storages.initial_kg - drawn_kg)


def plan_of(
    mesh: Mesh,
    attempt: Attempt,
    asked: Schedule,
    delivered: Schedule,
    price: Floats,
    breach: Breach,
    notes: list[str],
) -> GasPlan:
    """`price` is by point and column, in the mesh's units."""
    solution, stations = attempt.solution, mesh.case.stations
    shed = np.where(solution.shed > TUNING.no_shed, solution.shed, 0.0)
    dust = mesh.case.unserved_cost_per_kg * mesh.unit_kg * (solution.shed - shed).sum()
    running = np.maximum(solution.running_flow, 0.0)
    power = running * specific_work(mesh, station_ratio(mesh, solution))[0]
    fuel = stations.fuel_fraction[:, None] * running + mesh.fuel_per_power * power
    unbilled_mwh = (power - solution.power)[:, : mesh.time.plan_steps].sum(axis=1) * mesh.unit_w / 1e6
    unbilled = stations.power_cost_per_mwh @ unbilled_mwh / mesh.time.steps_per_hour
    return GasPlan(
        schedule=delivered,
        undelivered_mwh=float(np.maximum(asked.mw - delivered.mw, 0.0).sum()),
        cost=solution.cost - float(dust) + float(unbilled),
        price_per_mwh=_price_per_mwh(mesh, delivered, price),
        price_per_kg=price[: mesh.nodes] @ mesh.time.spread.T / mesh.unit_kg,
        notes=tuple(notes),
        time=mesh.time,
        initial_pressure_pa=solution.initial_pressure * mesh.unit_pa,
        pressure_pa=solution.pressure * mesh.unit_pa,
        segments=_segments(mesh, solution),
        station_mode=attempt.modes.station,
        station_w=power * mesh.unit_w,
        station_fuel_kg_s=fuel * mesh.unit_kg_s,
        station_kg_s=solution.station_flow * mesh.unit_kg_s,
        supply_kg_s=solution.supply * mesh.unit_kg_s,
        draw_kg_s=solution.draw * mesh.unit_kg_s,
        unserved_kg_s=shed * mesh.unit_kg_s,
        served_kg_s=solution.served * mesh.unit_kg_s,
        breach_pa=breach.largest_pa,
        return_h=breach.return_h,
    )


def _price_per_mwh(mesh: Mesh, schedule: Schedule, price: Floats) -> Floats:
    """With the headroom held, so that the ceiling rises too, up a steeper part of the fuel curve."""
    slope, at_gfus = mesh.agreement.fuel.slope, price[mesh.case.gfu_node] / mesh.unit_kg_s
    steeper = 0.0 if schedule.ceiling_mw is None else slope(schedule.ceiling_mw) - slope(schedule.mw)
    return slope(schedule.mw) * (at_gfus @ mesh.time.spread.T) + steeper * (at_gfus @ mesh.time.called.T)


def _segments(mesh: Mesh, solution: GasSolution) -> Segments:
    tail, head = solution.pressure[mesh.tail], solution.pressure[mesh.head]
    return Segments(
        pipe=mesh.pipe,
        position=mesh.position,
        inflow_kg_s=(solution.flow + solution.packing / 2) * mesh.unit_kg_s,
        outflow_kg_s=(solution.flow - solution.packing / 2) * mesh.unit_kg_s,
        linepack_kg=mesh.volume * (tail + head) / 2 * mesh.unit_kg,
    )
