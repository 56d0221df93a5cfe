"""Slips that would otherwise give a plausible, wrong case. Each is refused or named."""

import json
import math
import shutil
import sys

import openpyxl
import pytest

import gridpipe
from gridpipe.cases.power.read import read_power
from gridpipe.cases.source import CaseSource
from gridpipe.scenarios.check import check
from tests.builders import agreement, gas_case, power_case, scenario
from tests.cases.support import GRID, PIPELINES, SAMPLES, edited, noticed, problems, written

PARALLEL = dict(from_bus=1, to_bus=2, x_pu=0.06, rating_mva=50)


def grid(**document):
    return power_case(network=str(GRID), **document)


def pipelines(**document):
    return gas_case(network=str(PIPELINES), **document)


@pytest.mark.parametrize(
    ("read", "document", "cause"),
    [
        (grid, dict(lines=[PARALLEL | {"name": "02-Jan"}]), "a spreadsheet seems to have made a date of"),
        (grid, dict(buses=[dict(name="Bus 3", in_service=False)]), "none to remove. Did you mean 3?"),
        (grid, dict(lines=[dict(name="1-4", in_service=False)]), "Did you mean 4-1?"),
        (pipelines, dict(nodes=[dict(name="04", p_max_bar=55)]), "connects to a new one. Did you mean 4?"),
        (
            grid,
            dict(units=[dict(name="G1", p_min_mw="25%")]),
            "a percentage, but this column holds an amount",
        ),
        (grid, dict(units=[dict(name="G1", startup_cost="5 %")]), "a percentage"),
        (grid, dict(load_scale=1e9), "over 10,000 times the capacity of 330.0 MW"),
    ],
)
def test_a_slip_is_refused_with_its_cause(read, document, cause):
    (problem,) = problems(read, **document)
    assert cause in problem


@pytest.mark.parametrize(
    ("read", "document", "words"),
    [
        (grid, dict(lines=[PARALLEL]), "1 line added to the network (1-2_2)"),
        (grid, dict(profiles={"p": [180]}, load_profile="p"), "implausibly large factors (p: up to 180)"),
        (grid, dict(load_scale=2), "360.0 MW of load and 330.0 MW available"),
        (grid, dict(load_scale=0.001), "the load peaks at only 0.18 MW"),
        (grid, dict(lines=[dict(name="1-2", x_pu=12)]), "implausibly large x_pu"),
        (grid, dict(units=[dict(name="G1", available_mw=[200, 10])]), "cut to p_max_mw (G1: 200 MW to 150)"),
        (grid, dict(units=[dict(name="G1", available_mw=[100, 10])]), "cut to the horizon"),
        (pipelines, dict(pipes=[dict(name="pipe_1", diameter_m=400)]), "implausibly large diameter_m"),
    ],
)
def test_what_may_be_a_slip_is_named(read, document, words):
    assert noticed(read(**document), words)


@pytest.mark.parametrize(
    ("read", "table", "heading", "suggestion"),
    [
        (grid, "units", "ramp_up (MW/min)", None),
        (grid, "units", "min up (min)", None),
        (grid, "units", "p_max_pu", None),
        (grid, "units", "ramp_up_percent", None),
        (grid, "units", "cost_per_kwh", None),
        (grid, "units", "startup_cost_per_mw", None),
        (grid, "lines", "x_ohm", None),
        (pipelines, "wells", "cost_per_gallon", None),
        (pipelines, "wells", "max_kg_d", None),
        (grid, "units", "rampp_up_kw", "ramp_up_kw"),
        (grid, "units", "startup_costs", "startup_cost"),
        (pipelines, "pipes", "lenght (km)", "length_km"),
    ],
)
def test_a_hint_never_suggests_a_column_in_another_unit(read, table, heading, suggestion):
    problem = problems(read, **{table: [{"name": "x", heading: 1}]})[0]
    assert f"unknown key {heading!r}" in problem
    assert problem.partition("Did you mean ")[2] == (f"{suggestion}?" if suggestion else "")


def test_percentages_stay_for_fractions_and_a_workbook_cannot_hide_one(tmp_path):
    assert grid(spinning_reserve_fraction="10%").spinning_reserve_mw.tolist() == [18]
    book = openpyxl.Workbook()
    book.active.append(["name", "p_min_mw"])
    book.active.append(["G1", 0.25])
    book.active["B2"].number_format = "0%"
    book.save(tmp_path / "units.xlsx")
    assert "a percentage" in problems(grid, units=str(tmp_path / "units.xlsx"))[0]


