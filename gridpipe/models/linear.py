"""A linear model that stays in HiGHS, to be solved many times with other values of one variable."""

import cvxpy as cp
import highspy
import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.errors import SolveError
from gridpipe.models.solvers import COST_UNIT
from gridpipe.models.terms import Terms


class WarmProgram:
    """Each solve starts from the last one's basis, and takes a few milliseconds.

    The cost of `terms` is a vector, such as one entry per hour, and its sum is minimised.
    """

    def __init__(self, terms: Terms, dial: cp.Variable) -> None:
        parts = cp.Variable(np.shape(terms.cost))
        limits = [*terms.constraints, parts == terms.cost / COST_UNIT]
        data = cp.Problem(cp.Minimize(cp.sum(parts) + 0 * cp.sum(dial)), limits).get_problem_data(cp.HIGHS)[0]
        first = data[cp.settings.PARAM_PROB].var_id_to_col
        self._parts, self._dial = (first[x.id] + np.arange(x.size, dtype=np.int32) for x in (parts, dial))
        self._highs = highspy.Highs()
        for option in (("output_flag", False), ("threads", 1), ("presolve", "off")):
            self._highs.setOptionValue(*option)
        self._highs.passModel(_loaded(data))

    def solve(self, lowest: Floats, highest: Floats) -> tuple[Floats, Floats, Floats]:
        """The parts of the cost in $, the dial, and the slope of the whole cost in each of its entries."""
        highs = self._highs
        highs.changeColsBounds(len(self._dial), self._dial, lowest, highest)
        for _ in range(2):
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                found = highs.getSolution()
                values, slopes = np.array(found.col_value), np.array(found.col_dual)
                return COST_UNIT * values[self._parts], values[self._dial], COST_UNIT * slopes[self._dial]
            highs.clearSolver()
        raise SolveError("HiGHS could not solve a linear model, even from a fresh start.")


def _loaded(data: dict) -> highspy.HighsLp:
    matrix, free, model = data["A"].tocsc(), np.full(len(data["c"]), np.inf), highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, model.row_upper_ = data["c"], data["b"]
    model.row_lower_ = np.where(np.arange(matrix.shape[0]) < data["dims"].zero, data["b"], -np.inf)
    model.col_lower_ = -free if data["lower_bounds"] is None else data["lower_bounds"]
    model.col_upper_ = free if data["upper_bounds"] is None else data["upper_bounds"]
    stored = model.a_matrix_
    stored.start_, stored.index_, stored.value_ = matrix.indptr, matrix.indices, matrix.data
    return model
