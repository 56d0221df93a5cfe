import sys
from itertools import product

import numpy as np
import pytest

import gridpipe
from gridpipe.algorithms.power.dispatch import Dispatcher
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.cases.power.read import read_power
from gridpipe.errors import InfeasibleError
from gridpipe.models.power.fuel import Priced
from tests.builders import all_in_cost, hourly, solved, verified, worst_only
from tests.power import textbook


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
    case = read_power(tiny.power, tiny.agreement)
    units, dispatcher = case.units, Dispatcher(PowerSystem.of(case, tiny.agreement))
    rules = zip(units.initial_on_h, units.min_up_h, units.min_down_h, strict=True)
    rows = [
        [on for on in product([False, True], repeat=3) if keeps_minimum_times(on, *rule)] for rule in rules
    ]
    costs = {}
    for on in map(np.array, product(*rows)):
        if (units.p_max_mw @ on >= 0.9 * case.buses.load_mw.sum(axis=0)).all():  # the rest shed tens of MW
            try:
                solution = dispatcher.settle(on, Priced.by_contract(tiny.agreement))
            except InfeasibleError:
                continue
            costs[on.tobytes()] = solution.objective
    run = verified(gridpipe.run(tiny, tmp_path, in_process=True))
    assert (hourly(run.dispatch, "on").to_numpy() > 0).tobytes() == min(costs, key=costs.get)


def some_in_ci(count, quick):
    return [seed if seed in quick else pytest.param(seed, marks=pytest.mark.slow) for seed in range(count)]


@pytest.mark.parametrize("seed", some_in_ci(40, quick=(0, 2, 5)))
def test_a_slow_fleet_is_committed_as_cheaply_as_by_a_textbook_model_and_the_bound_holds(tmp_path, seed):
    """From 5 units up to 60. The textbook model is solved to within 0.1%, and ours may be 0.1% above it."""
    units, load, cold = textbook.slow_fleet(
        seed, count := 5 + round(55 * seed / 39), hours := 24 - 12 * (seed % 4 > 0)
    )
    optimum = textbook.one_bus_optimum(units, load, cold, gap=1e-3)
    power = dict(
        buses=[dict(name="1", load_mw=load.tolist())], units=units, startups=cold, unserved_cost_per_mwh=1000
    )
    summary = solved(tmp_path, power, hours=hours).summary
    print(f"{count} units: {summary['power_cost'] / optimum - 1:+.3%}, gap {summary['gap']:.3%}")
    assert optimum * 0.999 <= summary["power_cost"] <= optimum * 1.001
    assert summary["bound"] <= optimum


@pytest.mark.parametrize("mode", ["decentralized", "centralized"])
@pytest.mark.parametrize("seed", some_in_ci(20, quick=(1, 2, 9, 18)))
def test_scarce_gas_goes_to_the_lumpy_gfus_that_brute_force_picks(tmp_path, seed, mode):
    power, gas, terms = textbook.scarce_gas(seed)
    optimum = textbook.scarce_gas_optimum(power, gas, terms)
    summary = solved(tmp_path, power, gas, **terms, mode=mode).summary
    print(f"{summary['total_cost'] / optimum - 1:+.3%} in {summary['rounds']} rounds")
    assert optimum * (1 - 1e-4) <= summary["total_cost"] <= optimum * 1.005


@pytest.mark.parametrize("seed", [1, 2])
def test_with_two_outages_vying_for_the_worst_it_is_still_as_cheap_and_the_bound_holds(tmp_path, seed):
    """The towns peak in different hours. Either can do without a line if all its units run."""
    units, _ = textbook.random_fleet(seed, 6, hours=10, buses=("hub", "A", "B"))
    for unit in units:
        unit["cost_per_mwh"] += 20 * (unit["bus"] != "hub")
        unit["corrective_up_mw"] = 0.3 * unit["p_max_mw"]
    rating_mw, wave = 40, np.sin(np.arange(10) * np.pi / 5)
    loads = {
        town: rating_mw
        + (0.45 + swing * wave) * sum(unit["p_max_mw"] for unit in units if unit["bus"] == town)
        for town, swing in (("A", 0.35), ("B", -0.35))
    }
    optimum = textbook.towns_optimum(units, loads, rating_mw)
    power = dict(
        buses=[dict(name="hub"), *(dict(name=town, load_mw=load.tolist()) for town, load in loads.items())],
        lines=[dict(from_bus="hub", to_bus=town, x_pu=0.002, rating_mva=rating_mw) for town in "AABB"],
        units=units,
    )
    run = worst_only(tmp_path, power, hours=10, k=1, adversary_sees="dispatch")
    assert run.summary["security_cost"] > 1000
    assert optimum * (1 - 1e-5) <= all_in_cost(run) <= optimum * 1.001
    assert optimum * 0.995 <= run.summary["bound"] <= optimum * (1 + 1e-5)


@pytest.mark.parametrize(("price", "shed_mwh"), [({}, 0), ({"unserved_cost_per_mwh": 1000}, 0.5)], ids=str)
def test_load_is_shed_to_spare_a_start_only_at_a_price_that_the_user_gave(tmp_path, price, shed_mwh):
    units = [
        dict(name="base", bus="1", p_max_mw=100, cost_per_mwh=10),
        dict(
            name="peak",
            bus="1",
            p_min_mw=10,
            p_max_mw=50,
            cost_per_mwh=50,
            startup_cost=5000,
            initial_on_h=-1,
        ),
    ]
    power = dict(buses=[dict(name="1", load_mw=[80, 100.5])], units=units, **price)
    assert solved(tmp_path, power, hours=2).summary["unserved_power_mwh"] == pytest.approx(shed_mwh, abs=1e-3)


@pytest.mark.parametrize("solver", [pytest.param("scip", marks=pytest.mark.slow), "gurobi"])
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
