"""The ceilings that gas backs can be held for the whole horizon, and between its time steps."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridpipe
from gridpipe.algorithms.gas.scheduler import GasScheduler
from gridpipe.algorithms.gas.tuning import TUNING
from gridpipe.cases.gfus import Schedule
from gridpipe.results.gas import write_gas_results
from tests.builders import agreement, gas_case, scenario, verified
from tests.gas.pipelines import integrated_breaches_pa, pipeline_day

HOURS = 8


def backed(folder, well_kg_s, linepack_kg_per_bar, reserve_hours=1, **document):
    """An idle GFU asks for a ceiling of 100 MW, or 5 kg/s. The pipe is wide, and may swing by 20 bar."""
    gfus = [dict(name="G", capacity_mw=100, delivery_point="B")]
    terms = agreement(HOURS, gfus, k=1, reserve_hours=reserve_hours)
    pipe = dict(conductance_kg_s_per_pa=1e-3, linepack_kg_per_bar=linepack_kg_per_bar)
    case = gas_case(
        terms,
        nodes=[dict(name=name, p_min_bar=30, p_max_bar=50) for name in "AB"],
        pipes=[dict(from_node="A", to_node="B") | pipe],
        wells=[dict(name="W", node="A", max_kg_s=well_kg_s, cost_per_kg=0.1)],
        **document,
    )
    idle = np.zeros((1, HOURS))
    plan = GasScheduler(case, terms).deliver(Schedule(idle, idle == 0, idle + 100))
    write_gas_results(folder / "gas", case, terms, plan)
    return verified(gridpipe.Run(folder / "gas"))


@pytest.mark.parametrize("reserve_hours", [0.5, 1, 2])
def test_ceilings_burn_no_more_than_the_linepack_and_what_the_well_adds_later(tmp_path, reserve_hours):
    run = backed(tmp_path, 1, 2000, reserve_hours)
    burnt_kg = 3600 * 0.05 * run.gfus.ceiling_mw.sum()
    assert burnt_kg == pytest.approx(20 * 2000 + 3600 * (HOURS - reserve_hours), rel=1e-3)


def test_a_well_with_room_backs_ceilings_that_linepack_holds_for_one_hour_only(tmp_path):
    assert list(backed(tmp_path, 5, 1000).gfus.ceiling_mw) == pytest.approx([100] * HOURS)


def test_a_storage_helps_until_it_is_empty(tmp_path):
    storage = dict(name="S", node="B", max_kg=30_000, initial_kg=30_000, fill_max_kg_s=5)
    run = backed(tmp_path, 0, 2000, storages=[storage])
    assert 3600 * 0.05 * run.gfus.ceiling_mw.sum() == pytest.approx(20 * 2000 + 30_000, rel=1e-3)


def test_verify_finds_a_well_that_helps_too_early_and_a_sustained_call_that_is_missing(tmp_path):
    folder = backed(tmp_path, 5, 1000).folder
    path = folder / "steps/wells.csv"
    wells = pd.read_csv(path, dtype={"call_hour": "Int64"})
    wells.loc[(wells.call_hour == 0) & (wells.hour == 1), "supply_kg_s"] += 1
    wells.to_csv(path, index=False)
    assert "hour 1: supply for the hour's plan too high in the sustained call" in str(gridpipe.verify(folder))
    wells[wells.call_hour.fillna(1) != 0].to_csv(path, index=False)
    assert "is missing" in str(gridpipe.verify(folder))


def test_a_run_stored_without_a_sustained_call_is_held_to_what_it_claimed():
    assert gridpipe.verify(Path(__file__).parent / "stored/version-1/gas").passed


THIN = dict(
    nodes=[
        dict(name=name, p_min_bar=least, p_max_bar=70, initial_pressure_bar=60)
        for name, least in (("w", 30), ("m", 40))
    ],
    pipes=[dict(name="P", from_node="w", to_node="m", length_km=50, diameter_m=0.25)],
    wells=[dict(name="W", node="w", max_kg_s=60, cost_per_kg=0.15)],
)
TWO_HOURS = dict(hours=2, k=1, gfus=[dict(name="G", capacity_mw=400, kg_s_per_mw=0.05, delivery_point="m")])
ALLOWED_PA = 6_000
"""The tolerance, and 1 kPa by which two fine grids differ."""


def asked(folder, gas, terms, mw, ceiling_mw):
    terms = agreement(**terms)
    case, ones = gas_case(terms, **gas), np.ones((len(terms.gfus), terms.hours))
    plan = GasScheduler(case, terms).deliver(Schedule(mw * ones, ones > 0, ceiling_mw * ones))
    write_gas_results(folder / "gas", case, terms, plan)
    return verified(gridpipe.Run(folder / "gas"))


@pytest.mark.parametrize("reserve_hours", [0.5, 1, 1.5])
def test_the_stated_breach_is_that_of_the_worst_call_in_an_independent_model(tmp_path, reserve_hours):
    gas, terms = THIN | dict(pressure_tolerance_pa=np.inf), TWO_HOURS | dict(reserve_hours=reserve_hours)
    run = asked(tmp_path, gas, terms, 60, 400)
    breaches = integrated_breaches_pa(run.folder, gas, terms, cells=25)
    assert max(breaches.values()) > breaches[None] + 100_000
    assert run.summary["pressure_breach_pa"] == pytest.approx(max(breaches.values()), rel=0.01)


@pytest.mark.parametrize("reserve_hours", [0.5, 1, 1.5])
def test_margins_on_calls_lower_the_ceilings_and_leave_the_plan_its_fuel(tmp_path, reserve_hours):
    terms = TWO_HOURS | dict(reserve_hours=reserve_hours)
    run = asked(tmp_path, THIN, terms, 200, 400)
    assert max(integrated_breaches_pa(run.folder, THIN, terms).values()) < ALLOWED_PA
    assert list(run.gfus.p_mw) == [200, 200]
    assert 200 < run.gfus.ceiling_mw.min() < 400


def test_margins_that_a_large_call_needed_do_not_hold_back_a_plan_without_reserves(monkeypatch):
    terms, ones = agreement(**TWO_HOURS | dict(reserve_hours=0.5)), np.ones((1, 2))
    fresh, used = (GasScheduler(gas_case(terms, **THIN), terms) for _ in range(2))
    flat_out = Schedule(400 * ones, ones > 0, 400 * ones)
    most_mwh = fresh.deliver(flat_out).schedule.mw.sum()
    used.deliver(Schedule(60 * ones, ones > 0, 400 * ones))
    monkeypatch.setattr("gridpipe.algorithms.gas.margins.TUNING", replace(TUNING, free_margins=0))
    assert used.deliver(flat_out).schedule.mw.sum() == pytest.approx(most_mwh, rel=0.02)


@pytest.mark.parametrize(
    ("mw", "ceiling_mw", "words"),
    [(60, [60, 400], "in hour 2, if reserves are called in hour 2"), (60, 300, "stay at their ceilings")],
)
def test_a_breach_that_margins_leave_is_noted_with_its_call(tmp_path, monkeypatch, mw, ceiling_mw, words):
    monkeypatch.setattr("gridpipe.algorithms.gas.scheduler.TUNING", replace(TUNING, most_margins=0))
    run = asked(tmp_path, THIN, TWO_HOURS, mw, np.array(ceiling_mw))
    assert words in run.summary["notes"][-1] and "node m" in run.summary["notes"][-1]


def test_calls_are_replayed_only_in_a_run_that_claims_it(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "stored/version-2/gas", tmp_path / "gas")
    assert gridpipe.verify(folder).passed
    path = folder / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | dict(gas_tables_version=3)))
    assert "pressure_breach_pa: differs" in str(gridpipe.verify(folder))


@pytest.mark.parametrize("seed", [1, 6, *(pytest.param(n, marks=pytest.mark.slow) for n in range(7, 30))])
def test_every_call_on_a_seeded_pipeline_keeps_its_limits_in_an_independent_model(tmp_path, seed):
    _, gas, terms = pipeline_day(seed)
    capacity_mw = agreement(**terms).capacity_mw * np.ones(terms["hours"])
    mw = capacity_mw * np.random.default_rng(seed).uniform(0.1, 0.7, capacity_mw.shape)
    run = asked(tmp_path, gas, terms, mw, capacity_mw)
    assert run.summary["pressure_breach_pa"] <= 5_000
    assert max(integrated_breaches_pa(run.folder, gas, terms, cells=25).values()) < ALLOWED_PA


@pytest.mark.parametrize("mode", ["decentralized", pytest.param("centralized", marks=pytest.mark.slow)])
def test_the_ceilings_that_a_run_agrees_on_keep_the_pressure_limits_within_the_hour(tmp_path, mode):
    power = dict(
        buses=[dict(name="a"), dict(name="b", load_mw=300)],
        lines=[dict(name="L", from_bus="a", to_bus="b", x_pu=0.001)],
        units=[
            dict(name="coal", bus="a", p_max_mw=400, cost_per_mwh=1),
            dict(name="G", bus="b", p_max_mw=300),
        ],
    )
    terms = TWO_HOURS | dict(gfus=[TWO_HOURS["gfus"][0] | dict(capacity_mw=300)])
    day = scenario(tmp_path, power, THIN, **terms).with_settings(mode=mode)
    run = verified(gridpipe.run(day, tmp_path / "run", in_process=True))
    assert run.summary["status"] == "converged"
    assert list(run.gfus.ceiling_mw) == pytest.approx([300, 300], abs=0.1)
    assert max(integrated_breaches_pa(run.folder / "gas", THIN, terms).values()) < ALLOWED_PA
