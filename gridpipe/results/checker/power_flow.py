"""Newton's power flow in polar form, for many hours at once."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gridpipe.cases.arrays import Bools, Complexes, Floats
from gridpipe.cases.power.case import PowerCase

SOLVED_PU = 1e-9
MOST_STEPS = 30
LONGEST_STEP = 0.5
"""In radians or p.u., so that a far start does not lead to another solution."""


@dataclass(frozen=True)
class SetPoints:
    """Bus by hour. Power is in per unit."""

    lit: Bools
    holds_voltage: Bools  # and gives whatever reactive power that takes
    is_slack: Bools  # holds its angle too, and gives whatever active power that takes
    injected: Complexes
    voltage: Complexes  # the magnitudes that are held, and a guess at the rest


def power_flow(case: PowerCase, closed: Bools, set_points: SetPoints) -> tuple[Complexes, Complexes]:
    """The voltages, and the power that each bus must then inject. `closed` is line by hour."""
    shape, admittance = set_points.lit.shape, _admittance(case, closed, set_points.lit)
    lit = set_points.lit.ravel()
    injected = set_points.injected.ravel()
    voltage = set_points.voltage.ravel()
    turns, swells = lit & ~set_points.is_slack.ravel(), lit & ~set_points.holds_voltage.ravel()
    size, angle = abs(voltage), np.angle(voltage)
    for _ in range(MOST_STEPS):
        voltage = size * np.exp(1j * angle)
        needed = voltage * (admittance @ voltage).conj()
        error = np.concatenate([(needed - injected).real[turns], (needed - injected).imag[swells]])
        if not abs(error).max(initial=0.0) > SOLVED_PU:
            break
        mutual = sp.diags_array(voltage) @ admittance.conj() @ sp.diags_array(voltage.conj())
        by_angle = sp.csr_array(1j * (sp.diags_array(needed) - mutual))
        by_size = sp.diags_array(needed) + mutual
        slopes = sp.hstack([by_angle[:, turns], sp.csr_array(by_size)[:, swells]], format="csr")
        try:
            step = splu(sp.vstack([slopes.real[turns], slopes.imag[swells]], format="csc")).solve(-error)
        except RuntimeError:  # singular, which the buses that do not balance will show
            break
        change: Floats = np.zeros((2, len(lit)))
        change[0, turns], change[1, swells] = np.split(step, [turns.sum()])
        longest = abs(change).reshape(-1, shape[1]).max(axis=0, initial=LONGEST_STEP)
        change *= np.tile(LONGEST_STEP / longest, shape[0])
        angle, size = angle + change[0], size * (1 + change[1])
    return (voltage * lit).reshape(shape), needed.reshape(shape)


def _admittance(case: PowerCase, closed: Bools, lit: Bools) -> sp.csr_array:
    """Of all hours as one grid, whose nodes are numbered bus by bus."""
    lines, (buses, hours), (line, hour) = case.lines, lit.shape, np.nonzero(closed)
    series, ratio = 1 / (lines.r_pu + 1j * lines.x_pu), lines.tap * np.exp(1j * lines.shift_rad)
    own = series + 0.5j * lines.b_pu
    first = lines.from_bus[line] * hours + hour
    second = lines.to_bus[line] * hours + hour
    node = np.arange(lit.size)
    shunt = (case.buses.shunt_mw + 1j * case.buses.shunt_mvar)[:, None] * lit / case.base_mva
    values = [part[line] for part in (own / abs(ratio) ** 2, -series / ratio.conj(), -series / ratio, own)]
    places = (
        np.concatenate([first, first, second, second, node]),
        np.concatenate([first, second, first, second, node]),
    )
    return sp.csr_array((np.concatenate([*values, shunt.ravel()]), places), (buses * hours, buses * hours))
