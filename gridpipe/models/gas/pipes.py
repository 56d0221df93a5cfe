"""Pipes: the Weymouth equation and linepack, for each segment."""

import cvxpy as cp
import numpy as np

from gridpipe.models.gas.limit import Limit
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.part import Part
from gridpipe.models.gas.pressures import Pressures
from gridpipe.models.gas.tangent import WeymouthTangent
from gridpipe.solvers.quadratic import Square


def pipes(mesh: Mesh, p: Pressures, tangent: WeymouthTangent) -> Part:
    departure = cp.Variable((len(mesh.pipe), mesh.time.size))
    flow, equation = weymouth_equation(mesh, p, tangent, departure)
    packing = linepack_balance(mesh, p)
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


def weymouth_equation(
    mesh: Mesh, p: Pressures, tangent: WeymouthTangent, departure: cp.Variable
) -> tuple[cp.Expression, Limit]:
    """The mean flow `f`, and the tangent plane of `f|f| = C² (p_tail² − p_head²)`.

    Both pressures are referred to the height of the segment's middle. With their sum `s` and the drive
    `r = f / (C s)`, the equation reads `p_tail − p_head = r|r| s`. That is linear along each ray of constant
    `r`, so all its curvature lies in the departure `f − C r s` from the ray through the last solution.
    """
    both, drop = mesh.pressure_sum @ p.now, mesh.pressure_drop @ p.now
    flow = cp.multiply(tangent.flow_per_sum, both) + departure
    needed = cp.multiply(tangent.drop_per_sum, both) + cp.multiply(tangent.drop_per_departure, departure)
    return flow, Limit(needed - drop, 0.0, 0.0)


def linepack_balance(mesh: Mesh, p: Pressures) -> cp.Expression:
    """Inflow minus outflow: gas that enters a segment and does not leave it raises its mean pressure."""
    if not mesh.time.dynamic:
        return cp.Constant(np.zeros((len(mesh.pipe), mesh.time.size)))
    linepack = ((mesh.at(mesh.tail) + mesh.at(mesh.head)).T * (mesh.volume / 2)).tocsr() @ p.states
    return linepack @ mesh.time.rise
