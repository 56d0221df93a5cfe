"""Our own tables: units, profiles, and files as people save them."""

import csv
import math
import shutil
from datetime import time

import openpyxl
import pytest

from gridpipe.cases.power.read import read_power
from gridpipe.cases.source import CaseSource
from tests.builders import agreement, gas_case, power_case
from tests.cases.support import GRID, SAMPLES, assert_same, noticed, problems, written

LINES = [dict(from_bus="Mühle", to_bus="Nord", x_pu=0.1), dict(from_bus="Nord", to_bus="Café Süd", x_pu=0.1)]
BUSES = (SAMPLES / "buses.csv").read_text(encoding="utf-8")


def read(**tables):
    files = {name: SAMPLES / f"{name}.csv" for name in ("buses", "units", "profiles")} | tables
    return power_case(hours=3, lines=LINES, **{name: str(path) for name, path in files.items()})


def two_nodes(node=(), pipe=None, well=(), **settings):
    return gas_case(
        nodes=[dict(name="a", p_max_bar=80), {"name": "b", "p_max_bar": 80, **dict(node)}],
        pipes=[{"from_node": "a", "to_node": "b", **(pipe or dict(length_km=10, diameter_mm=500))}],
        wells=[{"name": "W", "node": "a", **dict(well)}],
        **settings,
    )


def test_half_hourly_profiles_multiply_loads_by_their_hourly_mean():
    assert read().buses.load_mw[1] == pytest.approx([1250.5 * 0.6, 1250.5 * 1.0625, 1250.5 * 0.85])


@pytest.mark.parametrize(
    "data",
    [
        BUSES.encode("utf-8-sig"),
        BUSES.encode("utf-16"),
        BUSES.encode("utf-16-be"),
        BUSES.encode("cp1252"),
        BUSES.replace("\n", "\r").encode(),
        BUSES.replace("\n", "\r\n\r\n,,,\r\n").encode(),
        BUSES.replace(",", "\t").encode(),
        BUSES.replace(",", " , ").encode(),
        BUSES.replace(",", ";").replace(".", ",").replace("1250", "1.250").encode(),
        BUSES.replace("1250.5", '"1,250.5"').encode(),
        ("Buses of the north; 2030\n\n" + BUSES).encode(),
        BUSES.replace("load_mw", "Load (MW)")
        .replace("v_min_pu", "Vmin [p.u.]")
        .replace("day", "DAY")
        .encode(),
        BUSES.replace("profile\n", "profile,Notes,# x\n").replace("day", "day,new,3").encode(),
    ],
    ids=range(13),
)
def test_a_table_as_people_save_it_reads_like_the_clean_one(tmp_path, data):
    (tmp_path / "buses.csv").write_bytes(data)
    assert_same(read(buses=tmp_path / "buses.csv"), read())


def test_another_code_page_is_named_as_a_cause_and_can_be_set(tmp_path):
    (tmp_path / "units.csv").write_bytes("name,bus,p_max_mw\nŁódź,Nord,x\n".encode("cp1250"))
    assert "read as Windows-1252" in problems(read, units=tmp_path / "units.csv")[-1]
    (tmp_path / "units.csv").write_bytes("name,bus,p_max_mw\nŁódź,Nord,5\n".encode("cp1250"))
    assert read(units=tmp_path / "units.csv", encoding="cp1250").units.names == ("Łódź",)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "name;bus;p_max_mw\nG;Nord;1.500\n",
            "row 2 (G): p_max_mw is '1.500', which could have a decimal mark or",
        ),
        ('name,bus,p_max_mw\nG,Nord,"1,500"\n', "Write 1500 or 1,5000"),
        ("name,bus,p_max_mw\nG,Nord,1,5\n", "row 2: '5' stands beyond the last column"),
        ("name,bus,p_max\nG,Nord,15\n", "'p_max' names no unit. Write one of p_max_mw, p_max_kw"),
        ("name,bus,p_max_mw,p_max_kw\nG,Nord,1,1000\n", "give the same thing"),
    ],
)
def test_an_ambiguous_table_is_refused_with_the_cause(tmp_path, text, cause):
    assert cause in problems(read, units=written(tmp_path / "units.csv", text))[0]


