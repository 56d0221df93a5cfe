"""Exact AC optimal power flow for single hours, by a primal-dual interior-point method. The optima are local.

An adversary solves thousands of small problems that differ only in their numbers: a line that is out has no
admittance. So the sparsity is analysed once, and the steps are compiled. No snapshot's answer depends on
which others are solved with it.
"""

import numpy as np

from gridpipe.algorithms.outages.central_path import followed
from gridpipe.algorithms.outages.newton import ACTIVE, ANGLE, REACTIVE, VOLTAGE, Network, Problem, Supplies
from gridpipe.algorithms.tuning import INTERIOR_POINT as TUNING
from gridpipe.cases.arrays import Bools, Complexes, Floats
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
        stiffness = np.maximum(np.bincount(ends.near, abs(ends.mutual), len(lowest)), 10.0) ** 2
        self._intact = Network(ends, pattern, place, limited, widest[limited], highest, lowest, stiffness)
        self._damaged = self._intact._replace(limited=limited[:0], widest=widest[:0])
        quarter = (highest - lowest) / 4
        self._middle = np.clip(np.median(lowest + highest) / 2, lowest + quarter, highest - quarter) + 0j
        self._shunt = shunts(grid)
        self._unit_cost = self.case.unserved_cost_per_mwh * self.case.base_mva

    def solve(self, snapshots: Snapshots) -> Flows:
        case, network = self.case, self._intact if snapshots.angle_limits else self._damaged
        (buses, count), ends, offered = snapshots.lit.shape, len(network.place), len(snapshots.supply_bus)
        bus = np.append(snapshots.supply_bus, np.tile(np.arange(buses), len(IMBALANCES)))
        need = _rows(snapshots.need_mva / case.base_mva)
        most = 10.0 + abs(need).sum(axis=1, keepdims=True)  # more imbalance than any bus can need
        amount = np.hstack([snapshots.supply_mva.T / case.base_mva, IMBALANCES.repeat(buses) * most])
        cost = np.hstack(
            [snapshots.supply_cost.T / self._unit_cost, np.tile(IMBALANCE_FACTOR * most, len(bus) - offered)]
        )
        linked, far_bus = np.array(snapshots.far_supply, np.int64), np.array(snapshots.far_bus, np.int64)
        far_amount, far_place = _rows(snapshots.far_mw / case.base_mva), np.tile(self._link_place, 2)
        used = amount != 0
        used[:, linked] = True
        closed, tightness = (
            _rows(np.tile(each, (2, 1)))
            for each in (snapshots.closed, (case.base_mva / snapshots.rating_mva) ** 2)
        )
        shunt, anchored = (
            _rows(self._shunt[:, None] * snapshots.lit),
            _rows(snapshots.reference | ~snapshots.lit),
        )
        guess, known = self._guesses(snapshots.start_voltage.T)

        solved, x, share = np.zeros(count, bool), np.empty((count, buses, 4)), np.zeros(amount.shape)
        multiplier = np.empty((count, ends + len(network.limited) + 2 * buses))
        for at in range(count):
            (own,) = used[at].nonzero()
            supplies = Supplies(
                bus[own],
                amount[at, own],
                cost[at, own],
                own.searchsorted(linked),
                far_bus,
                far_amount[at],
                far_place,
            )
            problem = Problem(closed[at], tightness[at], shunt[at], need[at], anchored[at], supplies)
            for attempt in TUNING.attempts[0 if known[at] else 1 :]:
                start = guess[at] if attempt.warm else self._middle
                solved[at], x[at], slack, duals = followed(
                    network, problem, start, attempt, TUNING.convergence, self.barrier
                )
                if solved[at]:
                    break
            share[at, own], multiplier[at] = (
                slack[multiplier.shape[1] :][: len(own)],
                duals[: multiplier.shape[1]],
            )

        with np.errstate(all="ignore"):  # what was not solved may have overflowed
            imbalance = (share * amount)[:, offered:].reshape(count, -1, buses).sum(axis=1)
            voltage = np.exp(x[..., VOLTAGE] + 1j * x[..., ANGLE]).T * snapshots.lit
            return Flows(
                solved,
                np.ones_like(solved),
                share.T[:offered],
                imbalance.T * case.base_mva,
                (x[..., ACTIVE] + 1j * x[..., REACTIVE]).T * case.unserved_cost_per_mwh,
                self.grid.state_of(voltage),
                voltage,
                self._limit_prices(multiplier.T),
            )

    def _guesses(self, voltage: Complexes) -> tuple[Complexes, Bools]:
        """Of the logarithms, and whether anything is known of a snapshot's."""
        known = abs(voltage) > 0
        guess = np.where(known, np.log(np.where(known, voltage, 1.0)), self._middle)
        return np.ascontiguousarray(guess + TUNING.toward_middle * (self._middle - guess).real), known.any(
            axis=1
        )

    def _limit_prices(self, multiplier: Floats) -> Floats:
        network, lines = self._intact, len(self.case.lines.names)
        band = np.maximum(network.highest - network.lowest, 0.05)[:, None]
        tops, bottoms = np.split(multiplier[-2 * len(band) :], 2)
        rating = 2 * (multiplier[:lines] + multiplier[lines : 2 * lines])
        return self._unit_cost * np.vstack([rating, band * bottoms, band * tops])


def _rows(columns: np.ndarray) -> np.ndarray:
    """A row for each snapshot."""
    return np.ascontiguousarray(columns.T)
