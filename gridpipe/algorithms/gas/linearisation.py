"""The point around which the Weymouth equation, compressor power and fuel curves are linearised.

A proximal penalty on leaving the point, at the curvature that the last multipliers give, makes each solve a
Newton step. The penalty vanishes at the answer, so it leaves the prices unbiased.
"""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from gridpipe.algorithms.gas.tuning import TUNING
from gridpipe.cases.arrays import Floats
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.solution import GasSolution
from gridpipe.models.gas.stations import specific_work
from gridpipe.models.gas.tangent import Tangent

_TINY_PRESSURE = 1e-3  # an elastic model may drive a pressure to zero


@dataclass(frozen=True)
class Damping:
    """The part of a proximal penalty that picks among equally cheap answers, and calms those that swing."""

    factor: Floats
    value: Floats  # $ per squared step at a factor of 1
    step: Floats  # the last one

    @classmethod
    def least(cls, value: Floats) -> "Damping":
        return cls(np.full_like(value, TUNING.damping[0]), value, np.zeros_like(value))

    @property
    def penalty(self) -> Floats:
        return self.factor * self.value

    def after(self, step: Floats, value: Floats, steps: int) -> "Damping":
        swinging, calm, impatient = TUNING.damping_factors
        swings = (step * self.step < 0) & (np.abs(step) > TUNING.swing * np.abs(self.step))
        change = np.where(swings, swinging, calm if steps < TUNING.patience else impatient)
        return Damping(np.clip(self.factor * change, *TUNING.damping), value, step)


@dataclass(frozen=True)
class PipePoint:
    """Segment by column. `models.gas.pipes.linearised_weymouth` defines the drive and the departure."""

    drive: Floats
    laminar: Floats  # the drive below which the drop is taken to be linear in it
    slope: Floats  # of `drop`
    curvature: Floats  # $ per squared departure
    damping: Damping

    @classmethod
    def cold(cls, mesh: Mesh) -> "PipePoint":
        """Pipes as linear resistances, which splits flows sensibly and needs no directions."""
        zero = np.zeros((len(mesh.pipe), mesh.time.size))
        value = zero + mesh.usual_price / _usual_flow(mesh) / mesh.time.steps_per_hour
        laminar = np.maximum(
            TUNING.laminar_flow * mesh.capacity / mesh.conductance / 2, TUNING.pressure_noise**0.5
        )
        return cls(zero, laminar, zero + _usual_flow(mesh) / mesh.conductance / 4, zero, Damping.least(value))

    @property
    def penalty(self) -> Floats:
        return self.curvature + self.damping.penalty

    def coefficients(self, mesh: Mesh) -> list[Floats]:
        return [
            mesh.conductance * self.drive,
            self.drop(self.drive),
            self.slope / mesh.conductance,
            self.penalty,
        ]

    def drop(self, drive: Floats) -> Floats:
        """r|r|, but straight near 0. A flat tangent would turn the solver's noise into flow."""
        return drive * np.maximum(np.abs(drive), self.laminar)

    def at(self, drive: Floats) -> "PipePoint":
        return replace(
            self, drive=drive, slope=np.where(abs(drive) > self.laminar, 2 * abs(drive), self.laminar)
        )

    def moved(self, mesh: Mesh, solution: GasSolution, steps: int) -> tuple["PipePoint", bool]:
        total = np.maximum(mesh.pressure_sum @ solution.pressure, _TINY_PRESSURE)
        drive = solution.flow / (mesh.conductance * total)
        departure = (drive - self.drive) * mesh.conductance * total
        price = _step_price(mesh, solution)
        price = np.maximum(price[mesh.tail], price[mesh.head])
        curvature = np.maximum(solution.shadow_price["weymouth"] * np.sign(drive), 0.0)
        curvature /= total * mesh.conductance**2
        damping = self.damping.after(departure, price / _usual_flow(mesh), steps)
        settled = _unbiased(2 * (self.penalty - curvature) * departure / price, steps)
        moved = replace(self.at(drive), curvature=curvature, damping=damping)
        return moved, settled and self._is_exact(mesh, solution, drive, total)

    def _is_exact(self, mesh: Mesh, solution: GasSolution, drive: Floats, total: Floats) -> bool:
        tangent = self.drop(self.drive) + self.slope * (drive - self.drive)
        drop_error = total * np.abs(self.drop(drive) - tangent)
        driven = mesh.conductance * total * tangent / np.maximum(np.abs(tangent) ** 0.5, self.laminar)
        close = np.abs(solution.flow - driven) <= TUNING.flow_tolerance * mesh.capacity
        dearest = np.abs(solution.price @ mesh.time.spread.T).max() + mesh.usual_price
        owed = np.sum(np.abs(solution.shadow_price["weymouth"]) * drop_error) / dearest
        return bool((close | (drop_error <= TUNING.pressure_noise)).all() and owed <= TUNING.gas_tolerance)


