"""Solving models with integer variables: linear ones in HiGHS, conic ones in SCIP or Gurobi."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cvxpy as cp
import highspy
import numpy as np
import scipy.sparse as sp

from gridpipe.errors import GridpipeError, InfeasibleError, SolveError
from gridpipe.solvers.conic import COST_UNIT
from gridpipe.solvers.journal import noted
from gridpipe.solvers.terms import Terms

NO_GUROBI = "so use --solver scip or leave --solver out."

HIGHS_PLAIN = {
    "threads": 1,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,
}
"""On commitment models, plain branching is more than twice as fast as HiGHS's defaults."""

NEIGHBOURHOODS = "rens", "rins"
"""HiGHS's searches near the relaxation, and between that and its best solution."""


@dataclass(frozen=True)
class Limits:
    """When to stop searching. Only a run without `seconds` can be repeated bit for bit."""

    gap: float
    nodes: int | None = None
    seconds: float | None = None
    neighbourhoods: tuple[str, ...] = NEIGHBOURHOODS  # those that HiGHS searches


@dataclass(frozen=True)
class IntegerResult:
    cost: float  # of the solution that is left in the variables, in $; infinite if HiGHS stopped without one
    bound: float  # no solution costs less


def minimise_integer(terms: Terms, solver: str, limits: Limits) -> IntegerResult:
    """`solver` is "highs", "scip" or "gurobi"."""
    problem = cp.Problem(cp.Minimize(terms.cost / COST_UNIT), terms.constraints)
    solve = {"highs": _highs, "scip": _scip, "gurobi": _gurobi}[solver]
    size = sum(each.size for each in problem.variables()), sum(each.size for each in terms.constraints)
    # CVXPY multiplies 0 by infinity as it looks for bounds, and then drops those.
    with warnings.catch_warnings(), np.errstate(invalid="ignore"), noted(solver, *size) as note:
        warnings.simplefilter("ignore", UserWarning)  # CVXPY's remarks on a status that is examined below
        cost, bound = (COST_UNIT * figure for figure in solve(problem, limits))
        note.objective, note.bound = cost, bound
    return IntegerResult(cost, bound)


def highs_options(limits: Limits) -> dict[str, Any]:
    searching = {f"mip_heuristic_run_{name}": name in limits.neighbourhoods for name in NEIGHBOURHOODS}
    stopping = _given(mip_max_nodes=limits.nodes, time_limit=limits.seconds, mip_rel_gap=limits.gap)
    return HIGHS_PLAIN | searching | stopping


@contextmanager
def own_scheduler() -> Iterator[None]:
    """HiGHS keeps the number of threads of its first solve, and refuses any other. The caller's program may
    use it too, before or after."""
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def _highs(problem: cp.Problem, limits: Limits) -> tuple[float, float]:
    data, chain, inverse = problem.get_problem_data(cp.HIGHS, solver_opts={})
    options = highs_options(limits)
    offset, infeasible = float(inverse[-1][cp.settings.OFFSET]), False
    # HiGHS does not see the constant part of the cost, so it is told what the gap is worth as well.
    options["mip_abs_gap"] = max(limits.gap * offset, 1e-6)
    for presolve in ("on", "off"):
        try:
            with own_scheduler():
                answer = chain.solve_via_data(problem, data, solver_opts=options | {"presolve": presolve})
        except cp.SolverError:
            continue
        info, infeasible = answer["info"], "Infeasible" in answer["model_status"]
        if info.primal_solution_status == 2:  # feasible
            problem.unpack_results(answer, chain, inverse)
            bound = info.mip_dual_bound if problem.is_mixed_integer() else info.objective_function_value
            return float(problem.value), bound + offset
        if answer["model_status"] == "kSolutionLimit":  # of nodes
            return np.inf, info.mip_dual_bound + offset
    raise _failure("HiGHS", infeasible=infeasible)


