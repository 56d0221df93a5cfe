"""Whole runs under a price mask."""

import math
from itertools import count

import msgpack
import numpy as np
import pytest

import gridpipe
from gridpipe.agents import masked_gas, masked_power
from gridpipe.agents.planner import Planner
from gridpipe.cases.mask import STEPS, PriceMask
from gridpipe.cli.closing import close
from gridpipe.errors import SolveError
from gridpipe.scenarios.init import init_from_bundled
from tests.builders import all_in_cost, hourly, scenario, solved, verified
from tests.transport.harness import lines

SCALE = 0.1
MASKED = dict(defences=dict(price_mask=0.05))
POWER_PRICES = {
    ("cost_per_mwh", "coal"): 21.3,
    ("cost_per_mwh", "slow"): 22.1,
    ("cost_per_mwh", "oil"): 140.0,
    ("no_load_cost_per_h", "oil"): 35.0,
    ("redispatch_cost_per_mwh", "S"): 9.0,
}
GAS_PRICES = {
    ("wells price_per_kg", "W", "usual"): 0.137,
    ("wells price_per_kg", "W", "tuesday"): 0.151,
    ("wells cost_per_kg_s2_h", "W"): 2.0,
    ("stations power_cost_per_mwh", "C"): 200.0,
}


def history(power_prices, gas_prices):
    """Three days in which units, a battery, pipes and a gas storage carry a state over. The cost of shed
    power follows the prices."""
    coal, slow, oil, idle, moved = power_prices
    usual, tuesday, rise, driving = gas_prices
    power = dict(
        buses=[dict(name="a"), dict(name="b", load_mw=[70, 110, 90])],
        lines=[dict(name=name, from_bus="a", to_bus="b", x_pu=0.01, rating_mva=50) for name in ("L1", "L2")],
        units=[
            dict(name="coal", bus="a", p_max_mw=200, cost_per_mwh=coal),
            dict(name="slow", bus="a", p_max_mw=60, cost_per_mwh=slow, ramp_up_mw=9, ramp_down_mw=9),
            dict(name="oil", bus="b", p_max_mw=30, cost_per_mwh=oil, no_load_cost_per_h=idle),
            dict(name="G", bus="b", p_max_mw=50),
        ],
        storage_units=[
            dict(name="S", bus="b", discharge_mw=5, energy_mwh=60, initial_mwh=40, final_mwh=0)
            | dict(redispatch_cost_per_mwh=moved)
        ],
    )
    for price in (usual, tuesday, usual):
        limits = [("w", 30, 0), ("c", 70, 0), ("m", 70, 20)]
        compressor = dict(name="C", from_node="w", to_node="c", ratio_max=2.5, mode="running")
        yield (
            power,
            dict(
                nodes=[dict(name=x, p_min_bar=30, p_max_bar=bar, load_kg_s=kg_s) for x, bar, kg_s in limits],
                stations=[compressor | dict(power_cost_per_mwh=driving)],
                pipes=[dict(from_node="c", to_node="m", length_km=50, diameter_m=0.6)],
                wells=[dict(name="W", node="w", cost_per_kg=price, cost_per_kg_s2_h=rise)],
                storages=[dict(name="cave", node="m", max_t=20, fill_max_kg_s=1)],
            ),
        )


def twin(operator, prices):
    """A seed, and true prices that it masks to those which seed 0 makes of these. The common factor is over
    15% lower, and the ratios differ too."""
    first = PriceMask.drawn("0", operator, SCALE)

    def match(mask, kind, element, price):
        steps = round(math.log(price) * STEPS)
        wanted = steps + first.steps + first.own_steps(kind, element, steps) - mask.steps
        near = (
            n for n in range(wanted - 150, wanted + 150) if n + mask.own_steps(kind, element, n) == wanted
        )
        return math.exp(next(near, np.nan) / STEPS)

    for seed in range(1, 10**4):
        if 150 < first.steps - (mask := PriceMask.drawn(str(seed), operator, SCALE)).steps < 300:
            others = [match(mask, *key[:2], price) for key, price in prices.items()]
            if np.isfinite(others).all():
                assert np.ptp(np.log(others) - np.log(list(prices.values()))) > 0.05
                return seed, others
    raise AssertionError("no seed fits")