@pytest.fixture
def workbook():
    book = openpyxl.Workbook()
    book.active.title = "Read me"
    for name in ("buses", "units"):
        sheet = book.create_sheet(name.title())
        sheet.append(["Prepared for the winter study"])
        for row in csv.reader((SAMPLES / f"{name}.csv").read_text(encoding="utf-8").splitlines()):
            sheet.append([float(cell) if cell[-1:].isdigit() and " " not in cell else cell for cell in row])
    sheet = book.create_sheet("Lines")
    for row in (list(LINES[0]), *(list(line.values()) for line in LINES)):
        sheet.append(row)
    sheet = book.create_sheet("Profiles")
    for row in (["Time", "Day"], [time(23), 0.6], [time(0), 1.0625], [time(1), 0.85]):
        sheet.append(row)
    return book


def test_a_workbook_with_a_sheet_for_each_table_is_a_case(workbook, tmp_path):
    workbook.save(tmp_path / "grid.xlsx")
    assert_same(read_power(CaseSource(tmp_path / "grid.xlsx"), agreement(3)), read(), rtol=1e-12)


def test_numbers_typed_as_text_with_decimal_commas_stand_beside_real_ones(workbook, tmp_path):
    workbook["Units"]["C4"], workbook["Units"]["D3"] = "12,5", "1.500"
    workbook["Units"].title = "Fleet"
    workbook.save(tmp_path / "grid.xlsx")
    assert_same(read(units=tmp_path / "grid.xlsx"), read())


def test_a_formula_that_was_never_calculated_does_not_pass_for_an_empty_cell(workbook, tmp_path):
    workbook["Units"]["C3"] = "=D3/10"
    workbook.save(tmp_path / "grid.xlsx")
    (problem,) = problems(read, units=tmp_path / "grid.xlsx")
    assert "sheet Units, row 3 (Öl 1): p_min_mw is '=D3/10', a formula without a stored result" in problem


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("p_min_MPa", 2),
        ("Pmin (bar)", 20),
        ("p_min_psia", 290.0755),
        ("p_min_psig", 275.3795),
        ("p_min_barg", 18.98675),
    ],
)
def test_pressures_are_absolute_pascals_inside(column, value):
    assert two_nodes({column: value}).nodes.p_min_pa[1] == pytest.approx(2e6, rel=1e-6)


@pytest.mark.parametrize(
    ("column", "value"),
    [("load (kg/s)", 8), ("load [m³/h]", 36_000), ("load_kcf_h", 1271.328), ("load_mmscfd", 30.51187)],
)
def test_standard_volumes_become_mass_by_the_density(column, value):
    assert two_nodes({column: value}, standard_density_kg_m3=0.8).nodes.load_kg_s[1, 0] == pytest.approx(
        8, rel=1e-6
    )


def test_a_price_for_a_volume_is_divided_by_the_density():
    case = two_nodes(well={"cost ($/m³)": 0.2}, standard_density_kg_m3=0.8, unserved_cost_per_m3=8)
    assert (case.wells.cost_per_kg[0], case.unserved_cost_per_kg) == pytest.approx((0.25, 10))


def test_a_weymouth_constant_and_a_length_give_the_linepack_of_the_pipe_they_describe():
    # 0.5 m across and 10 km long holds 1963.5 m³, and passes 0.19635 · √(0.5 / 100) / 350 kg/s for each Pa.
    by_geometry = two_nodes().pipes
    assert by_geometry.linepack_kg_per_pa[0] == pytest.approx(1963.5 / 350**2, rel=1e-5)
    assert by_geometry.conductance_kg_s_per_pa[0] == pytest.approx(3.96687e-5, rel=1e-5)
    kcf_h_per_psi = 3.96687e-5 * 6894.757 * 3600 / 0.735 / 28.31685
    assert_same(
        two_nodes(pipe=dict(length_km=10, conductance_kcf_h_per_psi=kcf_h_per_psi)).pipes, by_geometry, 1e-5
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("hour,p\n1,1\n2,2\n3,3\n4,9\n", [1, 2, 3]),
        ("hour,p\n0,1\n2,4\n", [1, 1, 4]),
        ("minute,p\n0,3\n40,6\n80,9\n120,3\n160,6\n", [4, 8, 4]),
        ("time,p\n11:00 PM,1\n12:00 AM,2\n1:00 AM,3\n", [1, 2, 3]),
        ("time,p\n31.01.2030 23:00,1\n01.02.2030 00:00,2\n01.02.2030 01:00,3\n", [1, 2, 3]),
        ("time,p\n47543.958333,1\n47544,2\n47544.041667,3\n", [1, 2, 3]),
        ("time,p\n2030-03-31T01:00+01:00,1\n2030-03-31T03:00+02:00,2\n2030-03-31T04:00+02:00,3\n", [1, 2, 3]),
    ],
)
def test_a_profile_at_any_regular_step_is_averaged_onto_hours(tmp_path, text, expected):
    case = two_nodes({"load_kg_s": "p"}, hours=3, profiles=str(written(tmp_path / "p.csv", text)))
    assert case.nodes.load_kg_s[1] == pytest.approx(expected)


