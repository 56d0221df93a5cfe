"""The grid's physics as constant matrices, in per unit.

Power flow is linear in the squared voltages `w` and the voltage products `V_i conj(V_j)`, one for each pair
of buses that lines join. Those products are all close to 1 and flows are their tiny differences, which
costs an interior-point solver its accuracy. So each pair is described by three numbers on the scale of its
flow instead. With `U = V_i / tap` and `z` the size of the pair's impedance:

    U conj(U − V_j) = z (drop − j turn)        |U − V_j|² = z² current

A state is the column `[w, drop / s, turn / s, current / s²]`, where `s` is each pair's `flow_scale`. Each
matrix here maps a state to a physical quantity.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from gridpipe.cases.arrays import Complexes, Floats, Ints
from gridpipe.cases.power.case import Lines, PowerCase
from gridpipe.solvers.terms import placement

LARGE_FLOW = 8.0
"""In a state, a pair's largest flow counts for less than twice this. A cone compares a flow's square with
a `w` near 1, and at 100² the solver's noise is larger than the mismatch that a power flow may have."""


@dataclass(frozen=True)
class Pairs:
    """Pairs of joined buses. Parallel lines share one, whichever way round they are written."""

    from_bus: Ints
    to_bus: Ints
    tap: Floats
    impedance: Floats
    of_line: Ints
    line_sign: Floats  # −1 where a line runs against its pair


class Grid:
    def __init__(self, case: PowerCase) -> None:
        self.case = case
        self.pairs = pairs = _pairs(case.lines)
        buses, count = len(case.buses.names), len(pairs.tap)
        self.size = buses + 3 * count
        self.flow_scale = scale = _flow_scale(case, pairs)
        self._scales = np.concatenate([np.ones(buses), scale, scale, scale**2])
        rows, edges = sp.eye_array(self.size, format="csr"), [0, *(buses + count * np.arange(4))]
        self.w, drop, turn, current = (rows[start:stop] for start, stop in pairwise(edges))  # as in a state
        self.drop, self.turn = _scaled(scale, drop), _scaled(scale, turn)
        self.current = _scaled(scale**2, current)
        z = pairs.impedance
        self.w_sending = _scaled(pairs.tap**-2, self.w[pairs.from_bus])
        self._w_receiving = self.w_sending - _scaled(2 * z, self.drop) + _scaled(z**2, self.current)
        self.voltage_law = self._w_receiving - self.w[pairs.to_bus]  # zero in every state
        # In a real power flow, the first of these is the length of the other three.
        self.cone = [self.w_sending + current, 2 * drop, 2 * turn, self.w_sending - current]
        self.product_real = _scaled(pairs.tap, self.w_sending - _scaled(z, self.drop))
        self.product_imag = _scaled(pairs.tap * z, self.turn)

        self.own_admittance, self.mutual_admittance = _admittances(case.lines)
        self.s_from, self.s_to = self._line_flows()  # complex power that enters each end of each line
        shunt = (case.buses.shunt_mw - 1j * case.buses.shunt_mvar) / case.base_mva
        self.s_bus = sp.csr_array(  # complex power that leaves each bus
            placement(case.lines.from_bus, buses) @ self.s_from
            + placement(case.lines.to_bus, buses) @ self.s_to
            + _scaled(shunt, self.w)
        )
        self.unit_at_bus = placement(case.units.bus, buses)

    def flow_mva(self, state: Floats) -> Floats:
        """At the busier end of each line."""
        return self.case.base_mva * np.maximum(abs(self.s_from @ state), abs(self.s_to @ state))

    def state_of(self, voltage: Complexes) -> Floats:
        """The state of a real power flow, from its voltages: a column for each."""
        pairs = self.pairs
        sending = voltage[pairs.from_bus] / pairs.tap[:, None]
        fall = (sending - voltage[pairs.to_bus]) / pairs.impedance[:, None]
        power = sending * fall.conj()
        return np.vstack([abs(voltage) ** 2, power.real, -power.imag, abs(fall) ** 2]) / self._scales[:, None]

    def _line_flows(self) -> tuple[sp.csr_array, sp.csr_array]:
        lines, pairs = self.case.lines, self.pairs
        forward = (pairs.line_sign > 0).astype(float)
        w_first, w_second = self.w[pairs.from_bus][pairs.of_line], self._w_receiving[pairs.of_line]
        w_from = _scaled(forward, w_first) + _scaled(1 - forward, w_second)
        w_to = _scaled(forward, w_second) + _scaled(1 - forward, w_first)
        product = self.product_real[pairs.of_line] + _scaled(
            1j * pairs.line_sign, self.product_imag[pairs.of_line]
        )
        own, mutual = self.own_admittance.conj(), self.mutual_admittance.conj()
        # The charging goes with the bus's own `w`, and the rest with the pair's, where large terms cancel.
        charging = -0.5j * lines.b_pu / np.stack([lines.tap**2, np.ones_like(lines.tap)])
        s_from, s_to = (
            _pruned(
                _scaled(own[end] - charging[end], w)
                + _scaled(mutual[end], across)
                + _scaled(charging[end], self.w[bus])
            )
            for end, (w, across, bus) in enumerate(
                [(w_from, product, lines.from_bus), (w_to, product.conj(), lines.to_bus)]
            )
        )
        return s_from, s_to


def _admittances(lines: Lines) -> tuple[Complexes, Complexes]:
    """The π model: the current into each end of a line is `own` times its voltage plus `mutual` times the
    other end's. The first axis is the from end and the to end."""
    series, ratio = 1 / (lines.r_pu + 1j * lines.x_pu), lines.tap * np.exp(1j * lines.shift_rad)
    own = series + 0.5j * lines.b_pu
    return np.stack([own / lines.tap**2, own]), -np.stack([series / ratio.conj(), series / ratio])


def _pairs(lines: Lines) -> Pairs:
    ends = np.sort(np.column_stack([lines.from_bus, lines.to_bus]), axis=1)
    _, first, of_line = np.unique(ends, axis=0, return_index=True, return_inverse=True)
    admittance = np.bincount(of_line, 1 / np.hypot(lines.r_pu, lines.x_pu), len(first))
    sign = np.where(lines.from_bus == lines.from_bus[first][of_line], 1.0, -1.0)
    return Pairs(lines.from_bus[first], lines.to_bus[first], lines.tap[first], 1 / admittance, of_line, sign)


def _flow_scale(case: PowerCase, pairs: Pairs) -> Floats:
    """In per unit, and a power of two, which adds no rounding. A flow is taken to be at most the largest
    load or unit, and no more than the pair's impedance lets through."""
    load_mw = case.buses.load_mw.clip(0)
    output_mw = min(case.units.p_max_mw.max(initial=0.0), load_mw.sum(axis=0).max())
    largest_pu = np.minimum(max(load_mw.max(), output_mw) / case.base_mva, 1 / pairs.impedance)
    return np.exp2(np.floor(np.log2((largest_pu / LARGE_FLOW).clip(1.0))))


def _scaled(factor: np.ndarray, matrix: sp.csr_array) -> sp.csr_array:
    return sp.csr_array(sp.diags_array(factor) @ matrix)


def _pruned(matrix: sp.csr_array) -> sp.csr_array:
    """Drop the rounding dust that is left where large admittances cancel."""
    for part in (matrix.data.real, matrix.data.imag):
        part[np.abs(part) < 1e-10] = 0.0
    matrix.eliminate_zeros()
    return matrix
