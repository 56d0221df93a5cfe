"""A quadratic program that is compiled once and solved for many values of its parameters.

Compiling takes several times as long as solving. But with parameters and a quadratic cost together, CVXPY's
compiler needs memory for every pair of a variable and a parameter: gigabytes for a week on 40 nodes. So it is
given the linear part alone, and the squares go straight onto the diagonal of the solver's matrix.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridpipe.cases.arrays import Floats
from gridpipe.solvers.conic import CLARABEL_ALWAYS, CLARABEL_ATTEMPTS, COST_UNIT
from gridpipe.solvers.journal import noted
from gridpipe.solvers.terms import Terms, total


@dataclass(frozen=True)
class Square:
    """The cost `sum(weight * amount**2)`, in $."""

    weight: cp.Constant | cp.Parameter
    amount: cp.Expression
    span: Floats | float = 1.0  # how large the amount may get

    @property
    def cost(self) -> cp.Expression:
        """At the weight's present value."""
        return cp.sum_squares(cp.multiply(np.sqrt(self.weight.value), self.amount))

    @property
    def value(self) -> float:
        return float(np.sum(self.weight.value * self.amount.value**2))

    def tangents(self, shares: Floats) -> Terms:
        """A linear cost that touches this one at the given shares of the span, on either side of zero."""
        height, unit = cp.Variable(self.amount.shape, nonneg=True), self.amount / self.span
        lines = [height >= 2 * share * unit - share**2 for share in (*shares, *-shares)]
        return Terms(total(self.weight.value * self.span**2, height), lines)


def assign(parameters: Sequence[cp.Parameter], arrays: Sequence[Floats]) -> None:
    """Unchecked, for parameters without attributes. CVXPY's checks take a tenth of a small solve."""
    for parameter, array in zip(parameters, arrays, strict=True):
        parameter.save_value(array)


class QuadraticProgram:
    def __init__(self, terms: Terms, squares: Sequence[Square]) -> None:
        self._squares: list[tuple[cp.Expression, cp.Variable]] = []
        for square in (square for square in squares if square.amount.size):
            variable = square.amount
            if not isinstance(variable, cp.Variable):
                variable = cp.Variable(square.amount.shape)
                terms += Terms(constraints=[variable == square.amount])
            self._squares.append((square.weight, variable))
        self._problem = cp.Problem(cp.Minimize(terms.cost / COST_UNIT), terms.constraints)

    def solve(self) -> bool:
        """Leave the solution in the variables, or say that none was found."""
        data, chain, inverse = self._problem.get_problem_data(cp.CLARABEL, enforce_dpp=True, solver_opts={})
        columns = data[cp.settings.PARAM_PROB].var_id_to_col
        data["P"] = sp.diags_array(self._curvature(columns, len(data["c"])), format="csc")
        with noted("clarabel", len(data["c"]), len(data["b"])) as note:
            for settings in CLARABEL_ATTEMPTS:
                answer = chain.solve_via_data(self._problem, data, solver_opts=CLARABEL_ALWAYS | settings)
                if str(answer.status) in ("Solved", "AlmostSolved"):
                    self._problem.unpack(chain.invert(answer, inverse))
                    note.objective = COST_UNIT * float(self._problem.solution.opt_val)
                    return True
                if str(answer.status) == "PrimalInfeasible":
                    break
        return False

    def _curvature(self, columns: dict[int, int], size: int) -> Floats:
        diagonal = np.zeros(size)
        for weight, variable in self._squares:
            first = columns[variable.id]
            diagonal[first : first + variable.size] += 2 * weight.value.ravel(order="F") / COST_UNIT
        return diagonal
