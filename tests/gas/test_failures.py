"""What a failure leaves of firm load and of the GFUs' fuel, and the plan's guard, by paper and pencil."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import gridpipe
from gridpipe.algorithms.gas.guarding import guarded
from gridpipe.algorithms.gas.outages import expected_cost, gas_outages
from gridpipe.algorithms.gas.scheduler import GasScheduler
from gridpipe.cases.gfus import FuelNeed, Penalty, Schedule
from gridpipe.results.gas_outages import write_gas_outages
from tests.builders import agreement, gas_case, solved
from tests.results.known_plan import alter

GFUS = [dict(name="G", capacity_mw=100, kg_s_per_mw=0.05, delivery_point="zq town")]


def delivered(gas, hours=3, gfus=GFUS, mw=100.0, **terms):
    terms = agreement(hours, gfus, outages=["gas"], gas_reserves=False, **terms)
    network, mw = GasScheduler(gas_case(terms, **gas), terms), np.zeros((len(gfus), hours)) + mw
    return network, network.deliver(Schedule(mw, mw > 0))


def tried(gas, *args, minimum=0.0, needed=0.0, **terms):
    """What each GFU could still give, by the element that fails and the hour in which it does."""
    network, plan = delivered(gas, *args, **terms)
    case, zero = network.mesh.case, 0 * plan.schedule.mw
    outages = gas_outages(case, network.mesh.agreement, plan, FuelNeed(zero + minimum, zero + needed))
    return {(each.failure.name(case), each.failure.hour + 1): each for each in outages}


def pipeline(load_kg_s=0):
    """A wide pipe holds 2,250 kg for each bar, and starts 20 bar above its lowest: 45 t, or 250 MWh."""
    limits = dict(p_min_bar=40, p_max_bar=61, initial_pressure_bar=60)
    pipe = dict(
        from_node="zq field", to_node="zq town", conductance_kg_s_per_pa=2e-4, linepack_kg_per_bar=2250
    )
    return dict(
        nodes=[dict(name="zq field", **limits), dict(name="zq town", load_kg_s=load_kg_s, **limits)],
        pipes=[pipe | dict(name="zq main", may_fail=[False, True, False])],
        wells=[dict(name="zq well", node="zq field", cost_per_kg=0.1, may_fail=[True, False, False])],
        pressure_tolerance_pa=float("inf"),
    )


@pytest.mark.parametrize(("load_kg_s", "mw"), [(0, [100, 100, 50]), ([0, 0, 5], [100, 50, 0])])
def test_linepack_is_burnt_until_only_what_firm_load_needs_is_left(load_kg_s, mw):
    found = tried(pipeline(load_kg_s))
    assert list(found) == [("zq well", 1), ("zq main", 2)]
    assert found["zq well", 1].mw[0] == pytest.approx(mw, abs=0.3)
    assert found["zq well", 1].unserved_kg == pytest.approx(0, abs=1)
    assert list(found["zq main", 2].mw[0]) == [100, 0, 0]


def test_gfus_share_a_shortage_and_a_storage_fails_too():
    """The wells give 6 and 4 kg/s, firm load takes 2, and the storage can give 1 for an hour."""
    gas = dict(
        nodes=[dict(name="zq town", p_max_bar=60, load_kg_s=2)],
        wells=[dict(name=name, node="zq town", max_kg_s=kg_s) for name, kg_s in (("big", 6), ("small", 4))],
        storages=[
            dict(name="cave", node="zq town", max_kg=3600, initial_kg=3600, fill_max_kg_s=1, cost_per_kg=1)
        ],
    )
    found = tried(gas, 2, [GFUS[0], GFUS[0] | dict(name="H")], mw=60)
    assert found["big", 1].mw == pytest.approx(np.array([[30, 20], [30, 20]]), abs=0.3)
    assert found["big", 2].mw == pytest.approx(np.array([[60, 30], [60, 30]]), abs=0.3)
    assert {key: each.number for key, each in found.items() if each.number} == {
        ("big", 1): 1,
        ("small", 1): 2,
    }
    assert (found["cave", 1].mw == 60).all()


@pytest.mark.parametrize(("bypass", "mw"), [("none", 0), ("both", 60)])
def test_a_failed_compressor_passes_only_what_its_bypass_lets_through(bypass, mw):
    """At the field's 50 bar, the pipe carries 1e-6 × √(50² − 40²) bar = 3 kg/s."""
    gas = dict(
        nodes=[
            dict(name=n, p_min_bar=40, p_max_bar=bar)
            for n, bar in (("field", 50), ("out", 80), ("zq town", 80))
        ],
        stations=[dict(name="C", from_node="field", to_node="out", bypass=bypass)],
        pipes=[dict(from_node="out", to_node="zq town", conductance_kg_s_per_pa=1e-6, may_fail=False)],
        wells=[dict(name="W", node="field", may_fail=False)],
    )
    assert tried(gas, 1, gas_model="steady")["C", 1].mw[0, 0] == pytest.approx(mw, abs=0.1)


