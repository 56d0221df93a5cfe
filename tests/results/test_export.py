"""Other tools' power flows on an exported hour, against the run's own tables."""

import json
import re

import numpy as np
import pytest
from pypower.api import ppoption, runpf

import gridpipe
from tests.launcher.commands import command, run_tiny
from tests.sweeps.support import QUICK

# A loop with a tap, a phase shifter, charging and a shunt, a load too large to serve, a spur, and
# a unit that is off in hour 2 beside the largest.
GRID = """
load_profile = "day"
profiles = {day = [1.0, 0.5, 0.7]}
buses = [
  {name = "10"}, {name = "20", load_mw = 40, load_mvar = 10, shunt_mvar = 5},
  {name = "35", load_mw = 150, load_mvar = 30}, {name = "40", load_mw = 3, load_mvar = 1},
]
lines = [
  {name = "a", from_bus = "10", to_bus = "20", r_pu = 0.01, x_pu = 0.08, b_pu = 0.04},
  {name = "b", from_bus = "35", to_bus = "20", x_pu = 0.1, b_pu = 0.1, tap = 0.98, shift_deg = 2},
  {name = "it's c", from_bus = "10", to_bus = "35", r_pu = 0.01, x_pu = 0.09, b_pu = 0.02},
  {name = "spur", from_bus = "35", to_bus = "40", r_pu = 0.01, x_pu = 0.05},
]
units = [
  {name = "peaker", bus = "10", p_min_mw = 2, p_max_mw = 5, cost_per_mwh = 300},
  {name = "coal", bus = "10", p_max_mw = 120, cost_per_mwh = 10},
  {name = "GFU", bus = "20", p_max_mw = 60},
]
"""


@pytest.fixture(scope="module")
def looped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("looped")
    (folder / "grid.toml").write_text(GRID)
    settings = {"power.case": folder / "grid.toml", "mode": "centralized", "k": 0}
    run = gridpipe.run(gridpipe.load("tiny").with_settings(settings), folder / "run", in_process=True)
    assert run.converged and run.summary["unserved_power_mwh"] > 1
    return run.folder


def exported(folder, hour, path, *more):
    result = command("export", folder, "--hour", hour, "--out", path, "--json", *more)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def matrices(path):
    text = path.read_text()
    found = re.findall(r"mpc\.(\w+) = \[\n(.*?)\n\];", text, re.DOTALL)
    case = {name: np.loadtxt(rows.replace(";", "").splitlines(), ndmin=2) for name, rows in found}
    return case | {"version": "2", "baseMVA": float(re.search(r"baseMVA = (.*);", text)[1])}


def by_pypower(path):
    case = matrices(path)
    case["bus"][:, 7:9] = 1.0, 0.0  # from a flat start
    solved, success = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert success
    assert solved["branch"][:, 13:17] == pytest.approx(case["branch"][:, 13:17], abs=0.01)
    return solved["bus"][:, 7], solved["bus"][:, 8]


def by_pandapower(path):
    pandapower = pytest.importorskip("pandapower", reason="it is in the peers extra: make test-peers")
    from pandapower.converter.matpower import from_mpc

    net = from_mpc(str(path))
    pandapower.runpp(net, init="flat", numba=False, calculate_voltage_angles=True, trafo_model="pi")
    return net.res_bus.vm_pu.to_numpy(), net.res_bus.va_degree.to_numpy()


def assert_same_voltages(folder, hour, tool, path):
    assert exported(folder, hour, path)["notes"] == []
    ours, (v_pu, angle_deg) = gridpipe.Run(folder).buses.query(f"hour == {hour}"), tool(path)
    theirs = v_pu * np.exp(1j * np.radians(angle_deg - angle_deg[0]))
    expected = ours.v_pu * np.exp(1j * np.radians(ours.angle_deg - ours.angle_deg.iloc[0]))
    assert abs(theirs - expected).max() < 1e-4


