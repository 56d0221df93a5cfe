"""Exact AC optimal power flow for single hours, by a primal-dual interior-point method. The optima are local.

An adversary solves thousands of small problems that differ only in their numbers: a line that is out has no
admittance. So the sparsity is analysed once, and the steps are compiled. No snapshot's answer depends on
which others are solved with it.
"""

from collections.abc import Iterator

import numpy as np

from gridpipe.algorithms.outages.central_path import followed
from gridpipe.algorithms.outages.newton import ACTIVE, ANGLE, VOLTAGE, Network, Problem, Supplies
from gridpipe.algorithms.tuning import INTERIOR_POINT as TUNING
from gridpipe.cases.arrays import Complexes, Floats, Ints
from gridpipe.models.outages.snapshots import IMBALANCES, Flows, Snapshots
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.links import converters, far_ends
from gridpipe.models.power.network import IMBALANCE_FACTOR
from gridpipe.models.power.polar import Ends, shunts
from gridpipe.solvers import ldl


class InteriorPoint:
    def __init__(self, grid: Grid, barrier: float = 0.0) -> None:
        """With a `barrier` it stops short of the optimum, at a state that keeps clear of the limits."""
        self.grid, self.case, self.barrier = grid, grid.case, barrier
        buses, lines, units, ends = grid.case.buses, grid.case.lines, grid.case.units, Ends.of(grid)
        near, far = (
            np.append(ends.near, units.bus[converters(units)]),
            np.append(ends.far, units.bus[far_ends(units)]),
        )
        pattern, places = ldl.analysed(len(buses.names), list(zip(near.tolist(), far.tolist(), strict=True)))
        place, self._link_place = np.split(places, [len(ends.near)])
        widest = np.concatenate([lines.angle_max_rad, -lines.angle_min_rad])
        limited = np.flatnonzero(widest < np.pi / 2)
        lowest = np.log(np.maximum(buses.v_min_pu, TUNING.lowest_voltage_pu)) - 1e-7
        highest = np.log(buses.v_max_pu) + 1e-7
        self._intact = Network(ends, pattern, place, limited, widest[limited], highest, lowest)
        self._damaged = self._intact._replace(limited=limited[:0], widest=widest[:0])
        quarter = (highest - lowest) / 4
        middle = np.full(len(lowest), np.median(lowest + highest) / 2)
        self._middle = middle.clip(lowest + quarter, highest - quarter).astype(complex)
        self._shunt = shunts(grid)
        self._unit_cost = self.case.unserved_cost_per_mwh * self.case.base_mva

    def solve(self, snapshots: Snapshots) -> Flows:
        network = self._intact if snapshots.angle_limits else self._damaged
        (buses, count), offered = snapshots.lit.shape, len(snapshots.supply_bus)
        limits, base = len(network.place) + len(network.limited) + 2 * buses, self.case.base_mva
        solved, x, multiplier = np.zeros(count, bool), np.empty((count, buses, 4)), np.empty((count, limits))
        share, imbalance = np.zeros((count, offered)), np.empty((count, buses), complex)
        with np.errstate(all="ignore"):  # what was not solved may have overflowed
            for at, (problem, used) in enumerate(self._problems(snapshots)):
                solved[at], x[at], slack, duals = self._attempted(
                    network, problem, snapshots.start_voltage[:, at]
                )
                taken, multiplier[at] = slack[limits : limits + len(problem.supplies.bus)], duals[:limits]
                share[at, used] = taken[: len(used)]
                imbalance[at] = (taken * problem.supplies.amount)[len(used) :].reshape(-1, buses).sum(axis=0)
            voltage = np.exp(x[..., VOLTAGE] + 1j * x[..., ANGLE]).T * snapshots.lit
            price = (x[..., ACTIVE:] @ np.array([1, 1j])).T * self.case.unserved_cost_per_mwh
            state, limit_price = self.grid.state_of(voltage), self._limit_prices(multiplier.T)
            return Flows(
                solved,
                np.ones_like(solved),
                share.T,
                np.asarray(base * imbalance.T, complex),
                price,
                state,
                voltage,
                limit_price,
            )

    def _problems(self, snapshots: Snapshots) -> Iterator[tuple[Problem, Ints]]:
        """Each with those of its supplies that can add anything. The imbalances follow them."""
        base, buses = self.case.base_mva, len(self._middle)
        bus, linked = np.array(snapshots.supply_bus, np.int64), np.array(snapshots.far_supply, np.int64)
        far_bus, far_place = np.array(snapshots.far_bus, np.int64), np.tile(self._link_place, 2)
        unbalanced, direction = np.tile(np.arange(buses), len(IMBALANCES)), IMBALANCES.repeat(buses)
        usable = snapshots.supply_mva != 0
        usable[linked] = True
        closed, tightness = _by_end(snapshots.closed), _by_end((base / snapshots.rating_mva) ** 2)
        for at, lit in enumerate(snapshots.lit.T):
            (used,), need = usable[:, at].nonzero(), snapshots.need_mva[:, at] / base
            most = np.full(len(direction), 10.0 + abs(need).sum())  # more imbalance than any bus can need
            supplies = Supplies(
                np.concatenate([bus[used], unbalanced]),
                np.concatenate([snapshots.supply_mva[used, at] / base, direction * most]),
                np.concatenate([snapshots.supply_cost[used, at] / self._unit_cost, IMBALANCE_FACTOR * most]),
                used.searchsorted(linked),
                far_bus,
                snapshots.far_mw[:, at] / base,
                far_place,
            )
            anchored = snapshots.reference[:, at] | ~lit
            yield Problem(closed[at], tightness[at], self._shunt * lit, need, anchored, supplies), used

    def _attempted(
        self, network: Network, problem: Problem, voltage: Complexes
    ) -> tuple[bool, Floats, Floats, Floats]:
        """The first attempt that converges, or else the last. `voltage` is a guess, or NaN."""
        known = abs(voltage) > 0
        guess = np.where(known, np.log(abs(voltage)) + 1j * np.angle(voltage), self._middle)
        guess += TUNING.toward_middle * (self._middle - guess).real
        for attempt in TUNING.attempts if known.any() else TUNING.attempts[1:]:
            start = guess if attempt.warm else self._middle
            if (found := followed(network, problem, start, attempt, TUNING.convergence, self.barrier))[0]:
                break
        return found

    def _limit_prices(self, multiplier: Floats) -> Floats:
        network, lines = self._intact, len(self.case.lines.names)
        band = np.maximum(network.highest - network.lowest, 0.05)[:, None]
        tops, bottoms = np.split(multiplier[-2 * len(band) :], 2)
        rating = 2 * (multiplier[:lines] + multiplier[lines : 2 * lines])
        return self._unit_cost * np.vstack([rating, band * bottoms, band * tops])


def _by_end(of_lines: np.ndarray) -> np.ndarray:
    """A row for each snapshot."""
    return np.ascontiguousarray(np.tile(of_lines.T, 2))
