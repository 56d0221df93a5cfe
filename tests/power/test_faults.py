"""Fleets on which a search without every unit rule goes wrong. The right values are by hand."""

import subprocess
import sys
from pathlib import Path

import pytest

import gridpipe
from tests.builders import hourly, verified

FAULTS = Path(__file__).parents[1] / "faults/commitment"
both_modes = pytest.mark.parametrize("mode", ["decentralized", "centralized"])


def fault(name, folder, **settings):
    scenario = gridpipe.load(FAULTS / name).with_settings({"defences.price_mask": 0} | settings)
    return verified(gridpipe.run(scenario, folder, in_process=True))


@both_modes
@pytest.mark.parametrize(("settings", "cost"), [({}, 67_834), (dict(hours=24), 379_257)], ids=["2h", "24h"])
def test_units_that_are_held_by_their_ramps_are_helped_by_dear_ones(tmp_path, mode, settings, cost):
    summary = fault("slow-ramps", tmp_path, mode=mode, **settings).summary
    assert summary["total_cost"] == pytest.approx(cost, rel=1e-3)
    assert summary["unserved_power_mwh"] < 0.01


@both_modes
def test_a_unit_stops_for_a_night_whose_load_is_below_its_minimum(tmp_path, mode):
    run = fault("night-surplus", tmp_path, mode=mode)
    assert list(hourly(run.dispatch, "on").loc["coal"]) == [1, 0, 1]
    assert run.summary["power_cost"] == pytest.approx(5530.39, abs=0.5)
    # On the cone the line could burn the surplus, which is no reason for a warning.
    assert run.summary["gap_of_relaxation"] > 0.5 and not run.summary["warnings"]


@both_modes
def test_a_maintenance_outage_overrides_the_ramp(tmp_path, mode):
    run = fault("outage-against-ramp", tmp_path, mode=mode)
    assert list(hourly(run.dispatch, "p_mw").loc["coal"]) == pytest.approx([100, 0, 25, 50], abs=0.01)
    assert run.summary["power_cost"] == pytest.approx(15_250, abs=0.5)


@both_modes
def test_gas_for_one_unit_goes_to_the_one_that_it_can_feed(tmp_path, mode):
    run = fault("gas-for-one-unit", tmp_path, mode=mode)
    assert run.summary["total_cost"] <= 41_970
    assert hourly(run.dispatch, "on").loc["small"].all()


@pytest.mark.parametrize("mode", ["decentralized", "centralized", "isolated"])
def test_a_must_run_gfu_without_gas_is_named_with_its_hours_and_limits(tmp_path, mode):
    named = r"G is kept on in hour 1 by must_run, at a minimum of 50\.0 MW, but gas can deliver only 20\.0 MW"
    with pytest.raises(gridpipe.GridpipeError, match=named):
        fault("must-run-without-gas", tmp_path, mode=mode)


def test_a_notebook_that_has_used_highs_on_two_threads_can_still_run_in_process(tmp_path):
    notebook = f"""
import cvxpy as cp
import gridpipe

x = cp.Variable(integer=True)
cp.Problem(cp.Minimize(x), [x >= 1.5]).solve(solver=cp.HIGHS, threads=2)
print(gridpipe.run(gridpipe.load("tiny"), {str(tmp_path)!r}, in_process=True).summary["status"])
print(cp.Problem(cp.Minimize(x), [x >= 2.5]).solve(solver=cp.HIGHS, threads=2))
"""
    result = subprocess.run([sys.executable, "-c", notebook], capture_output=True, text=True, check=True)
    assert result.stdout.split() == ["converged", "3.0"]
