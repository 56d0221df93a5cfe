"""The point around which the flow equation and the fuel curves are linearised, and how it moves.

With `s = p_tail + p_head` and the drive `r = f / (C s)`, the flow equation reads `p_tail − p_head = r|r| s`.
Its tangent plane depends on `r` alone, and all its curvature lies in the departure `f − C r s` from the ray
through the last solution. A charge on the departure, at the curvature that the last multipliers give,
makes each solve a Newton step. The charge vanishes at the answer, so it leaves the prices unbiased.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.solution import Solution

FLOW_TOLERANCE = 2e-5
"""The error left in the flow equation, as a share of the pipe's capacity."""
GAS_TOLERANCE = 2e-7
"""The gas, in the mesh's units, that a solution may owe to the errors of linearisation."""
PRICE_TOLERANCE = 2e-4
"""The share by which the charge on departures may still bend a price."""
PRESSURE_NOISE = 1e-9
"""What the solver cannot resolve. In an idle pipe this alone makes a flow error above the tolerance."""
LEAST_DAMPING = 1e-4
LEAST_DRIVE = 1e-5
"""Keeps a tangent from going flat at zero flow, where a pressure difference could move no gas."""
PATIENCE = 8
"""After this many steps exactness comes before the last cent, and damping only grows."""


class FuelTangent(NamedTuple):
    """Fuel is `slope * mw - offset`, and leaving `mw` is charged at `curvature`."""

    mw: cp.Expression
    slope: cp.Expression
    offset: cp.Expression
    curvature: cp.Expression


class Tangent(NamedTuple):
    """A linearisation as the coefficients of a model."""

    flow_per_sum: cp.Expression  # along the ray, per unit of `s`
    drop_per_sum: cp.Expression
    drop_per_departure: cp.Expression
    charge: cp.Expression
    output: FuelTangent
    ceiling: FuelTangent

    @classmethod
    def of(cls, coefficients: Sequence[cp.Expression]) -> "Tangent":
        """From constants or parameters, in the order of `Linearisation.coefficients`."""
        flow, drop, slope, charge, *fuel = coefficients
        return cls(flow, drop, slope, charge, FuelTangent(*fuel[:4]), FuelTangent(*fuel[4:]))


