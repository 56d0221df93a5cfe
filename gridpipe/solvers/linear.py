"""A mixed-integer linear program that stays in HiGHS while its rows and its fixed variables change."""

import threading
from dataclasses import dataclass
from itertools import compress
from typing import Any

import cvxpy as cp
import highspy
import numpy as np
import scipy.sparse as sp

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.errors import InfeasibleError, SolveError
from gridpipe.solvers.conic import COST_UNIT
from gridpipe.solvers.integer import Limits, highs_options, minimise_integer, own_scheduler
from gridpipe.solvers.journal import noted
from gridpipe.solvers.rows import Rows
from gridpipe.solvers.terms import Terms

STATUS = highspy.HighsModelStatus
BASIC = highspy.HighsBasisStatus.kBasic
FEASIBLE = 2
DENSE_ENTRIES = 120_000
"""From here on a program is mostly cuts, and without a basis the interior-point method is the faster."""
MANY_COLUMNS = 1500
"""So it is once this many have come with rows, since each is a pivot or more from a distant basis."""
MOST_PIVOTS = 6000
"""They take such a program as long as a fresh start. From a distant basis it can need many times more."""
NO_EXTRAS = {"mip_find_analytic_centre": False, "mip_detect_symmetry": False}
"""With dense cuts they take half of the time. A HiGHS that is too old to know them passes over them."""
_ONE_AT_A_TIME = threading.Lock()  # outages are solved in threads, and HiGHS has one scheduler


@dataclass(frozen=True)
class Optimum:
    cost: float  # in $
    shown: Floats
    columns: Floats


