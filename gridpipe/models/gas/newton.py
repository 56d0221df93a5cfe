"""Solving the exact model for given modes, by linearising it again and again."""

from dataclasses import dataclass

import cvxpy as cp

from gridpipe.errors import SolveError
from gridpipe.models.gas.linearisation import Linearisation
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.model import Elastic, GasModel
from gridpipe.models.gas.orders import Order
from gridpipe.models.gas.solution import Modes, Shedding, Solution
from gridpipe.models.solvers import minimise

MOST_STEPS = 50
NO_STRAIN = 1e-7
STRAIN_PRICE = 100.0
"""Breaking a limit costs this many times the dire price, which puts it after every other way out."""


@dataclass(frozen=True)
class Outcome:
    solution: Solution
    point: Linearisation  # at the solution
    modes: Modes
    objective: float  # the network's cost and the order's, in $
    exact: bool

    @property
    def feasible(self) -> bool:
        return self.exact and self.solution.strain <= NO_STRAIN

    def beats(self, other: "Outcome") -> bool:
        if self.feasible and other.feasible:
            return self.objective < other.objective - 1e-7 * abs(other.objective)
        return self.exact and (not other.exact or self.solution.strain < other.solution.strain - NO_STRAIN)


def converge(mesh: Mesh, order: Order, start: Linearisation, modes: Modes, shedding: Shedding) -> Outcome:
    """Where no flow satisfies the limits, the outcome is the one that strains them least."""
    point, strained = start.relaxed(), False
    for steps in range(MOST_STEPS):
        solution = _step(mesh, order, point, modes, shedding, strained=strained)
        strained = solution.strain > NO_STRAIN
        point, exact = point.moved(mesh, solution, steps)
        if exact:
            break
    return Outcome(solution, point, modes, solution.cost + float(cp.sum(order.terms.cost).value), exact)


def _step(
    mesh: Mesh, order: Order, point: Linearisation, modes: Modes, shedding: Shedding, *, strained: bool
) -> Solution:
    """A tangent model can be infeasible where the real one is not. The elastic one never is, but is slower."""

    def solve(elastic: Elastic | None) -> Solution:
        model = GasModel(mesh, order.gfus, point, modes, shedding, elastic)
        minimise(model.terms + order.terms)
        return model.solution()

    elastic = Elastic(STRAIN_PRICE * mesh.dire_price, balance=True)
    if strained:
        return solve(elastic)
    try:
        return solve(None)
    except SolveError:
        return solve(elastic)
