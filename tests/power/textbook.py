"""Commitment on a lossless grid as one plain big-M model, which shares nothing with ours."""

import cvxpy as cp
import numpy as np

UNSERVED, REDISPATCH, TRIP = 1000, 10, 100


def random_fleet(seed, count, hours, buses="1", ramp_share=None):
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
        | ({} if ramp_share is None else dict(ramp_up_mw=ramp_share * size, initial_on_h=5))
        for number, size in enumerate(random.uniform(30, 150, count).tolist())
    ]
    shape = 0.55 + 0.25 * np.sin(np.arange(hours) * 2 * np.pi / hours) + random.normal(0, 0.04, hours)
    return units, shape * sum(unit["p_max_mw"] for unit in units)


def within(amount, limit):
    return [amount <= limit, amount >= -limit]


class Fleet:
    def __init__(self, units, hours):
        self.units = units
        self.on, self.p = cp.Variable((len(units), hours), boolean=True), cp.Variable((len(units), hours))
        self.cost, self.limits = 0, []
        for unit, on, p in zip(units, self.on, self.p, strict=True):
            change = cp.diff(cp.hstack([np.array([float(unit["initial_on_h"] > 0)]), on]))
            self.cost += cp.sum(unit["cost_per_mwh"] * p + unit["no_load_cost_per_h"] * on)
            self.cost += unit["startup_cost"] * cp.sum(cp.pos(change))
            self.limits += [p >= unit["p_min_mw"] * on, p <= unit["p_max_mw"] * on]
            self.limits += [on[later:] >= change[:-later] for later in range(1, unit["min_up_h"])]
            self.limits += [1 - on[later:] >= -change[:-later] for later in range(1, unit["min_down_h"])]
            if ramp := unit.get("ramp_up_mw"):  # at least p_min, so it also holds for a start and a stop
                self.limits += within(cp.diff(p), ramp)

    def column(self, key):
        return np.array([[unit[key]] for unit in self.units])

    def at(self, bus, p):
        return (self.column("bus")[:, 0] == bus).astype(float) @ p

    def optimum(self, extra=0):
        return cp.Problem(cp.Minimize(self.cost + extra), self.limits).solve(
            cp.HIGHS, mip_rel_gap=1e-5, threads=1
        )


def one_bus_optimum(units, load):
    fleet = Fleet(units, len(load))
    fleet.limits.append(cp.sum(fleet.p, axis=0) == load)
    return fleet.optimum()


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