class LinearProgram:
    """CVXPY compiles it once. The vector `shown` can then be read and constrained without compiling again,
    and each relaxation starts from the last one's basis. Each of the `binaries` is one variable of the
    model."""

    def __init__(self, terms: Terms, shown: cp.Expression, binaries: cp.Expression | None) -> None:
        readings = cp.hstack([terms.cost / COST_UNIT, shown, *([] if binaries is None else [binaries])])
        limits = [readings == 0, *terms.constraints]  # the first rows, which are taken out again below
        data = cp.Problem(cp.Minimize(0), limits).get_problem_data(cp.HIGHS)[0]
        matrix, limit, count = sp.csr_array(data["A"]), data["b"], readings.size
        matrix.eliminate_zeros()
        self._shown, self._offsets = matrix[1 : 1 + shown.size], -limit[1 : 1 + shown.size]
        self._binaries = matrix[1 + shown.size : count].indices.astype(np.int32)

        self._highs = highs = _new_highs({"presolve": "off", "simplex_dual_edge_weight_strategy": 1})
        lowest, highest = (
            np.full(matrix.shape[1], default) if given is None else given
            for given, default in ((data["lower_bounds"], -np.inf), (data["upper_bounds"], np.inf))
        )
        rows, most = matrix[count:], limit[count:]
        least = np.where(np.arange(count, len(limit)) < data["dims"].zero, most, -np.inf)
        is_bound = (np.diff(rows.indptr) == 1) & np.isinf(least)
        bounds, edge = rows[is_bound], most[is_bound]
        np.minimum.at(highest, bounds.indices, np.where(bounds.data > 0, edge / bounds.data, np.inf))
        np.maximum.at(lowest, bounds.indices, np.where(bounds.data < 0, edge / bounds.data, -np.inf))
        highs.addVars(len(lowest), lowest, highest)
        highs.changeColsCost(len(lowest), np.arange(len(lowest), dtype=np.int32), matrix[[0]].toarray()[0])
        highs.changeObjectiveOffset(-limit[0])
        self._add_rows(least[~is_bound], rows[~is_bound], most[~is_bound])
        self._first_cut = highs.getNumRow()
        self._keys = np.zeros(0, dtype=np.int64)
        self._limits = np.zeros((2, 0))
        self._columns: dict[int, int] = {}  # that came with rows, by key
        self._integers = self._binaries  # with those of them that are

    @property
    def entries(self) -> int:
        """In its matrix."""
        return int(self._highs.getNumNz())

    def require(self, rows: Rows) -> None:
        """From now on these rows on `shown`, in place of what was required before. Rows whose key is known
        keep their place in the basis."""
        highs, own = self._highs, self._with_columns(rows)
        self._drop(~np.isin(self._keys, rows.key))
        new, limits = (
            ~np.isin(rows.key, self._keys),
            np.array([rows.least, rows.most]) - rows.shared @ self._offsets,
        )
        matrix = rows.shared[new] @ self._shown
        matrix.resize((new.sum(), own.shape[1]))
        self._add_rows(limits[0, new], _pruned(matrix + own[new]), limits[1, new])
        old = np.array([[-np.inf], [np.inf]]).repeat(len(self._keys), axis=1)
        _, kept, wanted = np.intersect1d(self._keys, rows.key, assume_unique=True, return_indices=True)
        old[:, kept] = limits[:, wanted]
        for row in np.flatnonzero((old != self._limits).any(axis=0)).tolist():
            highs.changeRowBounds(self._first_cut + row, old[0, row], old[1, row])
        self._keys, self._limits = np.append(self._keys, rows.key[new]), np.hstack([old, limits[:, new]])

    def _with_columns(self, rows: Rows) -> sp.csr_array:
        """Gives the rows' own columns their place and bounds, and returns their factors there."""
        highs, keys = self._highs, rows.column_key.tolist()
        new = [key for key in keys if key not in self._columns]
        self._columns |= {key: highs.getNumCol() + place for place, key in enumerate(new)}
        highs.addVars(len(new), np.zeros(len(new)), np.zeros(len(new)))
        columns, own = np.array([self._columns[key] for key in keys], dtype=np.int32), rows.own
        highs.changeColsBounds(len(columns), columns, rows.lowest, rows.highest)
        self._integers = np.append(self._binaries, columns[rows.integer])
        return sp.csr_array((own.data, columns[own.indices], own.indptr), (own.shape[0], highs.getNumCol()))

    def _drop(self, unwanted: Bools) -> None:
        """Deleting a row that binds would cost the basis. So it stays for now, and only loses its limit."""
        if unwanted.any() and (basis := self._highs.getBasis()).valid:
            statuses = compress(basis.row_status[self._first_cut :], unwanted)
            unwanted[unwanted] = [status == BASIC for status in statuses]
        if unwanted.any():
            rows = self._first_cut + np.flatnonzero(unwanted).astype(np.int32)
            self._highs.deleteRows(len(rows), rows)
            self._keys, self._limits = self._keys[~unwanted], self._limits[:, ~unwanted]

    def relaxed(self, lowest: Floats, highest: Floats) -> Optimum:
        """With the binaries anywhere between these bounds."""
        highs = self._highs
        highs.changeColsBounds(len(self._binaries), self._binaries, lowest, highest)
        dense = highs.getNumNz() > DENSE_ENTRIES or len(self._columns) > MANY_COLUMNS
        warm = highs.getBasis().valid
        attempts = [("simplex", "off", MOST_PIVOTS if dense else highspy.kHighsIInf)] * warm
        attempts += [("ipm" if dense else "simplex", "on", highspy.kHighsIInf)]
        attempts += [("simplex", "on", highspy.kHighsIInf)] * dense
        for solver, presolve, pivots in attempts:
            highs.setOptionValue("solver", solver)
            highs.setOptionValue("presolve", presolve)
            highs.setOptionValue("simplex_iteration_limit", pivots)
            with noted("highs", highs.getNumCol(), highs.getNumRow()) as solve, own_scheduler():
                highs.run()
                if (status := highs.getModelStatus()) == STATUS.kOptimal:
                    optimum = self._optimum(
                        highs.getObjectiveValue(), np.array(highs.getSolution().col_value)
                    )
                    solve.objective = solve.bound = optimum.cost
                    return optimum
            highs.clearSolver()
        raise _failure(status)

    def reduced_costs(self) -> Floats:
        """Of the binaries in the last relaxation, in $."""
        return COST_UNIT * np.array(self._highs.getSolution().col_dual)[self._binaries]

    def integral(
        self, lowest: Floats, highest: Floats, start: Optimum | None, limits: Limits, solver: str
    ) -> tuple[Optimum, float]:
        """The best solution that is found, which is no worse than the start, and a bound on any."""
        self._highs.changeColsBounds(len(self._binaries), self._binaries, lowest, highest)
        model = self._highs.getLp()
        if not len(self._integers):
            return (optimum := self.relaxed(lowest, highest)), optimum.cost
        if solver != "highs":
            return self._elsewhere(model, limits, solver)
        highs, kind = _new_highs(highs_options(limits) | NO_EXTRAS), highspy.HighsVarType.kInteger
        highs.passModel(model)
        highs.changeColsIntegrality(len(self._integers), self._integers, np.full(len(self._integers), kind))
        if start is not None:
            highs.setSolution(
                len(start.columns), np.arange(len(start.columns), dtype=np.int32), start.columns
            )
        with noted("highs", highs.getNumCol(), highs.getNumRow()) as solve, own_scheduler():
            highs.run()
            if (
                highs.getInfo().primal_solution_status != FEASIBLE
                and highs.getModelStatus() == STATUS.kSolutionLimit
            ):
                highs.setOptionValue("mip_max_nodes", highspy.kHighsIInf)
                highs.setOptionValue("mip_max_improving_sols", 1)
                highs.run()
            if (info := highs.getInfo()).primal_solution_status != FEASIBLE:
                raise _failure(highs.getModelStatus())
            optimum = self._optimum(info.objective_function_value, np.array(highs.getSolution().col_value))
            solve.objective, solve.bound = optimum.cost, COST_UNIT * info.mip_dual_bound
        return optimum, solve.bound

    def _elsewhere(self, model: highspy.HighsLp, limits: Limits, solver: str) -> tuple[Optimum, float]:
        stored, shape = model.a_matrix_, (model.num_row_, model.num_col_)
        layout = sp.csc_array if stored.format_ == highspy.MatrixFormat.kColwise else sp.csr_array
        matrix = sp.csr_array(layout((stored.value_, stored.index_, stored.start_), shape))
        x = cp.Variable(shape[1], bounds=[np.array(model.col_lower_), np.array(model.col_upper_)])
        rules = [x[self._integers] == cp.Variable(len(self._integers), boolean=True)]
        for sign, limit in ((1, np.array(model.row_upper_)), (-1, np.array(model.row_lower_))):
            if (finite := np.isfinite(limit)).any():
                rules.append(sign * matrix[finite] @ x <= sign * limit[finite])
        cost = COST_UNIT * (np.array(model.col_cost_) @ x + model.offset_)
        result = minimise_integer(Terms(cost, rules), solver, limits)
        return self._optimum(result.cost / COST_UNIT, x.value), result.bound

    def _optimum(self, objective: float, columns: Floats) -> Optimum:
        shown = self._shown @ columns[: self._shown.shape[1]] + self._offsets
        return Optimum(COST_UNIT * objective, shown, columns)

    def _add_rows(self, least: Floats, matrix: sp.csr_array, most: Floats) -> None:
        self._highs.addRows(
            len(least), least, most, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )


def least_sum(rows: Rows, count: int, given: Floats, limits: Limits) -> tuple[float, Floats, Floats] | None:
    """Minimise the sum of the first so many shared columns, with the others given. Returns that, the rows'
    own columns, and each row's room above its least; or None if no solution is found."""
    matrix, fixed = sp.hstack([rows.own, rows.shared[:, :count]], "csr"), rows.shared[:, count:] @ given
    highs, own = _new_highs(highs_options(limits) | NO_EXTRAS), len(rows.lowest)
    highs.addVars(
        own + count, np.append(rows.lowest, np.zeros(count)), np.append(rows.highest, [np.inf] * count)
    )
    highs.changeColsCost(count, np.arange(own, own + count, dtype=np.int32), np.ones(count))
    least, most = rows.least - fixed, rows.most - fixed
    highs.addRows(len(least), least, most, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    whole = np.flatnonzero(rows.integer).astype(np.int32)
    highs.changeColsIntegrality(len(whole), whole, np.full(len(whole), highspy.HighsVarType.kInteger))
    with _ONE_AT_A_TIME, own_scheduler():
        highs.run()
    if highs.getInfo().primal_solution_status != FEASIBLE:
        return None
    found = highs.getSolution()
    return highs.getObjectiveValue(), np.array(found.col_value)[:own], np.array(found.row_value) - least


def _pruned(matrix: sp.csr_array) -> sp.csr_array:
    """Without the rounding errors that are left where terms cancel."""
    matrix.data[abs(matrix.data) < 1e-9] = 0.0
    matrix.eliminate_zeros()
    return matrix


def _new_highs(options: dict[str, Any]) -> highspy.Highs:
    highs = highspy.Highs()
    for option in ({"output_flag": False, "threads": 1} | options).items():
        highs.setOptionValue(*option)
    return highs


def _failure(status: highspy.HighsModelStatus) -> SolveError:
    if status in (STATUS.kInfeasible, STATUS.kUnboundedOrInfeasible):
        return InfeasibleError("The model's limits contradict each other.")
    return SolveError(f"HiGHS could not solve a linear model, even from a fresh start ({status.name}).")
