"""Compressors, regulators, valves and short pipes. Each rule holds in one mode, which is given or chosen."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.gas.case import BYPASSED, RUNNING
from gridpipe.cases.tables.quantities import HOUR_S
from gridpipe.models.gas.limit import Limit
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.part import Part
from gridpipe.models.gas.pressures import Pressures
from gridpipe.models.gas.tangent import PowerTangent
from gridpipe.solvers.quadratic import Square
from gridpipe.solvers.terms import total, variable_at


@dataclass(frozen=True)
class Indicator:
    """Where stations are in one mode, by column. Without `on` they are in it wherever that is `possible`."""

    possible: Bools
    on: cp.Expression | None = None

    def implies(
        self,
        value: cp.Expression,
        low: Floats | float,
        high: Floats | float,
        big_m: Floats,
        slack: cp.Expression | None = None,
    ) -> Limit:
        if self.on is not None:
            slack = cp.multiply(big_m, 1 - self.on) + (0.0 if slack is None else slack)
        return Limit(
            value, np.where(self.possible, low, -np.inf), np.where(self.possible, high, np.inf), slack
        )

    def flow(
        self, name: str, low: Floats, high: Floats, big_m: float
    ) -> tuple[cp.Expression, dict[str, Limit]]:
        """A flow that lies within its limits in this mode, and is zero in the others."""
        flow = variable_at(self.possible)
        if self.on is None:
            return flow, {name: self.implies(flow, low, high, low)}
        low, high = (cp.multiply(np.clip(x, -big_m, big_m), self.on) for x in (low, high))
        return flow, {
            f"{name}_min": Limit(flow - low, 0.0, np.inf),
            f"{name}_max": Limit(high - flow, 0.0, np.inf),
        }


@dataclass(frozen=True)
class Indicators:
    """A station that is neither bypassed nor running is closed."""

    bypassed: Indicator
    running: Indicator

    @classmethod
    def fixed(cls, mesh: Mesh, modes: Ints) -> "Indicators":
        return cls(*(Indicator(modes[:, mesh.time.hour] == mode) for mode in (BYPASSED, RUNNING)))


def binary_modes(mesh: Mesh) -> tuple[list[cp.Expression], Indicators, list[cp.Constraint]]:
    """For each mode a binary variable by station and hour, their indicators, and that exactly one is on."""
    allowed = mesh.case.stations.allowed
    free = allowed.sum(axis=0) > 1
    on = [variable_at(where & free, boolean=True) + (where & ~free) for where in allowed]
    indicators = (
        Indicator(allowed[m][:, mesh.time.hour], on[m] @ mesh.time.spread) for m in (BYPASSED, RUNNING)
    )
    return on, Indicators(*indicators), [sum(on) == 1]


def stations(mesh: Mesh, p: Pressures, tangent: PowerTangent, mode: Indicators) -> Part:
    case, time = mesh.case.stations, mesh.time
    low, high, bypass_high = (
        _flow_limit(mesh, kg_s) for kg_s in (case.flow_min_kg_s, case.flow_max_kg_s, case.bypass_max_kg_s)
    )
    flow, flow_limits = mode.running.flow("running_flow", np.maximum(low, 0.0), high, mesh.most_flow)
    bypass, bypass_limits = mode.bypassed.flow("bypass_flow", low, bypass_high, mesh.most_flow)
    power = compressor_power(mesh, p, tangent, mode.running, flow)
    shaft = power.values["power"]
    fuel = cp.multiply(case.fuel_fraction[:, None], flow) + cp.multiply(mesh.fuel_per_power, shaft)
    paid_s = (np.arange(time.size) < time.plan_steps) * HOUR_S / time.steps_per_hour
    return Part(
        injection=(mesh.at(case.to_node) - mesh.at(case.from_node)) @ (flow + bypass)
        - mesh.at(case.fuel_node) @ fuel,
        limits=flow_limits | bypass_limits | pressure_rules(mesh, p, mode) | power.limits,
        values={"station_flow": flow + bypass, "running_flow": flow, "power": shaft},
        cost=total(paid_s * mesh.unit_kg_s * case.cost_per_kg[:, None], flow)
        + total(paid_s * mesh.unit_w / 3.6e9 * case.power_cost_per_mwh[:, None], shaft),
        proximal=power.proximal,
    )


def pressure_rules(mesh: Mesh, p: Pressures, mode: Indicators) -> dict[str, Limit]:
    case, running = mesh.case.stations, mode.running
    inlet, outlet = p.at(mesh, case.from_node), p.at(mesh, case.to_node)
    least, most = case.ratio_min[:, None], case.ratio_max[:, None]
    big_m, slack = _pressure_span(mesh), p.slack(len(case.names))

    def end(pressure: cp.Expression, nodes: Ints, low_pa: Floats, high_pa: Floats) -> Limit:
        """Limits that those of the node imply are left out."""
        low, high = low_pa[:, None] / mesh.unit_pa, high_pa[:, None] / mesh.unit_pa
        low = np.where(low > mesh.p_min[nodes], low, -np.inf)
        high = np.where(high < mesh.p_max[nodes], high, np.inf)
        return running.implies(pressure, low, high, np.maximum(big_m, low), slack)

    return {
        "bypass": mode.bypassed.implies(outlet - inlet, 0.0, 0.0, big_m),
        "ratio_min": running.implies(
            outlet - cp.multiply(least, inlet),
            0.0,
            np.where(least < most, np.inf, 0.0),
            big_m * np.maximum(least, 1),
        ),
        "ratio_max": running.implies(
            outlet - cp.multiply(most, inlet), -np.inf, np.where(least < most, 0.0, np.inf), big_m
        ),
        "inlet": end(inlet, case.from_node, case.inlet_min_pa, case.inlet_max_pa),
        "outlet": end(outlet, case.to_node, case.outlet_min_pa, case.outlet_max_pa),
    }


def specific_work(mesh: Mesh, ratio: Floats) -> tuple[Floats, Floats]:
    """Adiabatic shaft power per unit of flow, `κ / (κ − 1) (ratio^((κ − 1) / κ) − 1) / η`, and its slope."""
    exponent = 1 - 1 / mesh.case.heat_capacity_ratio
    efficiency = mesh.case.stations.efficiency[:, None]
    return (ratio**exponent - 1) / (exponent * efficiency), ratio ** (exponent - 1) / efficiency


def compressor_power(
    mesh: Mesh, p: Pressures, tangent: PowerTangent, running: Indicator, flow: cp.Expression
) -> Part:
    """The tangent plane of `power = flow * specific_work(outlet / inlet)`, where power matters."""
    case, where = mesh.case.stations, running.possible & mesh.powered
    if not where.any():
        return Part(values={"power": cp.Constant(np.zeros(where.shape))})
    powered, big_m = Indicator(where, running.on), _pressure_span(mesh)
    lift = cp.Variable(where.shape)  # of the outlet, above the tangent's ratio
    above = p.at(mesh, case.to_node) - cp.multiply(tangent.ratio, p.at(mesh, case.from_node))
    power = cp.multiply(where, cp.multiply(tangent.per_flow, flow) + cp.multiply(tangent.per_lift, lift))
    most = np.where(where, case.power_max_w[:, None] / mesh.unit_w, np.inf)
    limits = {
        "lift": powered.implies(lift - above, 0.0, 0.0, big_m * case.ratio_max[:, None]),
        "power": Limit(
            power, np.where(where & (running.on is not None), 0.0, -np.inf), most, p.slack(len(where))
        ),
    }
    return Part(limits=limits, values={"power": power}, proximal=(Square(tangent.penalty, lift),))


def _flow_limit(mesh: Mesh, kg_s: Floats) -> Floats:
    """Files write a huge number for no limit, which would spoil the solver's scaling."""
    flow = kg_s[:, None] / mesh.unit_kg_s
    return np.where(np.abs(flow) > 1e3 * mesh.most_flow, np.copysign(np.inf, flow), flow)


def _pressure_span(mesh: Mesh) -> Floats:
    case = mesh.case.stations
    return np.maximum(mesh.p_max[case.from_node], mesh.p_max[case.to_node])
