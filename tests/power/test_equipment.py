"""Storage, DC links and second fuels, against paper and pencil."""

import pytest

import gridpipe
from gridpipe.cases.power.read import read_power
from gridpipe.cases.power.write import write_power
from gridpipe.cases.source import CaseSource
from tests.builders import agreement, hourly, power_case, solved, worst_only
from tests.cases.support import assert_same, problems
from tests.results.known_plan import alter

BATTERY = dict(
    name="S",
    bus="1",
    discharge_mw=30,
    energy_mwh=100,
    initial_mwh=0,
    charge_efficiency=1,
    discharge_efficiency=1,
)


def night_and_day(**battery):
    """The load is 20 and then 100 MW. A gives 60 MW at $10/MWh, and B the rest at $50: $2,800 in all."""
    units = [
        dict(name="A", bus="1", p_max_mw=60, cost_per_mwh=10),
        dict(name="B", bus="1", p_max_mw=100, cost_per_mwh=50),
    ]
    return dict(buses=[dict(name="1", load_mw=[20, 100])], units=units, storage_units=[BATTERY | battery])


def output(run, unit):
    return list(hourly(run.dispatch, "p_mw").loc[unit])


@pytest.mark.parametrize(
    ("battery", "taken", "given", "wear"),
    [
        ({}, 30, 30, 0),
        (dict(charge_mw=10), 10, 10, 0),
        (dict(charge_mw=40, discharge_mw=15), 15, 15, 0),
        (dict(energy_mwh=20, min_mwh=4, initial_mwh=8, final_mwh=0), 12, 16, 0),
        (dict(final_mwh=12), 30, 18, 0),
        (dict(charge_efficiency=0.8, discharge_efficiency=0.5, energy_mwh=16), 20, 8, 0),
        (dict(loss_per_h=0.1, charge_cost_per_mwh=2, discharge_cost_per_mwh=3), 30, 27, 60 + 81),
        (dict(discharge_cost_per_mwh=41), 0, 0, 0),
    ],
    ids=str,
)
def test_each_parameter_of_storage_changes_the_answer(tmp_path, battery, taken, given, wear):
    run = solved(tmp_path, night_and_day(**battery), hours=2)
    assert output(run, "S") == pytest.approx([-taken, given], abs=0.02)
    assert run.summary["power_cost"] == pytest.approx(2800 + 10 * taken - 50 * given + wear, abs=0.5)


def test_pumped_storage_loses_more_than_a_battery():
    rows = [
        dict(name=k, kind=k, bus="1", discharge_mw=1, energy_mwh=1) for k in ("battery", "pumped_storage")
    ]
    case = power_case(hours=2, **night_and_day() | dict(storage_units=rows))
    assert list(case.units.stores.charge_efficiency) == [0.95, 0.88]


def test_a_surplus_is_not_burnt_by_charging_and_discharging_at_once(tmp_path):
    """A's minimum is 2 MW above the load. The store is full after an hour at 1 MW, so A must stop."""
    power = night_and_day(energy_mwh=0.5, charge_efficiency=0.5, discharge_efficiency=0.5)
    power["buses"][0]["load_mw"], power["units"][0]["p_min_mw"] = [20, 20], 22
    assert output(solved(tmp_path, power, hours=2), "A") == [0, 0]


def test_paid_wind_is_not_burnt_either(tmp_path):
    """It earns $20/MWh. The store makes room in hour 1 by giving 5 MW, and takes 20 in hour 2."""
    power = night_and_day(energy_mwh=10, initial_mwh=10, charge_efficiency=0.5, discharge_efficiency=0.5)
    power["units"][0] |= dict(kind="wind", p_max_mw=200, cost_per_mwh=-20)
    assert output(solved(tmp_path, power, hours=2), "S") == pytest.approx([5, -20], abs=0.02)


@pytest.mark.parametrize(
    ("battery", "reserve_mw"),
    [({}, 16), (dict(reserve_h=2), 8), (dict(corrective_up_mw=5), 5)],
    ids=str,
)
def test_reserve_is_backed_by_the_charge(tmp_path, battery, reserve_mw):
    power = night_and_day(initial_mwh=20, discharge_efficiency=0.8, charge_mw=0, **battery)
    power["units"] = [power["units"][0] | dict(corrective_up_mw=0)]
    run = solved(tmp_path, power | dict(spinning_reserve_mw=25), hours=1)
    assert run.summary["reserve_shortfall_mwh"] == pytest.approx(25 - reserve_mw, abs=0.01)


