"""Pipes: the Weymouth equation and linepack, for each segment."""

import cvxpy as cp
import numpy as np

from gridpipe.models.gas.limit import Limit
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.part import Part, while_working
from gridpipe.models.gas.pressures import Pressures
from gridpipe.models.gas.tangent import WeymouthTangent
from gridpipe.solvers.quadratic import Square


def pipes(mesh: Mesh, p: Pressures, tangent: WeymouthTangent, works: cp.Parameter | None) -> Part:
    """A segment that does not work has no pressure drop to drive a flow, and keeps the gas that it holds."""
    departure = cp.Variable((len(mesh.pipe), mesh.time.size))
    flow, equation = linearised_weymouth(mesh, p, tangent, departure, works)
    packing = while_working(works, linepack_gain(mesh, p))
    inflow, outflow = flow + packing / 2, flow - packing / 2
    least = np.where(mesh.case.pipes.one_way[mesh.pipe, None], 0.0, -np.inf)
    return Part(
        injection=mesh.at(mesh.head) @ outflow - mesh.at(mesh.tail) @ inflow,
        limits={
            "weymouth": equation,
            "inflow": Limit(inflow, least, np.inf),
            "outflow": Limit(outflow, least, np.inf),
        },
        values={"flow": flow, "packing": packing},
        proximal=(Square(tangent.penalty, departure),),
    )


def linearised_weymouth(
    mesh: Mesh, p: Pressures, tangent: WeymouthTangent, departure: cp.Variable, works: cp.Parameter | None
) -> tuple[cp.Expression, Limit]:
    """The mean flow `f`, and the tangent plane of the Weymouth equation `f|f| = C² (p_tail² − p_head²)`.

    Both pressures are referred to the height of the segment's middle. With their sum `σ` and the drive
    `r = f / (C σ)`, the equation reads `p_tail − p_head = r|r| σ`. That is linear along each ray of constant
    `r`. So with the last solution's drive `r₀`, and the `departure` `d` from its ray,

        f = C r₀ σ + d        p_tail − p_head = r₀|r₀| σ + (2 |r₀| / C) d

    Those three coefficients are the `tangent`.
    """
    pressure_sum, pressure_drop = mesh.pressure_sum @ p.now, mesh.pressure_drop @ p.now
    flow = cp.multiply(tangent.flow_per_sum, pressure_sum) + departure
    friction_drop = cp.multiply(tangent.drop_per_sum, pressure_sum) + cp.multiply(
        tangent.drop_per_departure, departure
    )
    return flow, Limit(friction_drop - while_working(works, pressure_drop), low=0.0, high=0.0)


def linepack_gain(mesh: Mesh, p: Pressures) -> cp.Expression:
    """Inflow minus outflow: gas that enters a segment and does not leave it raises its mean pressure."""
    if not mesh.time.dynamic:
        return cp.Constant(np.zeros((len(mesh.pipe), mesh.time.size)))
    # `mesh.volume` is the gas that a segment holds for each unit of its mean pressure.
    linepack = ((mesh.at(mesh.tail) + mesh.at(mesh.head)).T * (mesh.volume / 2)).tocsr() @ p.states
    return linepack @ mesh.time.rise  # the rate of change over each step
