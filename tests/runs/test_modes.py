import pytest

import gridpipe
from tests.builders import all_in_cost, hourly, solved, verified
from tests.transport.harness import lines


@pytest.fixture
def tiny(finished):
    unmasked = {"defences.price_mask": 0}
    return lambda **settings: verified(gridpipe.Run(finished("tiny", in_process=True, **unmasked | settings)))


@pytest.mark.parametrize(
    "settings",
    [
        dict(k=0),
        dict(k=1),
        pytest.param(dict(k=2), marks=pytest.mark.slow),
        pytest.param(dict(k=1, gas_model="steady"), marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_negotiating_is_as_good_as_one_planner_and_better_than_not_talking(tiny, settings):
    costs = {
        mode: all_in_cost(tiny(mode=mode, **settings))
        for mode in ("decentralized", "centralized", "isolated")
    }
    assert costs["decentralized"] == pytest.approx(costs["centralized"], rel=5e-4)
    assert costs["isolated"] >= costs["centralized"] - 1


def test_a_negotiation_ends_at_the_prices_of_one_planner(tiny):
    negotiated, central = (
        tiny(k=0, mode=mode).buses.price_per_mwh for mode in ("decentralized", "centralized")
    )
    assert list(negotiated) == pytest.approx(list(central), rel=0.01)


def test_one_mesa_model_gives_what_three_processes_give(finished, tiny_run):
    assert gridpipe.Run(finished("tiny", in_process=True)).dispatch.equals(gridpipe.Run(tiny_run).dispatch)


def test_the_papers_nested_loops_reach_the_same_cost_in_more_rounds(tiny):
    admm, nested = tiny(), tiny(coordination="atc")
    assert all_in_cost(nested) == pytest.approx(all_in_cost(admm), rel=5e-4)
    assert nested.summary["rounds"] > admm.summary["rounds"]


def test_the_adversary_can_be_shown_the_whole_dispatch_which_the_audit_reports(tiny):
    shown = tiny(adversary_sees="dispatch")
    assert all_in_cost(shown) == pytest.approx(all_in_cost(tiny()), rel=5e-4)
    assert shown.summary["worst_case"] == "proven"
    assert ["coal", "GFU", "oil"] in [
        line["payload"].get("units") for line in lines(shown.folder / "adversary/exchanges.jsonl")
    ]
    assert "the link carried the whole dispatch" in str(gridpipe.audit(shown.folder))


def test_without_a_mask_the_audit_recovers_gas_prices_within_one_percent_and_says_so(tiny):
    audit = gridpipe.audit(tiny())
    assert "Gas prices are recovered within 1% wherever a GFU runs between its limits" in str(audit)
    score = audit.scores.set_index("key").loc["gas_price_worst"]
    assert score.all_messages < 1 < score.no_messages


def test_a_negotiation_that_runs_out_of_rounds_says_so(tmp_path):
    run = gridpipe.run(gridpipe.load("tiny").with_settings(max_rounds=2, k=0), tmp_path, in_process=True)
    assert (run.summary["status"], run.converged) == ("round_limit", False)
    assert not gridpipe.verify(tmp_path).passed


@pytest.mark.parametrize(
    "defence",
    [
        {"defences.rounding_mw": 5},
        {"defences.noise_mw": 1, "power.noise_seed": 1, "gas.noise_seed": 2},
        {"defences.round_cap": 2},
    ],
    ids=str,
)
def test_a_defence_hides_prices_and_the_schedule_still_passes(tiny, defence):
    plain, guarded = (gridpipe.audit(run.folder) for run in (tiny(), tiny(**defence)))
    assert guarded.passed
    assert guarded.figures["audit_gas_price_error_pct"] > 1.5 * plain.figures["audit_gas_price_error_pct"]


def town_with_a_gfu(gas_kg_s):
    """Coal reaches a town of 80 MW over two lines of 50 MVA. The town has a GFU of 60 MW."""
    power = dict(
        buses=[dict(name="1"), dict(name="2", load_mw=80)],
        lines=[dict(from_bus="1", to_bus="2", x_pu=0.01, rating_mva=50)] * 2,
        units=[
            dict(name="coal", bus="1", p_max_mw=100, cost_per_mwh=2),
            dict(name="G", bus="2", p_max_mw=60),
        ],
    )
    gas = dict(nodes=[dict(name="n", p_max_bar=60)], wells=[dict(name="W", node="n", max_kg_s=gas_kg_s)])
    gfus = [dict(name="G", capacity_mw=60, kg_s_per_mw=0.05, delivery_point="n")]
    return (power, gas), dict(hours=1, k=1, gfus=gfus)


def test_a_plan_that_counts_on_gas_that_is_not_there_looks_secure_and_gas_backed_reserves_mend_it(tmp_path):
    """After an outage the town needs 30 MW, but the well can fuel only 20. Oil costs $500 to keep warm."""
    (power, gas), terms = town_with_a_gfu(gas_kg_s=1.0)
    power["units"].append(dict(name="oil", bus="2", p_max_mw=30, no_load_cost_per_h=500, cost_per_mwh=80))
    trusting = solved(tmp_path / "paper", power, gas, gas_reserves=False, **terms)
    assert trusting.summary["outage_shed_mwh"] == pytest.approx(0, abs=0.01)
    assert hourly(trusting.table("power/outage_units"), "p_mw").loc["G", 1] * 0.05 == pytest.approx(
        1.5, abs=0.01
    )
    assert hourly(trusting.dispatch, "on").loc["oil", 1] == 0

    backed = solved(tmp_path / "backed", power, gas, **terms)
    assert backed.summary["outage_shed_mwh"] == pytest.approx(0, abs=0.01)
    assert hourly(backed.table("power/outage_units"), "p_mw").loc["G", 1] * 0.05 <= 1.0 + 1e-4
    assert hourly(backed.dispatch, "on").loc["oil", 1] == 1


@pytest.mark.parametrize("mode", ["decentralized", "centralized", "isolated"])
def test_a_gfu_whose_minimum_output_gas_cannot_fuel_is_left_off_and_the_shed_load_explained(tmp_path, mode):
    (power, gas), terms = town_with_a_gfu(gas_kg_s=0.5)
    power["units"][0]["p_max_mw"], power["units"][1]["p_min_mw"] = 60, 15
    run = solved(tmp_path, power, gas, **terms | dict(k=0, mode=mode))
    assert run.summary["unserved_power_mwh"] == pytest.approx(20, abs=0.01)
    assert "G is off and gets no gas" in run.summary["notes"][0]


def test_summing_per_delivery_point_sends_shares_and_ends_at_the_true_schedule(tmp_path):
    (power, gas), terms = town_with_a_gfu(gas_kg_s=2.0)
    power["units"][0]["cost_per_mwh"] = 60
    power["units"].append(dict(name="H", bus="2", p_max_mw=60, cost_per_mwh=5))
    terms["gfus"].append(terms["gfus"][0] | dict(name="H"))
    run = solved(tmp_path, power, gas, **terms | dict(k=0, defences=dict(sum_per_delivery_point=True)))
    payloads = [line["payload"] for line in lines(run.folder / "gas/exchanges.jsonl")]
    assert {p["mw"][0] == p["mw"][1] for p in payloads if p["phase"] in ("relaxed", "committed")} == {True}
    assert list(run.gfus.p_mw) == pytest.approx([40, 0], abs=0.2)
