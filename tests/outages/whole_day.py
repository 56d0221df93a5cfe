"""Small seeded days, and one mixed-integer program of the plan and of the whole day after each single outage.

It is written from the manual, on DC flow, and shares no code with gridpipe. It reads a power case as
`tests.builders.scenario` takes it. It knows lossless lines, thermal units with linear costs and constant
limits, and batteries with the default `reserve_h` and `min_mwh`.

An island in which no unit runs is dark. That needs no row here: its balance sheds all of its load, and 0 MW
is always within a battery's room.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

FALL_COST = 10.0
TRIP_COST = 100.0
NO_LIMIT = 1e4


def seeded_day(seed):
    """A power case and the terms of its agreement. A cheap unit at bus 1 serves load behind tight lines."""
    rng = np.random.default_rng(seed)

    def whole(low, high):
        return int(rng.integers(round(low), round(high) + 1))

    units_fail = seed % 3 == 1  # which doubles the program, so those days are short
    hours, n_buses = whole(4, 4 if units_fail else 6), whole(3, 4)
    shape = rng.uniform(0.45, 0.8, hours)
    shape[whole(1, hours - 2)] = 1.0
    has_spur = n_buses == 4 and rng.random() < 0.6
    peaks = [whole(0, 25), whole(45, 75), whole(35, 60), whole(10, 30)][:n_buses]
    buses = [dict(name=f"b{i + 1}", load_mw=(mw * shape).round(1).tolist()) for i, mw in enumerate(peaks)]

    imported = sum(peaks[1:])
    if rng.random() < 0.6:
        routes = [(1, 2, 0.55), (1, 3, 0.55), (2, 3, 0.4)] + [(1, 2, 0.4)] * (rng.random() < 0.3)
    else:
        routes = [(1, 2, 0.5), (1, 2, 0.5), (2, 3, 0.35), (2, 3, 0.35)]
    if n_buses == 4:
        routes += [(3, 4, 0.45)] if has_spur else [(3, 4, 0.3), (2, 4, 0.3)]
    lines = [
        dict(name=f"L{i + 1}", from_bus=f"b{a}", to_bus=f"b{b}", x_pu=whole(10, 20) / 1e4)
        | dict(rating_mva=round(share * imported * rng.uniform(0.85, 1.1)))
        for i, (a, b, share) in enumerate(routes)
    ]

    def unit(name, bus, mw, minimum, ramp, price):
        return dict(
            name=name,
            bus=f"b{bus}",
            p_max_mw=round(mw),
            p_min_mw=round(mw * rng.uniform(*minimum)),
            ramp_up_mw=round(mw * rng.uniform(*ramp)),
            corrective_up_mw=round(mw * rng.uniform(0.3, 0.9)),
            corrective_down_mw=round(mw * rng.uniform(0.3, 0.9)),
            cost_per_mwh=whole(*price),
            no_load_cost_per_h=whole(30, 250),
            startup_cost=whole(50, 500),
            min_up_h=whole(1, 3),
            min_down_h=whole(1, 3),
            initial_on_h=4,
        )

    units = [
        unit("base", 1, sum(peaks) * rng.uniform(0.8, 1), (0.3, 0.55), (0.2, 0.4), (10, 20)),
        unit("slow", 2, whole(45, 70), (0.15, 0.5), (0.12, 0.3), (25, 45)),
        unit("fast", 3, whole(45, 65), (0.05, 0.25), (0.8, 1), (55, 95)),
        unit("block", n_buses, whole(25, 45), (0.55, 0.8), (0.3, 0.6), (30, 60)),
        unit("peaker", 2, whole(20, 35), (0.1, 0.3), (0.8, 1), (90, 140)),
    ][: whole(n_buses, 5)]
    for row in units[3:]:
        row["initial_on_h"] = int(rng.choice([-4, -1, 4]))
    if seed % 4 == 2:
        for row in units:
            row["redispatch_cost_per_mwh"] = whole(5, 25)

    power = dict(buses=buses, lines=lines, units=units, unserved_cost_per_mwh=100 * whole(6, 15))
    if seed % 5 != 4:
        mw = whole(15, 30)
        battery = dict(name="battery", bus=f"b{whole(2, n_buses)}", discharge_mw=mw)
        power["storage_units"] = [
            battery | dict(energy_mwh=whole(mw, 2.5 * mw), loss_per_h=whole(0, 1) / 100)
        ]
    terms = dict(hours=hours, k=1, outages=["lines", "units"] if units_fail else ["lines"])
    return power, terms | {5: dict(outage_weight=0.0), 8: dict(outage_weight=1.0)}.get(seed % 10, {})


class Thermal:
    """A row of `units`, with the manual's defaults."""

    def __init__(self, row):
        self.name, self.bus = row["name"], row["bus"]
        self.low, self.high = row.get("p_min_mw", 0), row["p_max_mw"]
        self.ramp = min(row.get("ramp_up_mw", NO_LIMIT), self.high)  # down too
        self.edge = max(self.ramp, self.low)  # the most in the first and in the last hour on
        self.most_up = row.get("corrective_up_mw", self.ramp)
        self.most_down = row.get("corrective_down_mw", self.ramp)
        self.price, self.no_load = row.get("cost_per_mwh", 0), row.get("no_load_cost_per_h", 0)
        self.start_cost = row.get("startup_cost", 0)
        self.min_up, self.min_down = row.get("min_up_h", 1), row.get("min_down_h", 1)
        initial_h = row.get("initial_on_h", self.min_up)
        self.was_on = int(initial_h > 0)
        self.held_h = max((self.min_up if self.was_on else self.min_down) - abs(initial_h), 0)
        self.rise_cost = row.get("redispatch_cost_per_mwh", max(self.price, 0))
        self.fall_cost = row.get("redispatch_cost_per_mwh", FALL_COST)