def test_sheets_and_files_that_are_not_read_are_named(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Load"
    book.create_sheet("units").append(["name"])
    book.save(tmp_path / "book.xlsx")
    shutil.copy(GRID, tmp_path)
    written(tmp_path / "Lines.csv", "name,rating_mva\n1-2,50\n")
    path = written(tmp_path / "case.toml", 'network = "grid.m"\nunits = "book.xlsx"\n')
    case = read_power(CaseSource(path), agreement())
    assert noticed(case, "1 sheet not read (Load, perhaps for loads)")
    assert noticed(case, 'is not read. To use it, add lines = "Lines.csv"')


def test_a_solar_factor_just_below_zero_is_zero():
    solar = dict(name="pv", kind="solar", bus=3, p_max_mw=50, profile="sun")
    case = grid(hours=2, profiles={"sun": [-0.0002, 0.5]}, units=[solar])
    assert case.units.available_mw[3].tolist() == [0, 25]
    assert noticed(case, "taken as 0 (pv: profile sun gives -0.01 MW)")


def test_a_load_profile_that_reaches_no_load_is_named():
    case = grid(
        hours=3, commitment=str(SAMPLES / "pglib-uc.json"), profiles={"p": [1, 2, 1]}, load_profile="p"
    )
    assert noticed(case, "load_profile multiplies no load")


def test_a_renewable_inherits_the_reactive_limits_of_the_unit_that_it_replaces(tmp_path):
    day = edited(SAMPLES / "pglib-uc.json", tmp_path, ('"3_PV_1"', '"4_PV_1"'))
    network = edited(GRID, tmp_path, ("40  -40", "0  0"))
    units = power_case(hours=3, network=str(network), commitment=str(day)).units
    assert (units.q_min_mvar[1], units.q_max_mvar[1]) == (0, 0)


@pytest.mark.parametrize(
    ("rates", "expected", "words"),
    [
        ("60 0 0", (60, 60), "rate A also holds after an outage"),
        ("0 60 60", (math.inf, 60), "until an outage"),
    ],
)
def test_matpowers_emergency_rating_stands_by_itself(tmp_path, rates, expected, words):
    case = power_case(network=str(edited(GRID, tmp_path, ("120  140  0", rates))))
    assert (case.lines.rating_mva[0], case.lines.emergency_rating_mva[0]) == expected
    assert noticed(case, words)


def test_unitcommitment_jl_has_no_emergency_limit_by_default_and_only_ratios_of_susceptances(tmp_path):
    def lines(scale):
        document = json.loads((SAMPLES / "unitcommitment.json").read_text())
        for line in document["Transmission lines"].values():
            line["Susceptance (S)"] = scale / line.pop("Reactance (ohms)")
        return power_case(commitment=str(written(tmp_path / "day.json", json.dumps(document)))).lines

    assert (lines(1).rating_mva[0], lines(1).emergency_rating_mva[0]) == (120, math.inf)
    assert lines(0.01).x_pu == pytest.approx(lines(100).x_pu)
    assert lines(1).x_pu / lines(1).x_pu[0] == pytest.approx([1, 8 / 6, 8 / 6])


def test_a_bus_that_only_a_dc_line_feeds_is_read_with_its_link(tmp_path):
    bus = (
        "mpc.dcline = [1 5 1 80 80 0 0 1 1 0 80 0 0 0 0 0 0];\nmpc.bus = [\n5 1 9 0 0 0 1 1 0 132 1 1.1 0.9;"
    )
    links = power_case(network=str(edited(GRID, tmp_path, ("mpc.bus = [", bus)))).units.links
    assert (links.names, links.min_mw[0, 0], links.max_mw[0, 0]) == (("DC1",), 0, 80)


def test_check_shows_ranges_and_what_each_table_did():
    units = [
        dict(name="G1", min_up_h=3),
        dict(name="G3", in_service=False),
        dict(name="N", bus=1, p_max_mw=9),
    ]
    settings = {"hours": 2, "power.units": units, "profiles": {"p": [0.5, 1]}, "load_profile": "p"}
    said = "\n".join(check(GRID, settings).understood["power"])
    assert "load 90 to 180 MW and 20 to 40 Mvar, highest in hour 2, 270.0 MWh in all" in said
    assert "amends min_up_h of 1 unit (G1); removes 1 unit (G3); adds 1 unit" in said


def test_a_table_is_looked_for_beside_the_scenario_that_names_it_and_then_beside_the_case(tmp_path):
    (tmp_path / "grid").mkdir()
    shutil.copy(GRID, tmp_path / "grid")
    path = written(tmp_path / "scenario.toml", '[power]\ncase = "grid/grid.m"\nunits = "units.csv"\n')
    for folder, p_max_mw in ((tmp_path / "grid", 160), (tmp_path, 170)):
        written(folder / "units.csv", f"name,p_max_mw\nG1,{p_max_mw}\n")
        assert check(path).holds["power"]["capacity_mw"] == 180 + p_max_mw


def test_a_setting_of_a_case_without_its_party_is_told_where_it_belongs():
    assert "Write power.load_scale or gas.load_scale." in problems(check, "tiny", {"load_scale": 1.1})[0]


def test_a_delivery_point_that_is_no_node_is_named():
    terms = agreement(gfus=[dict(name="G2", capacity_mw=80, delivery_point="02")])
    (problem,) = problems(gas_case, terms, network=str(PIPELINES))
    assert "delivery_point of the GFU G2 is '02'" in problem
    assert "Did you mean 2?" in problem


def test_a_missing_gurobi_is_named_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    study = scenario(tmp_path, dict(network=str(GRID)), solver="gurobi")
    assert "Gurobi is not installed" in problems(gridpipe.run, study, tmp_path / "run")[0]
    assert not (tmp_path / "run").exists()
