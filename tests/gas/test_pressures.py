"""Pressures in time: a start outside the limits, and what happens between the time steps."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import gridpipe
from gridpipe.algorithms.gas.margins import breach_of
from gridpipe.algorithms.gas.scheduler import GasScheduler
from gridpipe.algorithms.gas.tuning import TUNING
from gridpipe.cases.gas.read import read_gas
from gridpipe.cases.gfus import Penalty
from tests.builders import agreement, gas_case, hourly
from tests.gas.networks import switchable_network
from tests.gas.test_network import PIPE, delivered, line

WIDE = dict(from_node="A", to_node="B", conductance_kg_s_per_pa=1e-3, linepack_kg_per_bar=3600)


def from_start(folder, start_bar, hours=6, load_kg_s=0, well_kg_s=4):
    """One kg/s moves the pressure by one bar in an hour. The limits are 40 and 60 bar."""
    node = dict(p_min_bar=40, p_max_bar=60, initial_pressure_bar=start_bar)
    ends = dict(a=node, b=node | dict(load_kg_s=load_kg_s), well=dict(max_kg_s=well_kg_s))
    return line(folder, [0] * hours, hours=hours, model="dynamic", pipes=[WIDE], **ends)


def outlet_bar(run):
    return list(hourly(run.nodes, "pressure_pa").loc["B"] / 1e5)


def restated(run, **figures):
    path = run.folder / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | figures))
    return str(gridpipe.verify(run.folder))


def test_a_low_start_is_made_up_as_fast_as_the_well_allows(tmp_path):
    run = from_start(tmp_path, 30)
    assert outlet_bar(run)[:3] == pytest.approx([34, 38, 40], abs=0.01)
    assert run.summary["pressure_return_h"] == 3
    assert "back within them 3 h after the start" in run.summary["notes"][0]
    assert "hour 2: pressure too low" in restated(run, pressure_return_h=2)
    assert "pressure_return_h: differs" in restated(run, pressure_return_h=6)


def test_a_high_start_is_drawn_down_by_the_load_and_need_not_be_restored(tmp_path):
    run = from_start(tmp_path, 65, load_kg_s=3)
    assert outlet_bar(run)[0] == pytest.approx(62, abs=0.01)
    assert outlet_bar(run)[-1] == pytest.approx(55, abs=0.01)
    assert (run.summary["pressure_return_h"], run.summary["unserved_gas_kg"]) == (2, pytest.approx(0, abs=1))


def test_a_start_that_cannot_be_mended_within_the_horizon_says_so(tmp_path):
    run = from_start(tmp_path, 30, hours=2)
    assert outlet_bar(run) == pytest.approx([34, 38], abs=0.01)
    assert run.summary["pressure_return_h"] is None
    assert "cannot all be brought back" in run.summary["notes"][0]


def peak(folder, **settings):
    """A night, then a GFU that wants more than the pipe can carry."""
    return line(folder, [0, 4000, 0], hours=3, model="dynamic", b=dict(load_kg_s=20), **settings)


def integrated_breach_pa(run, cells=20):
    """The diffusion equation by the method of lines, under the plan's flows at both ends."""
    area, step = np.pi * 0.4**2 / 4, 40e3 / cells
    volume = np.full(cells + 1, area * step / 350**2)
    volume[[0, -1]] /= 2

    def rates(_, pressure, inflow, outflow):
        fall = -np.diff(pressure**2) * area**2 * 0.4 / (0.01 * 350**2 * step)
        return -np.diff(np.r_[inflow, np.sign(fall) * np.sqrt(abs(fall)), outflow]) / volume

    points, pipe = pd.read_csv(run.folder / "steps/points.csv"), run.table("gas/pipes")
    pressure, breach = np.linspace(*points.pressure_pa[points.state == 0] ** 2, cells + 1) ** 0.5, 0
    for flows in zip(pipe.inflow_kg_s, pipe.outflow_kg_s, strict=True):
        hour = solve_ivp(rates, (0, 3600), pressure, "LSODA", args=flows, rtol=1e-8, lband=1, uband=1).y
        pressure, breach = hour[:, -1], max(breach, hour[0].max() - 60e5, 40e5 - hour[-1].min())
    return breach