def test_what_is_sent_follows_from_no_price():
    dear = pipeline()
    dear["wells"][0] |= dict(cost_per_kg=7, cost_per_kg_s2_h=3)
    terms = agreement(3, GFUS, outages=["gas"], gas_reserves=False)
    cheap, dear = gas_case(terms, **pipeline()), gas_case(terms, **dear, unserved_cost_per_kg=900)
    plan = GasScheduler(cheap, terms).deliver(Schedule(np.full((1, 3), 100.0), np.ones((1, 3), dtype=bool)))
    one, other = (
        [each.mw.tobytes() for each in gas_outages(case, terms, plan, FuelNeed(*np.zeros((2, 1, 3))))]
        for case in (cheap, dear)
    )
    assert one == other


def left_with(kg_s=0, stored_kg=0, load_kg_s=0):
    """One node, whose main well W fails. A MWh takes 180 kg."""
    storage = dict(name="S", node="zq town", max_kg=stored_kg, initial_kg=stored_kg, fill_max_kg_s=50)
    return dict(
        nodes=[dict(name="zq town", p_max_bar=60, load_kg_s=load_kg_s)],
        wells=[
            dict(name="W", node="zq town", cost_per_kg=0.15),
            dict(name="other", node="zq town", cost_per_kg=0.2, max_kg_s=kg_s, may_fail=False),
        ],
        storages=[storage | dict(cost_per_kg=0.001, may_fail=False)] if stored_kg else [],
    )


def several(count, **more):
    return [GFUS[0] | dict(name=f"G{n}") | more for n in range(count)]


def test_stored_gas_is_kept_for_the_hour_that_needs_it():
    found = tried(left_with(stored_kg=27_000), 4, needed=[0, 0, 0, 100])
    assert found["W", 1].mw[0] == pytest.approx([50, 0, 0, 100], abs=0.01)


def test_firm_load_comes_before_any_need():
    outage = tried(left_with(stored_kg=27_000, load_kg_s=[0, 5]), 2, minimum=20, needed=[100, 0])["W", 1]
    assert (outage.lost_kg, *outage.mw[0]) == pytest.approx([0, 50, 0], abs=0.01)


@pytest.mark.parametrize(
    ("count", "kg_s", "needed", "mw"),
    [
        (2, 3, 40, [60, 0]),
        (2, 3, 0, [60, 0]),
        (3, 5, 0, [50, 50, 0]),
        (3, 5, 60, [50, 50, 0]),
        (2, 1, 40, [0, 0]),
    ],
)
def test_the_fewest_gfus_stop_and_the_same_ones_in_every_hour(count, kg_s, needed, mw):
    outage = tried(left_with(kg_s), 3, several(count), mw=60, minimum=40, needed=needed)["W", 1]
    assert pytest.approx(np.array([mw] * 3), abs=0.01) == outage.mw.T


def test_an_efficient_gfu_gives_way_so_that_another_can_run():
    """4.4 kg/s give 60 MW from G0 alone, but 40 from each if G1 gets its 2.4."""
    gfus = [several(2)[0], several(2, kg_s_per_mw=0.06)[1]]
    outage = tried(left_with(4.4), 1, gfus, mw=60, minimum=40, needed=50)["W", 1]
    assert outage.mw[:, 0] == pytest.approx([40, 40], abs=0.01)


