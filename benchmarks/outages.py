"""The worst pair of lines over 24 hours, against a plain CVXPY loop over all pairs and hours

The plan is the cheapest with every unit on, secured against the worst single lines.
"""

from dataclasses import fields, replace
from itertools import combinations

import cvxpy as cp
import numpy as np

import gridpipe
from benchmarks import networks
from benchmarks.measuring import measured, scratch
from gridpipe.cases.power.read import read_power
from gridpipe.models.outages import topology
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.network import IMBALANCE_FACTOR, cones, flow_limits
from tests.outages.plans import cheapest, verdict


class Hour:
    """One hour without some lines, compiled once for all hours. Power is in per unit."""

    def __init__(self, case, outage):
        island = topology.islands(case, outage)
        self.case, self.supplied = case, topology.supplied(case, island)
        floating = topology.cut_off(case, island, topology.islands(case, ()))
        kept = topology.in_service(case, outage)
        lines = replace(
            case.lines, **{f.name: np.asarray(getattr(case.lines, f.name))[kept] for f in fields(case.lines)}
        )
        grid, units, buses = Grid(replace(case, lines=lines)), len(case.units.names), len(island)
        state, moves, shed = (
            cp.Variable((grid.size, 1)),
            cp.Variable((3, units), nonneg=True),
            cp.Variable(buses, nonneg=True),
        )
        q, lack = cp.Variable(units), cp.Variable((2, buses))
        self.start, self.on, self.load = cp.Parameter(units), cp.Parameter(units), cp.Parameter((2, buses))
        self.room, self.cost = cp.Parameter((3, units)), cp.Parameter((3, units))
        made = (self.start + moves[0] - moves[1] - moves[2], q)
        limits = [
            *(
                flow @ state[:, 0] + cp.multiply(self.load[n], 1 - shed)
                == grid.unit_at_bus @ made[n] + lack[n]
                for n, flow in enumerate((grid.s_bus.real, grid.s_bus.imag))
            ),
            moves <= self.room,
            shed <= 1,
            q >= cp.multiply(np.minimum(case.units.q_min_mvar, 0) / case.base_mva, self.on),
            q <= cp.multiply(np.maximum(case.units.q_max_mvar, 0) / case.base_mva, self.on),
            grid.w @ state[:, 0] >= (case.buses.v_min_pu * ~floating) ** 2,
            grid.w @ state[:, 0] <= case.buses.v_max_pu**2,
            *cones(grid, state),
            *flow_limits(grid, state, lines.emergency_rating_mva, np.ones((kept.sum(), 1), dtype=bool)),
        ]
        lost = self.load[0] @ shed + IMBALANCE_FACTOR * cp.sum(cp.abs(lack))
        self.problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(self.cost, moves)) + lost), limits)

    def solve(self, hour, on, start_mw, room_mw, cost_per_mwh):
        case = self.case
        load = np.array([case.buses.load_mw[:, hour], case.buses.load_mvar[:, hour]]) * self.supplied
        self.load.value, self.start.value, self.room.value = (
            x / case.base_mva for x in (load, start_mw, np.array(room_mw))
        )
        self.on.value, self.cost.value = on, np.array(cost_per_mwh) / case.unserved_cost_per_mwh
        return self.problem.solve(cp.CLARABEL) * case.unserved_cost_per_mwh * case.base_mva


def plain_loop(case, terms, dispatch):
    """Load that no schedule could save is solved for only where the set might otherwise be the worst."""
    ramp, zero, worst = case.units.redispatch_cost_per_mwh, np.zeros(len(case.units.names)), ((), 0.0)
    lines = np.flatnonzero(case.lines.may_fail).tolist()
    for outage in [*combinations(lines, 1), *combinations(lines, 2)]:
        model = Hour(case, outage)
        hours = zip(dispatch.on.T, dispatch.p_mw.T, dispatch.up_mw.T, dispatch.down_mw.T, strict=True)
        prices = [ramp, ramp, ramp + case.trip_cost_per_mwh]
        cost = np.array(
            [model.solve(h, on, p, [up, down, p - down], prices) for h, (on, p, up, down) in enumerate(hours)]
        )
        if cost.sum() > worst[1]:
            least = [
                model.solve(h, zero + 1, zero, [mw, zero, zero], [zero] * 3)
                for h, mw in enumerate(case.units.available_mw.T)
            ]
            worst = max(worst, (outage, float((cost - least).clip(0).sum())), key=lambda found: found[1])
    return worst


def our_way(case, terms, dispatch, method):
    return verdict(case, terms, dispatch, method).ranking[0]


def rows():
    with scratch() as folder:
        for name, scenario in (
            ("ieee30-gas10", gridpipe.load("ieee30-gas10")),
            ("case39", networks.case39(folder)),
        ):
            single = scenario.with_settings(k=1).agreement
            case = read_power(scenario.power, single)
            secured = verdict(case, single, cheapest(case, single), "enumerate").worse
            day = case, scenario.with_settings(k=2).agreement, cheapest(case, single, secured=secured)
            plain = measured(plain_loop, *day)
            ours = {method: measured(our_way, *day, method) for method in ("enumerate", "search")}
            for method, found in ({"plain loop": plain} | ours).items():
                outage, score = found.result
                yield {
                    "case": name,
                    "method": method,
                    "s": found.seconds,
                    "times faster": plain.seconds / found.seconds,
                    "worst pair": " + ".join(case.lines.names[line] for line in outage),
                    "cost $": score,
                    "MB": found.peak_mb,
                }
