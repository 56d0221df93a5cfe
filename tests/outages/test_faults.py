"""Small days whose outages were once misjudged, against paper and pencil.

After an outage a fall costs $10/MWh and a rise the unit's fuel. Where the worst outages tie and are the only
ones, their score counts twice: as the worst, and as the mean. Gas at $0.15/kg costs a GFU $27/MWh.
"""

import pytest

import gridpipe
from gridpipe.cli.closing import close
from tests.builders import all_in_cost, hourly, solved
from tests.outages.test_whole_day import BATTERY, HIGH_MINIMUM, behind_two_lines


def modes(in_ci):
    return pytest.mark.parametrize(
        "mode",
        [
            mode if mode == in_ci else pytest.param(mode, marks=pytest.mark.slow)
            for mode in ("decentralized", "centralized")
        ],
    )


@pytest.fixture
def solve(tmp_path, mode):
    def converged(*cases, **terms):
        run = solved(tmp_path, *cases, k=1, mode=mode, **terms)
        assert run.converged
        return run

    return converged


def rows(columns, *values, **shared):
    return [dict(zip(columns.split(), row, strict=True)) | shared for row in values]


def unit(name, bus, p_max_mw, cost_per_mwh=0, no_load_cost_per_h=0, **more):
    costs = dict(cost_per_mwh=cost_per_mwh, no_load_cost_per_h=no_load_cost_per_h)
    return dict(name=name, bus=bus, p_max_mw=p_max_mw) | costs | more


def gfus(capacity_mw, *names, node="m"):
    return [dict(name=name, capacity_mw=capacity_mw, kg_s_per_mw=0.05, delivery_point=node) for name in names]


def one_bus(load_mw, *units, **more):
    return dict(buses=[dict(name="b", load_mw=load_mw)], units=list(units), **more)


def one_node(load_kg_s=0, cost_per_kg=0.15, **more):
    node = dict(name="m", p_min_bar=30, p_max_bar=70, load_kg_s=load_kg_s)
    return dict(nodes=[node], wells=[dict(name="W", node="m", max_kg_s=60, cost_per_kg=cost_per_kg)]) | more


def with_spur(spur_unit):
    power = behind_two_lines(100, BACKUP, spur_unit)
    power["buses"].append(dict(name="c", load_mw=50))
    power["lines"].append(dict(name="spur", from_bus="a", to_bus="c", x_pu=0.001))
    return power


def outages(run):
    return run.table("power/outages").set_index("outage")


def on(run, name):
    return list(hourly(run.dispatch, "on").loc[name])


def after_worst_mw(run, name):
    return hourly(run.table("power/outage_units"), "p_mw").loc[name]


def assert_cheapest(run, cost):
    """No plan costs less in all, and the run's is within 1% of it."""
    assert cost * (1 - 1e-4) <= all_in_cost(run) <= cost * 1.01


def assert_secure(run):
    assert (run.summary["secure"], run.summary["outages_shedding"]) == (True, 0)


BACKUP = unit("backup", "b", 50, 50, 100)
BACKUP_HOUR = 60 * 10 + 40 * 50 + 100  # $40/MWh more in the plan is less than 2 x $60/MWh after an outage
WITH_GAS = ["lines", "gas"]


@modes("decentralized")
def test_a_battery_is_spent_only_once(solve):
    """Its 47.5 MWh cover one hour, in which 40 MW are moved at $20/MWh."""
    run = solve(behind_two_lines(100, BACKUP, storage_units=[BATTERY]), hours=6)
    assert_secure(run)
    assert after_worst_mw(run, "battery").cumsum().max() <= 47.5 + 0.01
    assert sum(on(run, "backup")) >= 5
    assert_cheapest(run, 5 * BACKUP_HOUR + 1000 + 2 * 40 * 20)


@modes("centralized")
def test_a_tank_is_spent_only_once_after_an_hour_on_gas(solve):
    """Gas is there in hour 1 only. The tank covers one of the other hours, and the rest is shed."""
    oil = [dict(unit="G", cost_per_mwh=120, tank_mwh=40)]
    power = behind_two_lines([100] * 3, unit("G", "b", 50), dual_fuel=oil, unserved_cost_per_mwh=200)
    well = dict(name="W", node="m", max_kg_s=[60, 0, 0], cost_per_kg=0.15)
    run = solve(power, one_node(wells=[well]), hours=3, gfus=gfus(50, "G"))
    assert on(run, "G")[0] == 1
    assert after_worst_mw(run, "G:oil").sum() == pytest.approx(40, abs=0.01)


