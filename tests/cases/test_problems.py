"""What is wrong with a case is listed at once, with place, cause and remedy."""

import gzip
import zipfile

import pytest

from gridpipe.cases import limits
from gridpipe.cases.files.text import read_bytes
from gridpipe.scenarios.check import check
from tests.builders import agreement, gas_case, power_case
from tests.cases.support import GRID, PIPELINES, noticed, problems, written


def test_every_problem_of_a_power_case_is_listed_with_its_row(tmp_path):
    units = """name,bus,p_min_mw,p_max_mw,startup_ramp_mw,min_upp_h
        G1,1,15,50,10
        G2,1,60,50
        G3,Nort,0,50
        G4,1,0,NaN
        g4,1,0,5
    """
    found = problems(
        power_case,
        buses=[dict(name=1), dict(name="North")],
        units=str(written(tmp_path / "units.csv", units)),
        lines=[dict(from_bus=1, to_bus="North", x_pu=0)],
        load_scal=1,
        excluded_lines=["1-Nort"],
    )
    expected = [
        "unknown key 'load_scal'. Did you mean load_scale?",
        "units.csv, row 1: unknown column 'min_upp_h'. Did you mean min_up_h?",
        "row 2 (G1): startup_ramp_mw is 10 but p_min_mw is 15, so this unit could never start. Raise it to "
        "15",
        "row 3 (G2): p_min_mw is 60 but p_max_mw is 50",
        "row 4 (G3): bus is 'Nort', but no bus in service has that name. Did you mean North?",
        "row 5 (G4): p_max_mw is NaN",
        "row 6 (g4): this name is already used at",
        "(1-North): the line has no impedance",
        "excluded_lines is '1-Nort', but no line in service has that name. Did you mean 1-North?",
    ]
    assert [sum(words in problem for problem in found) for words in expected] == [1] * len(found)


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (
            {"buses": [dict(name=9, load_mw=5)]},
            "no unit can reach the 5 MW of load in this part of the grid (1 bus: 9)",
        ),
        ({"units": [dict(name="G11", min_up_h=2)]}, "a new one needs bus, p_max_mw. Did you mean G1?"),
        ({"units": [dict(name="G1", initial_mw=5)]}, "outside its range of 30 to 150"),
        (
            {"units": [dict(name="G1", initial_on_h=-1, min_down_h=3, must_run=True)]},
            "cannot start in hour 1",
        ),
        ({"units": [dict(name="G1", minimum_mw=200)]}, "minimum_mw is 200 but p_max_mw is 150"),
        ({"startups": [dict(unit="G2", after_off_h=4, cost=100)]}, "after less time off costs 300"),
        (
            {"costs": [dict(unit="G1", p_mw=0, cost_per_h=5, applies=False)]},
            "no cost of G1 applies in hour 1",
        ),
        ({"lines": [dict(name="1-2", emergency_rating_share=0.5)]}, "the first is above the second"),
        ({"units": [dict(name="G1", shutdown_ramp_mw=5)]}, "could never stop"),
        ({"units": [dict(name="G1", min_up_h=1.5)]}, "must be a whole number"),
        ({"units": [dict(name="G1", kind="wnd")]}, "Did you mean wind?"),
        ({"units": [dict(name="G1", profile="gale")]}, "no profile called 'gale'"),
        ({"units": "nowhere.csv"}, "nowhere.csv: there is no such file"),
        ({"unit": "units.csv"}, "Did you mean units?"),
    ],
)
def test_one_mistake_in_a_power_case_gives_one_problem(document, cause):
    (problem,) = problems(power_case, network=str(GRID), **document)
    assert cause in problem


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"nodes": [dict(name=4, p_min_bar=70, p_max_bar=65)]}, "p_min_bar is 70 but p_max_bar is 65"),
        ({"nodes": [dict(name=4, p_min_bar=61, p_max_bar=65)]}, "gas reaches this node at 60 bar at most"),
        ({"nodes": [dict(name=1, p_max_bar=35), dict(name=2, p_min_bar=55)]}, "allows 49 bar at node 2"),
        ({"pipes": [dict(name="pipe_2", in_service="no")]}, "no well can reach the load or GFU"),
        ({"pipes": [dict(from_node=1, to_node=4)]}, "a pipe needs a length and a diameter"),
        ({"stations": [dict(name="compressor_1", ratio_min=0.5)]}, "a compressor cannot lower pressure"),
        (
            {"storages": [dict(name="S", node=3, max_t=5, initial_t=6, fill_max_kg_s=1)]},
            "initial_t is 6 but max_t is 5",
        ),
        ({"segment_m": 0.1}, "700,000 pipe segments, over the limit"),
        ({"nomination": "day.scn"}, "goes with a .net network"),
    ],
)
def test_one_mistake_in_a_gas_case_gives_one_problem(document, cause):
    (problem,) = problems(gas_case, network=str(PIPELINES), **document)
    assert cause in problem


