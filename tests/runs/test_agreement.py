"""Negotiations that could end too soon, and what is said of a day on which gas is short."""

import pytest

import gridpipe
from gridpipe.algorithms.outages.security import SecurityCuts
from tests.builders import all_in_cost, solved, verified


def city(max_kg_s, **more):
    nodes = [dict(name=name, p_min_bar=30, p_max_bar=70) for name in ("field", "city")]
    nodes[1]["load_kg_s"] = 10
    return dict(
        nodes=nodes,
        pipes=[dict(name="main", from_node="field", to_node="city", length_km=10, diameter_m=1.0)],
        wells=[dict(name="well", node="field", max_kg_s=max_kg_s, cost_per_kg=0.15)],
        **more,
    )


def gfu(capacity_mw, kg_s_per_mw):
    return [dict(name="GFU", capacity_mw=capacity_mw, kg_s_per_mw=kg_s_per_mw, delivery_point="city")]


def test_on_a_lossless_ring_the_gfu_serves_what_a_line_cannot_bring(tmp_path):
    """a-b carries 3/4 of b's load and 1/4 of what c takes. So for 300 MW at b, c takes 180 MW of its 300."""
    lines = [dict(from_bus=one, to_bus=other, x_pu=0.05) for one, other in ("ab", "bd", "dc", "ac")]
    lines[0]["rating_mva"] = 270
    power = dict(
        buses=[
            dict(name="a"),
            dict(name="b", load_mw=[200, 240, 300, 220]),
            dict(name="c", load_mw=300),
            dict(name="d"),
        ],
        lines=lines,
        units=[
            dict(name="coal", bus="a", p_max_mw=900, cost_per_mwh=20),
            dict(name="GFU", bus="c", p_max_mw=400),
        ],
    )
    summary = solved(tmp_path, power, city(200), hours=4, gfus=gfu(400, 0.08)).summary
    assert summary["unserved_power_mwh"] < 0.01
    by_dc_flow = (960 + 1200) * 20 + 120 * (43.2 - 20) + 4 * 10 * 3600 * 0.15
    assert summary["total_cost"] == pytest.approx(by_dc_flow, rel=0.002)


@pytest.mark.parametrize("mode", ["decentralized", "centralized"])
def test_each_operator_names_its_own_limit_behind_shed_load(tmp_path, mode):
    """The well leaves 1.5 kg/s, which is fuel for 30 of the 50 MW."""
    power = dict(buses=[dict(name="b", load_mw=50)], units=[dict(name="GFU", bus="b", p_max_mw=60)])
    run = solved(tmp_path, power, city(11.5), hours=3, gfus=gfu(60, 0.05), mode=mode)
    assert run.summary["unserved_power_mwh"] == pytest.approx(60, abs=0.3)
    assert not run.summary["warnings"]
    said = {party: " ".join(gridpipe.Run(run.folder / party).summary["notes"]) for party in ("power", "gas")}
    assert "the gas delivered to GFU" in said["power"] and "well" not in said["power"]
    assert "the maximum output of well well in hours 1–3" in said["gas"]


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 9))])
def test_a_blurred_negotiation_ends_with_a_sound_plan(finished, seed):
    settings = {"defences.price_mask": 0, "in_process": True}
    noise = {"defences.noise_mw": 2, "power.noise_seed": seed, "gas.noise_seed": seed + 100}
    exact, blurred = (verified(gridpipe.Run(finished("tiny", **settings, **more))) for more in ({}, noise))
    assert blurred.summary["unserved_power_mwh"] < 0.01
    assert all_in_cost(blurred) <= 1.02 * all_in_cost(exact)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_search_among_gas_modes_raises_no_warning_in_the_caller(tmp_path):
    gas = city(30, storages=[dict(name="S", node="city", max_t=50, fill_max_kg_s=2, cost_per_kg=0.01)])
    gas["nodes"].append(dict(name="inlet", p_max_bar=40))
    gas["wells"][0]["node"] = "inlet"
    gas["stations"] = [dict(from_node="inlet", to_node="field", bypass="both", fuel_fraction=0.01)]
    power = dict(buses=[dict(name="b", load_mw=[50, 20])], units=[dict(name="GFU", bus="b", p_max_mw=60)])
    assert solved(tmp_path, power, gas, hours=2, gfus=gfu(60, 0.05)).converged


def test_a_negotiation_does_not_wait_for_cuts_that_cannot_be_raised(tmp_path, monkeypatch):
    refine = SecurityCuts.refine
    monkeypatch.setattr(SecurityCuts, "refine", lambda *given, **named: refine(*given, **named) + 20.0)
    scenario = gridpipe.load("tiny").with_settings(k=1, max_rounds=50)
    assert verified(gridpipe.run(scenario, tmp_path, in_process=True)).converged
