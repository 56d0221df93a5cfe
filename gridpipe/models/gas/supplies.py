"""Wells and storage. Each keeps one rate through an hour."""

import cvxpy as cp
import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.models.gas.limit import Limit
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.part import Part, while_working
from gridpipe.models.gas.solution import Modes
from gridpipe.models.gas.timeline import SUSTAINED
from gridpipe.solvers.quadratic import Square
from gridpipe.solvers.terms import total


def wells(mesh: Mesh, works: cp.Parameter | None) -> Part:
    case, (hour, to_columns) = mesh.case.wells, mesh.time.slots
    rate = cp.Variable((len(case.names), len(hour)))
    supply = while_working(works, rate) @ to_columns
    paid = np.arange(len(hour)) < mesh.time.hours
    quadratic = paid * case.cost_per_kg_s2_h[:, None] * mesh.unit_kg_s**2
    return Part(
        injection=mesh.at(case.node) @ supply,
        limits={
            "well": Limit(rate, *(kg_s[:, hour] / mesh.unit_kg_s for kg_s in (case.min_kg_s, case.max_kg_s)))
        },
        values={"supply": supply},
        cost=total(paid * case.price_per_kg[:, hour] * mesh.unit_kg, rate),
        squares=(Square(cp.Constant(quadratic), rate, mesh.peak_flow),) if quadratic.any() else (),
    )


def storages(mesh: Mesh, modes: Modes, final: Floats | None, works: cp.Parameter | None) -> Part:
    """One signed flow per hour, so that a storage cannot fill and draw at once."""
    case, time = mesh.case.storages, mesh.time
    drawn = cp.Variable(modes.draw_low.shape)  # since the start
    hourly = drawn @ (np.eye(time.hours) - np.eye(time.hours, k=1))
    least, most = ((case.initial_kg - kg)[:, None] / mesh.unit_kg for kg in (case.max_kg, case.min_kg))
    low, high = least * np.ones(time.hours), most * (np.arange(time.hours) < time.hours - mesh.case.refills)
    if final is not None:
        low[:, -1] = high[:, -1] = final
    limits = {
        "drawn": Limit(drawn, low, high),
        "draw": Limit(hourly, modes.draw_low, modes.draw_high),
    }
    hourly = while_working(works, hourly)
    draw, (hour, to_columns) = hourly @ time.spread, time.slots
    if time.dynamic and case.names and len(later := hour[time.hours :]):
        helping = cp.Variable((len(case.names), len(later)))
        draw = cp.hstack([hourly, helping]) @ to_columns
        helped = cp.cumsum(draw[:, np.flatnonzero(time.call == SUSTAINED)], axis=1) / time.steps_per_hour
        limits["helping"] = Limit(helping, modes.draw_low[:, later], modes.draw_high[:, later])
        limits["helped"] = Limit(helped, least, most)
    paying = case.cost_per_kg > 0
    return Part(
        injection=mesh.at(case.node) @ draw,
        limits=limits,
        values={"draw": draw, "hourly_draw": hourly},
        cost=total(case.cost_per_kg[paying, None] * mesh.unit_kg, cp.abs(hourly[paying]))
        if paying.any()
        else 0.0,
    )