def test_a_day_repeats_to_fill_a_week(tmp_path):
    path = written(tmp_path / "p.csv", "hour,p\n0,1\n12,2\n")
    case = two_nodes({"load_kg_s": 5}, hours=168, profiles=str(path), load_profile="p")
    assert case.nodes.load_kg_s[1].tolist() == ([5] * 12 + [10] * 12) * 7
    assert noticed(case, "repeated")


def test_a_gap_in_a_profile_is_refused_at_its_row(tmp_path):
    path = written(tmp_path / "p.csv", "time,p\n0:00,1\n1:00,1\n2:00,1\n4:00,1\n")
    (problem,) = problems(two_nodes, {"load_kg_s": "p"}, profiles=str(path))
    assert "row 5: this row comes 120 minutes after" in problem


def test_tables_amend_a_network_by_name_and_add_to_it():
    case = power_case(
        hours=2,
        network=str(GRID),
        profiles={"breeze": [0.5, 1.2]},
        units=[
            dict(name="G1", ramp_up_mw=20, corrective_down_mw=50),
            dict(name="G3", in_service=False),
            dict(name="W", kind="Wind", bus=3, p_max_mw=40, profile="breeze"),
        ],
        loads=[dict(bus=3, load_mw=[10, 20])],
        spinning_reserve_mw=5,
        spinning_reserve_fraction=0.1,
    )
    units = case.units
    assert (units.names, units.must_run.tolist()) == (("G1", "G2", "W"), [False, False, True])
    assert (units.startup_ramp_mw[0], units.corrective_up_mw[0], units.corrective_down_mw[0]) == (30, 20, 50)
    assert units.available_mw[2].tolist() == [20, 40]
    assert case.spinning_reserve_mw.tolist() == [24, 25]


def test_candidate_and_excluded_lines_decide_what_may_fail():
    lines = power_case(network=str(GRID), candidate_lines=["1-2", "2-3"], excluded_lines=["2-3"]).lines
    assert lines.may_fail.tolist() == [True, False, False, False]


def test_emergency_ratings_default_to_a_factor_of_the_rating():
    lines = [LINES[0] | {"rating_mva": 100}, LINES[1]]
    files = {name: str(SAMPLES / f"{name}.csv") for name in ("buses", "units", "profiles")}
    case = power_case(lines=lines, emergency_rating_factor=1.25, **files)
    assert case.lines.emergency_rating_mva.tolist() == [125, math.inf]


def test_overrides_win_over_the_case_file(tmp_path):
    shutil.copy(GRID, tmp_path)
    path = written(tmp_path / "case.toml", 'network = "grid.m"\nload_scale = 3\n')
    case = read_power(CaseSource(path, {"load_scale": 0.5, "price_scale": 2, "noise_seed": 7}), agreement())
    assert (case.buses.load_mw.sum(), case.units.cost_per_mwh[0], case.unserved_cost_per_mwh) == (
        90,
        48,
        1560,
    )


def test_gas_scales_and_steps_are_settings():
    well = dict(max_kg_s=10, cost_per_kg=0.1)
    case = two_nodes(
        {"load_kg_s": 2},
        well=well,
        load_scale=2,
        supply_scale=0.5,
        price_scale=3,
        segment_km=4,
        steps_per_hour=6,
    )
    assert (case.nodes.load_kg_s[1, 0], case.wells.max_kg_s[0, 0], case.segment_m, case.steps_per_hour) == (
        4,
        5,
        4000,
        6,
    )
    assert case.wells.cost_per_kg[0] == pytest.approx(0.3)
