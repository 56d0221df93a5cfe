"""Each parameter of a unit, on one bus, against paper and pencil.

The load is 20, 100, 20 and 100 MW. A costs $10/MWh and B $50/MWh, and both can give 100 MW.
"""

import pytest

from tests.builders import hourly, solved

LOAD = [20, 100, 20, 100]


def day(folder, a, **settings):
    units = [
        dict(name="A", bus="1", p_max_mw=100, cost_per_mwh=10) | a,
        dict(name="B", bus="1", p_max_mw=100, cost_per_mwh=50) | settings.pop("b", {}),
    ]
    buses = [dict(name="1", load_mw=LOAD) | settings.pop("bus", {})]
    return solved(folder, dict(buses=buses, units=units, **settings), hours=4)


@pytest.mark.parametrize(
    ("a", "output", "cost"),
    [
        ({}, LOAD, 2400),
        (dict(p_max_mw=60), [20, 60, 20, 60], 1600 + 4000),
        (dict(available_mw=[100, 30, 100, 100]), [20, 30, 20, 100], 1700 + 3500),
        (dict(p_min_mw=30), [0, 100, 0, 100], 2000 + 2000),
        (dict(no_load_cost_per_h=900), [0, 100, 0, 100], 3800 + 2000),
        (dict(no_load_cost_per_h=900, must_run=True), LOAD, 2400 + 3600),
        (dict(no_load_cost_per_h=900, startup_cost=150), LOAD, 2400 + 3600),
        (dict(cost_per_mw2h=0.4), [20, 50, 20, 50], 1400 + 2320 + 5000),
        (dict(p_min_mw=30, min_up_h=2), [0, 0, 0, 100], 1000 + 7000),
        (dict(p_min_mw=30, min_down_h=2), [0, 0, 0, 100], 1000 + 7000),
        (dict(min_down_h=3, initial_on_h=-1), [0, 0, 20, 100], 1200 + 6000),
        (dict(no_load_cost_per_h=5000, min_up_h=3, initial_on_h=1), [20, 100, 0, 0], 11200 + 6000),
        (dict(ramp_up_mw=30, ramp_down_mw=100), [20, 50, 20, 50], 1400 + 5000),
        (dict(ramp_down_mw=30), [20, 50, 20, 100], 1900 + 2500),
        (dict(ramp_up_mw=5, ramp_down_mw=100, initial_mw=10), [15, 20, 20, 25], 800 + 8000),
        (dict(p_min_mw=30, startup_ramp_mw=70), [0, 70, 0, 70], 1400 + 5000),
        (dict(p_min_mw=30, shutdown_ramp_mw=70), [0, 70, 0, 100], 1700 + 3500),
        (dict(p_min_mw=30, shutdown_cost=300), [0, 100, 0, 100], 2000 + 2000 + 600),
        (dict(must_be_off=[False, True, False, False]), [20, 0, 20, 100], 1400 + 5000),
        (dict(no_load_cost_per_h=900, must_run=[True, False, False, False]), [20, 100, 0, 100], 4900 + 1000),
        (dict(minimum_mw=[0, 0, 30, 0]), [20, 100, 0, 100], 2200 + 1000),
        (dict(hourly_cost_per_mwh=[0, 45, 0, 0]), [20, 0, 20, 100], 1400 + 5000),
    ],
    ids=str,
)
def test_each_parameter_changes_the_answer_as_worked_out(tmp_path, a, output, cost):
    run = day(tmp_path, a)
    assert list(hourly(run.dispatch, "p_mw").loc["A"]) == pytest.approx(output, abs=0.02)
    assert run.summary["power_cost"] == pytest.approx(cost, abs=0.5)


