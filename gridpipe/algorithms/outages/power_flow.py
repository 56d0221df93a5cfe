"""The state after harmless line outages by power flow alone, at a fraction of the cost of optimising one.

The units that have room both ways share the change in losses, and reactive output follows a droop around a
state that keeps clear of the limits. Each hour's Jacobian is factorised once, for the intact grid. A lost
line changes it by rank four, which the compensation method takes into account.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from gridpipe.algorithms.tuning import INTERIOR_POINT, POWER_FLOW
from gridpipe.cases.arrays import Bools, Complexes, Floats, Ints
from gridpipe.cases.power.rules import is_kind, is_load
from gridpipe.models.outages.recourse import FALL, REACTIVE, RISE, Recourse, load_mva
from gridpipe.models.outages.snapshots import Flows, Snapshots
from gridpipe.models.power import polar
from gridpipe.models.power.grid import Grid
from gridpipe.solvers.terms import placement


@dataclass(frozen=True)
class _Controls:
    """Bus by hour, in per unit."""

    need: Complexes  # what the bus lacks at the middle state's reactive output
    participation: Floats  # in its island's change of losses
    droop: Floats  # reactive output for each unit of log-voltage


class PowerFlow:
    """The unknowns are angles and log-voltages. An island's change of losses replaces its reference angle."""

    def __init__(self, grid: Grid, recourse: Recourse, island: Ints, middle: Complexes) -> None:
        """`middle` has voltages of the intact grid, bus by hour, and NaN in hours that have none."""
        self.grid, self.case, self.recourse = grid, grid.case, recourse
        self._ends, self._shunt = polar.Ends.of(grid), polar.shunts(grid)
        self._at_bus = placement(self._ends.near, len(island))
        self._usable: Bools = np.asarray((abs(middle) > 0).all(axis=0))
        self._middle = np.log(np.where(self._usable, middle, 1.0))
        self._reference = np.unique(island, return_index=True)[1][island]
        self._is_reference = (self._reference == np.arange(len(island)))[:, None]
        self._room = recourse.room_mw / self.case.base_mva
        self._reactive_room = grid.unit_at_bus @ self._room[REACTIVE]

        units = self.case.units
        plain = ~(is_load(units) | is_kind(units, "converter")) & (np.nan_to_num(units.mvar_per_mw) == 0)
        both_ways = plain[:, None] * np.minimum(self._room[RISE], self._room[FALL])
        together = (self._reference[units.bus, None] == self._reference[units.bus]) @ both_ways
        self._usable &= np.isin(island, island[units.bus]).all() & (together > 0).all(axis=0)
        self._unit_share = both_ways / np.maximum(together, 1e-9)

        need = (load_mva(self.case) - grid.unit_at_bus @ recourse.start_mva) / self.case.base_mva
        reactive = (need + self._leaving(self._middle, True)).imag.clip(0, self._reactive_room)
        self._controls = _Controls(
            need - 1j * reactive, grid.unit_at_bus @ self._unit_share, self._droop(reactive)
        )
        self._reactive = reactive

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    def solve(self, snapshots: Snapshots, hours: Ints, wanted: Bools) -> Flows:
        """Of the `wanted` snapshots, those count as solved that have a state within every limit."""
        (columns,) = np.nonzero(wanted & np.isin(hours, list(self._factors)))
        log_voltage, losses = self._middle[:, hours], np.zeros(snapshots.lit.shape)
        solved = np.zeros(len(hours), dtype=bool)
        if len(columns):
            with np.errstate(all="ignore"):  # what overflows is not solved
                found = self._iterate(snapshots.closed[:, columns], hours[columns])
            log_voltage[:, columns], losses[:, columns], solved[columns] = found
        return self._flows(snapshots, hours, log_voltage, losses, solved)

    def _iterate(self, closed: Bools, hours: Ints) -> tuple[Complexes, Floats, Bools]:
        """Newton's method with the first Jacobian throughout. It drops what converges, or ceases to."""
        buses, controls = len(self._reference), self._controls
        responses, compensation = self._compensation(closed, hours)
        x, error = np.zeros((2 * buses, len(hours))), np.full(len(hours), np.inf)
        active = np.arange(len(hours))
        for _ in range(POWER_FLOW.most_steps):
            hour, (change, losses) = hours[active], self._split(x[:, active])
            mismatch = self._leaving(self._middle[:, hour] + change, closed[:, active])
            mismatch += controls.need[:, hour] - controls.participation[:, hour] * losses
            mismatch += 1j * controls.droop[:, hour] * change.real
            before, error[active] = error[active], abs(mismatch).max(axis=0)
            going = (error[active] >= INTERIOR_POINT.convergence.mismatch_pu) & (error[active] < before)
            if not (active := active[going]).size:
                break
            step = self._solved(np.vstack([mismatch.real, mismatch.imag])[:, going], hours[active])
            lost = compensation[active] @ step.T[..., None]
            x[:, active] -= step + (responses[active] @ lost)[..., 0].T
        solved = error < INTERIOR_POINT.convergence.mismatch_pu
        change, losses = self._split(np.where(solved, x, 0.0))
        return self._middle[:, hours] + change, losses, solved

    def _compensation(self, closed: Bools, hours: Ints) -> tuple[Floats, Floats]:
        """For each snapshot Z and (1 − G Z)⁻¹ G, where G has the slopes of the power that entered its lost
        lines, and Z the intact grid's response to that power."""
        buses, column = len(self._reference), np.arange(len(hours))
        lines = np.argsort(closed, axis=0, kind="stable")[: max((~closed).sum(axis=0).max(), 1)]
        ends = np.vstack([lines, lines + len(closed)])  # by snapshot
        near, far = self._ends.near[ends], self._ends.far[ends]
        across, own, other = self._slopes[:, ends, hours] * np.tile(~closed[lines, column], (2, 1))
        slopes, place = np.zeros((*ends.shape, 2 * buses), complex), (np.arange(len(ends))[:, None], column)
        slopes[*place, near], slopes[*place, buses + near] = across * ~self._is_reference[near, 0], own
        slopes[*place, far], slopes[*place, buses + far] = -across * ~self._is_reference[far, 0], other
        slopes = np.concatenate([slopes.real, slopes.imag]).transpose(1, 0, 2)
        rows = np.vstack([near, buses + near]).T
        needed, which = np.unique(hours[:, None] * 2 * buses + rows, return_inverse=True)
        unit = (np.arange(2 * buses)[:, None] == needed % (2 * buses)).astype(float)
        responses = self._solved(unit, needed // (2 * buses)).T[which.reshape(rows.shape)].transpose(0, 2, 1)
        coupling = np.eye(rows.shape[1]) - slopes @ responses
        return responses, np.linalg.pinv(np.where(np.isfinite(coupling), coupling, 0.0)) @ slopes

    def _flows(
        self, snapshots: Snapshots, hours: Ints, log_voltage: Complexes, losses: Floats, solved: Bools
    ) -> Flows:
        case, buses, room = self.case, self.case.buses, self._room[..., hours]
        voltage, share = np.exp(log_voltage), np.zeros(room.shape)
        moved = self._unit_share[:, hours] * losses[case.units.bus]
        reactive = (
            self._reactive[:, hours]
            - self._controls.droop[:, hours] * (log_voltage - self._middle[:, hours]).real
        )
        used = reactive / np.maximum(self._reactive_room[:, hours], 1e-12)
        share[REACTIVE] = used[case.units.bus]
        for move, amount in ((RISE, moved), (FALL, -moved)):
            share[move] = amount.clip(0) / np.maximum(room[move], 1e-12)
        state, v_pu = self.grid.state_of(voltage), abs(voltage)
        within = (
            ((share >= 0) & (share <= 1)).all(axis=(0, 1))
            & ((v_pu >= buses.v_min_pu[:, None]) & (v_pu <= buses.v_max_pu[:, None])).all(axis=0)
            & (self.grid.flow_mva(state) * snapshots.closed <= snapshots.rating_mva).all(axis=0)
        )
        nothing = np.zeros_like(voltage)
        return Flows(
            solved & within,
            np.zeros_like(solved),
            np.vstack([*share, nothing.real]),
            nothing,
            nothing,
            state,
            voltage,
            np.zeros((len(snapshots.closed) + 2 * len(voltage), len(hours))),
        )

    def _droop(self, reactive: Floats) -> Floats:
        """So that a bus nears its reactive limits no faster than its voltage limits."""
        buses, v_pu = self.case.buses, np.exp(self._middle.real)
        spare_pu = np.minimum(buses.v_max_pu[:, None] - v_pu, v_pu - buses.v_min_pu[:, None])
        return np.minimum(reactive, self._reactive_room - reactive) / np.maximum(spare_pu, 1e-4)

    def _split(self, x: Floats) -> tuple[Complexes, Floats]:
        """The change of the log-voltages, with the angles as imaginary parts, and that of the losses."""
        angle, size = np.split(x, 2)
        return size + 1j * angle * ~self._is_reference, angle[self._reference]

    def _leaving(self, log_voltage: Complexes, closed: Bools | bool) -> Complexes:
        own, mutual = self._terms(np.exp(log_voltage))
        power = (own + mutual).reshape(2, -1, own.shape[1]) * closed
        return self._at_bus @ power.reshape(own.shape) + self._shunt[:, None] * np.exp(2 * log_voltage.real)

    def _terms(self, voltage: Complexes) -> tuple[Complexes, Complexes]:
        near, far, own, mutual = self._ends
        return polar.terms(own[:, None], mutual[:, None], voltage[near], voltage[far])

    def _solved(self, sides: Floats, hours: Ints) -> Floats:
        answers = np.empty(sides.shape)
        for hour in np.unique(hours).tolist():
            answers[:, hours == hour] = self._factors[hour].solve(sides[:, hours == hour])
        return answers

    @cached_property
    def _slopes(self) -> Complexes:
        return np.stack(polar.slopes(*self._terms(np.exp(self._middle))))

    @cached_property
    def _factors(self) -> dict[int, SuperLU]:
        factors = {}
        for hour in np.flatnonzero(self._usable).tolist():
            with suppress(RuntimeError):  # singular, as where nothing holds an island's voltage
                factors[hour] = splu(self._jacobian(hour))
        return factors

    def _jacobian(self, hour: int) -> sp.csc_array:
        controls, buses = self._controls, len(self._reference)
        across, at_near, at_far = map(sp.diags_array, self._slopes[..., hour])
        near, far = self._at_bus.T, placement(self._ends.far, buses).T
        slopes = sp.hstack([across @ (near - far), at_near @ near + at_far @ far])
        own = 2 * self._shunt * np.exp(2 * self._middle[:, hour].real) + 1j * controls.droop[:, hour]
        free = sp.diags_array(np.append(~self._is_reference, np.ones(buses)))
        sharing = sp.csr_array(
            (controls.participation[:, hour], (range(buses), self._reference)), (buses, buses)
        )
        both = self._at_bus @ slopes @ free + sp.hstack([-sharing, sp.diags_array(own)])
        return sp.csc_array(sp.vstack([both.real, both.imag]))