@dataclass(frozen=True)
class Linearisation:
    """Arrays are segment by column, or GFU by hour."""

    drive: Floats
    slope: Floats  # of r|r|
    curvature: Floats  # $ per squared departure
    damping: Floats  # picks among equally cheap flows, and calms those that swing
    gas_value: Floats  # $ per squared departure at a damping of 1
    departure: Floats  # the last one
    mw: Floats
    ceiling_mw: Floats
    mw_curvature: Floats  # $ per MW²
    ceiling_curvature: Floats

    @classmethod
    def cold(cls, mesh: Mesh) -> "Linearisation":
        """Pipes as linear resistances, which splits flows sensibly and needs no directions."""
        zero = np.zeros((len(mesh.pipe), mesh.time.size))
        idle = np.zeros((len(mesh.agreement.gfus), mesh.time.hours))
        slope = zero + _usual_flow(mesh) / mesh.conductance / 4
        value = zero + mesh.usual_price / _usual_flow(mesh) / mesh.time.steps_per_hour
        return cls(zero, slope, zero, zero + LEAST_DAMPING, value, zero, idle, idle, idle, idle)

    @property
    def charge(self) -> Floats:
        return self.curvature + self.damping * self.gas_value

    def coefficients(self, mesh: Mesh) -> list[Floats]:
        fuel, drive = mesh.agreement.fuel, self.drive
        arrays = [mesh.conductance * drive, drive * np.abs(drive), self.slope / mesh.conductance, self.charge]
        for mw, curvature in ((self.mw, self.mw_curvature), (self.ceiling_mw, self.ceiling_curvature)):
            arrays += [mw, fuel.slope(mw), fuel.quadratic * mw**2, curvature]
        return arrays

    def relaxed(self) -> "Linearisation":
        """The same point for a new problem, to which the last one's swings mean nothing."""
        return replace(self, damping=np.full_like(self.damping, LEAST_DAMPING), departure=0 * self.departure)

    def moved(self, mesh: Mesh, solution: Solution, steps: int) -> tuple["Linearisation", bool]:
        """The linearisation at a solution of this one, and whether that solution was exact and settled."""
        total = np.maximum(solution.pressure[mesh.tail] + solution.pressure[mesh.head], 1e-3)
        drive = solution.flow / (mesh.conductance * total)
        departure = (drive - self.drive) * mesh.conductance * total
        price = np.abs(solution.price @ mesh.time.spread.T)[:, mesh.time.hour] + mesh.usual_price
        price = np.maximum(price[mesh.tail], price[mesh.head]) / mesh.time.steps_per_hour
        mw_curvature, ceiling_curvature = _fuel_curvature(mesh, solution)
        moved = Linearisation(
            drive=drive,
            slope=2 * np.maximum(np.abs(drive), LEAST_DRIVE),
            curvature=np.maximum(solution.friction_worth * np.sign(drive), 0.0)
            / (total * mesh.conductance**2),
            damping=self._next_damping(departure, steps),
            gas_value=price / _usual_flow(mesh),
            departure=departure,
            mw=solution.mw,
            ceiling_mw=solution.ceiling_mw,
            mw_curvature=mw_curvature,
            ceiling_curvature=ceiling_curvature,
        )
        bias = 2 * np.abs((self.charge - moved.curvature) * departure) / price
        unbiased = steps >= PATIENCE or bias.max(initial=0.0) <= PRICE_TOLERANCE
        return moved, bool(unbiased and self._is_exact(mesh, solution, drive, total))

    def _next_damping(self, departure: Floats, steps: int) -> Floats:
        swings = (departure * self.departure < 0) & (np.abs(departure) > 0.4 * np.abs(self.departure))
        factor = np.where(swings, 10.0, 0.5 if steps < PATIENCE else 3.0)
        return np.clip(self.damping * factor, LEAST_DAMPING, 1e3)

    def _is_exact(self, mesh: Mesh, solution: Solution, drive: Floats, total: Floats) -> bool:
        tangent = self.drive * np.abs(self.drive) + self.slope * (drive - self.drive)
        drop_error = total * np.abs(drive * np.abs(drive) - tangent)
        flow_error = np.abs(
            solution.flow - mesh.conductance * total * np.sign(tangent) * np.abs(tangent) ** 0.5
        )
        close = (flow_error <= FLOW_TOLERANCE * mesh.capacity) | (drop_error <= PRESSURE_NOISE)
        dearest = np.abs(solution.price @ mesh.time.spread.T).max() + mesh.usual_price
        owed = np.sum(np.abs(solution.friction_worth) * drop_error) / dearest
        move_mw = np.maximum(np.abs(solution.mw - self.mw), np.abs(solution.ceiling_mw - self.ceiling_mw))
        fuel_error = (mesh.agreement.fuel.quadratic * move_mw**2).max(initial=0.0) / mesh.unit_kg_s
        return bool(close.all() and max(owed, fuel_error) <= GAS_TOLERANCE)


def _usual_flow(mesh: Mesh) -> Floats:
    return np.clip(mesh.capacity, 1e-3, 1.0)


def _fuel_curvature(mesh: Mesh, solution: Solution) -> tuple[Floats, Floats]:
    price = solution.price[mesh.case.gfu_node]
    of_ceiling = price @ mesh.time.called.T
    of_output = price @ mesh.time.spread.T - of_ceiling
    bend, least = mesh.agreement.fuel.quadratic / mesh.unit_kg_s, 0.01 * mesh.usual_price
    return bend * np.maximum(of_output, least), bend * np.maximum(of_ceiling, least)
