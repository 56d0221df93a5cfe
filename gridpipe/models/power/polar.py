"""Exact AC flows in the lines, and their derivatives, for many snapshots at once.

The variables are each bus's angle and the logarithm of its voltage. A line sees three of them, its *local*
variables: the angle across it and the log-voltages of its ends. With `a` and `b` the voltages of the ends,

    S_from = conj(y_ff) a² + conj(y_ft) a b exp(+j angle)
    S_to   = conj(y_tt) b² + conj(y_tf) a b exp(−j angle)

so each term is an exponential of the local variables, and is its own derivative up to a constant factor.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gridpipe.cases.arrays import Bools, Complexes, Floats
from gridpipe.models.power.grid import Grid
from gridpipe.solvers.terms import placement

LOCAL_PAIRS = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))
"""The order in which a symmetric matrix over the local variables is stored."""


@dataclass(frozen=True)
class LineFlows:
    """In per unit. The first axis is the from end and the to end, and the last two are line and snapshot."""

    own: Complexes  # the term in the end's own voltage
    mutual: Complexes  # the term in both voltages

    @property
    def power(self) -> Complexes:
        return self.own + self.mutual

    @property
    def slopes(self) -> Complexes:
        """Local variable by end."""
        slopes = np.empty((3, *self.mutual.shape), complex)
        slopes[0, 0] = 1j * self.mutual[0]
        slopes[0, 1] = -1j * self.mutual[1]
        slopes[1:] = self.mutual
        slopes[1, 0] += 2 * self.own[0]
        slopes[2, 1] += 2 * self.own[1]
        return slopes

    def curvature(self, price: Complexes) -> Floats:
        """The second derivatives of what the power entering both ends is worth, by `LOCAL_PAIRS`."""
        price = price.conj()
        own, mutual = 4 * (price * self.own).real, price * self.mutual
        even, odd = mutual[0].real + mutual[1].real, mutual[1].imag - mutual[0].imag
        return np.stack([-even, odd, odd, own[0] + even, even, own[1] + even])


class PolarGrid:
    def __init__(self, grid: Grid) -> None:
        case, lines, buses = grid.case, grid.case.lines, len(grid.case.buses.names)
        self.ends = np.stack([lines.from_bus, lines.to_bus])
        self.at_bus = placement(self.ends.ravel(), buses)  # adds up the line ends
        first, second = (placement(end, buses).T for end in self.ends)
        self.local = sp.csr_array(sp.block_diag([first - second, sp.vstack([first, second])]))
        self.shunt = (case.buses.shunt_mw - 1j * case.buses.shunt_mvar)[:, None] / case.base_mva
        self._own = grid.own_admittance.conj()[..., None]
        self._mutual = grid.mutual_admittance.conj()[..., None]

    def flows(self, voltage: Complexes, closed: Bools) -> LineFlows:
        at_end = voltage[self.ends] * closed
        return LineFlows(self._own * (at_end * at_end.conj()), self._mutual * at_end * at_end[::-1].conj())