@modes("centralized")
def test_a_tank_is_spent_only_once(solve):
    """The meter passes next to no gas, and oil is dearer than the backup."""
    oil = [dict(unit="G", cost_per_mwh=120, tank_mwh=50)]
    power = behind_two_lines(100, unit("G", "b", 50), BACKUP, dual_fuel=oil)
    gas = one_node(gfus=[dict(name="G", node="m", max_kg_s=0.001)])
    run = solve(power, gas, hours=6, gfus=gfus(50, "G"))
    assert_secure(run)
    assert after_worst_mw(run, "G:oil").sum() <= 50 + 0.01
    assert on(run, "backup") == [1] * 6
    assert_cheapest(run, 6 * (BACKUP_HOUR - 0.02 * (50 - 27)))


@modes("decentralized")
def test_a_unit_keeps_its_ramp_between_the_hours_of_an_outage(solve):
    """The island takes 20 MW in hours 1 and 3, so `slow` reaches only 30 of the 50 MW after them."""
    power = dict(
        buses=rows("name load_mw", ("a", 100), ("b", [20, 50, 20, 50])),
        lines=[dict(name="L", from_bus="a", to_bus="b", x_pu=0.001)],
        units=[
            unit("coal", "a", 200, 10),
            unit("slow", "b", 60, 20, ramp_up_mw=10),
            unit("fast", "b", 30, 50, 1000),
        ],
    )
    run = solve(power, hours=4)
    assert_secure(run)
    assert after_worst_mw(run, "slow").diff().abs().max() <= 10 + 0.01
    assert on(run, "fast") == [0, 1, 0, 1]
    assert_cheapest(run, 400 * 10 + 100 * 20 + 40 * 50 + 2 * 1000)


@modes("centralized")
def test_no_unit_runs_below_its_minimum_after_an_outage(solve):
    """One line cannot carry coal's 80 MW. Its trip would cost more than it saves, so it stays off."""
    units = [HIGH_MINIMUM, unit("small", "b", 40, 50, 50), unit("big", "b", 60, 50, 100)]
    run = solve(behind_two_lines(100) | dict(units=units), hours=4)
    assert_secure(run)
    assert not after_worst_mw(run, "coal").between(0.01, 80 - 0.01).any()
    assert on(run, "small") == on(run, "big") == [1] * 4
    assert_cheapest(run, 4 * (100 * 50 + 50 + 100))


@modes("decentralized")
def test_the_reserve_is_chosen_by_what_its_fuel_costs(solve):
    power = behind_two_lines(100, unit("diesel", "b", 50, 400, 10), unit("steam", "b", 50, 40, 11))
    run = solve(power, hours=4)
    assert (on(run, "diesel"), on(run, "steam")) == ([0] * 4, [1] * 4)
    assert_cheapest(run, 4 * (60 * 10 + 40 * 40 + 11))


@modes("centralized")
@pytest.mark.parametrize(
    ("no_load_cost", "shedding", "cost"),
    [
        # The spur's $50,500 an hour count 1 + 1/3 times. That pays for $60,000 and $2,000 of dearer fuel.
        (60_000, [], 4 * (BACKUP_HOUR + 60_000 + 50 * 50)),
        (90_000, ["spur"], 4 * (BACKUP_HOUR + 50 * 10 + 50_500 * 4 / 3)),
    ],
)
def test_the_worst_outage_does_not_hide_the_rest(solve, no_load_cost, shedding, cost):
    run = solve(with_spur(unit("dear", "c", 50, 50, no_load_cost, initial_on_h=-5)), hours=4)
    assert on(run, "backup") == [1] * 4
    assert run.summary["shedding_outages"] == shedding
    assert (run.summary["outages_shedding"], run.summary["outages_examined"]) == (len(shedding), 3)
    assert run.summary["secure"] == (not shedding)
    assert_cheapest(run, cost)


