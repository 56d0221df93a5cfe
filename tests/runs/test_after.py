"""Three days of two hours each, joined by `after`."""

import json
import shutil

import numpy as np
import pytest

import gridpipe
from tests.builders import hourly, scenario, verified

POWER = dict(
    units=[
        dict(name="slow", bus="1", p_max_mw=100, cost_per_mwh=10, ramp_up_mw=8, initial_mw=10),
        dict(name="lumpy", bus="1", p_min_mw=5, p_max_mw=50, cost_per_mwh=90, min_up_h=4, initial_on_h=1),
        dict(name="G", bus="1", p_max_mw=60),
    ],
    storage_units=[dict(name="S", bus="1", discharge_mw=3, energy_mwh=20, initial_mwh=15, final_mwh=0)],
    dual_fuel=[dict(unit="G", cost_per_mwh=1, tank_mwh=70)],
    buses=[dict(name="1", load_mw=[70, 80])],
)
GAS = dict(
    nodes=[dict(name="a", p_max_bar=60), dict(name="b", p_min_bar=40, p_max_bar=60, load_kg_s=[4, 9])],
    pipes=[dict(name="main", from_node="a", to_node="b", length_km=120, diameter_m=0.35)],
    wells=[dict(name="W", node="a", max_kg_s=12, cost_per_kg=0.1, cost_per_kg_s2_h=2)],
    storages=[dict(name="cave", node="b", max_t=20, fill_max_kg_s=1)],
)
GFUS = [dict(name="G", capacity_mw=60, kg_s_per_mw=0.05, delivery_point="b")]


@pytest.fixture(
    scope="module",
    params=["isolated", *(pytest.param(m, marks=pytest.mark.slow) for m in ("decentralized", "centralized"))],
)
def days(request, tmp_path_factory):
    folder, runs = tmp_path_factory.mktemp("days"), []
    day = scenario(
        folder, POWER, GAS, hours=2, gfus=GFUS, mode=request.param, k=int(request.param == "isolated")
    )
    for name in ("mon", "tue", "wed"):
        runs.append(
            verified(gridpipe.run(day, folder / name, after=runs[-1] if runs else None, in_process=True))
        )
    return runs


def joined(days, table, column, element):
    return np.concatenate([hourly(run.table(table), column).loc[element] for run in days])


def test_ramps_and_minimum_times_hold_across_midnight(days):
    """Cheap oil displaces the slow unit in hour 2. From there it climbs as fast as it can."""
    assert joined(days, "power/dispatch", "p_mw", "slow") == pytest.approx([18, 12, 20, 28, 36, 44], abs=0.01)
    assert list(joined(days, "power/dispatch", "on", "lumpy")) == [1, 1, 1, 0, 0, 0]


@pytest.mark.parametrize(("unit", "initial_mwh", "efficiency"), [("S", 15, 0.95), ("G:oil", 70, 1)])
def test_stored_energy_is_carried_over(days, unit, initial_mwh, efficiency):
    charge, discharge, level = (
        joined(days, "power/storage_units", column, unit)
        for column in ("charge_mw", "discharge_mw", "level_mwh")
    )
    assert level == pytest.approx(
        initial_mwh + np.cumsum(efficiency * charge - discharge / efficiency), abs=1e-3
    )
    assert level[1] < initial_mwh - 1


def test_the_mass_in_a_pipe_of_several_segments_and_in_storage_balances_across_midnight(days):
    inflow, outflow, held = (
        joined(days, "gas/pipes", c, "main") for c in ("inflow_kg_s", "outflow_kg_s", "linepack_kg")
    )
    assert np.diff(held) == pytest.approx(3600 * (inflow - outflow)[1:], abs=1)
    fill, draw, level = (
        joined(days, "gas/storages", c, "cave") for c in ("fill_kg_s", "draw_kg_s", "level_kg")
    )
    assert np.diff(level) == pytest.approx(3600 * (fill - draw)[1:], abs=1)


def test_a_wrong_missing_or_altered_state_is_named(days, tmp_path):
    folder, day = days[0].folder, scenario(tmp_path, POWER, GAS, hours=2, gfus=GFUS)
    with pytest.raises(gridpipe.InputError, match=r"no gas/final_state\.json"):
        gridpipe.run(day, tmp_path / "out", after=folder / "power", in_process=True)
    wrong = day.with_settings({"power.after": str(folder / "gas/final_state.json")})
    with pytest.raises(gridpipe.InputError, match="of a power operator"):
        gridpipe.run(wrong, tmp_path / "out", in_process=True)
    with pytest.raises(gridpipe.InputError, match="lies where this run would write"):
        gridpipe.run(day, folder, after=folder, overwrite=True, in_process=True)
    copy = shutil.copytree(folder, tmp_path / "copy")
    state = json.loads((copy / "power/final_state.json").read_text())
    state["units"]["lumpy"]["initial_on_h"] += 1
    (copy / "power/final_state.json").write_text(json.dumps(state))
    assert "lumpy: initial_on_h differs" in str(gridpipe.verify(copy))