def test_after_an_outage_a_battery_gives_only_what_it_holds(tmp_path):
    power = night_and_day(initial_mwh=12, charge_mw=0, may_fail=False, redispatch_cost_per_mwh=3)
    power["units"].pop()
    run = solved(tmp_path, power, hours=1, k=1, outages=["units"])
    assert run.summary["outage_shed_mwh"] == pytest.approx(8, abs=0.01)
    assert run.summary["security_cost"] == pytest.approx(8 * 1000 + 12 * 3, abs=0.5)


def two_grids(**link):
    """A at $10/MWh and B at $50 stand in separate grids. B's has a load of 100 MW, and A's of 20."""
    return dict(
        buses=[dict(name="1", load_mw=20), dict(name="2", load_mw=100)],
        units=[
            dict(name="A", bus="1", p_max_mw=200, cost_per_mwh=10),
            dict(name="B", bus="2", p_max_mw=200, cost_per_mwh=50),
        ],
        dc_links=[dict(name="DC", from_bus="1", to_bus="2", max_mw=80) | link],
    )


@pytest.mark.parametrize(
    ("link", "flow_mw", "cost"),
    [
        ({}, 80, 1000 + 1000),
        (dict(loss_fraction=0.1, loss_mw=2), 80, 1000 + 30 * 50),
        (dict(from_bus="2", to_bus="1", min_mw=-50, loss_fraction=0.1), -50, 700 + 55 * 50),
        (dict(from_bus="2", to_bus="1", min_mw=5), 5, 150 + 105 * 50),
        (dict(loss_fraction=0.85), 0, 200 + 5000),
    ],
    ids=str,
)
def test_each_parameter_of_a_link_changes_the_answer(tmp_path, link, flow_mw, cost):
    run = solved(tmp_path, two_grids(**link), hours=1)
    assert run.table("power/dc_links").flow_mw[0] == pytest.approx(flow_mw, abs=0.02)
    assert run.summary["power_cost"] == pytest.approx(cost, abs=0.5)


@pytest.mark.parametrize("power_flow", ["ac", pytest.param("relaxed", marks=pytest.mark.slow)])
def test_a_link_that_can_fail_carries_what_the_far_grid_can_make_up(tmp_path, power_flow):
    power = two_grids()
    power["units"][1]["corrective_up_mw"] = 30
    run = worst_only(tmp_path, power, hours=1, k=1, power_flow=power_flow)
    assert (run.summary["worst_outages"], output(run, "B")) == (["DC"], pytest.approx([70], abs=0.02))
    assert run.summary["security_cost"] == pytest.approx(2 * 30 * 10, abs=0.5)


@pytest.mark.parametrize("power_flow", ["ac", pytest.param("relaxed", marks=pytest.mark.slow)])
def test_a_link_turns_round_when_the_unit_behind_it_fails(tmp_path, power_flow):
    """It sent 80 MW and delivered 72. Now it must deliver 20 the other way, for which it takes 20 / 0.9."""
    power = two_grids(loss_fraction=0.1, may_fail=False, redispatch_cost_per_mwh=1)
    power["units"][1]["may_fail"] = False
    run = worst_only(tmp_path, power, hours=1, k=1, outages=["units"], power_flow=power_flow)
    after = hourly(run.table("power/outage_units"), "p_mw")[1]
    assert list(after) == pytest.approx([0, 100 + 20 / 0.9, 20, -20 / 0.9], abs=0.01)
    assert run.summary["security_cost"] == pytest.approx(11 * (72 + 20 / 0.9) + 100, abs=0.5)


def test_a_bus_that_only_a_link_feeds_is_lost_with_it_and_needs_its_reactive_power(tmp_path):
    power = two_grids(max_mw=150, q_max_to_mvar=8)
    power["units"].pop()
    power["buses"][1]["load_mvar"] = 10
    summary = solved(tmp_path, power, hours=1, k=1).summary
    assert summary["unserved_power_mwh"] == pytest.approx(20, abs=0.01)
    assert summary["unavoidable_mwh"] == pytest.approx(100, abs=0.01)


def short_of_gas(unit=(), **fuel):
    """G's gas costs $18/MWh, and there is none in hours 2 and 3. B costs $100/MWh, and oil $60."""
    power = dict(
        buses=[dict(name="1", load_mw=50)],
        units=[
            dict(name="G", bus="1", p_min_mw=10, p_max_mw=60, startup_cost=500) | dict(unit),
            dict(name="B", bus="1", p_max_mw=100, cost_per_mwh=100),
        ],
        dual_fuel=[dict(unit="G", cost_per_mwh=60, tank_mwh=500) | fuel],
    )
    gas = dict(
        nodes=[dict(name="n", p_max_bar=60)],
        wells=[dict(name="W", node="n", max_kg_s=[9, 0, 0], cost_per_kg=0.1)],
    )
    gfus = [dict(name="G", capacity_mw=60, kg_s_per_mw=0.05, delivery_point="n")]
    return (power, gas), dict(hours=3, gfus=gfus)