@modes("decentralized")
def test_a_unit_that_may_not_start_saves_no_load(solve):
    """The spur's score is coal's fall by 200 MWh."""
    run = solve(with_spur(unit("locked", "c", 50, 50, initial_on_h=-1, min_down_h=8)), hours=4)
    spur = outages(run).loc["spur"]
    assert (spur.unavoidable_mwh, spur.score) == (pytest.approx(200, abs=0.01), pytest.approx(2000, abs=2))
    assert on(run, "backup") == [1] * 4
    assert run.summary["shedding_outages"] == ["spur"]
    assert_cheapest(run, 4 * (BACKUP_HOUR + 50 * 10) + 2000 * 4 / 3)


@modes("centralized")
def test_a_blackout_stays_in_its_own_grid(solve):
    """With one line, the capacitor lifts b above its voltage limit."""
    power = dict(
        buses=[
            dict(name="b", load_mw=1, shunt_mvar=30),
            *rows("name load_mw", ("a", 0), ("x", 0), ("y", 500)),
        ],
        lines=rows("name", ["L1"], ["L2"], from_bus="a", to_bus="b", x_pu=0.8)
        + rows("name", ["M1"], ["M2"], from_bus="x", to_bus="y", x_pu=0.001),
        units=[unit("small", "a", 100, 10), unit("large", "x", 600, 10)],
    )
    found = outages(solve(power, hours=2))
    assert dict(found.shed_mwh) == pytest.approx(dict(L1=2, L2=2, M1=0, M2=0), abs=0.005)
    assert dict(found.cost) == pytest.approx(dict(L1=2000, L2=2000, M1=0, M2=0), abs=1)


@modes("decentralized")
def test_a_switch_of_fuel_is_paid_for(solve):
    """Gas saves $3/MWh on coal, and the oil that replaces it costs $300/MWh."""
    oil = [dict(unit="G", cost_per_mwh=300, tank_mwh=400)]
    power = one_bus(100, unit("G", "b", 100), unit("coal", "b", 100, 30, 10), dual_fuel=oil)
    run = solve(power, one_node(), hours=4, outages=WITH_GAS, gfus=gfus(100, "G"))
    assert_secure(run)
    assert on(run, "coal") == [1] * 4
    assert run.summary["warnings"] == []
    assert_cheapest(run, 4 * (100 * 30 + 10))


@modes("centralized")
def test_stored_gas_is_kept_for_the_hour_that_needs_it(solve):
    """The storage holds 100 MWh of G's fuel, and only hour 4 cannot do without G."""
    power = one_bus([100, 100, 100, 200], unit("G", "b", 100), unit("coal", "b", 100, 30))
    storage = dict(name="S", node="m", max_kg=18_000, initial_kg=18_000, fill_max_kg_s=5, cost_per_kg=0.001)
    gas = one_node(storages=[storage | dict(may_fail=False)])
    run = solve(power, gas, hours=4, outages=WITH_GAS, gfus=gfus(100, "G"))
    assert_secure(run)
    assert_cheapest(run, 400 * 30 + 100 * 27)


@modes("decentralized")
def test_a_shortage_of_gas_stops_one_gfu_and_not_both(solve):
    """One well runs one GFU at 60 MW. The other trips, its last 40 MW beyond its room."""
    power = one_bus(100, *(unit(name, "b", 60, p_min_mw=40) for name in ("G1", "G2")))
    gas = one_node(wells=rows("name", ["W1"], ["W2"], node="m", max_kg_s=3, cost_per_kg=0.15))
    run = solve(power, gas, hours=2, outages=WITH_GAS, gfus=gfus(60, "G1", "G2"))
    assert run.summary["secure"] is False
    assert run.summary["total_cost"] == pytest.approx(200 * 27, rel=1e-3)
    assert run.summary["outage_shed_mwh"] == pytest.approx(80, abs=0.2)
    assert outages(run).unavoidable_mwh.max() == pytest.approx(0, abs=0.005)
    # The plan may share the load in any way, and the GFU that is left then rises by 0 to 20 MW.
    least = 2 * 40 * (1000 + 10 + 100)
    assert least - 1 <= run.summary["security_cost"] <= (least + 2 * 20 * (27 + 10)) * 1.003


