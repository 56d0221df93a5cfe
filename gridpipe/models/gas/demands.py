"""What takes gas: firm load, bids, and the GFUs."""

import cvxpy as cp
import numpy as np

from gridpipe.models.gas.limit import Limit
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.part import Part
from gridpipe.models.gas.solution import Shedding
from gridpipe.models.gas.tangent import FuelTangent
from gridpipe.models.gfus import GfuVariables
from gridpipe.solvers.quadratic import Square
from gridpipe.solvers.terms import total, variable_at


def firm_loads(mesh: Mesh, shedding: Shedding) -> Part:
    load = mesh.case.nodes.load_kg_s / mesh.unit_kg_s
    shed = variable_at(shedding.allowed, nonneg=True)
    limits = {"shed": Limit(shed, -np.inf, np.where(shedding.allowed, load, np.inf))}
    if shedding.allowed.any():
        limits["all_shed"] = Limit(cp.sum(shed, keepdims=True), -np.inf, shedding.most)
    return Part(
        injection=mesh.at(np.arange(mesh.nodes)) @ (shed - load) @ mesh.time.spread,
        limits=limits,
        values={"shed": shed},
        cost=shedding.price * cp.sum(shed),
    )


def bids(mesh: Mesh) -> Part:
    case = mesh.case.bids
    wanted = case.max_kg_s / mesh.unit_kg_s
    if not case.names:
        return Part(values={"served": cp.Constant(wanted)})
    served = cp.Variable(wanted.shape)
    return Part(
        injection=-mesh.at(case.node) @ served @ mesh.time.spread,
        limits={"bid": Limit(served, 0.0, wanted)},
        values={"served": served},
        cost=total(case.bid_per_kg * mesh.unit_kg, wanted - served),
    )


def gfu_fuel(mesh: Mesh, gfus: GfuVariables, output: FuelTangent, ceiling: FuelTangent) -> Part:
    """In a call the GFUs also burn what takes them from their output to their ceilings.

    The fuel curve enters by its tangent. A convex inequality would let unwanted gas vanish at a GFU.
    """
    fuel, time = mesh.agreement.fuel, mesh.time
    levels = [(gfus.mw, output)] + ([] if gfus.ceiling_mw is None else [(gfus.ceiling_mw, ceiling)])
    bent = bool(fuel.quadratic.any())
    burn = [
        cp.multiply(at.slope, mw) - at.offset if bent else cp.multiply(fuel.linear, mw) for mw, at in levels
    ]
    kg_s = (burn[0] + cp.multiply(fuel.no_load, gfus.on)) @ time.spread
    if gfus.ceiling_mw is not None:
        kg_s += (burn[1] - burn[0]) @ time.called
    _, behind, most_kg_s = mesh.case.meters
    metered = np.isfinite(most_kg_s).any()
    return Part(
        injection=-mesh.at(mesh.case.gfu_node) / mesh.unit_kg_s @ kg_s,
        limits={"meter": Limit(behind / mesh.unit_kg_s @ kg_s, -np.inf, most_kg_s[:, None] / mesh.unit_kg_s)}
        if metered
        else {},
        values={"mw": gfus.mw, "on": gfus.on, "ceiling_mw": levels[-1][0]},
        proximal=tuple(Square(at.penalty, mw - at.mw) for mw, at in levels if bent),
    )
