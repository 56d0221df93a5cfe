"""Nights with too much power, and hours in which wasting it would pay. The right values are by hand."""

import pytest

from tests.builders import hourly, solved

COAL = dict(name="coal", bus="a", p_min_mw=50, p_max_mw=100, cost_per_mwh=10, startup_cost=1000)
OIL = dict(name="oil", bus="b", p_max_mw=100, cost_per_mwh=60)
BATTERY = dict(name="battery", bus="b", discharge_mw=40, charge_efficiency=0.8, discharge_efficiency=0.8)
SMALL = BATTERY | dict(energy_mwh=2, initial_mwh=2)


def town(load_mw, *units, r_pu=0.0, **more):
    line = dict(from_bus="a", to_bus="b", x_pu=0.02, r_pu=r_pu)
    return dict(
        buses=[dict(name="a"), dict(name="b", load_mw=load_mw)], lines=[line], units=list(units), **more
    )


def coal_runs(run):
    return list(hourly(run.dispatch, "on").loc["coal"])


@pytest.mark.parametrize(("night_mw", "r_pu"), [(45, 0), (47.45, 0), (45, 0.005)])
def test_a_unit_stops_for_what_a_battery_has_no_room_for(tmp_path, night_mw, r_pu):
    """The battery could take 2.5 MW. It gives 1.6 MW at night in place of oil, and takes 2.5 MW after."""
    run = solved(tmp_path, town([60, night_mw, 60], COAL, OIL, r_pu=r_pu, storage_units=[SMALL]), hours=3)
    assert coal_runs(run) == [1, 0, 1]
    cost = 600 + (night_mw - 1.6) * 60 + 625 + 1000
    assert run.summary["power_cost"] == pytest.approx(cost, abs=0.01 + 1000 * r_pu)


def test_a_unit_stops_for_what_a_link_cannot_be_rid_of(tmp_path):
    power = dict(
        buses=[dict(name="a", load_mw=[400, 190, 400]), dict(name="b", load_mw=100)],
        units=[COAL | dict(p_min_mw=300, p_max_mw=600, startup_cost=5000), OIL | dict(bus="a", p_max_mw=600)],
        dc_links=[dict(name="cable", from_bus="a", to_bus="b", max_mw=500, loss_fraction=0.02)],
    )
    sent_mw = 100 / 0.98
    cost = 2 * (400 + sent_mw) * 10 + (190 + sent_mw) * 60 + 5000
    assert solved(tmp_path, power, hours=3).summary["power_cost"] == pytest.approx(cost, abs=0.05)


def test_a_unit_stops_for_what_cannot_get_out_of_its_pocket(tmp_path):
    """At night its line carries 47 MW and the battery takes 2.5 MW, which leaves half a MW."""
    power = town([90] * 3, COAL, OIL, storage_units=[SMALL | dict(bus="a")])
    power["lines"][0] |= dict(rating_mva=100, rating_share=[1, 0.47, 1])
    run = solved(tmp_path, power, hours=3)
    assert coal_runs(run) == [1, 0, 1]
    assert run.summary["power_cost"] == pytest.approx(900 + 88.4 * 60 + 925 + 1000, abs=0.05)


def test_a_battery_chooses_its_ways_at_negative_prices(tmp_path):
    """It gives 16 MW, takes 20 and 5, and gives 16."""
    supply = dict(name="import", bus="a", p_max_mw=200, hourly_cost_per_mwh=[-50, -45, -40, 30])
    battery = BATTERY | dict(discharge_mw=20, energy_mwh=20, initial_mwh=20, final_mwh=0)
    summary = solved(tmp_path, town(50, supply, storage_units=[battery]), hours=4).summary
    assert summary["power_cost"] == pytest.approx(-5250 + 800 - 900 - 200 - 480, abs=0.05)
    assert summary["gap_dollars"] < 1 and not summary["warnings"]


def test_the_bound_does_not_throw_power_away_to_climb_a_ramp(tmp_path):
    slow = dict(name="coal", bus="a", p_max_mw=200, cost_per_mwh=20, ramp_up_mw=20, must_run=True)
    power = town([20, 180], slow, OIL | dict(p_max_mw=200, cost_per_mwh=80, must_run=True))
    summary = solved(tmp_path, power, hours=2).summary
    assert summary["power_cost"] == pytest.approx(60 * 20 + 140 * 80, abs=0.05)
    assert summary["gap_dollars"] < 1 and not summary["warnings"]