class Battery:
    """A row of `storage_units`, with the manual's defaults."""

    efficiency = 0.95
    rise_cost = fall_cost = 10.0

    def __init__(self, row):
        self.name, self.bus = row["name"], row["bus"]
        self.high, self.full = row["discharge_mw"], row["energy_mwh"]
        self.initial, self.keeps = row.get("initial_mwh", self.full / 2), 1 - row.get("loss_per_h", 0)


@dataclass(frozen=True)
class Planned:
    """One unit's variables in the plan, by hour. A battery has no `on` and no `stop`."""

    p: cp.Expression
    up: cp.Expression
    down: cp.Expression
    on: cp.Expression | None = None
    stop: cp.Expression | None = None


@dataclass(frozen=True)
class Solution:
    """`on` and `p_mw` are by unit, and `outage_cost` and `shed_mwh` by outage."""

    in_all: float
    plan_cost: float
    plan_shed_mwh: float
    on: dict
    p_mw: dict
    outage_cost: dict
    shed_mwh: dict


class WholeDay:
    """`margin_mw` is added to every rating, for what DC flow does not see of exact AC."""

    def __init__(self, power, terms, margin_mw=0.0):
        self.hours, self.margin_mw = terms["hours"], margin_mw
        self.buses = [bus["name"] for bus in power["buses"]]
        self.load = np.array([np.broadcast_to(b.get("load_mw", 0.0), self.hours) for b in power["buses"]])
        self.lines = power.get("lines", [])
        self.units = [*map(Thermal, power["units"]), *map(Battery, power.get("storage_units", []))]
        self.shed_cost = power.get("unserved_cost_per_mwh", 1000)
        failing = dict(lines=[line["name"] for line in self.lines], units=[unit.name for unit in self.units])
        self.outages = [name for kind in terms.get("outages", ["lines"]) for name in failing[kind]]
        self.weight = terms.get("outage_weight", 1 / len(self.outages))

    def cheapest(self, unavoidable_mw=None):
        """The plan that costs least in all. `unavoidable_mw` is by outage, and by default our own."""
        return self._best(Program(self), unavoidable_mw)

    def cost_of(self, on, p_mw, unavoidable_mw=None, tolerance_mw=1e-3):
        """A given plan with its best responses, or None if it breaks a rule."""
        program = Program(self)
        program.hold_plan(on, p_mw, tolerance_mw)
        return self._best(program, unavoidable_mw, every_response_best=True)

    def allows(self, on, p_mw, outage, x_mw, shed_mw, stopped=None, tolerance_mw=0.01):
        """Whether the plan can answer so. `shed_mw` is bus by hour, and `stopped` is 1 where tripped."""
        program = Program(self)
        program.hold_plan(on, p_mw, tolerance_mw)
        response = program.respond(outage)
        program.rows += [cp.abs(response.shed - shed_mw) <= tolerance_mw]
        program.rows += [cp.abs(response.x[name] - mw) <= tolerance_mw for name, mw in x_mw.items()]
        if stopped is not None:
            program.rows += [runs == on[name] * (1 - stopped[name]) for name, runs in response.runs.items()]
        return program.minimise(0) is not None

    def least_shed_mw(self, outage, hour):
        """What that hour must shed under any plan."""
        program = Program(self)
        return program.minimise(cp.sum(program.respond(outage).shed[:, hour]))

    def unavoidable_mw(self, outage):
        """What each hour sheds with every unit that may be on anywhere from 0 to its top."""
        rows, x = [], {}
        for unit in self.units:
            x[unit.name], top = (
                cp.Variable(self.hours),
                np.full(self.hours, unit.high * (unit.name != outage)),
            )
            if isinstance(unit, Thermal) and not unit.was_on:
                top[: unit.held_h] = 0
            rows += [x[unit.name] <= top, x[unit.name] >= -top * isinstance(unit, Battery)]
        shed = self.dc_flow(rows, x, outage)
        minimise(cp.sum(shed), rows)
        return shed.value.sum(axis=0)

    def dc_flow(self, rows, x, outage=None):
        """Adds the grid's rows for these outputs, and returns the shed load."""
        shed, angle = cp.Variable(self.load.shape, nonneg=True), cp.Variable(self.load.shape)
        surplus = [
            shed[i] - self.load[i] + sum(x[unit.name] for unit in self.units if unit.bus == bus)
            for i, bus in enumerate(self.buses)
        ]
        for line in self.lines:
            if line["name"] != outage:
                i, j = self.buses.index(line["from_bus"]), self.buses.index(line["to_bus"])
                flow = (angle[i] - angle[j]) * (1e-3 / line["x_pu"])
                rating = line.get("rating_mva", NO_LIMIT) + self.margin_mw
                rows += [flow <= rating, flow >= -rating]
                surplus[i], surplus[j] = surplus[i] - flow, surplus[j] + flow
        rows += [shed <= self.load, *(mw == 0 for mw in surplus)]
        return shed

    def _best(self, program, unavoidable_mw, every_response_best=False):
        unavoidable_mw = unavoidable_mw or {name: self.unavoidable_mw(name) for name in self.outages}
        responses = {name: program.respond(name) for name in self.outages}
        scores = cp.hstack(
            [r.cost - self.shed_cost * sum(unavoidable_mw[name]) for name, r in responses.items()]
        )
        in_all = program.cost + cp.max(scores) + self.weight * cp.sum(scores)
        if program.minimise(cp.sum(scores) + program.cost if every_response_best else in_all) is None:
            return None
        return Solution(
            in_all=float(in_all.value),
            plan_cost=float(program.cost.value),
            plan_shed_mwh=program.shed.value.sum(),
            on={name: unit.on.value.round() for name, unit in program.plan.items() if unit.on is not None},
            p_mw={name: unit.p.value for name, unit in program.plan.items()},
            outage_cost={name: float(response.cost.value) for name, response in responses.items()},
            shed_mwh={name: response.shed.value.sum() for name, response in responses.items()},
        )


