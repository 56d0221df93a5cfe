"""Whole runs under a price mask."""

import math
from itertools import count

import msgpack
import numpy as np
import pandas as pd
import pytest

import gridpipe
from gridpipe.agents.masked_gas import KEPT_PLAN, MaskedGas
from gridpipe.cases.mask import STEPS, PriceMask
from gridpipe.errors import SolveError
from gridpipe.scenarios.init import init_from_bundled
from tests.sweeps.support import edit
from tests.transport.harness import lines

SCALE = 0.2
OPERATORS = ("power", "gas")


def seed_that_draws(operator, wanted):
    draws = ((seed, PriceMask.drawn(str(seed), operator, SCALE).steps) for seed in count())
    return next((seed, steps) for seed, steps in draws if steps in wanted)


def frames(folder):
    """Every message on both links, as it was packed, but for the run's random id."""
    return [
        msgpack.packb(line["payload"] | {"run": None}) for line in lines(folder / "power/exchanges.jsonl")
    ]


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    """Two runs whose true prices differ by a third or more, under masks that make up for it.

    The case has every default that follows the prices: the cost of shed load on both sides, and a bid.
    """
    folder = tmp_path_factory.mktemp("twins")
    init_from_bundled(case := folder / "case", "tiny")
    edit(case / "power/case.toml", "unserved_cost_per_mwh = 1000\n", "")
    edit(case / "power/units.csv", "oil,town,5,40,60,60,", "oil,town,5,40,60,120,")
    edit(case / "gas/case.toml", 'wells = "wells.csv"', 'wells = "wells.csv"\nloads = "loads.csv"')
    (case / "gas/loads.csv").write_text("name,node,max_kg_s\nworks,field,1\n")
    edit(case / "gas/wells.csv", "well,field,20,0.12,5", "well,field,20,0.12,5\nspare,city,0.2,2.5,0")
    runs = []
    for name, wanted in (("cheap", range(150, 250)), ("dear", range(-250, -150))):
        settings = {"defences.price_mask": SCALE}
        for operator in OPERATORS:
            seed, steps = seed_that_draws(operator, wanted)
            settings |= {f"{operator}.noise_seed": seed, f"{operator}.price_scale": math.exp(-steps / STEPS)}
        scenario = gridpipe.load(case).with_settings(settings)
        runs.append((gridpipe.run(scenario, folder / name, in_process=True), folder / name, settings))
    return runs


def test_different_true_prices_with_the_same_masked_ones_give_the_same_messages_bit_for_bit(twins):
    (cheap, first, _), (dear, second, _) = twins
    assert all(dear.summary[f"{each}_cost"] > 1.3 * cheap.summary[f"{each}_cost"] for each in OPERATORS)
    phases = {line["payload"]["phase"] for line in lines(first / "power/exchanges.jsonl")}
    assert phases >= {"relaxed", "committed", "reserve", "final", "proven", "done"}
    assert frames(first) == frames(second)


def test_masked_runs_pass_verify_and_audit(twins):
    for run, _, _ in twins:
        assert gridpipe.verify(run).violations == ()
        assert gridpipe.audit(run).passed
        assert run.summary["worst_case"] == "proven" and not run.summary["warnings"]
        assert KEPT_PLAN not in run.summary["notes"]


def test_marginal_prices_and_the_rounds_costs_are_true_ones(twins):
    """In hour 1, coal at 15 $/MWh and the well are both between their limits. The rest is alike."""
    at_mine = [run.buses.query("bus == 'mine' and hour == 1").price_per_mwh.item() for run, _, _ in twins]
    scales = [settings["power.price_scale"] for _, _, settings in twins]
    assert np.diff(at_mine) == pytest.approx(15 * np.diff(scales), rel=1e-3)
    for run, folder, settings in twins:
        kg_s = pd.read_csv(folder / "gas/wells.csv").query("well == 'well' and hour == 1").supply_kg_s.item()
        at_field = run.nodes.query("node == 'field' and hour == 1").price_per_kg.item()
        assert at_field == pytest.approx((0.12 + 2 * 5 * kg_s / 3600) * settings["gas.price_scale"], rel=1e-3)
        last_round = pd.read_csv(folder / "gas/rounds.csv").iloc[-1]
        assert last_round.gas_cost == pytest.approx(run.summary["gas_cost"], rel=2e-3)


@pytest.mark.slow
def test_if_gas_finds_no_plan_at_the_true_prices_the_masked_plan_stands_at_its_true_cost(
    twins, tmp_path, monkeypatch
):
    def fail(*_):
        raise SolveError("no flows")

    monkeypatch.setattr(MaskedGas, "_replanned", fail)
    _, folder, settings = twins[0]
    run = gridpipe.run(
        gridpipe.load(folder.parent / "case").with_settings(settings), tmp_path, in_process=True
    )
    assert KEPT_PLAN in run.summary["notes"] and gridpipe.verify(run).violations == ()
    assert frames(tmp_path) == frames(folder)


def test_the_mask_is_kept_from_run_to_run_and_its_secret_stays_in_its_file(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    scenario = gridpipe.load("tiny").with_settings({"defences.price_mask": 0.1})
    with pytest.warns(UserWarning, match="has a new price mask"):
        run = gridpipe.run(scenario, tmp_path / "monday")
    assert (run.summary["power_mask"], run.summary["gas_mask"]) == ("secret", "secret")
    assert run.summary["worst_case"] == "proven" and gridpipe.verify(run).violations == ()
    gridpipe.run(scenario, tmp_path / "tuesday", in_process=True)

    def schedules(day):
        log = lines(tmp_path / day / "gas/exchanges.jsonl")
        return [line["payload"]["mw"] for line in log if line["payload"]["mw"]]

    assert schedules("monday") == schedules("tuesday")
    secrets = [path.read_text().split('"')[-2] for path in (tmp_path / "state/gridpipe").iterdir()]
    assert [len(secret) for secret in set(secrets)] == [64, 64]
    written = b"".join(path.read_bytes() for path in (tmp_path / "monday").rglob("*") if path.is_file())
    assert not any(secret.encode() in written for secret in secrets)