def _gurobi(problem: cp.Problem, limits: Limits) -> tuple[float, float]:
    try:
        import gurobipy
    except ImportError:
        raise GridpipeError(f'Gurobi is not installed (pip install ".[gurobi]"), {NO_GUROBI}') from None
    options = _given(MIPGap=limits.gap, NodeLimit=limits.nodes, TimeLimit=limits.seconds)
    try:
        with gurobipy.Env(params={"OutputFlag": 0}) as env:
            data, chain, inverse = problem.get_problem_data(cp.GUROBI)
            answer = chain.solve_via_data(problem, data, solver_opts={"env": env, **options})
            with answer["model"] as model:
                if model.Status == gurobipy.GRB.LOADED:
                    model.optimize()  # CVXPY swallowed the error that stopped it; this raises it again
                if not model.SolCount:
                    raise _failure("Gurobi", infeasible=model.Status in (3, 4))
                problem.unpack_results(answer, chain, inverse)
                open_gap = model.ObjVal - model.ObjBound if model.IsMIP else 0.0
                return float(problem.value), float(problem.value) - open_gap
    except gurobipy.GurobiError as error:
        too_large = error.errno == gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED
        cause = (
            "This model is too large for your Gurobi licence"
            if too_large
            else f"Gurobi refused to run ({error})"
        )
        raise GridpipeError(f"{cause}, {NO_GUROBI}") from None


def _scip(problem: cp.Problem, limits: Limits) -> tuple[float, float]:
    data, chain, inverse = problem.get_problem_data(cp.SCIP)
    model, x = _scip_model(data)
    model.setParams(
        _given(**{"limits/gap": limits.gap, "limits/nodes": limits.nodes, "limits/time": limits.seconds})
    )
    model.optimizeNogil()
    if not model.getNSols():
        raise _failure("SCIP", infeasible=model.getStatus() in ("infeasible", "inforunbd"))
    answer = {
        "status": cp.OPTIMAL,
        "value": model.getObjVal(),
        "primal": np.array([model.getVal(variable) for variable in x]),
        cp.settings.SOLVE_TIME: model.getSolvingTime(),
        cp.settings.NUM_ITERS: model.getNLPIterations(),
    }
    problem.unpack_results(answer, chain, inverse)
    return float(problem.value), float(problem.value) - (model.getObjVal() - model.getDualbound())


def _scip_model(data: dict[str, Any]) -> tuple[Any, list[Any]]:
    """Load `b − A x ∈ cones` row by row. CVXPY's own loader scans the whole matrix once for every cone."""
    from pyscipopt import Model, quicksum

    model = Model()
    model.hideOutput()
    model.setParam("misc/catchctrlc", False)
    model.setParam("nlpi/ipopt/optfile", str(Path(__file__).with_name("ipopt.opt")))
    size, binary = len(data["c"]), data["bool_vars_idx"]
    lower = np.full(size, -np.inf) if data["lower_bounds"] is None else data["lower_bounds"]
    upper = np.full(size, np.inf) if data["upper_bounds"] is None else data["upper_bounds"]
    x = [
        model.addVar(obj=cost, vtype="B") if i in binary else model.addVar(obj=cost, lb=lower[i], ub=upper[i])
        for i, cost in enumerate(data["c"])
    ]
    matrix, dims = sp.lil_array(data["A"]), data["dims"]
    rows = (
        float(constant) - quicksum(value * x[column] for column, value in zip(columns, values, strict=True))
        for constant, columns, values in zip(data["b"], matrix.rows, matrix.data, strict=True)
    )
    for _ in range(dims.zero):
        model.addCons(next(rows) == 0)
    for _ in range(dims.nonneg):
        model.addCons(next(rows) >= 0)
    for length in dims.soc:
        radius, *sides = cone = [model.addVar(lb=None if i else 0.0) for i in range(length)]
        for variable in cone:
            model.addCons(variable == next(rows))
        model.addCons(quicksum(side * side for side in sides) <= radius * radius)
    return model, x


def _given(**options: float | None) -> dict[str, float]:
    return {name: value for name, value in options.items() if value is not None}


def _failure(solver: str, *, infeasible: bool) -> SolveError:
    if infeasible:
        return InfeasibleError("The model's limits contradict each other.")
    return SolveError(f"{solver} found no solution within its limits.")
