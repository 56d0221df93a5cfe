"""Solving the exact model for given modes, by linearising it again and again."""

from dataclasses import dataclass
from functools import lru_cache

import cvxpy as cp

from gridpipe.errors import SolveError
from gridpipe.models.gas.linearisation import Linearisation, Tangent
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.model import Elastic, GasModel
from gridpipe.models.gas.orders import Order
from gridpipe.models.gas.program import Program
from gridpipe.models.gas.solution import Modes, Shedding, Solution

MOST_STEPS = 50
KEPT_MODELS = 4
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


class Newton:
    """Answers one order, as often as asked."""

    def __init__(self, mesh: Mesh, order: Order, shedding: Shedding) -> None:
        self.mesh, self.order, self.shedding = mesh, order, shedding
        arrays = Linearisation.cold(mesh).coefficients(mesh)
        self._coefficients = [cp.Parameter(array.shape) for array in arrays]
        self._compiled = lru_cache(KEPT_MODELS)(self._compile)

    def converge(self, start: Linearisation, modes: Modes) -> Outcome:
        """Where no flow satisfies the limits, the outcome is the one that strains them least."""
        point, strained = start.relaxed(), False
        for steps in range(MOST_STEPS):
            solution = self._step(point, modes, strained=strained)
            strained = solution.strain > NO_STRAIN
            point, exact = point.moved(self.mesh, solution, steps)
            if exact:
                break
        return Outcome(solution, point, modes, solution.cost + self.order.cost, exact)

    def _step(self, point: Linearisation, modes: Modes, *, strained: bool) -> Solution:
        """A tangent model can be infeasible where the real one is not. The slower elastic one never is."""
        for parameter, array in zip(self._coefficients, point.coefficients(self.mesh), strict=True):
            parameter.value = array
        for elastic in (True,) if strained else (False, True):
            model, program = self._compiled(modes, elastic)
            if program.solve():
                return model.solution()
        raise SolveError("Clarabel found no gas flows, even on its safest settings.")

    def _compile(self, modes: Modes, elastic: bool) -> tuple[GasModel, Program]:
        mesh, order, tangent = self.mesh, self.order, Tangent.of(self._coefficients)
        give = Elastic(STRAIN_PRICE * mesh.dire_price, balance=True) if elastic else None
        model = GasModel(mesh, order.gfus, tangent, modes, self.shedding, give)
        return model, Program(model.linear + order.terms, [*model.squares, *order.squares])