def frames(run):
    """Every message on both links, as it was packed, but for the run's random id."""
    logs = (lines(run.folder / peer / "exchanges.jsonl") for peer in ("gas", "adversary"))
    return [msgpack.packb(line["payload"] | {"run": None}) for log in logs for line in log]


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    folder, weeks = tmp_path_factory.mktemp("twins"), []
    gfus = [dict(name="G", capacity_mw=50, kg_s_per_mw=0.05, delivery_point="m")]
    cheap = (0, list(POWER_PRICES.values())), (0, list(GAS_PRICES.values()))
    for (power_seed, power), (gas_seed, gas) in (
        cheap,
        (twin("power", POWER_PRICES), twin("gas", GAS_PRICES)),
    ):
        seeds, days = {"power.noise_seed": power_seed, "gas.noise_seed": gas_seed}, []
        for number, cases in enumerate(history(power, gas)):
            own = folder / f"{power_seed}-{number}"
            day = scenario(own, *cases, hours=3, k=1, gfus=gfus, defences=dict(price_mask=SCALE))
            after = days[-1] if days else None
            days.append(gridpipe.run(day.with_settings(seeds), own / "run", after=after, in_process=True))
        weeks.append(days)
    return weeks


def test_histories_with_the_same_masked_prices_give_the_same_messages_bit_for_bit(twins):
    for cheap, dear in zip(*twins, strict=True):
        assert all(dear.summary[f"{x}_cost"] > 1.05 * cheap.summary[f"{x}_cost"] for x in ("power", "gas"))
        payloads = [line["payload"] for line in lines(cheap.folder / "power/exchanges.jsonl")]
        assert {each["phase"] for each in payloads} >= {"relaxed", "committed", "final", "plan", "search"}
        assert any(each["sets"] for each in payloads if each["sender"] == "adversary" and "sets" in each)
        assert frames(cheap) == frames(dear)


def test_each_operator_plans_anew_at_its_true_prices_and_passes_verify_and_audit(twins):
    for run in (run for days in twins for run in days):
        assert gridpipe.audit(verified(run)).passed
        assert run.summary["worst_case"] == "proven"
        assert not {masked_gas.KEPT_PLAN, masked_power.KEPT_PLAN} & set(run.summary["notes"])


def test_marginal_prices_are_true_ones(twins):
    run = twins[0][0]
    kg_s = run.table("gas/wells").supply_kg_s[0]
    at_well = run.nodes.query("node == 'w' and hour == 1").price_per_kg.item()
    assert at_well == pytest.approx(0.137 + 2 * 2 * kg_s / 3600, rel=1e-3)


def close_rivals():
    """Two units and two wells that are 0.5% apart, and a seed that masks both pairs into the wrong order."""

    def swaps(seed):
        power, gas = (PriceMask.drawn(str(seed), operator, 0.05) for operator in ("power", "gas"))
        units = power("cost_per_mwh", "AB", np.array([40.0, 40.2]))
        wells = gas("wells price_per_kg", "AB", np.array([0.1, 0.1005]))
        return units[0] > 1.02 * units[1] and wells[0] > 1.02 * wells[1]

    seed = next(filter(swaps, count()))
    units = [
        dict(name=name, bus="b", p_min_mw=20, p_max_mw=100, cost_per_mwh=cost)
        for name, cost in zip("AB", (40, 40.2), strict=True)
    ]
    power = dict(buses=[dict(name="b", load_mw=80)], units=[*units, dict(name="G", bus="b", p_max_mw=30)])
    wells = [
        dict(name=name, node="m", cost_per_kg=cost) for name, cost in zip("AB", (0.1, 0.1005), strict=True)
    ]
    gas = dict(nodes=[dict(name="m", p_max_bar=60, load_kg_s=5)], wells=wells)
    gfus = [dict(name="G", capacity_mw=30, kg_s_per_mw=0.05, delivery_point="m")]
    return (
        (power, gas),
        dict(hours=2, gfus=gfus, **MASKED),
        {"power.noise_seed": seed, "gas.noise_seed": seed},
    )


