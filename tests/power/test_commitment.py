import sys
from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import gridpipe
from gridpipe.cases.power.read import read_power
from gridpipe.errors import InfeasibleError
from gridpipe.models.outages.security import SecurityCuts
from gridpipe.models.power.fleet import OnRange
from gridpipe.models.power.fuel import Priced
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.scheduler import Detail, PowerScheduler
from tests.builders import all_in_cost, hourly, solved, verified


def keeps_minimum_times(on, initial_on_h, min_up_h, min_down_h):
    state, length = initial_on_h > 0, abs(initial_on_h)
    for now in on:
        if now != state and length < (min_up_h if state else min_down_h):
            return False
        state, length = now, length + 1 if now == state else 1
    return True


@pytest.mark.parametrize("load_scale", [1.0, 1.3])
def test_on_tiny_the_commitment_equals_brute_force(tmp_path, load_scale):
    """Gas is ample and at the contract price, so that the grid alone decides."""
    settings = {"power.load_scale": load_scale, "gas.load_scale": 0.1, "k": 0, "mode": "isolated"}
    tiny = gridpipe.load("tiny").with_settings(settings, power_flow="relaxed")
    grid = Grid(read_power(tiny.power, tiny.agreement))
    units, scheduler = grid.case.units, PowerScheduler(grid, tiny.agreement, SecurityCuts(grid))
    rules = zip(units.initial_on_h, units.min_up_h, units.min_down_h, strict=True)
    rows = [
        [on for on in product([False, True], repeat=3) if keeps_minimum_times(on, *rule)] for rule in rules
    ]
    costs = {}
    for on in map(np.array, product(*rows)):
        if (
            units.p_max_mw @ on >= 0.9 * grid.case.buses.load_mw.sum(axis=0)
        ).all():  # the rest shed tens of MW
            try:
                solution = scheduler.converge(
                    OnRange.exactly(on), Priced.by_contract(tiny.agreement), Detail.EXACT
                )
            except InfeasibleError:
                continue
            costs[on.tobytes()] = solution.objective
    run = verified(gridpipe.run(tiny, tmp_path, in_process=True))
    assert (hourly(run.dispatch, "on").to_numpy() > 0).tobytes() == min(costs, key=costs.get)


def random_fleet(seed, count, hours):
    random = np.random.default_rng(seed)
    units = [
        dict(
            name=f"U{number}",
            bus="1",
            p_min_mw=0.35 * size,
            p_max_mw=size,
            cost_per_mwh=random.uniform(15, 45),
            no_load_cost_per_h=3 * size,
            startup_cost=random.uniform(2, 12) * size,
            min_up_h=int(random.integers(1, 5)),
            min_down_h=int(random.integers(1, 4)),
            initial_on_h=-5,
        )
        for number, size in enumerate(random.uniform(30, 150, count).tolist())
    ]
    shape = 0.55 + 0.25 * np.sin(np.arange(hours) * 2 * np.pi / hours) + random.normal(0, 0.04, hours)
    return units, (shape * sum(unit["p_max_mw"] for unit in units)).tolist()


def textbook_optimum(units, load):
    """The plain big-M model of minimum times, which shares nothing with ours."""
    on, p, cost, limits = cp.Variable((len(units), len(load)), boolean=True), [], 0, []
    for unit, row in zip(units, on, strict=True):
        p.append(cp.Variable(len(load)))
        change = cp.diff(cp.hstack([np.zeros(1), row]))
        cost += cp.sum(unit["cost_per_mwh"] * p[-1] + unit["no_load_cost_per_h"] * row)
        cost += unit["startup_cost"] * cp.sum(cp.pos(change))
        limits += [p[-1] >= unit["p_min_mw"] * row, p[-1] <= unit["p_max_mw"] * row]
        limits += [row[later:] >= change[:-later] for later in range(1, unit["min_up_h"])]
        limits += [1 - row[later:] >= -change[:-later] for later in range(1, unit["min_down_h"])]
    return cp.Problem(cp.Minimize(cost), [*limits, sum(p) == load]).solve(
        cp.HIGHS, mip_rel_gap=1e-6, threads=1
    )


@pytest.mark.parametrize(("seed", "count", "within"), [(0, 7, 0.001), (1, 7, 0.001), (2, 14, 0.003)])
def test_a_fleet_is_committed_as_cheaply_as_by_a_textbook_model_and_the_bound_holds(
    tmp_path, seed, count, within
):
    units, load = random_fleet(seed, count, hours=12)
    optimum = textbook_optimum(units, load)
    summary = solved(tmp_path, dict(buses=[dict(name="1", load_mw=load)], units=units), hours=12).summary
    assert optimum * (1 - 1e-6) <= summary["power_cost"] <= optimum * (1 + within)
    assert summary["bound"] <= optimum * (1 + 1e-6)


@pytest.mark.parametrize("solver", ["scip", "gurobi"])
def test_scip_and_gurobi_agree_with_the_default_on_tiny(finished, solver):
    ours, theirs = (
        verified(gridpipe.Run(finished("tiny", in_process=True, solver=s))) for s in ("default", solver)
    )
    assert all_in_cost(theirs) == pytest.approx(all_in_cost(ours), rel=1e-4)
    assert list(theirs.dispatch.on) == list(ours.dispatch.on)


def test_a_model_beyond_gurobis_free_licence_gives_one_sentence(tmp_path):
    large = gridpipe.load("ieee30-gas10").with_settings(k=0, solver="gurobi", mode="isolated")
    with pytest.raises(
        gridpipe.GridpipeError, match=r"^This model is too large for your Gurobi licence, so use"
    ):
        gridpipe.run(large, tmp_path, in_process=True)


def test_a_missing_gurobi_gives_one_sentence(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(gridpipe.GridpipeError, match=r"^Gurobi is not installed"):
        gridpipe.run(gridpipe.load("tiny").with_settings(solver="gurobi"), tmp_path, in_process=True)
