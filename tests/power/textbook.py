"""Commitment on a lossless grid as plain big-M models, which share nothing with ours."""

from itertools import product

import cvxpy as cp
import highspy
import numpy as np
from scipy.optimize import linprog

UNSERVED, REDISPATCH, TRIP = 1000, 10, 100


def random_fleet(seed, count, hours, buses="1"):
    """The units, and a total load that they can meet."""
    random = np.random.default_rng(seed)
    units = [
        dict(
            name=f"U{number}",
            bus=buses[number % len(buses)],
            p_min_mw=0.35 * size,
            p_max_mw=size,
            cost_per_mwh=random.uniform(15, 45),
            no_load_cost_per_h=3 * size,
            startup_cost=random.uniform(2, 12) * size,
            min_up_h=int(random.integers(1, 5)),
            min_down_h=int(random.integers(1, 4)),
            initial_on_h=-5,
        )
        for number, size in enumerate(random.uniform(30, 150, count).tolist())
    ]
    shape = 0.55 + 0.25 * np.sin(np.arange(hours) * 2 * np.pi / hours) + random.normal(0, 0.04, hours)
    return units, shape * sum(unit["p_max_mw"] for unit in units)


def slow_fleet(seed, count, hours=24):
    """Slow ramps, long minimum times, cold starts, and a first hour beyond the cheap units alone."""
    random, (units, load) = np.random.default_rng([seed, 1]), random_fleet(seed, count, hours)
    share = load[0] / sum(unit["p_max_mw"] for unit in units)
    for number, unit in enumerate(units):
        size, is_on = unit["p_max_mw"], number % 4 != 3
        unit |= dict(
            ramp_up_mw=random.uniform(0.1, 0.35) * size,
            ramp_down_mw=random.uniform(0.15, 0.35) * size,
            startup_ramp_mw=random.uniform(0.35, 0.5) * size,
            shutdown_ramp_mw=random.uniform(0.35, 0.5) * size,
            min_up_h=int(random.integers(1, 9)),
            min_down_h=int(random.integers(1, 7)),
            shutdown_cost=random.uniform(0, 2) * size,
            initial_on_h=int(random.integers(1, 9)) * (1 if is_on else -1),
            initial_mw=is_on * size * float(np.clip(share / 0.75 + random.uniform(-0.15, 0.1), 0.35, 1)),
        )
    cold = [
        dict(unit=unit["name"], after_off_h=unit["min_down_h"] + 3, cost=2 * unit["startup_cost"])
        for unit in units[::3]
    ]
    return units, load, cold


def within(amount, limit):
    return [amount <= limit, amount >= -limit]


class Fleet:
    def __init__(self, units, hours, cold=()):
        self.units, column = units, self.column
        on, start, stop = (cp.Variable((len(units), hours), boolean=True) for _ in range(3))
        self.on, self.p = on, (p := cp.Variable(on.shape))
        was_on = cp.hstack([column("initial_on_h") > 0, on[:, :-1]])
        before = cp.hstack([column("initial_mw", 0), p[:, :-1]])
        self.limits = [on - was_on == start - stop, start + stop <= 1]
        self.limits += [p >= cp.multiply(column("p_min_mw"), on), p <= cp.multiply(column("p_max_mw"), on)]
        if "ramp_up_mw" in units[0]:
            self.limits += [
                p - before
                <= cp.multiply(column("ramp_up_mw"), was_on) + cp.multiply(column("startup_ramp_mw"), start),
                before - p
                <= cp.multiply(column("ramp_down_mw"), on) + cp.multiply(column("shutdown_ramp_mw"), stop),
            ]
        ago = np.subtract.outer(np.arange(hours), np.arange(hours))
        for row, unit in enumerate(units):
            held = unit["initial_on_h"]
            self.limits += [
                ((ago >= 0) & (ago < unit["min_up_h"])) @ start[row]
                + (np.arange(hours) < (held > 0) * (unit["min_up_h"] - held))
                <= on[row],
                ((ago >= 0) & (ago < unit["min_down_h"])) @ stop[row]
                + (np.arange(hours) < (held < 0) * (unit["min_down_h"] + held))
                <= 1 - on[row],
            ]
        prices = dict(cost_per_mwh=p, no_load_cost_per_h=on, startup_cost=start, shutdown_cost=stop)
        self.cost = sum(cp.sum(cp.multiply(column(key, 0), amount)) for key, amount in prices.items())
        for step in cold:
            row = [unit["name"] for unit in units].index(step["unit"])
            held, window = units[row]["initial_on_h"], step["after_off_h"]
            ran_lately = ((ago >= 1) & (ago <= window)) @ on[row] + (np.arange(hours) < window + min(held, 0))
            self.cost += (step["cost"] - units[row]["startup_cost"]) * cp.sum(cp.pos(start[row] - ran_lately))

    def column(self, key, default=None):
        return np.array([[unit.get(key, default)] for unit in self.units])

    def at(self, bus, p):
        return (self.column("bus")[:, 0] == bus).astype(float) @ p

    def optimum(self, extra=0, gap=1e-5):
        highspy.Highs.resetGlobalScheduler(True)
        return cp.Problem(cp.Minimize(self.cost + extra), self.limits).solve(
            cp.HIGHS, mip_rel_gap=gap, threads=1
        )


def one_bus_optimum(units, load, cold=(), gap=1e-5):
    fleet, shed = Fleet(units, len(load), cold), cp.Variable(len(load), nonneg=True)
    fleet.limits.append(cp.sum(fleet.p, axis=0) + shed == load)
    return fleet.optimum(UNSERVED * cp.sum(shed), gap)


