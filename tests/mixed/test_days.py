"""Runs of the mixed days against each other: the two modes, and relations that hold whatever the optimum."""

from copy import deepcopy
from dataclasses import replace

import pytest

import gridpipe
from tests.builders import all_in_cost, hourly, scenario, verified
from tests.mixed.days import mixed_day

SAME = 0.002


def seeds(in_ci, *others):
    slow = (pytest.param(seed, marks=pytest.mark.slow) for seed in others)
    return pytest.mark.parametrize("seed", [*in_ci, *slow])


@pytest.fixture
def solve(tmp_path_factory):
    def run(day, after=None, **terms):
        folder = tmp_path_factory.mktemp("day")
        loaded = scenario(folder, day.power, day.gas, **day.terms | terms)
        return verified(gridpipe.run(loaded, folder / "run", in_process=True, after=after))

    return run


def amended(day, change):
    change(day := deepcopy(day))
    return day


def rows(day):
    return [
        row
        for case in (day.power, day.gas)
        for rows in case.values()
        if isinstance(rows, list)
        for row in rows
    ]


@seeds([2, 3], 0, 1, *range(4, 10))
def test_the_two_modes_agree(solve, seed):
    day = mixed_day(seed)
    after = solve(day, k=0) if day.follows else None
    negotiated, central = (solve(day, after, mode=mode) for mode in ("decentralized", "centralized"))
    assert all_in_cost(negotiated) == pytest.approx(all_in_cost(central), rel=SAME)
    assert negotiated.summary["unserved_power_mwh"] <= central.summary["unserved_power_mwh"] + 0.1


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(195, id="gas is dear only where it runs out"),
        pytest.param(71, id="nothing ties the hours of scarce gas"),
        pytest.param(99, id="coal and gas cost nearly the same"),
        pytest.param(300, id="the agreed schedule counts on charging a battery"),
        pytest.param(46, id="free headroom matters when gas fails"),
    ],
)
def test_the_negotiation_ends_where_the_central_planner_does_although(solve, seed):
    test_the_two_modes_agree(solve, seed)


@pytest.mark.slow
def test_stiff_weights_do_not_end_a_negotiation_whose_operators_value_gas_differently(solve):
    """Gas is scarce, and reserves are worth more at one GFU than at the other."""
    day = mixed_day(51)
    negotiated, central = (
        solve(day, outages=["lines", "units"], mode=m) for m in ("decentralized", "centralized")
    )
    assert all_in_cost(negotiated) == pytest.approx(all_in_cost(central), rel=SAME)


def more_gas(day):
    day.gas["wells"][0]["max_kg_s"] *= 1.5


def higher_ratings(day):
    for line in day.power["lines"]:
        line["rating_mva"] = 1.5 * line.get("rating_mva", float("inf"))


def another_battery(day):
    day.power.setdefault("storage_units", []).append(
        dict(name="more", bus="b", discharge_mw=20, energy_mwh=40)
    )


@seeds([8], *range(8))
def test_more_room_never_costs_more(solve, seed):
    """Without outages, since more room can turn load that no schedule saves into load that counts."""
    day = mixed_day(seed)
    cost = all_in_cost(solve(day, k=0))
    for change in (more_gas, higher_ratings, another_battery):
        assert all_in_cost(solve(amended(day, change), k=0)) <= cost + SAME * abs(cost), change.__name__


def renamed(value):
    if isinstance(value, dict):
        names = "name", "unit", "bus", "node", "delivery_point"
        return {
            key: f"{item[::-1]} 2" if key.endswith(names) else renamed(item) for key, item in value.items()
        }
    is_table = isinstance(value, list) and value and isinstance(value[0], dict)
    return list(map(renamed, value[::-1])) if is_table else value


def in_cents(day):
    for entry in (day.terms, day.power, day.gas, *rows(day)):
        entry.update({key: 100 * value for key, value in entry.items() if "cost" in key or "price" in key})


@seeds([12], 1, 3, 8, 13, 14)
def test_names_order_and_the_scale_of_prices_change_nothing(solve, seed):
    day = mixed_day(seed)
    cost = all_in_cost(solve(day))
    other = replace(day, power=renamed(day.power), gas=renamed(day.gas), terms=renamed(day.terms))
    assert all_in_cost(solve(other)) == pytest.approx(cost, rel=SAME)
    assert all_in_cost(solve(amended(day, in_cents))) == pytest.approx(100 * cost, rel=SAME)


@pytest.mark.parametrize("mode", [pytest.param("decentralized", marks=pytest.mark.slow), "centralized"])
@seeds([16], 1, 13, 21)
def test_a_price_is_the_cost_of_one_more_mwh_or_kg(solve, seed, mode, request):
    if seed == 21:
        request.applymarker(pytest.mark.xfail(reason="two outages tie for the worst, and a price is 15% off"))
    day, exact = mixed_day(seed), dict(mode=mode, target_gap=1e-4, tolerance_mw=0.01)
    run, bus = solve(day, **exact), next(bus["name"] for bus in day.power["buses"] if "load_mw" in bus)

    def added_cost(name, field, step):
        more = deepcopy(day)
        next(row for row in rows(more) if row.get("name") == name)[field][0] += step
        return all_in_cost(solve(more, **exact)) - all_in_cost(run)

    power, gas = hourly(run.buses, "price_per_mwh"), hourly(run.table("gas/nodes"), "price_per_kg")
    assert power.loc[bus, 1] == pytest.approx(added_cost(bus, "load_mw", 1.0), rel=0.02)
    assert gas.loc["city", 1] == pytest.approx(added_cost("city", "load_kg_s", 0.1) / 360, rel=0.02)
