"""The cost of an outage by a polar AC model in Ipopt, which shares nothing with gridpipe but the case."""

import casadi
import networkx as nx
import numpy as np

from tests.builders import hourly

QUIET = dict(print_time=False, ipopt=dict(print_level=0, sb="yes", tol=1e-8, max_iter=300))


def move_prices(case):
    """Of a rise and of a fall, for units whose costs and limits are the same all day."""
    units = case.units
    fuel = units.cost_per_mwh + units.cost_per_mw2h * (units.p_min_mw + units.p_max_mw)
    given = units.redispatch_cost_per_mwh
    return np.where(np.isnan(given), fuel + units.gas_cost_per_mwh[:, 0], given), np.nan_to_num(given, nan=10)


class Island:
    """One hour of one island. The parameters are the loads, and the bounds hold the units' room."""

    def __init__(self, case, buses, lines):
        self.case = case
        self.buses = buses
        self.units = np.flatnonzero(np.isin(case.units.bus, buses))
        v, angle, shed, p_load, q_load = (casadi.SX.sym("x", len(buses)) for _ in range(5))
        up, down, trip, q, planned = (casadi.SX.sym("x", len(self.units)) for _ in range(5))
        at, base = {bus: place for place, bus in enumerate(buses)}, case.base_mva
        p_out = (1 - shed) * p_load + case.buses.shunt_mw[buses] / base * v**2
        q_out = (1 - shed) * q_load - case.buses.shunt_mvar[buses] / base * v**2
        for place, unit in enumerate(self.units):
            p_out[at[case.units.bus[unit]]] -= (planned + up - down - trip)[place]
            q_out[at[case.units.bus[unit]]] -= q[place]
        loading, branch = [], case.lines
        for line in lines:
            y = 1 / complex(branch.r_pu[line], branch.x_pu[line])
            ends = (at[branch.from_bus[line]], at[branch.to_bus[line]])
            sizes = (v[ends[0]] / branch.tap[line], v[ends[1]])
            across = angle[ends[0]] - angle[ends[1]] - branch.shift_rad[line]
            for end, own, turn in zip(ends, sizes, (across, -across), strict=True):
                both, cos, sin = sizes[0] * sizes[1], casadi.cos(turn), casadi.sin(turn)
                p_in = y.real * own**2 - both * (y.real * cos + y.imag * sin)
                q_in = -(y.imag + branch.b_pu[line] / 2) * own**2 - both * (y.real * sin - y.imag * cos)
                p_out[end] += p_in
                q_out[end] += q_in
                loading.append((p_in**2 + q_in**2) * (base / branch.emergency_rating_mva[line]) ** 2)
        price = casadi.SX.sym("price")  # 1, or 0 where units move for free
        rise, fall = (each[self.units] for each in move_prices(case))
        moving = (
            casadi.dot(rise, up) + casadi.dot(fall, down + trip) + case.trip_cost_per_mwh * casadi.sum1(trip)
        )
        problem = dict(
            x=casadi.vertcat(v, angle, shed, up, down, trip, q),
            p=casadi.vertcat(p_load, q_load, planned, price),
            f=price * moving + case.unserved_cost_per_mwh * casadi.dot(shed, p_load),
            g=casadi.vertcat(p_out, q_out, angle[0], *loading, planned + up - down - trip),
        )
        self.solver, self.limits = casadi.nlpsol("hour", "ipopt", problem, QUIET), len(loading)

    def cost(self, hour, on, p_mw, up_mw, down_mw, price, least_mw=None, most_mw=None):
        """In $, or None if Ipopt finds no state. It branches on a unit that ends below its minimum."""
        least_mw, most_mw = (0 * p_mw, p_mw + up_mw) if least_mw is None else (least_mw, most_mw)
        cost, mw = self._solved(hour, on * (most_mw > 0), p_mw, up_mw, down_mw, price, least_mw, most_mw)
        minimum_mw = price * on * self.case.units.minimum_mw[:, hour] * (most_mw > 0)
        if cost is None or not len(below := self.units[mw < minimum_mw[self.units] - 1e-3]):
            return cost
        it = np.arange(len(on)) == below[0]
        ways = (np.where(it, minimum_mw, least_mw), most_mw), (least_mw, most_mw * ~it)
        costs = [self.cost(hour, on, p_mw, up_mw, down_mw, price, *way) for way in ways]
        return min((cost for cost in costs if cost is not None), default=None)

    def _solved(self, hour, on, p_mw, up_mw, down_mw, price, least_mw, most_mw):
        case, buses, base = self.case, self.buses, self.case.base_mva
        on, p, up, down = on[self.units], *(mw[self.units] / base for mw in (p_mw, up_mw, down_mw))
        load, none, idle = case.buses.load_mw[buses, hour] / base, np.zeros(len(buses)), 0 * p
        q_min, q_max = (
            on * mvar[self.units] / base
            for mvar in (case.units.q_min_mvar.clip(max=0), case.units.q_max_mvar.clip(0))
        )
        found = self.solver(
            x0=np.concatenate([none + 1, none, none, idle, idle, idle, idle]),
            lbx=np.concatenate([case.buses.v_min_pu[buses], none - np.inf, none, idle, idle, idle, q_min]),
            ubx=np.concatenate(
                [case.buses.v_max_pu[buses], none + np.inf, load > 0, up, down, (p - down).clip(0), q_max]
            ),
            lbg=[0] * (2 * len(buses) + 1)
            + [-np.inf] * self.limits
            + list(least_mw[self.units] / base - 1e-7),
            ubg=[0] * (2 * len(buses) + 1) + [1] * self.limits + list(most_mw[self.units] / base + 1e-7),
            p=np.concatenate([load, case.buses.load_mvar[buses, hour] / base, p, [price]]),
        )
        mw = base * np.array(found["g"])[-len(self.units) :, 0]
        return base * float(found["f"]) if self.solver.stats()["success"] else None, mw


def score(case, dispatch, lost_lines):
    """What an outage costs under a run's dispatch table, less what it would cost under any."""
    plan = [hourly(dispatch, column).to_numpy() for column in ("on", "p_mw", "up_mw", "down_mw")]
    lines = [line for line in range(len(case.lines.names)) if line not in lost_lines]
    graph = nx.Graph(list(zip(case.lines.from_bus[lines], case.lines.to_bus[lines], strict=True)))
    graph.add_nodes_from(range(len(case.buses.names)))
    total = np.zeros(case.hours)
    for buses in map(sorted, nx.connected_components(graph)):
        if not np.isin(case.units.bus, buses).any():
            continue
        island = Island(case, buses, [line for line in lines if case.lines.from_bus[line] in buses])
        for hour in range(case.hours):
            on, p, up, down = (part[:, hour] for part in plan)
            dark = case.unserved_cost_per_mwh * case.buses.load_mw[buses, hour].sum()
            tripping = (move_prices(case)[1] * p + case.trip_cost_per_mwh * (p - down))[island.units].sum()
            cost = island.cost(hour, on, p, up, down, 1) if on[island.units].any() else None
            cost = dark + tripping if cost is None else cost
            best = (
                island.cost(hour, 1 + 0 * on, 0 * p, case.units.available_mw[:, hour], 0 * p, 0)
                if cost > 1
                else 0
            )
            total[hour] += cost - (dark if best is None else best)
    return total.clip(0).sum()