def rivals_run(folder):
    cases, terms, seeds = close_rivals()
    chosen = scenario(folder, *cases, **terms).with_settings(seeds)
    return verified(gridpipe.run(chosen, folder / "run", in_process=True))


def test_after_the_last_message_the_truly_cheaper_unit_and_well_are_used(tmp_path):
    run = rivals_run(tmp_path)
    assert list(hourly(run.dispatch, "on").loc["B"]) == [0, 0]
    assert all_in_cost(run) == pytest.approx(2 * (50 * 40 + 3600 * 6.5 * 0.1), abs=0.05)
    assert list(run.buses.price_per_mwh) == pytest.approx([40, 40], abs=0.01)
    last_answer = run.table("gas/rounds").gas_cost.iloc[-1]
    assert last_answer == pytest.approx(2 * 3600 * 6.5 * 0.1005, abs=0.05)


def test_if_no_plan_is_found_at_the_true_prices_the_masked_one_stands_at_its_true_cost(tmp_path, monkeypatch):
    def fail(*_):
        raise SolveError("no flows")

    monkeypatch.setattr(masked_gas.MaskedGas, "_replanned", fail)
    monkeypatch.setattr(Planner, "replan", fail)
    run = rivals_run(tmp_path)
    assert {masked_gas.KEPT_PLAN, masked_power.KEPT_PLAN} <= set(run.summary["notes"])
    assert all_in_cost(run) == pytest.approx(2 * (50 * 40.2 + 3600 * 6.5 * 0.1005), abs=0.05)


def test_a_case_with_a_very_dear_unit_runs_and_sheds_nothing(tmp_path):
    power = dict(
        buses=[dict(name="b", load_mw=10)], units=[dict(name="A", bus="b", p_max_mw=20, cost_per_mwh=4000)]
    )
    assert solved(tmp_path, power, hours=1, **MASKED).summary["power_cost"] == pytest.approx(40_000)


def test_by_default_a_secret_mask_is_kept_from_run_to_run_and_stays_in_its_file(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    init_from_bundled(tmp_path / "mine", "tiny")
    with pytest.warns(UserWarning, match="has a new price mask"):
        run = verified(gridpipe.run(tmp_path / "mine", tmp_path / "monday"))
    assert [run.summary[key] for key in ("price_mask", "power_mask", "gas_mask")] == [
        0.05,
        "secret",
        "secret",
    ]
    gridpipe.run(tmp_path / "mine", tmp_path / "tuesday", in_process=True)

    def schedules(day):
        log = lines(tmp_path / day / "gas/exchanges.jsonl")
        return [line["payload"]["mw"] for line in log if line["payload"]["mw"]]

    assert schedules("monday") == schedules("tuesday")
    secrets = [path.read_text().split('"')[-2] for path in (tmp_path / "state/gridpipe").iterdir()]
    assert [len(secret) for secret in set(secrets)] == [64, 64]
    written = b"".join(path.read_bytes() for path in (tmp_path / "monday").rglob("*") if path.is_file())
    assert not any(secret.encode() in written for secret in secrets)


def test_with_nowhere_to_keep_a_mask_a_run_draws_its_own_and_says_so(tmp_path, monkeypatch):
    (tmp_path / "state").write_text("not a folder")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    cases, terms, _ = close_rivals()
    with pytest.warns(UserWarning, match="nowhere to keep a price mask"):
        run = solved(tmp_path, *cases, **terms | dict(k=1))
    assert (run.summary["power_mask"], run.summary["gas_mask"]) == ("one run", "one run")
    assert "was not kept" in str(gridpipe.audit(run))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "the bundled scenarios publish theirs"),
        ({"defences.price_mask": 0}, "price_mask = 0 is for studies"),
    ],
)
def test_the_output_tells_of_the_mask_and_of_who_may_have_which_folder(finished, capsys, settings, words):
    run = gridpipe.Run(finished("tiny", in_process=True, **settings))
    close("tiny", run.summary, run.folder, as_json=False)
    printed = " ".join(capsys.readouterr().out.split())
    assert words in printed and "gas/ only to the gas operator" in printed