def towns_optimum(units, loads, rating_mw):
    """Each town hangs on a hub by two lines, and any one line may be out for the whole day."""
    fleet, worst = Fleet(units, len(loads["A"])), cp.Variable()

    def carry(p, shed, weak_town=None):
        fleet.limits.append(cp.sum(p, axis=0) + sum(shed.values()) == sum(loads.values()))
        for town, load in loads.items():
            lines = 1 if town == weak_town else 2
            fleet.limits += within(load - shed[town] - fleet.at(town, p), lines * rating_mw)

    carry(fleet.p, dict.fromkeys(loads, 0))
    for weak_town in loads:
        up, down, trip = (cp.Variable(fleet.p.shape, nonneg=True) for _ in range(3))
        shed = {town: cp.Variable(len(load), nonneg=True) for town, load in loads.items()}
        carry(fleet.p + up - down - trip, shed, weak_town)
        fleet.limits += [
            up <= fleet.column("corrective_up_mw"),
            fleet.p + up <= cp.multiply(fleet.column("p_max_mw"), fleet.on),
            fleet.p - down >= cp.multiply(fleet.column("p_min_mw"), fleet.on),
            down + trip <= fleet.p,
            cp.sum(REDISPATCH * (up + down + trip) + TRIP * trip) + UNSERVED * cp.sum(sum(shed.values()))
            <= worst,
        ]
    return fleet.optimum(worst)


def scarce_gas(seed):
    """Two or three lumpy GFUs and dear oil on one bus. Gas feeds only some of them, from a cheap and a dearer
    well. On odd seeds a storage can move gas from hour to hour."""
    random = np.random.default_rng(seed)
    count, hours = (3, 3) if seed % 3 else (2, 4)
    size = random.uniform(30, 80, count)
    gfus = [
        dict(
            name=f"G{n}",
            capacity_mw=mw,
            kg_s_per_mw=random.uniform(0.04, 0.065),
            no_load_kg_s=random.uniform(0, 0.2),
            delivery_point="hub",
        )
        for n, mw in enumerate(size.tolist())
    ]
    units = [
        dict(
            name=gfu["name"],
            bus="1",
            p_min_mw=random.uniform(0.6, 0.95) * gfu["capacity_mw"],
            p_max_mw=gfu["capacity_mw"],
            cost_per_mwh=2,
            startup_cost=random.uniform(0, 300),
            initial_on_h=-5,
        )
        for gfu in gfus
    ]
    oil = dict(name="oil", bus="1", p_max_mw=400, cost_per_mwh=random.uniform(80, 150), must_run=True)
    gas_kg_s = random.uniform(0.3, 0.75) * sum(gfu["capacity_mw"] * gfu["kg_s_per_mw"] for gfu in gfus)
    wells = [
        dict(name=name, node="hub", max_kg_s=share * gas_kg_s, cost_per_kg=price)
        for name, share, price in (("cheap", 0.6, 0.12), ("dear", 0.4, random.uniform(0.15, 0.3)))
    ]
    storages = [
        dict(
            name="S",
            node="hub",
            max_kg=1e6,
            initial_kg=5e5,
            fill_max_kg_s=random.uniform(0.2, 0.6) * gas_kg_s,
        )
    ]
    load = (random.uniform(0.7, 1.3, hours) * size.sum()).tolist()
    power = dict(buses=[dict(name="1", load_mw=load)], units=[*units, oil], unserved_cost_per_mwh=UNSERVED)
    gas = dict(nodes=[dict(name="hub", p_max_bar=60)], wells=wells, storages=storages * (seed % 2))
    return power, gas, dict(hours=hours, gfus=gfus)


def scarce_gas_optimum(power, gas, terms):
    """A linear program for each commitment, with the units, two wells and gas from storage."""
    (*units, oil), gfus, hours = power["units"], terms["gfus"], terms["hours"]
    stored = sum(storage["fill_max_kg_s"] for storage in gas["storages"])
    cost = (
        [unit["cost_per_mwh"] for unit in (*units, oil)]
        + [3600 * well["cost_per_kg"] for well in gas["wells"]]
        + [0]
    )
    balances = [[1] * (len(units) + 1) + [0, 0, 0], [-gfu["kg_s_per_mw"] for gfu in gfus] + [0, 1, 1, 1]]
    refilled = np.tile(np.eye(len(cost))[-1], hours)[None]
    best = np.inf
    for bits in product([0, 1], repeat=len(units) * hours):
        on = np.reshape(bits, (hours, len(units)))
        others = [(0, oil["p_max_mw"]), *((0, well["max_kg_s"]) for well in gas["wells"]), (-stored, stored)]
        bounds = [
            limit
            for now in on
            for limit in [(u["p_min_mw"] * x, u["p_max_mw"] * x) for u, x in zip(units, now, strict=True)]
            + others
        ]
        needs = np.column_stack([power["buses"][0]["load_mw"], on @ [gfu["no_load_kg_s"] for gfu in gfus]])
        found = linprog(
            np.tile(cost, hours), refilled, [0], np.kron(np.eye(hours), balances), needs.ravel(), bounds
        )
        starts = np.diff(on, axis=0, prepend=0).clip(0) @ [unit["startup_cost"] for unit in units]
        best = min(best, found.fun + starts.sum()) if found.success else best
    return best