@pytest.mark.parametrize(
    ("mode", "changes", "oil_mwh", "cost"),
    [
        ("decentralized", {}, 100, 900 + 6000),
        pytest.param("isolated", {}, 100, 900 + 6000, marks=pytest.mark.slow),
        ("centralized", dict(tank_mwh=70, keep_mwh=10, no_load_cost_per_h=7), 60, 900 + 3600 + 14 + 4000),
        pytest.param("centralized", dict(cost_per_mwh=101), 0, 900 + 10000, marks=pytest.mark.slow),
        ("centralized", dict(cost_per_mwh=101, unit=dict(must_run=True)), 20, 900 + 2020 + 8000),
    ],
    ids=str,
)
def test_a_dual_fuel_unit_switches_without_a_start_as_far_as_its_tank_goes(
    tmp_path, mode, changes, oil_mwh, cost
):
    cases, terms = short_of_gas(**changes)
    run = solved(tmp_path, *cases, **terms, mode=mode)
    assert sum(output(run, "G:oil")) == pytest.approx(oil_mwh, abs=0.05)
    assert run.summary["total_cost"] == pytest.approx(cost, rel=2e-3)


def test_a_ramp_holds_across_a_switch_of_fuel(tmp_path):
    cases, terms = short_of_gas(dict(ramp_up_mw=15, initial_mw=10))
    run = solved(tmp_path, *cases, **terms, mode="centralized")
    assert (output(run, "G")[0], *output(run, "G:oil")[1:]) == pytest.approx((25, 40, 50), abs=0.02)


def everything():
    power = two_grids(loss_fraction=0.02, loss_mw=1, max_mw=[80, 60])
    return power | dict(
        storage_units=[
            BATTERY | dict(charge_efficiency=0.9, initial_mwh=20, discharge_cost_per_mwh=2, bus="2")
        ],
        dual_fuel=[dict(unit="B", cost_per_mwh=5, tank_mwh=40, fuel="diesel")],
        contingencies=[dict(name="storm", lines=["DC"], units=["S"]), dict(name="site", units=["B"])],
    )


def test_a_written_case_reads_back_the_same(tmp_path):
    case = power_case(hours=2, **everything())
    write_power(case, tmp_path)
    assert_same(read_power(CaseSource(tmp_path / "case.toml"), agreement(2)), case)


def test_the_report_shows_the_equipment_and_the_checker_finds_it_altered(tmp_path):
    run = solved(tmp_path, everything(), hours=2, k=1, outages=["lines", "units"])
    page = gridpipe.report(run).read_text()
    assert all(words in page for words in ("Stored energy", "DC link DC", "storm"))
    for row, words in ((4, "unit S, hour 1: level below its minimum"), (8, "do not differ by its losses")):
        alter(run.folder / "power/dispatch.csv", row, "p_mw", lambda _: 29)
        assert words in str(gridpipe.verify(run))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (dict(storage_units=[BATTERY | dict(final_mwh=90)]), "can hold at most 60 MWh after hour 2"),
        (dict(storage_units=[BATTERY | dict(initial_mwh=101)]), "the first is above the second"),
        (dict(storage_units=[BATTERY | dict(name="A")]), "this name is already used"),
        (dict(storage_units=[BATTERY | dict(bus="9")]), "no bus in service has that name"),
        (dict(dc_links=[dict(name="DC", from_bus="1", to_bus="1", max_mw=5)]), "are the same"),
        (dict(dual_fuel=[dict(unit="A", cost_per_mwh=1, tank_mwh=1)] * 2), "has a second fuel already"),
        (dict(dual_fuel=[dict(unit="Z", cost_per_mwh=1, tank_mwh=1)]), "no unit in service has that name"),
        (dict(contingencies=[dict(name="tower", lines=["nowhere"])]), "no line or DC link in service"),
        (dict(contingencies=[dict(name="tower")]), "nothing fails"),
        (dict(contingencies=[dict(name="A", units=["B"])]), "other equipment has this name"),
    ],
)
def test_a_mistake_is_named(tables, words):
    assert words in problems(power_case, hours=2, **two_grids() | tables)[0]
