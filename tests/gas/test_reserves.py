"""The ceilings that gas backs can be held for the whole horizon."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridpipe
from gridpipe.algorithms.gas.scheduler import GasScheduler
from gridpipe.cases.gfus import Schedule
from gridpipe.results.gas import write_gas_results
from tests.builders import agreement, gas_case, verified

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
