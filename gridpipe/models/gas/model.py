"""The gas network over the horizon and its reserve calls, as a convex model around one linearisation."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.models.gas.limit import Limit
from gridpipe.models.gas.linearisation import FuelTangent, Tangent
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.program import Square
from gridpipe.models.gas.solution import Modes, Shedding, Solution
from gridpipe.models.gas.timeline import SUSTAINED
from gridpipe.models.gfus import GfuVariables
from gridpipe.solvers.conic import COST_UNIT
from gridpipe.solvers.terms import Terms, total, variable_at


@dataclass(frozen=True)
class Elastic:
    """Lets a model break its limits, at `price` for each unit of pressure or gas."""

    price: float
    balance: bool  # whether gas may also appear and vanish at nodes


class GasModel:
    """The model is `linear` plus `squares`.

    Each `_add` method gives what its elements put into the network, point by column.
    """

    def __init__(
        self,
        mesh: Mesh,
        gfus: GfuVariables,
        tangent: Tangent,
        modes: Modes,
        shedding: Shedding,
        elastic: Elastic | None = None,
    ) -> None:
        self.mesh, self.time, self.case, self.gfus = mesh, mesh.time, mesh.case, gfus
        self.limits: dict[str, Limit] = {}
        self.costs: list[cp.Expression] = []
        self.bends: list[Square] = []  # the rest of the real cost
        self.charges: list[Square] = []  # on leaving the point; no part of the real cost
        self.strains: list[cp.Expression] = []
        self._add_pressures(elastic)
        injection = (
            self._add_pipes(tangent)
            + self._add_stations(modes)
            + self._add_wells()
            + self._add_storages(modes)
            + self._add_loads(shedding)
            + self._add_gfus(tangent)
        )
        if elastic and elastic.balance:
            injection += self._add_imbalance()
        self.balance = -injection == 0
        self.squares = self.bends + self.charges
        self.linear = Terms(
            sum(self.costs) + (elastic.price * sum(self.strains) if elastic else 0.0),
            [self.balance, self.friction, *(c for limit in self.limits.values() for c in limit.constraints)],
        )

    @property
    def terms(self) -> Terms:
        return self.linear + Terms(sum(square.cost for square in self.squares if square.weight.value.any()))

    def solution(self) -> Solution:
        """That of the last solve."""
        gfus = self.gfus
        return Solution(
            initial_pressure=_value(self.initial_pressure),
            pressure=_value(self.pressure),
            flow=_value(self.flow),
            packing=_value(self.packing),
            station_flow=_value(self.station_flow),
            supply=_value(self.supply),
            draw=_value(self.draw),
            column_draw=_value(self.column_draw),
            shed=_value(self.shed),
            mw=_value(gfus.mw),
            on=_value(gfus.on),
            ceiling_mw=_value(gfus.mw if gfus.ceiling_mw is None else gfus.ceiling_mw),
            price=COST_UNIT * np.reshape(self.balance.dual_value, self.balance.shape),
            friction_worth=COST_UNIT * np.reshape(self.friction.dual_value, self.friction.shape),
            worth={name: limit.worth() for name, limit in self.limits.items()},
            cost=float(sum(cost.value for cost in self.costs + self.bends)),
            strain=float(sum(strain.value for strain in self.strains)),
        )

    def _add_pressures(self, elastic: Elastic | None) -> None:
        mesh, time = self.mesh, self.time
        self.states = cp.Variable((mesh.points, time.size + time.dynamic))
        self.initial_pressure = self.states[:, :1]
        self.pressure = self.states[:, 1:] if time.dynamic else self.states
        give = None
        if elastic:
            worst = cp.Variable((1, time.size), nonneg=True)
            self.strains.append(cp.sum(worst))
            give = np.ones((mesh.points, 1)) @ worst
        self.limits["pressure"] = Limit(self.pressure, mesh.p_min, mesh.p_max, give)
        if time.dynamic:
            self._add_day_ends()

    def _add_day_ends(self) -> None:
        """The day may not live on linepack: a freely chosen pressure ends no lower than it began."""
        mesh, given = self.mesh, ~np.isnan(self.mesh.p_initial)
        held = (mesh.at(mesh.tail) + mesh.at(mesh.head)) @ mesh.volume / 2
        gain = self.states[:, [self.time.plan_steps]] - self.initial_pressure
        chosen = ~given & (held > 0)
        low = np.where(given, mesh.p_initial, np.where(chosen, mesh.p_min, -np.inf))
        self.limits["start"] = Limit(self.initial_pressure, low, np.where(given, mesh.p_initial, np.inf))
        self.limits["end"] = Limit(gain, np.where(given, -np.inf, 0.0), np.where(given | chosen, np.inf, 0.0))
        if held[given].any():
            self.limits["linepack"] = Limit(held.T @ gain, 0.0, np.inf)

    def _add_pipes(self, tangent: Tangent) -> cp.Expression:
        mesh, time = self.mesh, self.time
        tail, head = mesh.at(mesh.tail), mesh.at(mesh.head)
        both_ends, drop = (tail + head).T @ self.pressure, (tail - head).T @ self.pressure
        departure = cp.Variable(drop.shape)
        self.flow = cp.multiply(tangent.flow_per_sum, both_ends) + departure
        on_ray = cp.multiply(tangent.drop_per_sum, both_ends)
        self.friction = on_ray + cp.multiply(tangent.drop_per_departure, departure) - drop == 0
        self.charges.append(Square(tangent.charge, departure))
        self.packing = cp.Constant(np.zeros(drop.shape))
        if time.dynamic:
            self.packing = ((tail + head).T * (mesh.volume / 2)).tocsr() @ self.states @ time.rise
        one_way = self.case.pipes.one_way[mesh.pipe, None]
        for end, sign in (("inflow", 1), ("outflow", -1)):
            self.limits[end] = Limit(
                self.flow + sign * self.packing / 2, np.where(one_way, 0.0, -np.inf), np.inf
            )
        return (head - tail) @ self.flow - (head + tail) / 2 @ self.packing

    def _add_stations(self, modes: Modes) -> cp.Expression:
        mesh, time, stations = self.mesh, self.time, self.case.stations
        backward, inlet, outlet = (
            modes.backward[:, time.hour],
            mesh.at(stations.from_node),
            mesh.at(stations.to_node),
        )
        self.station_flow = flow = cp.Variable(backward.shape)
        low, high = stations.flow_min_kg_s[:, None], stations.flow_max_kg_s[:, None]
        low = np.where(backward | mesh.passive, low, np.maximum(low, 0.0))
        high = np.where(backward, np.minimum(high, 0.0), high)
        self.limits["station"] = Limit(flow, low / mesh.unit_kg_s, high / mesh.unit_kg_s)

        least, most = (
            np.where(backward, 1.0, ratio[:, None]) for ratio in (stations.ratio_min, stations.ratio_max)
        )
        ranged = (least < most) & np.isfinite(most)
        p_in, p_out = inlet.T @ self.pressure, outlet.T @ self.pressure
        self.limits["ratio_min"] = Limit(
            p_out - cp.multiply(least, p_in), 0.0, np.where(least < most, np.inf, 0.0)
        )
        excess = p_out - cp.multiply(np.where(ranged, most, 0.0), p_in)
        self.limits["ratio_max"] = Limit(excess, -np.inf, np.where(ranged, 0.0, np.inf))

        paid_kg = ~backward * (np.arange(time.size) < time.plan_steps) * mesh.unit_kg / time.steps_per_hour
        self.costs.append(total(paid_kg * stations.cost_per_kg[:, None], flow))
        fuel = cp.multiply(~backward * stations.fuel_fraction[:, None], flow)
        return (outlet - inlet) @ flow - mesh.at(stations.fuel_node) @ fuel

    def _add_wells(self) -> cp.Expression:
        mesh, wells = self.mesh, self.case.wells
        hour, to_columns = self.time.slots
        self.supply = cp.Variable((len(wells.names), len(hour)))
        low, high = (kg_s[:, hour] / mesh.unit_kg_s for kg_s in (wells.min_kg_s, wells.max_kg_s))
        self.limits["well"] = Limit(self.supply, low, high)
        paid = np.arange(len(hour)) < self.time.hours
        self.costs.append(total(paid * wells.cost_per_kg[:, None] * mesh.unit_kg, self.supply))
        if wells.cost_per_kg_s2_h.any():
            bend = paid * wells.cost_per_kg_s2_h[:, None] * mesh.unit_kg_s**2
            self.bends.append(Square(cp.Constant(bend), self.supply))
        return mesh.at(wells.node) @ self.supply @ to_columns

    def _add_storages(self, modes: Modes) -> cp.Expression:
        """One signed flow per hour, so that a storage cannot fill and draw at once."""
        mesh, storages = self.mesh, self.case.storages
        drawn = cp.Variable(modes.draw_low.shape)  # since the start
        self.draw = drawn @ (np.eye(self.time.hours) - np.eye(self.time.hours, k=1))
        most = np.repeat((storages.initial_kg - storages.min_kg)[:, None], self.time.hours, axis=1)
        most[:, -1] = 0.0
        least = (storages.initial_kg - storages.max_kg)[:, None]
        self.limits["drawn"] = Limit(drawn, least / mesh.unit_kg, most / mesh.unit_kg)
        self.limits["draw"] = Limit(self.draw, modes.draw_low, modes.draw_high)
        if storages.cost_per_kg.any():
            paying = storages.cost_per_kg > 0
            self.costs.append(
                total(storages.cost_per_kg[paying, None] * mesh.unit_kg, cp.abs(self.draw[paying]))
            )
        self.column_draw = self.draw @ self.time.spread
        hour, to_columns = self.time.slots
        if self.time.dynamic and len(storages.names) and len(later := hour[self.time.hours :]):
            helping = cp.Variable((len(storages.names), len(later)))
            self.limits["helping"] = Limit(helping, modes.draw_low[:, later], modes.draw_high[:, later])
            self.column_draw = cp.hstack([self.draw, helping]) @ to_columns
            drawn = cp.cumsum(self.column_draw[:, np.flatnonzero(self.time.call == SUSTAINED)], axis=1)
            most = (storages.initial_kg - storages.min_kg)[:, None]
            self.limits["helped"] = Limit(
                drawn / self.time.steps_per_hour, least / mesh.unit_kg, most / mesh.unit_kg
            )
        return mesh.at(storages.node) @ self.column_draw

    def _add_loads(self, shedding: Shedding) -> cp.Expression:
        load, allowed = self.case.nodes.load_kg_s / self.mesh.unit_kg_s, shedding.allowed
        self.shed = variable_at(allowed, nonneg=True)
        if allowed.any():
            self.limits["shed"] = Limit(self.shed, -np.inf, np.where(allowed, load, np.inf))
            self.limits["all_shed"] = Limit(cp.sum(self.shed, keepdims=True), -np.inf, shedding.most)
            self.costs.append(shedding.price * cp.sum(self.shed))
        return self.mesh.at(np.arange(self.mesh.nodes)) @ (self.shed - load) @ self.time.spread

    def _add_gfus(self, tangent: Tangent) -> cp.Expression:
        mesh, gfus = self.mesh, self.gfus
        burn = self._burn(gfus.mw, tangent.output)
        kg_s = (burn + cp.multiply(mesh.agreement.fuel.no_load, gfus.on)) @ self.time.spread
        if gfus.ceiling_mw is not None:
            kg_s += (self._burn(gfus.ceiling_mw, tangent.ceiling) - burn) @ self.time.called
        return -mesh.at(self.case.gfu_node) / mesh.unit_kg_s @ kg_s

    def _burn(self, mw: cp.Expression, tangent: FuelTangent) -> cp.Expression:
        """The fuel curve's tangent. A convex inequality would let gas that nobody wants vanish at a GFU."""
        fuel = self.mesh.agreement.fuel
        if not fuel.quadratic.any():
            return cp.multiply(fuel.linear, mw)
        self.charges.append(Square(tangent.curvature, mw - tangent.mw))
        return cp.multiply(tangent.slope, mw) - tangent.offset

    def _add_imbalance(self) -> cp.Expression:
        mesh = self.mesh
        lacking, surplus = (cp.Variable((mesh.nodes, self.time.size), nonneg=True) for _ in range(2))
        self.strains.append(cp.sum(lacking + surplus) / self.time.steps_per_hour)
        return mesh.at(np.arange(mesh.nodes)) @ (lacking - surplus)


def _value(expression: cp.Expression) -> Floats:
    return (
        np.array(expression.value, dtype=float).reshape(expression.shape)
        if expression.size
        else np.zeros(expression.shape)
    )
