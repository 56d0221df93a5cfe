"""Solving the exact model for given modes, by linearising it again and again."""

from dataclasses import dataclass
from functools import lru_cache

import cvxpy as cp

from gridpipe.algorithms.gas.linearisation import Linearisation
from gridpipe.algorithms.gas.orders import Order, dire_price
from gridpipe.algorithms.gas.tuning import TUNING
from gridpipe.errors import SolveError
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.network import Elastic, GasModel, Working
from gridpipe.models.gas.solution import GasSolution, Modes, Restrictions
from gridpipe.models.gas.tangent import Tangent
from gridpipe.solvers.quadratic import QuadraticProgram, assign


@dataclass(frozen=True)
class Attempt:
    """The best that one set of modes gives."""

    solution: GasSolution
    point: Linearisation  # at the solution
    modes: Modes
    objective: float  # the network's cost, its guard's and the order's, in $
    exact: bool

    @property
    def feasible(self) -> bool:
        return self.exact and self.solution.slack <= TUNING.no_slack

    def beats(self, other: "Attempt") -> bool:
        if self.feasible and other.feasible:
            return self.objective < other.objective - TUNING.least_gain * abs(other.objective)
        if self.feasible or other.feasible:
            return self.feasible
        less_slack = self.solution.slack < other.solution.slack - TUNING.no_slack
        return less_slack if self.exact == other.exact else self.exact


class Newton:
    """Answers one order, as often as asked."""

    def __init__(
        self, mesh: Mesh, order: Order, restrictions: Restrictions, working: Working | None = None
    ) -> None:
        self.mesh, self.order, self.restrictions = mesh, order, restrictions
        self._working = working
        arrays = Linearisation.cold(mesh).coefficients(mesh)
        self._coefficients = [cp.Parameter(array.shape) for array in arrays]
        self._compiled = lru_cache(TUNING.kept_models)(self._compile)

    def converge(self, start: Linearisation, modes: Modes, most_steps: int = TUNING.most_steps) -> Attempt:
        """Where no flow satisfies the limits, the attempt is the one that breaks them least."""
        point, elastic = start.relaxed(), False
        for steps in range(most_steps):
            solution = self._step(point, modes, elastic_only=elastic)
            elastic = solution.slack > TUNING.no_slack
            point, exact = point.moved(self.mesh, solution, steps)
            if exact:
                break
        return Attempt(solution, point, modes, solution.cost + solution.guard_cost + self.order.cost, exact)

    def attempt(self, start: Attempt, modes: Modes) -> Attempt:
        """Other modes, from a known attempt. Where the solver fails on them, that attempt stands."""
        try:
            return self.converge(start.point, modes)
        except SolveError:
            return start

    def _step(self, point: Linearisation, modes: Modes, *, elastic_only: bool) -> GasSolution:
        """A tangent model can be infeasible where the real one is not. The slower elastic one never is."""
        assign(self._coefficients, point.coefficients(self.mesh))
        for elastic in (True,) if elastic_only else (False, True):
            model, program = self._compiled(modes, elastic)
            if program.solve():
                return model.solution()
        raise SolveError("Clarabel found no gas flows, even on its safest settings.")

    def _compile(self, modes: Modes, elastic: bool) -> tuple[GasModel, QuadraticProgram]:
        mesh, order, tangent = self.mesh, self.order, Tangent.of(self._coefficients)
        dearest = max(dire_price(mesh), self.restrictions.shedding.price)
        slack = Elastic(TUNING.slack_rank * dearest, balance=True) if elastic else None
        model = GasModel(mesh, order.gfus, tangent, modes, self.restrictions, slack, working=self._working)
        squares = [*model.squares, *model.proximal, *order.squares]
        return model, QuadraticProgram(model.linear + order.terms, squares)