@dataclass(frozen=True)
class CompressorPoint:
    """Station by column. Power is linear in the flow at a given ratio, so only the ratio is damped."""

    ratio: Floats
    flow_per_inlet: Floats
    damping: Damping

    @classmethod
    def cold(cls, mesh: Mesh) -> "CompressorPoint":
        zero = np.zeros((len(mesh.case.stations.names), mesh.time.size))
        ratio = zero + np.maximum(mesh.case.stations.ratio_min[:, None], 1.0)
        return cls(ratio, zero, Damping.least(zero + mesh.usual_price / mesh.time.steps_per_hour))

    def coefficients(self, mesh: Mesh) -> list[Floats]:
        work, slope = specific_work(mesh, self.ratio)
        return [self.ratio, work, self.flow_per_inlet * slope, self.damping.penalty]

    def moved(self, mesh: Mesh, solution: GasSolution, steps: int) -> tuple["CompressorPoint", bool]:
        if "power" not in solution.shadow_price:
            return self, True
        stations, flow = mesh.case.stations, np.maximum(solution.running_flow, 0.0) * mesh.powered
        inlet = np.maximum(solution.pressure[stations.from_node], _TINY_PRESSURE)
        ratio, price = station_ratio(mesh, solution), _step_price(mesh, solution)[stations.to_node]
        lift = (ratio - self.ratio) * inlet * (flow > TUNING.idle)
        power = flow * specific_work(mesh, ratio)[0]
        most = stations.power_max_w[:, None] / mesh.unit_w
        error = np.abs(power - solution.power)
        room = TUNING.power_tolerance * most + TUNING.no_slack
        within = (np.maximum(power, solution.power) < (1 - TUNING.power_tolerance) * most) | (error <= room)
        billed = stations.power_cost_per_mwh[:, None] * mesh.unit_w / 1e6 / mesh.usual_price
        exact = within.all() and (error * (mesh.fuel_per_power + billed) <= TUNING.gas_tolerance).all()
        moved = CompressorPoint(ratio, flow / inlet, self.damping.after(lift, price, steps))
        return moved, bool(exact) and _unbiased(2 * self.damping.penalty * lift / price, steps)


@dataclass(frozen=True)
class FuelPoint:
    """GFU by hour."""

    mw: Floats
    curvature: Floats  # $ per MW²

    def coefficients(self, mesh: Mesh) -> list[Floats]:
        fuel = mesh.agreement.fuel
        return [self.mw, fuel.slope(self.mw), fuel.quadratic * self.mw**2, self.curvature]

    def moved(self, mesh: Mesh, mw: Floats, price: Floats) -> tuple["FuelPoint", bool]:
        bend = mesh.agreement.fuel.quadratic / mesh.unit_kg_s
        exact = (bend * (mw - self.mw) ** 2).max(initial=0.0) <= TUNING.gas_tolerance
        return FuelPoint(mw, bend * np.maximum(price, TUNING.least_fuel_price * mesh.usual_price)), bool(
            exact
        )


@dataclass(frozen=True)
class Linearisation:
    pipes: PipePoint
    compressors: CompressorPoint
    output: FuelPoint
    ceiling: FuelPoint

    @classmethod
    def cold(cls, mesh: Mesh) -> "Linearisation":
        idle = np.zeros((len(mesh.agreement.gfus), mesh.time.hours))
        return cls(
            PipePoint.cold(mesh), CompressorPoint.cold(mesh), FuelPoint(idle, idle), FuelPoint(idle, idle)
        )

    def coefficients(self, mesh: Mesh) -> list[Floats]:
        """In the order of `Tangent.of`."""
        points = self.pipes, self.compressors, self.output, self.ceiling
        return [array for point in points for array in point.coefficients(mesh)]

    def tangent(self, mesh: Mesh) -> Tangent:
        return Tangent.of([cp.Constant(array) for array in self.coefficients(mesh)])

    def secant(self) -> "Linearisation":
        """Pipes as resistances that are right at this flow, at none and at its reverse, as far moves need."""
        return replace(self, pipes=replace(self.pipes, slope=self.pipes.slope / 2))

    def relaxed(self) -> "Linearisation":
        """The same point for a new problem, to which the last one's swings mean nothing."""
        pipes = replace(self.pipes, damping=Damping.least(self.pipes.damping.value))
        compressors = replace(self.compressors, damping=Damping.least(self.compressors.damping.value))
        return replace(self, pipes=pipes, compressors=compressors)

    def moved(self, mesh: Mesh, solution: GasSolution, steps: int) -> tuple["Linearisation", bool]:
        """The linearisation at a solution of this one, and whether that solution was exact and settled."""
        price = solution.price[mesh.case.gfu_node]
        of_ceiling = price @ mesh.time.called.T
        pipes, *exact = self.pipes.moved(mesh, solution, steps)
        compressors, compressors_exact = self.compressors.moved(mesh, solution, steps)
        output, output_exact = self.output.moved(mesh, solution.mw, price @ mesh.time.spread.T - of_ceiling)
        ceiling, ceiling_exact = self.ceiling.moved(mesh, solution.ceiling_mw, of_ceiling)
        exact += [compressors_exact, output_exact, ceiling_exact]
        return Linearisation(pipes, compressors, output, ceiling), all(exact)


def station_ratio(mesh: Mesh, solution: GasSolution) -> Floats:
    """The compression ratio that each station has, or would have if it ran."""
    stations = mesh.case.stations
    inlet = np.maximum(solution.pressure[stations.from_node], _TINY_PRESSURE)
    ratio = solution.pressure[stations.to_node] / inlet
    return np.maximum(np.clip(ratio, stations.ratio_min[:, None], stations.ratio_max[:, None]), 1.0)


def _usual_flow(mesh: Mesh) -> Floats:
    return np.clip(mesh.capacity, *TUNING.usual_flow)


def _step_price(mesh: Mesh, solution: GasSolution) -> Floats:
    """A positive scale for the value of a unit of flow, at each point through each column."""
    price = np.abs(solution.price @ mesh.time.spread.T)[:, mesh.time.hour] + mesh.usual_price
    return price / mesh.time.steps_per_hour


def _unbiased(bias: Floats, steps: int) -> bool:
    return steps >= TUNING.patience or bool(np.abs(bias).max(initial=0.0) <= TUNING.price_tolerance)
