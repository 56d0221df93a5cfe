"""Exact AC flows in the lines, and their derivatives.

The variables are each bus's angle and the logarithm of its voltage. The end of a line sees three of them, its
*local* variables: the angle across it, and the near and the far log-voltage. With `a` and `b` those voltages,
the power that enters it is

    conj(y_own) a² + conj(y_mutual) a b exp(j angle)

so each term is an exponential of the local variables, and is its own derivative up to a constant factor.
"""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from gridpipe.cases.arrays import Complexes, Ints
from gridpipe.models.power.grid import Grid
from gridpipe.solvers.compiled import compiled

Complex = TypeVar("Complex", complex, Complexes)

Bends = tuple[float, float, float, float, float, float]
"""A symmetric matrix over the local variables: its upper triangle, row by row."""


class Ends(NamedTuple):
    """All from ends, and then all to ends."""

    near: Ints
    far: Ints
    own: Complexes  # the conjugate admittances
    mutual: Complexes

    @classmethod
    def of(cls, grid: Grid) -> "Ends":
        ends = np.stack([grid.case.lines.from_bus, grid.case.lines.to_bus]).astype(np.int64)
        own, mutual = grid.own_admittance.conj().ravel(), grid.mutual_admittance.conj().ravel()
        return cls(ends.ravel(), ends[::-1].ravel(), own, mutual)


def shunts(grid: Grid) -> Complexes:
    """What each bus's shunt draws at 1 p.u."""
    return (
        np.asarray(grid.case.buses.shunt_mw - 1j * grid.case.buses.shunt_mvar, complex) / grid.case.base_mva
    )


@compiled
def payment(price: complex | Complexes, power: complex | Complexes) -> Any:
    """A complex price holds that of active power and, as its imaginary part, that of reactive power."""
    return price.real * power.real + price.imag * power.imag


@compiled
def terms(own: Complex, mutual: Complex, near: Complex, far: Complex) -> tuple[Complex, Complex]:
    """Of the power that enters an end, from its admittances and the two voltages."""
    return own * (near.real**2 + near.imag**2), mutual * (near * far.conjugate())


@compiled
def slopes(own: Complex, mutual: Complex) -> tuple[Complex, Complex, Complex]:
    """Of that power, from its `terms`."""
    return 1j * mutual, mutual + own + own, mutual


@compiled
def curvature(own: complex, mutual: complex, price: complex) -> Bends:
    """The second derivatives of what that power is worth."""
    even, odd = payment(price, mutual), payment(price, 1j * mutual)
    return -even, odd, odd, 4 * payment(price, own) + even, even, even