def test_gas_too_thin_for_every_hour_runs_some_of_them():
    """30 MW come in each hour. A small storage carries them over, so three of four hours can have 40."""
    gas = left_with(1.5, stored_kg=5400)
    gas["storages"][0] |= dict(max_kg=20_000, initial_kg=0)
    assert tried(gas, 4, minimum=40)["W", 1].mw[0] == pytest.approx([0, 40, 40, 40], abs=0.01)


@pytest.mark.parametrize("no_load_kg_s", [0, 0.5])
def test_a_gfu_stands_in_for_one_that_is_cut_off(no_load_kg_s):
    """G1 is needed for 50 MW in hour 2. G0 gets that from the storage, and the other 20 MWh in hour 1."""
    gas = left_with(stored_kg=70 * 180 + 2 * 3600 * no_load_kg_s)
    gas["nodes"].append(dict(name="far", p_max_bar=60))
    gas["wells"][0]["node"] = "far"
    gas["wells"][1] |= dict(max_kg_s=0)
    gas["stations"] = [dict(kind="regulator", from_node="far", to_node="zq town")]
    gfus = several(2, no_load_kg_s=no_load_kg_s)
    gfus[1]["delivery_point"] = "far"
    outage = tried(gas, 2, gfus, needed=[[0, 0], [0, 50]])["W", 1]
    assert outage.mw == pytest.approx(np.array([[20, 50], [0, 0]]), abs=0.02)


def test_what_the_plan_itself_sheds_is_not_lost_to_a_failure():
    gas = left_with(2, load_kg_s=10)
    gas["wells"][0]["max_kg_s"] = 5
    outage = tried(gas, 2, mw=0)["W", 1]
    assert (outage.unserved_kg, outage.lost_kg) == pytest.approx((8 * 7200, 5 * 7200), abs=1)


def test_a_failure_without_flows_is_not_secure(tmp_path):
    """Without the pipe, the gas that the field must feed in has nowhere to go."""
    gas = pipeline(load_kg_s=10)
    gas["wells"][0]["may_fail"] = False
    network, plan = delivered(gas, gas_model="steady")
    case, terms = network.mesh.case, network.mesh.agreement
    case = replace(case, nodes=replace(case.nodes, load_kg_s=case.nodes.load_kg_s - [[1], [0]]))
    outages = gas_outages(case, terms, plan, FuelNeed(*np.zeros((2, 1, 3))))
    write_gas_outages(tmp_path, case, terms, plan.schedule, outages)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["secure"], summary["outage_firm_gas_kg"]) == (False, 72_000)
    assert "no flows were found" in summary["notes"][1]


def tempting_storage(**well):
    """Gas is cheapest in hour 4, so the cheapest plan empties the storage first, for $32,580. Firm load needs
    36,000 kg for each hour that is left, so a safe plan draws that much in each of hours 1 to 3. It saves
    36,000 × (0.011 + 0.011 + 0.01) on the $34,128 of a storage that rests."""
    return dict(
        nodes=[dict(name="zq town", p_max_bar=70, load_kg_s=10)],
        wells=[dict(name="W", node="zq town", max_kg_s=60, cost_per_kg=[0.161, 0.161, 0.16, 0.15], **well)],
        storages=[
            dict(
                name="S", node="zq town", max_kg=144_000, initial_kg=144_000, fill_max_kg_s=50, may_fail=False
            )
        ],
    )


@pytest.mark.parametrize(
    ("well", "terms", "cost", "expected"),
    [
        ({}, {}, 32_976, 0),
        ({}, dict(outage_weight=0), 32_580, 0),
        (dict(outage_probability=1e-5), {}, 32_580, 1e-5 * 20 * 36_000),
        (dict(outage_probability=0.1), dict(outage_weight=0), 32_976, 0),
    ],
)
def test_the_plan_keeps_gas_in_store_where_that_pays(well, terms, cost, expected):
    network, plan = delivered(tempting_storage(**well), 4, **terms)
    examined = guarded(network, plan)
    assert examined.plan.cost == pytest.approx(cost, abs=1)
    assert expected_cost(network.mesh.case, network.mesh.agreement, examined.outages) == pytest.approx(
        expected, abs=1
    )