@pytest.mark.parametrize("tool", [by_pypower, by_pandapower])
@pytest.mark.parametrize("hour", [1, 2])
def test_another_power_flow_gives_our_voltages(looped, tmp_path, hour, tool):
    assert_same_voltages(looped, hour, tool, tmp_path / "hour.m")
    assert list(matrices(tmp_path / "hour.m")["bus"][:, 0]) == [10, 20, 35, 40]


@pytest.mark.slow
@pytest.mark.parametrize("tool", [by_pypower, by_pandapower])
def test_it_does_so_in_every_hour_on_30_buses(finished, tmp_path, tool):
    for hour in range(1, 25):
        assert_same_voltages(finished("ieee30-gas10", k=0, mode="centralized"), hour, tool, tmp_path / "h.m")


def test_an_outages_hour_has_the_line_out_and_the_redispatched_units(tiny_run, tmp_path):
    run, path = gridpipe.Run(tiny_run), tmp_path / "outage.m"
    (lost,) = run.summary["worst_outages"]
    assert exported(tiny_run, 2, path, "--outage", "worst") == exported(tiny_run, 2, path, "--outage", lost)
    case, units = matrices(path), run.table("power/outage_units").query("hour == 2")
    assert list(case["branch"][:, 10]) == [name != lost for name in run.lines.line.unique()]
    assert case["gen"][:, 1] == pytest.approx(units.p_mw.to_numpy(), abs=1e-3)


@pytest.mark.parametrize("tool", [by_pypower, by_pandapower])
def test_another_power_flow_gives_our_voltages_after_the_outage(tiny_run, tmp_path, tool):
    assert exported(tiny_run, 2, tmp_path / "outage.m", "--outage", "worst")["notes"] == []
    ours = gridpipe.Run(tiny_run).table("power/outage_buses").query("hour == 2").v_pu
    assert tool(tmp_path / "outage.m")[0] == pytest.approx(ours.to_numpy(), abs=1e-4)


def test_voltages_of_the_relaxation_that_break_the_loop_law_are_not_passed_off_as_solved(looped, tmp_path):
    settings = {"power.case": looped.parent / "grid.toml", "power_flow": "relaxed"}
    result = exported(run_tiny(tmp_path / "run", QUICK | settings).folder, 2, tmp_path / "hour.m")
    assert result["mismatch_mva"] > 1
    assert "not the voltages of an exact AC" in result["notes"][0]
    assert result["notes"][0] in (tmp_path / "hour.m").read_text()


def test_gridpipe_reads_its_own_export(looped, tmp_path):
    exported(looped, 2, tmp_path / "2 pm.m")
    assert (tmp_path / "2 pm.m").read_text().startswith("function mpc = case2_pm\n")
    assert command("check", tmp_path / "2 pm.m").exit_code == 0


@pytest.mark.parametrize(
    ("folder", "more", "words"),
    [
        (".", ["--hour", 4, "--out", "h.m"], "hours 1 to 3"),
        (".", ["--hour", 1, "--out", "h.csv"], "ends in .m"),
        (".", ["--hour", 1, "--out", "mine.m"], "is not replaced"),
        (".", ["--hour", 1, "--out", "h.m", "--outage", "nowhere"], "--outage is nowhere"),
        ("gas", ["--hour", 1, "--out", "h.m"], "no results of the power operator"),
    ],
)
def test_a_mistake_is_explained_and_writes_nothing(tiny_run, tmp_path, monkeypatch, folder, more, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.m").write_text("function mpc = mine")
    result = command("export", tiny_run / folder, *more)
    assert (result.exit_code, words in result.stderr) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["function mpc = mine"]


def test_any_stored_outage_is_exported_as_a_solved_case(tiny_run, tmp_path):
    run, path = gridpipe.Run(tiny_run), tmp_path / "outage.m"
    (other,) = set(run.lines.line) - set(run.summary["worst_outages"])
    assert exported(tiny_run, 2, path, "--outage", other)["mismatch_mva"] < 1e-3
    assert list(matrices(path)["branch"][:, 10]) == [name != other for name in run.lines.line.unique()]
    assert by_pypower(path)[0] == pytest.approx(matrices(path)["bus"][:, 7], abs=1e-4)
