"""The gas model against paper and pencil. Unless changed, one pipe leads from a well at A to a GFU at B."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import gridpipe
from gridpipe.algorithms.gas.scheduler import GasScheduler
from gridpipe.cases.gfus import Penalty, Schedule
from gridpipe.errors import InfeasibleError
from gridpipe.results.gas import write_gas_results
from tests.builders import AMPLE_GAS, agreement, gas_case, hourly, verified
from tests.cases.support import PUBLIC, needs_public_data
from tests.gas.networks import random_network

PIPE = dict(from_node="A", to_node="B", length_km=40, diameter_m=0.4, friction=0.01)


def most_kg_s(length_km=40, diameter_m=0.4, friction=0.01, high_bar=60, low_bar=40, sound=350):
    """Darcy and Weisbach for an isothermal gas."""
    area = np.pi * diameter_m**2 / 4
    return (
        area * np.sqrt(diameter_m * (high_bar**2 - low_bar**2) * 1e10 / (friction * length_km * 1e3)) / sound
    )


def delivered(folder, case, terms, mw=None):
    """Without `mw`, every GFU asks for its capacity."""
    mw = (
        terms.capacity_mw * np.ones(terms.hours)
        if mw is None
        else np.array(mw, dtype=float).reshape(-1, terms.hours)
    )
    plan = GasScheduler(case, terms).deliver(Schedule(mw, mw > 0, mw if terms.backs_reserves else None))
    write_gas_results(folder / "gas", case, terms, plan)
    return verified(gridpipe.Run(folder / "gas"))


def line(folder, mw=None, *, hours=1, model="steady", a=(), b=(), pipe=(), well=(), gfu=(), **document):
    gfus = [dict(name="G", capacity_mw=4000, delivery_point="B") | dict(gfu)]
    terms = agreement(hours, gfus, k=0, gas_model=model)
    parts = dict(
        nodes=[dict(name="A", p_max_bar=60) | dict(a), dict(name="B", p_min_bar=40, p_max_bar=90) | dict(b)],
        pipes=[PIPE | dict(pipe)],
        wells=[dict(name="W", node="A", cost_per_kg=0.1) | dict(well)],
    )
    return delivered(folder, gas_case(terms, **parts | document), terms, mw)


@pytest.mark.parametrize(
    ("changes", "kg_s"),
    [
        ({}, most_kg_s()),
        (dict(pipe=dict(length_km=120)), most_kg_s(length_km=120)),
        (dict(pipe=dict(diameter_m=0.5)), most_kg_s(diameter_m=0.5)),
        (dict(pipe=dict(friction=0.02)), most_kg_s(friction=0.02)),
        (dict(pipe=dict(from_node="B", to_node="A")), most_kg_s()),
        (dict(pipe=dict(from_node="B", to_node="A", one_way=True)), 0),
        (dict(pipes=[dict(from_node="A", to_node="B", conductance_kg_s_per_pa=1e-5)]), 1e-5 * np.sqrt(20e12)),
        (dict(pipes=[PIPE, PIPE]), 2 * most_kg_s()),
        (dict(sound_speed_m_s=400), most_kg_s(sound=400)),
        (dict(a=dict(p_max_bar=70)), most_kg_s(high_bar=70)),
        (dict(b=dict(p_min_bar=50)), most_kg_s(low_bar=50)),
        (dict(b=dict(load_kg_s=30)), most_kg_s() - 30),
        (dict(well=dict(max_kg_s=12)), 12),
    ],
    ids=str,
)
def test_a_single_pipe_delivers_what_the_flow_equation_allows(tmp_path, changes, kg_s):
    assert 0.05 * line(tmp_path, **changes).gfus.p_mw[0] == pytest.approx(kg_s, abs=0.02)


def test_fuel_cost_and_price_follow_their_curves(tmp_path):
    run = line(tmp_path, [100], gfu=dict(no_load_kg_s=1, kg_s_per_mw2=1e-4), well=dict(cost_per_kg_s2_h=9))
    assert run.summary["gas_cost"] == pytest.approx(3600 * 0.1 * 7 + 9 * 7**2)  # 1 + 5 + 1 kg/s
    assert list(run.nodes.price_per_kg) == pytest.approx([0.1 + 2 * 9 * 7 / 3600] * 2, rel=1e-3)


def test_a_compressor_raises_the_inlet_pressure_by_its_ratio_and_burns_its_share(tmp_path):
    nodes = [
        dict(name="A", p_max_bar=50),
        dict(name="C", p_max_bar=90),
        dict(name="B", p_min_bar=40, p_max_bar=90),
    ]
    station = dict(from_node="A", to_node="C", ratio_max=1.4, fuel_fraction=0.02)
    run = line(tmp_path, nodes=nodes, pipe=dict(from_node="C"), stations=[station])
    assert 0.05 * run.gfus.p_mw[0] == pytest.approx(most_kg_s(high_bar=70), abs=0.02)
    assert run.table("gas/wells").supply_kg_s[0] == pytest.approx(1.02 * most_kg_s(high_bar=70), abs=0.02)


def test_firm_load_outranks_fuel_and_the_limit_that_sheds_it_is_named(tmp_path):
    run = line(tmp_path, hours=2, b=dict(load_kg_s=[10, 60]))
    assert 0.05 * run.gfus.p_mw.to_numpy() == pytest.approx([most_kg_s() - 10, 0], abs=0.02)
    assert run.summary["unserved_gas_kg"] == pytest.approx(3600 * (60 - most_kg_s()), rel=1e-3)
    assert all(words in run.summary["notes"][0] for words in ("hour 2", "pressure", "B"))


def test_storage_shifts_gas_to_the_peak_and_never_fills_and_draws_at_once(tmp_path):
    storage = dict(name="S", node="B", max_kg=1e6, fill_max_kg_s=8, draw_max_kg_s=5)
    run = line(tmp_path, [0, 4000], hours=2, storages=[storage])
    assert 0.05 * run.gfus.p_mw[1] == pytest.approx(most_kg_s() + 5, abs=0.02)
    flows = run.table("gas/storages")[["fill_kg_s", "draw_kg_s"]].to_numpy()
    assert flows == pytest.approx(np.array([[5, 0], [0, 5]]), abs=1e-3)


def test_linepack_serves_a_peak_that_steady_flow_cannot_but_gives_no_free_gas(tmp_path):
    runs = {
        name: line(tmp_path / name, [0, 0, 600], hours=3, well=dict(max_kg_s=20), model=model, pipe=pipe)
        for name, model, pipe in (
            ("steady", "steady", {}),
            ("dynamic", "dynamic", {}),
            ("small", "dynamic", dict(linepack_kg_per_bar=200)),
        )
    }
    steady, dynamic, small = (run.gfus.p_mw[2] for run in runs.values())
    assert (steady, dynamic) == pytest.approx((400, 600), abs=0.01)
    assert steady + 1 < small < dynamic - 1
    assert runs["dynamic"].table("gas/wells").supply_kg_s.sum() == pytest.approx(30, abs=1e-3)


def test_limits_that_contradict_each_other_are_named(tmp_path):
    with pytest.raises(InfeasibleError, match=r"(?s)W.*hour 1|hour 1.*W"):
        line(tmp_path, [0], well=dict(min_kg_s=500))


@needs_public_data
def test_the_published_injections_of_case_6_give_its_published_pressures(tmp_path):
    published = json.loads((PUBLIC / "gasmodels/case6_base_solution.json").read_text())["solution"]
    taken = {number: max(transfer["ft"], 0) for number, transfer in published["transfer"].items()}
    terms = agreement(k=0, gas_model="steady")
    case = gas_case(
        terms,
        network=str(PUBLIC / "gasmodels/case-6.m"),
        nodes=[dict(name="1", p_min_pa=4e6, p_max_pa=4e6), dict(name="3", p_min_bar=1)],
        loads=[dict(name=f"transfer_{number}", load_kg_s=kg_s) for number, kg_s in taken.items()],
        stations=[dict(name=f"compressor_{number}", ratio_max=1) for number in "12"],
    )
    run = delivered(tmp_path, case, terms, [])
    assert run.summary["unserved_gas_kg"] == 0
    pressure = dict(zip(run.nodes.node, run.nodes.pressure_pa, strict=True))
    assert pressure == pytest.approx(
        {name: node["p"] for name, node in published["junction"].items()}, rel=1e-3
    )


def fine_grid_outlet_bar(inflow_kg_s, load_kg_s, ends_bar, length_m, diameter_m, cells=400):
    """The diffusion equation by the method of lines, from steady flow between two pressures."""
    area, step = np.pi * diameter_m**2 / 4, length_m / cells
    volume = np.full(cells + 1, area * step / 350**2)
    volume[[0, -1]] /= 2

    def rates(_, pressure, load):
        fall = -np.diff(pressure**2) * area**2 * diameter_m / (0.01 * 350**2 * step)
        return -np.diff(np.r_[inflow_kg_s, np.sign(fall) * np.sqrt(abs(fall)), load]) / volume

    pressure, outlet = 1e5 * np.linspace(*np.square(ends_bar), cells + 1) ** 0.5, []
    for load in load_kg_s:
        hour = solve_ivp(rates, (0, 3600), pressure, "LSODA", args=(load,), rtol=1e-8, lband=1, uband=1)
        pressure = hour.y[:, -1]
        outlet.append(pressure[-1] / 1e5)
    return np.array(outlet)


def test_a_load_step_in_a_long_pipe_approaches_a_fine_grid_integration(tmp_path):
    load, errors = [40, 60, 60, 20, 20, 39], []
    outlet_bar = np.sqrt(60**2 - (60**2 - 40**2) * (40 / most_kg_s(150, 0.6)) ** 2)
    expected = fine_grid_outlet_bar(40, load, (60, outlet_bar), 150e3, 0.6)
    for segment_km, steps in ((150, 1), (50, 3), (15, 10)):
        run = line(
            tmp_path / str(steps),
            [0] * 6,
            hours=6,
            model="dynamic",
            a=dict(p_max_bar=90, initial_pressure_bar=60),
            b=dict(p_min_bar=1, load_kg_s=load, initial_pressure_bar=outlet_bar),
            pipe=dict(length_km=150, diameter_m=0.6),
            well=dict(min_kg_s=40, max_kg_s=40),
            segment_km=segment_km,
            steps_per_hour=steps,
        )
        errors.append(abs(hourly(run.nodes, "pressure_pa").loc["B"] / 1e5 - expected).max())
    print("errors in bar:", errors, "of a swing of", np.ptp(expected))
    assert errors[0] > 2 * errors[1] > 4 * errors[2]
    assert errors[2] < 0.02 * np.ptp(expected)


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 100))]
)
def test_on_a_random_meshed_network_an_answer_to_prices_can_be_delivered(tmp_path, seed):
    case, terms = random_network(seed)
    network = GasScheduler(case, terms)
    shape = (len(terms.gfus) * (1 + terms.backs_reserves), terms.hours)
    price = np.where(np.arange(shape[0])[:, None] < len(terms.gfus), -60.0, -2.0) * np.ones(shape)
    answer = network.best_response(Penalty(price, np.full(shape, 0.2), np.zeros(shape)), None)
    answer = network.best_response(Penalty(price, np.full(shape, 0.2), np.zeros(shape)), answer.mw > 20)
    plan = network.deliver(answer)
    write_gas_results(tmp_path / "gas", case, terms, plan)
    verified(gridpipe.Run(tmp_path / "gas"))
    assert plan.schedule.mw == pytest.approx(answer.mw, abs=0.1)


def test_gas_at_rest_in_a_rising_pipe_follows_the_barometric_formula(tmp_path):
    run = line(tmp_path, [0], a=dict(p_min_bar=60), b=dict(elevation_m=2000))
    assert run.nodes.pressure_pa[1] == pytest.approx(60e5 * np.exp(-9.80665 * 2000 / 350**2))


def test_a_bid_is_served_in_the_hours_in_which_it_is_above_the_wells_price(tmp_path):
    bid = dict(name="mill", node="B", load_kg_s=2, max_kg_s=10, bid_per_kg=0.2)
    run = line(tmp_path, [0, 0], hours=2, well=dict(cost_per_kg=[0.1, 0.3]), loads=[bid])
    assert list(run.table("gas/bids").served_kg_s) == pytest.approx([8, 0], abs=1e-4)
    assert run.summary["gas_cost"] == pytest.approx(3600 * (10 * 0.1 + 2 * 0.3 + 8 * 0.2))
    assert (run.summary["unserved_gas_kg"], run.summary["unserved_bids_kg"]) == pytest.approx(
        (0, 8 * 3600), abs=1
    )


def test_a_bid_gets_only_what_firm_load_and_scheduled_gfus_leave(tmp_path):
    run = line(tmp_path, [200], b=dict(load_kg_s=5), loads=[dict(node="B", max_kg_s=500, bid_per_kg=1)])
    assert run.table("gas/bids").served_kg_s[0] == pytest.approx(most_kg_s() - 15, abs=0.02)


def test_gfus_behind_one_meter_share_its_limit(tmp_path):
    terms = agreement(1, [dict(name=name, capacity_mw=100) for name in "GH"], k=0)
    gfus = [dict(name=name, node="hub", meter="gate", max_kg_s=6) for name in "GH"]
    run = delivered(tmp_path, gas_case(terms, gfus=gfus, **AMPLE_GAS), terms)
    assert run.gfus.p_mw.sum() == pytest.approx(120, abs=1e-3)
    assert "the maximum flow of meter gate" in run.summary["notes"][0]