def test_the_reported_breach_is_that_of_an_independent_integration(tmp_path):
    run = peak(tmp_path, pressure_tolerance_pa=np.inf)
    assert run.summary["pressure_breach_pa"] > 50_000
    assert run.summary["pressure_breach_pa"] == pytest.approx(integrated_breach_pa(run), rel=0.02)
    assert "pressure_breach_pa: differs" in restated(run, pressure_breach_pa=0)


def test_margins_bring_the_breach_within_the_tolerance(tmp_path):
    run = peak(tmp_path)
    assert run.summary["pressure_breach_pa"] <= 5_000
    assert integrated_breach_pa(run) < 6_000  # the two grids differ


@pytest.mark.parametrize(("worth_per_mwh", "hours"), [(1000, range(15, 19)), (2000, range(16, 19))])
def test_dear_reserves_do_not_slip_through_the_margins_by_packing_faster(worth_per_mwh, hours):
    day = gridpipe.load("ieee30-gas10").with_settings({"gas.supply_scale": 0.96}, k=1)
    gas = GasScheduler(read_gas(day.gas, day.agreement), day.agreement)
    capacity_mw = day.agreement.capacity_mw
    of_output = np.where(np.isin(range(24), hours), worth_per_mwh, 80.0) * np.ones_like(capacity_mw)
    worth = np.vstack([of_output, of_output - 60])
    for _ in range(2):  # the second answer is replayed
        gas.best_response(Penalty(-worth, worth / np.tile(capacity_mw, (2, 1)), 0 * worth), of_output > 0)
    assert breach_of(gas.mesh, gas.state.priced, gas.state.modes).largest_pa <= TUNING.margin_trigger * 5_000


def thin_pipe():
    terms = agreement(4, [dict(name="G", capacity_mw=4000, delivery_point="B")], k=0, gas_model="dynamic")
    nodes = [dict(name="A", p_max_bar=60), dict(name="B", p_min_bar=40, p_max_bar=90, load_kg_s=20)]
    case = gas_case(terms, nodes=nodes, pipes=[PIPE], wells=[dict(name="W", node="A", cost_per_kg=0.1)])
    return GasScheduler(case, terms)


def answer(gas, wanted_mw, weight=1.0):
    ones = np.ones((1, 4))
    return gas.best_response(Penalty(-200 * ones, weight * ones, wanted_mw * ones), ones > 0)


def test_an_answer_that_agrees_after_a_jump_is_one_that_can_be_delivered():
    without_margins_mw = answer(thin_pipe(), [0, 4000, 0, 0]).mw
    gas = thin_pipe()
    answer(gas, 0)
    agreed = answer(gas, 0.99 * without_margins_mw, weight=1e4)
    assert gas.deliver(agreed).schedule.mw == pytest.approx(agreed.mw, abs=0.1)


def test_a_solution_that_was_never_replayed_gets_its_margins_before_it_is_confirmed():
    gas = thin_pipe()
    answer(gas, [0, 4000, 0, 0])
    before = gas.state.restrictions.margins[0].end
    assert not gas.confirm()
    assert (gas.state.restrictions.margins[0].end > before).any()


def test_margins_stop_going_back_and_forth_when_the_peak_does():
    gas, eased = thin_pipe(), []
    for hour in [1, 1, 1, 2, 2, 2] * 2:
        before = gas.state.restrictions.margins[0].end
        answer(gas, 4000 * (np.arange(4) == hour))
        eased.append((gas.state.restrictions.margins[0].end < before - 1e-9).any())
    assert any(eased[:9]) and not any(eased[9:])


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 16))])
def test_a_meshed_network_accepts_a_measured_start_on_either_side_of_its_limits(tmp_path, seed):
    tables, terms = switchable_network(seed, hours=4), agreement(4, k=0)
    level_bar = (35, 55)[seed % 2]
    for node, error in zip(tables["nodes"], np.random.default_rng(seed).uniform(-2, 2, 9), strict=False):
        node["initial_pressure_bar"] = level_bar + error
    run = delivered(tmp_path, gas_case(terms, **tables), terms, [])
    outside = [not x["p_min_bar"] <= x["initial_pressure_bar"] <= x["p_max_bar"] for x in tables["nodes"]]
    assert (run.summary["pressure_return_h"] != 0) == any(outside)