@dataclass(frozen=True)
class Response:
    x: dict
    runs: dict
    shed: cp.Expression
    cost: cp.Expression


class Program:
    """The rows of the plan, and of each response that is asked for."""

    def __init__(self, day):
        self.day, self.rows, self.cost = day, [], 0
        self.plan = {
            unit.name: self._plan_thermal(unit) if isinstance(unit, Thermal) else self._plan_battery(unit)
            for unit in day.units
        }
        self.shed = day.dc_flow(self.rows, {name: unit.p for name, unit in self.plan.items()})
        self.cost += day.shed_cost * cp.sum(self.shed)

    def hold_plan(self, on, p_mw, tolerance_mw):
        for name, unit in self.plan.items():
            self.rows += [cp.abs(unit.p - p_mw[name]) <= tolerance_mw]
            self.rows += [] if unit.on is None else [unit.on == on[name]]

    def respond(self, outage):
        x, runs, cost = {outage: cp.Constant(np.zeros(self.day.hours))}, {}, 0
        for unit in self.day.units:
            if unit.name == outage:
                continue
            plan, (rise, fall) = self.plan[unit.name], self._amounts(2)
            mw = x[unit.name] = plan.p + rise - fall
            self.rows += [rise <= plan.up]
            cost += cp.sum(unit.rise_cost * rise + unit.fall_cost * fall)
            if isinstance(unit, Thermal):
                runs[unit.name] = self._run_or_trip(unit, plan, mw)
                cost += TRIP_COST * cp.sum(cp.pos(fall - plan.down))
            else:
                self.rows += [fall <= plan.down]
                self._level(unit, mw)
        shed = self.day.dc_flow(self.rows, x, outage)
        return Response(x, runs, shed, cost + self.day.shed_cost * cp.sum(shed))

    def minimise(self, cost):
        return minimise(cost, self.rows)

    def _plan_thermal(self, unit):
        on, (p, up, down, start, stop) = self._flags(), self._amounts(5)
        self.rows += [
            start - stop == on - before(on, unit.was_on),
            self._last(unit.min_up) @ start <= on,
            self._last(unit.min_down) @ stop <= 1 - on,
            p + up <= unit.high * on,
            p - down >= unit.low * on,
            up <= unit.most_up * on,
            down <= unit.most_down * on,
            p[1:] - p[:-1] <= unit.ramp * on[:-1] + unit.edge * start[1:],
            p[:-1] - p[1:] <= unit.ramp * on[1:] + unit.edge * stop[1:],
            p[0] <= (unit.high if unit.was_on else unit.edge),
        ]
        self.rows += [on[: unit.held_h] == unit.was_on] if unit.held_h else []
        self.cost += cp.sum(unit.no_load * on + unit.price * p + unit.start_cost * start)
        return Planned(p, up, down, on, stop)

    def _plan_battery(self, unit):
        p, (up, down) = cp.Variable(self.day.hours), self._amounts(2)
        level = self._level(unit, p)
        kept = unit.keeps * before(level, unit.initial)
        self.rows += [
            level[-1] >= unit.initial,
            p + up <= unit.high,
            p + up <= unit.efficiency * kept,
            down - p <= unit.high,
            down - p <= (unit.full - kept) / unit.efficiency,
        ]
        return Planned(p, up, down)

    def _run_or_trip(self, unit, plan, x):
        runs, (trips,) = self._flags(), self._amounts(1)
        tripped = plan.on - runs
        self.rows += [
            tripped >= 0,
            trips >= tripped - before(tripped, 0),
            self._last(unit.min_down) @ trips <= 1 - runs,
            x >= unit.low * runs,
            x <= unit.high * runs,
            x[1:] - x[:-1] <= unit.ramp * runs[:-1] + unit.edge * (1 - runs[:-1]),
            x[:-1] - x[1:] <= unit.ramp * runs[1:] + unit.high * (1 - runs[1:]),
            x[:-1] <= unit.high * plan.on[:-1] - (unit.high - unit.edge) * plan.stop[1:],
            x[0] <= (unit.high if unit.was_on else unit.edge),
        ]
        return runs

    def _level(self, unit, mw):
        charging, (charge, discharge, level) = self._flags(), self._amounts(3)
        stored = unit.efficiency * charge - discharge / unit.efficiency
        self.rows += [
            mw == discharge - charge,
            charge <= unit.high * charging,
            discharge <= unit.high * (1 - charging),
            level == unit.keeps * before(level, unit.initial) + stored,
            level <= unit.full,
        ]
        return level

    def _flags(self):
        return cp.Variable(self.day.hours, boolean=True)

    def _amounts(self, count):
        return [cp.Variable(self.day.hours, nonneg=True) for _ in range(count)]

    def _last(self, hours):
        """Sums each hour with the `hours` - 1 before it."""
        return np.tri(self.day.hours) - np.tri(self.day.hours, k=-hours)


def before(hourly, first):
    return cp.hstack([np.array([first]), hourly[:-1]])


def minimise(cost, rows):
    """The least cost, to 0.01%, or None if the rows cannot be kept."""
    problem = cp.Problem(cp.Minimize(cost), rows)
    problem.solve(solver=cp.SCIPY, scipy_options=dict(method="highs"))
    assert problem.status in (cp.OPTIMAL, cp.INFEASIBLE), problem.status
    return problem.value if problem.status == cp.OPTIMAL else None
