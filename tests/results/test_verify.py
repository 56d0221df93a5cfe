"""Altering a real run. The power operator's plain tables have tests of their own."""

import csv
import json

import numpy as np
import pytest
from typer.testing import CliRunner

import gridpipe
from gridpipe.cli import app

CHECKED = {
    "power/dispatch.csv": ("p_mw", "q_mvar", "on"),
    "power/gfus.csv": ("p_mw", "ceiling_mw"),
    "power/outage_units.csv": ("p_mw", "q_mvar"),
    "power/outage_buses.csv": ("v_pu", "shed_mw"),
    "power/outage_hours.csv": ("cost", "shed_mw"),
    "power/outages_by_hour.csv": ("cost", "shed_mw"),
    "gas/gfus.csv": ("p_mw", "ceiling_mw"),
    "gas/nodes.csv": ("pressure_pa", "load_kg_s", "unserved_kg_s"),
    "gas/pipes.csv": ("inflow_kg_s", "outflow_kg_s", "linepack_kg"),
    "gas/wells.csv": ("supply_kg_s",),
    "gas/steps/points.csv": ("pressure_pa",),
    "gas/steps/segments.csv": ("inflow_kg_s", "outflow_kg_s"),
    "gas/steps/wells.csv": ("supply_kg_s",),
}


def alter(path, column):
    rows = list(csv.DictReader(path.read_text().splitlines()))
    rows[1][column] = float(rows[1][column]) * 1.01 + 0.2
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)


@pytest.mark.parametrize(("name", "column"), [(name, column) for name in CHECKED for column in CHECKED[name]])
def test_one_altered_number_fails_the_run(tiny_copy, name, column):
    assert gridpipe.verify(tiny_copy).passed
    alter(tiny_copy / name, column)
    assert not gridpipe.verify(tiny_copy).passed


@pytest.mark.parametrize(
    "key", ["total_cost", "power_cost", "gas_cost", "security_cost", "unserved_power_mwh", "gap"]
)
def test_an_altered_summary_fails_the_run(tiny_copy, key):
    summary = json.loads((tiny_copy / "summary.json").read_text())
    (tiny_copy / "summary.json").write_text(json.dumps(summary | {key: summary[key] + 1}))
    assert not gridpipe.verify(tiny_copy).passed


def restate(folder, **figures):
    for path in (folder / "summary.json", folder / "power/summary.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | figures))


def fails_with(folder, words):
    verification = gridpipe.verify(folder)
    return not verification.passed and words in str(verification)


def test_a_run_whose_worst_outage_was_erased_fails(tiny_copy):
    restate(tiny_copy, worst_outages=[], security_cost=0.0, outage_shed_mwh=0.0)
    secured = tiny_copy / "power/secured_outages.csv"
    secured.write_text(secured.read_text().splitlines()[0])
    assert fails_with(tiny_copy, "scores above the security cost")


def test_a_proof_that_leaves_out_an_outage_fails(tiny_copy):
    (worst,) = gridpipe.Run(tiny_copy).summary["worst_outages"]
    for path in (tiny_copy / "power").glob("outages*.csv"):
        path.write_text(
            "\n".join(row for row in path.read_text().splitlines() if worst not in row.split(","))
        )
    assert fails_with(tiny_copy, "may fail but was not solved")


def test_a_bound_above_the_cost_fails_the_run(tiny_copy):
    summary = gridpipe.Run(tiny_copy).summary
    restate(tiny_copy, bound=1.01 * (summary["power_cost"] + summary["security_cost"]), gap=-0.01)
    assert fails_with(tiny_copy, "bound")


@pytest.mark.parametrize("k", [0, 2])
def test_a_run_whose_k_was_changed_fails(tiny_copy, k):
    for path in tiny_copy.glob("*/agreement.toml"):
        path.write_text(path.read_text().replace("k = 1", f"k = {k}"))
    restate(tiny_copy, k=k)
    assert fails_with(tiny_copy, "is not the agreement under which the run was made")


@pytest.mark.parametrize(("part", "factor"), [("moved_mw", 0.5), ("v_nano_pu", 0.8)])
def test_set_points_that_give_no_such_state_fail_the_run(tiny_copy, part, factor):
    with np.load(path := tiny_copy / "power/set_points.npz") as stored:
        arrays = dict(stored)
    np.savez(path, **arrays | {part: (factor * arrays[part]).astype(arrays[part].dtype)})
    assert fails_with(tiny_copy, "without ")


def test_the_command_names_the_element_and_the_hour(tiny_copy):
    assert CliRunner().invoke(app, ["verify", str(tiny_copy)]).exit_code == 0
    alter(tiny_copy / "power/dispatch.csv", "p_mw")
    result = CliRunner().invoke(app, ["verify", str(tiny_copy)])
    assert result.exit_code == 1
    assert "bus mine, hour 2" in result.stdout