def test_a_dead_end_that_cannot_carry_its_load_is_a_notice():
    # From 60 to 30 bar, 30 km of 0.3 m pipe carries 0.070686 · √(0.3 / 300) / 350 · √27e12 = 33.19 kg/s.
    def sheds(load):
        loads = [dict(name="delivery_2", load_kg_s=load)]
        return noticed(gas_case(network=str(PIPELINES), loads=loads), "(4): some load will be shed")

    assert (sheds(33.1), sheds(33.3)) == (False, True)


def test_both_cases_are_checked_against_the_agreements_gfus():
    terms = agreement(
        gfus=[dict(name="G2", capacity_mw=80), dict(name="G33", capacity_mw=80, delivery_point="4")]
    )
    capacity, name = problems(power_case, terms, network=str(GRID))
    assert "p_max_mw is 100, above this GFU's capacity_mw of 80" in capacity
    assert "Did you mean G3?" in name
    (problem,) = problems(gas_case, terms, network=str(PIPELINES))
    assert "GFU G2, but this case does not say where" in problem
    assert gas_case(terms, network=str(PIPELINES), gfus=[dict(name="G2", node=3)]).gfu_node.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("deep.json", '{"a":' * 40 + "1" + "}" * 40, "nested more than 32"),
        ("deeper.json", "[" * 100_000, "nested more than 32"),
        ("deep.toml", "a = " + "[" * 5000 + "]" * 5000, "nested more than 32"),
        ("deep.net", "<a>" * 100_000, "nested more than 32"),
        ("long.m", "mpc.bus = [" + "1;" * 200_002 + "]", "limit of 200,000 rows"),
        ("long.csv", "name\n" + "a\n" * 200_002, "limit of 200,000 rows"),
        ("wrong.csv", "name,p_max_mw\n" + "a,b\n" * 1000, "Stopped after 200 problems"),
        (
            "scenario.toml",
            "[agreement]\nhours = 337",
            "hours is '337', but it must be less than or equal to 336",
        ),
        ("scenario.toml", "format_version = 2", "Upgrade gridpipe"),
        ("twice.json", '{"it": 1, "it": 2}', "stands twice"),
    ],
    ids=range(10),
)
def test_input_past_a_limit_is_refused(tmp_path, name, text, cause):
    assert cause in problems(check, written(tmp_path / name, text))[-1]


def test_a_file_that_is_or_unpacks_too_large_is_refused(tmp_path, monkeypatch):
    with (tmp_path / "huge.m").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    assert "over the limit of 128 MiB" in problems(check, tmp_path / "huge.m")[0]

    monkeypatch.setattr(limits, "FILE_BYTES", 2**20)
    (tmp_path / "packed.json.gz").write_bytes(gzip.compress(b" " * 2**21))
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 2**21)
    assert "unpacks to over 1 MiB" in problems(check, tmp_path / "packed.xlsx")[0]
    assert "unpacks to over 1 MiB" in problems(read_bytes, tmp_path / "packed.json.gz", limit=2**20)[0]
