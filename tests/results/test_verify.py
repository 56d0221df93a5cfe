"""Altering a real run. The power operator's plain tables have tests of their own."""

import csv
import json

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


def test_the_command_names_the_element_and_the_hour(tiny_copy):
    assert CliRunner().invoke(app, ["verify", str(tiny_copy)]).exit_code == 0
    alter(tiny_copy / "power/dispatch.csv", "p_mw")
    result = CliRunner().invoke(app, ["verify", str(tiny_copy)])
    assert result.exit_code == 1
    assert "bus mine, hour 2" in result.stdout