def test_the_guard_prices_later_answers_but_cuts_no_delivery():
    """With 12 kg/s from the well in hours 1 and 2, the GFU's 5 take 10,800 kg from the storage in each. A
    failure in hour 3 then lacks 21,600 kg. At 20 $/kg, a MWh that adds to that costs $3,600."""
    gas = tempting_storage(may_fail=[False, False, True, False], profile="late")
    gas["profiles"] = dict(late=[0.2, 0.2, 1, 1])
    gas["storages"][0] |= dict(max_kg=72_000, initial_kg=72_000)
    network, plan = delivered(gas, 4)
    for _ in range(2):
        examined = guarded(network, plan)
        assert (examined.plan.schedule.mw == 100).all()
        assert examined.outages[0].lost_kg == pytest.approx(21_600, abs=1)
        plan = network.deliver(plan.schedule)
    ones = np.ones((1, 4))
    answer = network.best_response(Penalty(-1000 * ones, ones, 100 * ones), ones > 0)
    assert answer.mw[0] == pytest.approx([40, 40, 100, 100], abs=0.1)


def test_the_plan_packs_its_pipe_against_the_loss_of_its_well():
    """Two hours of firm load are 36 t, or 16 bar above the lowest pressure. Without the guard, the plan lets
    the pressure fall to 40 bar in hour 1, when gas is dear."""
    gas = pipeline(load_kg_s=5)
    gas["pipes"][0]["may_fail"] = False
    gas["wells"][0] |= dict(cost_per_kg=[0.2, 0.1, 0.1], may_fail=[False, True, False])
    network, plan = delivered(gas, mw=[[200, 0, 0]], gfus=several(1, capacity_mw=200))
    assert plan.pressure_pa[1, 0] == pytest.approx(40e5, abs=1e4)
    examined = guarded(network, plan)
    assert examined.outages[0].lost_kg == pytest.approx(0, abs=5)
    assert examined.plan.cost - plan.cost == pytest.approx(0.1 * 36_000, rel=0.01)


CITY = dict(
    nodes=[dict(name="field", p_max_bar=50), dict(name="city", p_min_bar=52, p_max_bar=70, load_kg_s=10)],
    stations=[dict(name="C1", from_node="field", to_node="city", outage_probability=0.01)],
    wells=[dict(name="W", node="field", cost_per_kg=0.1), dict(name="V", node="field", cost_per_kg=0.2)],
    unserved_cost_per_kg=7,
)
GRID = dict(
    buses=[dict(name="1", load_mw=50)], units=[dict(name="coal", bus="1", p_max_mw=60, cost_per_mwh=9)]
)


def city_run(folder, **terms):
    return solved(folder, GRID, CITY, hours=2, k=1, outages=["gas"], **terms)


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    return city_run(tmp_path_factory.mktemp("city"), defences=dict(price_mask=0.3)).folder / "gas"


def assert_city_is_cut_off(folder):
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["outage_firm_gas_kg"] == pytest.approx(72_000, abs=1)
    assert summary["expected_outage_cost"] == pytest.approx(0.01 * 7 * 72_000, abs=1)
    assert (summary["secure"], summary["shedding_outages"]) == (False, ["station C1"])
    assert (summary["outages_shedding"], summary["outages_examined"]) == (1, 3)
    assert any("station C1 fails in hour 1, 72,000 kg" in note for note in summary["notes"])


def test_firm_gas_is_counted_without_any_gfu_and_at_the_true_price(city):
    assert_city_is_cut_off(city)


@pytest.mark.slow
def test_the_central_planner_counts_firm_gas_too(tmp_path):
    assert_city_is_cut_off(city_run(tmp_path, mode="centralized").folder / "gas")


@pytest.mark.parametrize(
    "changes",
    [dict(secure=True), dict(outage_firm_gas_kg=0), dict(expected_outage_cost=0), dict(shedding_outages=[])],
    ids=str,
)
def test_verify_holds_the_summary_to_the_failures(city, tmp_path, changes):
    path = shutil.copytree(city, tmp_path / "gas") / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    assert f"summary {next(iter(changes))}" in str(gridpipe.verify(path.parent))


def test_verify_holds_the_worst_loss_to_its_flows(city, tmp_path):
    folder = shutil.copytree(city, tmp_path / "gas")
    for column in ("unserved_kg", "lost_kg"):
        alter(folder / "failures.csv", 4, column, lambda _: 50_000)
    assert "after losing station C1, unserved_kg: differs from the stored flows" in str(
        gridpipe.verify(folder)
    )
