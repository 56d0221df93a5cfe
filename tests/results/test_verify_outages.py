"""Altering what a real run stores of its outages."""

import shutil

import numpy as np
import pytest

import gridpipe
from gridpipe.results.report.run_page import run_page
from tests.builders import agreement, hourly, solved
from tests.results.edits import edit_set_points, edit_table, restate

POWER = dict(
    buses=[dict(name="a"), dict(name="b", load_mw=100), dict(name="c", load_mw=2)],
    lines=[
        *(dict(name=name, from_bus="a", to_bus="b", x_pu=0.01, rating_mva=60) for name in ("L1", "L2")),
        dict(name="spur", from_bus="a", to_bus="c", x_pu=0.01, outage_probability=0.01),
    ],
    units=[
        dict(name="coal", bus="a", p_max_mw=200, cost_per_mwh=10),
        dict(name="slow", bus="b", p_min_mw=10, p_max_mw=60, cost_per_mwh=50, must_run=True)
        | dict(ramp_up_mw=15, ramp_down_mw=15, min_down_h=2),
    ],
    storage_units=[dict(name="battery", bus="b", discharge_mw=10, energy_mwh=15, initial_mwh=15)],
)
EDITS = [
    ("slow", [20, 40, 40], "hour 2: rises faster than its ramp"),
    ("slow", [40, 40, 20], "hour 3: falls faster than its ramp"),
    ("slow", [20, 5, 20], "hour 2: runs below its minimum"),
    ("slow", [20, None, 20], "hour 3: comes back within its minimum down time"),
    ("battery", [10, 10, 10], "hour 2: level below its minimum"),
]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return solved(tmp_path_factory.mktemp("outages"), POWER, hours=3, k=1)


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original.folder, tmp_path / "run")


def violations(folder):
    return "\n".join(map(str, gridpipe.verify(folder).violations))


def edit_worst(folder, unit, day):
    for hour, mw in enumerate(day, start=1):
        where = {"unit": unit, "hour": hour}
        edit_table(folder / "power/outage_units.csv", where, p_mw=mw or 0, on=int(mw is not None))


@pytest.mark.parametrize(("unit", "day", "rule"), EDITS)
def test_a_worst_response_that_the_equipment_cannot_follow_fails(folder, unit, day, rule):
    edit_worst(folder, unit, day)
    assert f"unit {unit}, {rule} after the outage" in violations(folder / "power")


@pytest.mark.parametrize(("unit", "day", "rule"), EDITS)
def test_so_does_any_other_that_is_stored(original, folder, unit, day, rule):
    planned = hourly(original.dispatch, "p_mw")
    day = np.array(day, dtype=float)
    moved_mw = np.nan_to_num(day) - planned.loc[unit].to_numpy()
    edit_set_points(folder, "spur", planned.index.get_loc(unit), moved_mw, np.isnan(day))
    assert f"without spur, unit {unit}, {rule} after the outage" in violations(folder)


def test_a_tripped_unit_gives_neither_active_nor_reactive_power(folder):
    edit_table(folder / "power/outage_units.csv", {"unit": "slow", "hour": 3}, on=0, q_mvar=1)
    found = violations(folder)
    assert "gives power after the outage though" in found and "gives reactive power after the outage" in found


def test_a_run_stripped_of_its_version_and_its_new_tables_is_still_held_to_their_rules(folder):
    new = ("outage_tables_version", "expected_outage_cost", "secure", "outages_shedding", "shedding_outages")
    restate(folder, "power", **dict.fromkeys(new))
    (folder / "power/outages.csv").unlink()
    edit_worst(folder, *EDITS[0][:2])
    found = violations(folder)
    assert "outage_tables_version: is not 2" in found and EDITS[0][2] in found


def test_a_later_version_asks_for_an_upgrade(folder):
    restate(folder, "power", outage_tables_version=3)
    with pytest.raises(gridpipe.InputError, match="Upgrade gridpipe"):
        gridpipe.verify(folder)


@pytest.mark.parametrize(
    ("table", "outage", "cells", "words"),
    [
        ("power/outages", "spur", {"weight": 1 / 3}, "spur: has the wrong weight"),
        ("power/outages", "spur", {"outage": "L1"}, "spur: is not listed once"),
        ("power/outages", "spur", {"shed_mwh": 0}, "summary secure: does not follow"),
        ("power/outages", "L2", {"score": 0}, "expected_outage_cost: differs from the tables"),
        ("power/outages", "spur", {"shed_mwh": 0}, "spur: shed_mwh is not the sum of its hours"),
        ("power/outages", "L2", {"score": 0}, "L2: score is not the sum of its hours"),
    ],
)
def test_an_altered_ranking_fails(folder, table, outage, cells, words):
    edit_table(folder / f"{table}.csv", {"outage": outage}, **cells)
    assert words in violations(folder)


@pytest.mark.parametrize(
    ("key", "value"),
    [("secure", True), ("outages_shedding", 0), ("shedding_outages", []), ("outages_examined", 9)],
)
def test_a_claim_that_does_not_follow_from_the_ranking_fails(folder, key, value):
    restate(folder, "power", **{key: value})
    assert f"summary {key}: does not follow" in violations(folder / "power")


def test_the_report_opens_with_the_outage_that_sheds_and_ranks_them_all(original):
    page = run_page(original, agreement(3), [], gridpipe.audit(original).to_dict())
    assert page.headline.startswith(
        "The day is not secure: 1 of the 3 outages examined (k = 1, under exact AC) sheds load, namely spur. "
    )
    (table,) = (b for section in page.sections for b in section.blocks if b.title == "The worst outages")
    assert {row[1]: row[3] for row in table.rows} == {"L1": "0", "L2": "0", "spur": "6"}