@modes("centralized")
def test_gas_keeps_enough_in_store_for_its_firm_load(solve):
    """The full storage holds four hours of firm load and nothing for G, whose loss would cost $110/MWh.

    So coal runs. Firm load draws on the storage for three hours, and all gas is bought in the cheap fourth.
    """
    power = one_bus(100, unit("G", "b", 100), unit("coal", "b", 100, 100))
    storage = dict(name="S", node="m", max_kg=144_000, initial_kg=144_000, fill_max_kg_s=50, may_fail=False)
    gas = one_node(10, [0.161, 0.161, 0.16, 0.15], storages=[storage])
    run = solve(power, gas, hours=4, outages=WITH_GAS, gfus=gfus(100, "G"))
    assert_secure(run)
    assert run.summary["outage_firm_gas_kg"] == pytest.approx(0, abs=1)
    assert_cheapest(run, 400 * 100 + 144_000 * 0.15)


@modes("centralized")
def test_the_headline_names_an_outage_that_cuts_off_firm_gas(solve, capsys):
    """The city takes 108,000 kg. Between 70 and 52 bar, the pipe's 707 m³ hold 10,387 kg of that."""
    power = dict(
        buses=rows("name load_mw", ("a", 0), ("b", 50)),
        lines=[dict(from_bus="a", to_bus="b", x_pu=0.05)],
        units=[unit("GFU", "a", 60)],
    )
    limits = [("field", 30, 50, 0), ("out", 30, 70, 0), ("city", 52, 70, 10)]
    gas = dict(
        nodes=rows("name p_min_bar p_max_bar load_kg_s", *limits),
        pipes=[dict(from_node="out", to_node="city", length_km=10, diameter_m=0.3, may_fail=False)],
        stations=[dict(name="C1", from_node="field", to_node="out")],
        wells=[dict(name="well", node="field", max_kg_s=20, cost_per_kg=0.12, may_fail=False)],
    )
    run = solve(power, gas, hours=3, outages=["gas"], gfus=gfus(60, "GFU", node="field"))
    assert (run.summary["secure"], run.summary["shedding_outages"]) == (False, ["station C1"])
    assert 108_000 - 10_387 <= run.summary["outage_firm_gas_kg"] <= 108_000
    assert not [warning for warning in run.summary["warnings"] if "bound" in warning]
    assert "station C1" in gridpipe.report(run).read_text(encoding="utf-8")
    close("city", run.summary, run.folder, as_json=False)
    assert "C1" in capsys.readouterr().out


LINE = "name from_bus to_bus r_pu x_pu b_pu rating_mva"
UNIT = (
    "name bus p_min_mw p_max_mw no_load_cost_per_h cost_per_mwh startup_cost"
    " min_up_h min_down_h initial_on_h ramp_up_mw corrective_up_mw"
)
GFU = "name capacity_mw no_load_kg_s kg_s_per_mw"
PIPE = "name from_node to_node length_km diameter_m"


def three_buses(day, b2, b3, **tables):
    loads = [("b1", 0, 0), ("b2", *b2), ("b3", *b3)]
    buses = rows("name load_mw load_mvar", *loads, v_min_pu=0.94, v_max_pu=1.06)
    settings = dict(unserved_cost_per_mwh=1000, emergency_rating_factor=1.2, load_profile="day")
    return dict(buses=buses, profiles=dict(day=day), **settings, **tables)


def three_nodes(day, n2, n3, **tables):
    nodes = rows("name load_kg_s", ("n1", 0), ("n2", n2), ("n3", n3), p_min_bar=30, p_max_bar=60)
    return dict(nodes=nodes, profiles=dict(day=day), load_profile="day", unserved_cost_per_kg=20, **tables)


def assert_bounded(run):
    assert run.summary["bound"] <= run.summary["power_cost"] + run.summary["security_cost"]


