"""Grids from other tools. The samples are our own small grids, as pandapower 3.5 and PyPSA 1.2 saved them."""

import math
import shutil
import sys

import numpy as np
import pytest
from pypower.api import case30
from scipy.io import savemat

from gridpipe.cases.power.matpower import read_matpower
from gridpipe.errors import InputError
from gridpipe.scenarios.check import check
from gridpipe.scenarios.init import init_from_networks
from gridpipe.scenarios.opf import opf
from tests.builders import power_case
from tests.cases.support import GRID, PIPELINES, SAMPLES, assert_same, edited, noticed, problems, written

powerio = pytest.importorskip("powerio", reason="the extra convert is not installed")
PANDAPOWER, PYPSA = SAMPLES / "pandapower.json", SAMPLES / "pypsa"


@pytest.mark.parametrize("is_structure", [True, False])
def test_a_mat_file_gives_the_case_of_its_matrices(tmp_path, is_structure):
    source = case30()
    fuels = np.array([["coal"]] * 5 + [["wind"]], dtype=object)
    savemat(tmp_path / "case.mat", {"mpc": source | {"genfuel": fuels}} if is_structure else source)
    case = power_case(network=str(tmp_path / "case.mat"))
    assert case.buses.load_mw[:, 0].tolist() == source["bus"][:, 2].tolist()
    assert case.lines.x_pu.tolist() == source["branch"][:, 3].tolist()
    assert case.units.cost_per_mw2h.tolist() == source["gencost"][:, 4].tolist()
    assert case.units.kind[5] == ("wind" if is_structure else "thermal")


@pytest.mark.parametrize(
    ("data", "cause"), [("MATLAB 7.3 MAT-file", "option -v7"), ("x" * 200, "not a readable")]
)
def test_a_mat_file_that_cannot_be_read_says_how_to_save_it(tmp_path, data, cause):
    assert cause in problems(check, written(tmp_path / "case.mat", data))[0]


@pytest.fixture
def raw(tmp_path):
    return written(tmp_path / "grid.raw", powerio.emit(powerio.parse(GRID), "psse").text)


def test_a_raw_file_gives_the_grid_without_its_costs(raw):
    case, original = read_matpower(raw), read_matpower(GRID)
    assert_same(case.buses, original.buses)
    assert case.lines.emergency_rating_mva.tolist() == [140] * 4
    assert case.units.p_max_mw.tolist() == [150, 100, 80]
    assert noticed(case, "gives no costs")


def test_three_windings_become_a_star(raw, tmp_path):
    winding = "1.0,132,{},50,60,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0\n"
    record = "1,2,3,'1',1,1,1,0,0,2,'T',1,1,1.0\n0,0.3,100,0,0.5,100,0,0.4,100,1.0,0\n"
    record += "".join(map(winding.format, (0, 0, 30)))
    start = "BEGIN TRANSFORMER DATA\n"
    lines = read_matpower(edited(raw, tmp_path, (start, start + record))).lines
    assert lines.names[4:] == ("1-5", "2-5", "3-5")
    assert lines.x_pu[4:] == pytest.approx([0.1, 0.2, 0.3])
    assert lines.shift_rad[6] == pytest.approx(math.pi / 6)  # it drives a flow around the ring, so it stays


def test_a_pandapower_network_keeps_its_indices_switches_and_set_points():
    case = read_matpower(PANDAPOWER)
    lines, units = case.lines, case.units
    assert (lines.names, lines.may_fail.tolist()) == (("1-2", "0-1", "2-3"), [True, True, False])
    assert lines.x_pu[0] == pytest.approx(2 * 0.3 / (20**2 / 100))
    assert lines.rating_mva[0] == pytest.approx(0.8 * math.sqrt(3) * 20 * 0.4)
    assert units.names == ("gen_0", "ext_grid_0", "sgen_0")
    assert (units.p_min_mw[2], units.p_max_mw[2], units.q_max_mvar[2]) == (1, 1, 0.25)
    assert all(noticed(case, words) for words in ("open switch", "vector group", "`ward` table ignored"))


def test_the_optimum_of_a_pandapower_network_is_pandapowers_own():
    assert opf(PANDAPOWER)["ac_cost"] == pytest.approx(180.54, rel=2e-3)


def test_a_pypsa_folder_brings_its_series_and_rules_of_commitment():
    case = power_case(hours=2, network=str(PYPSA), start="2030-07-06 01:00")
    units = case.units
    assert (case.buses.names, units.names, units.kind) == (
        ("north", "mid", "south"),
        ("coal", "farm", "battery"),
        ("thermal", "wind", "battery"),
    )
    assert case.buses.load_mw.tolist() == [[0, 0], [60, 70], [5, 5]]
    assert units.available_mw.tolist() == [[200, 200], [25, 45], [5, 5]]
    assert (units.p_min_mw[0], units.startup_cost[0], units.min_up_h[0], units.ramp_up_mw[0]) == (
        40,
        100,
        2,
        100,
    )
    assert case.lines.x_pu == pytest.approx(20 / (220**2 / 100))
    assert case.lines.rating_share[:, 0].tolist() == [0.7, 1]
    assert noticed(case, "efficiency")


@pytest.mark.parametrize("network", [PANDAPOWER, PYPSA])
def test_init_copies_a_converted_grid(tmp_path, network):
    init_from_networks(tmp_path, network, PIPELINES, hours=3)
    assert check(tmp_path).holds["power"] == check(network, {"hours": 3}).holds["power"]


def test_a_pypsa_table_from_a_spreadsheet_is_read_or_refused_and_never_taken_for_defaults(tmp_path):
    folder = shutil.copytree(PYPSA, tmp_path / "grid")
    text = (PYPSA / "generators.csv").read_text()

    def read(changed):
        (folder / "generators.csv").write_text(changed)
        return power_case(hours=2, network=str(folder))

    assert read(text.replace(",", ";").replace(".", ",")).units.cost_per_mwh[0] == 20
    with pytest.raises(InputError, match="row 2: marginal_cost is 'dear'"):
        read(text.replace(",20.0,", ",dear,"))
    with pytest.raises(InputError, match="it has no generator"):
        read(text.splitlines()[0])


def test_a_damaged_file_or_a_missing_converter_is_named(tmp_path, monkeypatch):
    shutil.copytree(PYPSA, tmp_path / "net")
    edited(PYPSA / "lines.csv", tmp_path / "net", ("south", "sud"))
    assert "the converter cannot read it" in problems(check, tmp_path / "net")[0]
    monkeypatch.setitem(sys.modules, "powerio", None)
    assert 'pip install "gridpipe[convert]"' in problems(check, PANDAPOWER)[0]