@pytest.mark.parametrize(
    ("off_h", "cold_cost", "cost"), [(1, 900, 4000 + 200), (2, 900, 4000 + 1000), (2, 9000, 12_000)]
)
def test_a_start_after_three_hours_off_costs_more(tmp_path, off_h, cold_cost, cost):
    a = dict(p_min_mw=30, startup_cost=100, initial_on_h=-off_h)
    run = day(tmp_path, a, startups=[dict(unit="A", after_off_h=3, cost=cold_cost)])
    assert run.summary["power_cost"] == pytest.approx(cost, abs=0.5)


def test_a_piecewise_cost_is_followed_to_the_kink_beyond_which_it_is_dearer(tmp_path):
    points = [dict(unit="A", p_mw=mw, cost_per_h=cost) for mw, cost in ((0, 0), (40, 400), (100, 4600))]
    run = day(tmp_path, dict(cost_per_mwh=0), costs=points)
    assert list(hourly(run.dispatch, "p_mw").loc["A"]) == pytest.approx([20, 40, 20, 40], abs=0.01)


@pytest.mark.parametrize(("mvar", "limit"), [(30, dict(q_max_mvar=10)), (-30, dict(q_min_mvar=-10))])
def test_a_reactive_limit_keeps_a_second_unit_on(tmp_path, mvar, limit):
    settings = dict(bus=dict(load_mvar=mvar), b=dict(no_load_cost_per_h=100))
    assert day(tmp_path / "wide", {}, **settings).summary["power_cost"] == pytest.approx(2400, abs=0.1)
    assert day(tmp_path / "narrow", limit, **settings).summary["power_cost"] == pytest.approx(2800, abs=0.1)


def test_wind_follows_its_availability_and_is_curtailed_when_the_load_is_low(tmp_path):
    run = day(tmp_path, dict(kind="wind", cost_per_mwh=0, available_mw=[50, 50, 5, 0]))
    assert list(hourly(run.dispatch, "p_mw").loc["A"]) == pytest.approx([20, 50, 5, 0], abs=0.01)
    assert run.summary["curtailed_mwh"] == pytest.approx(30, abs=0.01)


def test_spinning_reserve_starts_a_unit_and_a_shortfall_is_named(tmp_path):
    b = dict(no_load_cost_per_h=100, corrective_up_mw=25)
    held = day(tmp_path / "held", {}, b=b, spinning_reserve_mw=20)
    assert list(hourly(held.dispatch, "on").loc["B"]) == [0, 1, 0, 1]
    short = day(tmp_path / "short", dict(corrective_up_mw=0), b=b, spinning_reserve_mw=30)
    assert short.summary["reserve_shortfall_mwh"] == pytest.approx(4 * 5, abs=0.01)
    assert "Spinning reserve lacks up to 5.00 MW" in short.summary["notes"][0]


def test_the_price_is_that_of_the_marginal_unit(tmp_path):
    run = day(tmp_path, dict(p_max_mw=60), b=dict(must_run=True))
    assert list(run.buses.price_per_mwh) == pytest.approx([10, 50, 10, 50], abs=0.01)


def test_load_beyond_the_capacity_is_shed_and_the_limit_is_named(tmp_path):
    run = day(tmp_path, dict(p_max_mw=50), b=dict(p_max_mw=40))
    assert run.summary["unserved_power_mwh"] == pytest.approx(20, abs=0.01)
    assert list(run.buses.price_per_mwh) == pytest.approx([10, 1000, 10, 1000], abs=0.1)
    (note,) = run.summary["notes"]
    assert "hours 2, 4, bus 1 is short of up to 10.00 MW" in note
    assert "the capacity of A; the capacity of B" in note


def test_load_that_a_ramp_keeps_out_of_reach_is_blamed_on_that_ramp(tmp_path):
    run = day(tmp_path, dict(ramp_up_mw=30, ramp_down_mw=100, must_run=True), b=dict(p_max_mw=40))
    assert run.summary["unserved_power_mwh"] == pytest.approx(20, abs=0.01)
    (note,) = run.summary["notes"]
    assert "ramp" in note and "the capacity of A" not in note