@modes("decentralized")
def test_gas_outages_of_earlier_plans_do_not_lift_the_bound(solve):
    power = three_buses(
        [0.765, 0.882, 1.0, 0.882],
        (44.2, 10.9),
        (25.8, 5.7),
        lines=rows(
            LINE,
            ("L1", "b1", "b2", 0.0308, 0.136, 0.015, 45),
            ("L2", "b2", "b3", 0.0251, 0.152, 0.027, 62),
            ("L3", "b3", "b1", 0.02, 0.084, 0.027, 46),
        ),
        units=rows(
            UNIT,
            ("coal", "b1", 14, 46, 54, 30.3, 180, 3, 2, 6, 34, 32),
            ("peaker", "b2", 7, 27, 32, 81.4, 127, 2, 2, 4, 22, 17),
            ("GFU1", "b3", 8, 40, 54, 3.7, 298, 3, 2, 4, 35, 27),
            ("GFU2", "b3", 5, 29, 56, 3.7, 172, 3, 2, 4, 26, 14),
        ),
        storage_units=[dict(name="battery", bus="b1", discharge_mw=12, energy_mwh=12)],
    )
    pipes = [("P1", "n1", "n2", 26, 0.153), ("P2", "n1", "n3", 20, 0.182), ("P3", "n2", "n3", 43, 0.21)]
    wells = [("W1", "n1", 3.24, 0.084, True), ("W2", "n2", 0.43, 0.293, False)]
    storage = dict(name="S1", node="n3", max_kg=13392, fill_max_kg_s=0.93, cost_per_kg=0.005, may_fail=False)
    gas = three_nodes(
        [0.686, 0.843, 1.0, 0.843],
        0.61,
        0,
        pipes=rows(PIPE, *pipes, may_fail=False),
        wells=rows("name node max_kg_s cost_per_kg may_fail", *wells),
        storages=[storage],
    )
    burners = rows(GFU, ("GFU1", 40, 0.12, 0.057), ("GFU2", 29, 0.05, 0.054), delivery_point="n3")
    assert_bounded(solve(power, gas, hours=4, outages=["gas"], gas_model="steady", gfus=burners))


def test_under_gas_outages_the_central_planner_is_no_dearer_than_the_negotiation(tmp_path):
    """It could choose the same plan. Here a cut from a blackout once stayed far too high."""
    power = three_buses(
        [0.813, 1.0, 0.813, 0.626],
        (23.4, 6.6),
        (39.4, 10.3),
        lines=rows(
            LINE,
            ("L1", "b1", "b2", 0.0085, 0.104, 0.017, 51),
            ("L2", "b2", "b3", 0.0102, 0.069, 0.008, 36),
            ("L3", "b3", "b1", 0.0163, 0.093, 0.011, 43),
            ("L4", "b1", "b3", 0.0177, 0.072, 0.002, 41),
        ),
        units=rows(
            UNIT,
            ("coal", "b1", 8, 36, 70, 27.1, 172, 2, 2, 6, 33, 16),
            ("peaker", "b1", 6, 22, 35, 63.8, 173, 2, 2, 4, 14, 9),
            ("GFU1", "b3", 3, 22, 14, 3.7, 166, 1, 2, 4, 15, 13),
            ("GFU2", "b2", 5, 27, 26, 3.7, 97, 3, 1, -4, 25, 14),
            ("GFU3", "b1", 5, 37, 56, 1.8, 292, 1, 2, 4, 36, 24),
        ),
        dc_links=[dict(name="cable", from_bus="b2", to_bus="b1", max_mw=20, loss_fraction=0.02, loss_mw=0.2)],
        dual_fuel=[dict(unit="GFU1", cost_per_mwh=106.4, tank_mwh=43, keep_mwh=13)],
    )
    gas = three_nodes(
        [0.798, 0.865, 0.933, 1.0],
        0.81,
        0.81,
        pipes=rows(PIPE, ("P1", "n1", "n2", 16, 0.155), ("P2", "n2", "n3", 21, 0.191)),
        wells=[dict(name="W1", node="n1", max_kg_s=6.64, cost_per_kg=0.104, cost_per_kg_s2_h=5)],
    )
    curves = [("GFU1", 22, 0.03, 0.057), ("GFU2", 27, 0.03, 0.055), ("GFU3", 37, 0.1, 0.058)]
    terms = dict(hours=4, k=1, outages=["gas"], gfus=rows(GFU, *curves, delivery_point="n2"))
    negotiated, central = (
        solved(tmp_path / mode, power, gas, mode=mode, **terms) for mode in ("decentralized", "centralized")
    )
    for run in negotiated, central:
        assert run.converged
        assert_bounded(run)
    assert all_in_cost(central) <= 1.001 * all_in_cost(negotiated)
