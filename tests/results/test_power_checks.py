from math import inf

import pytest

from gridpipe.errors import InputError
from gridpipe.results.checker import verify
from gridpipe.results.files import read_json, read_table, write_json
from tests.results.known_plan import alter, write_known_plan


def broken(folder):
    return {(found.element, found.hour, found.rule) for found in verify(folder).violations}


@pytest.mark.parametrize("power_flow", ["ac", "relaxed"])
def test_a_plan_made_with_pypowers_admittances_and_costed_on_paper_passes(tmp_path, power_flow):
    write_known_plan(tmp_path / "power", power_flow=power_flow)
    assert verify(tmp_path).violations == ()
    assert verify(tmp_path / "power").parties == ("power",)


@pytest.mark.parametrize(
    ("limit", "element", "hour", "rule", "amount"),
    [
        (dict(units=dict(min_up_h=[1, 3, 1])), "unit gas", 4, "stops within its minimum up time", 1),
        (dict(units=dict(min_down_h=[1, 5, 1])), "unit gas", 2, "starts within its minimum down time", 2),
        (dict(units=dict(ramp_up_mw=[25, inf, inf])), "unit coal", 3, "rises faster than its ramp", 5),
        (dict(units=dict(ramp_down_mw=[50, inf, inf])), "unit coal", 4, "falls faster than its ramp", 10),
        (dict(units=dict(startup_ramp_mw=[20, 27, inf])), "unit gas", 2, "starts above its start-up ramp", 3),
        (
            dict(units=dict(shutdown_ramp_mw=[20, 36, inf])),
            "unit gas",
            4,
            "stops from above its shut-down ramp",
            4,
        ),
        (
            dict(units=dict(corrective_up_mw=[104, inf, inf])),
            "unit coal",
            4,
            "up_mw is not its room to rise",
            6,
        ),
        (
            dict(units=dict(corrective_down_mw=[inf, 29, inf])),
            "unit gas",
            3,
            "down_mw is not its room to fall",
            1,
        ),
        (
            dict(units=dict(initial_mw=[60, 0, 10], ramp_up_mw=[35, inf, inf])),
            *("unit coal", 1, "rises faster than its ramp", 5),
        ),
        (
            dict(lines=dict(angle_max_rad=[0.034, inf, inf])),
            "line a",
            3,
            "angle difference above its maximum",
            0.002,
        ),
        (
            dict(lines=dict(angle_min_rad=[-inf, -0.035, -inf])),
            "line b",
            3,
            "angle difference below its minimum",
            0.001,
        ),
    ],
)
def test_a_limit_that_the_plan_breaks_once_is_named_with_its_amount(
    tmp_path, limit, element, hour, rule, amount
):
    write_known_plan(tmp_path / "power", **limit)
    (found,) = verify(tmp_path).violations
    assert (found.element, found.hour, found.rule) == (element, hour, rule)
    assert found.amount == pytest.approx(amount)


@pytest.mark.parametrize(
    ("limit", "expected"),
    [
        (dict(units=dict(p_min_mw=[95, 10, 0])), ("unit coal", 4, "output below its minimum")),
        (dict(units=dict(q_max_mvar=[100, 4, 15])), ("unit gas", 2, "reactive output above its maximum")),
        (dict(units=dict(q_min_mvar=[71, -9, -9])), ("unit coal", 1, "reactive output below its minimum")),
        (dict(buses=dict(v_max_pu=[1.03, 1.1, 1.1])), ("bus 0", 2, "voltage above its maximum")),
        (dict(buses=dict(v_min_pu=[0.9, 0.9, 0.995])), ("bus 2", 2, "voltage below its minimum")),
        (dict(lines=dict(rating_mva=[40, 200, 200])), ("line a", 3, "flow above its rating")),
        (dict(buses=dict(shunt_mvar=[0, 0, 5.002])), ("bus 2", 1, "reactive power does not balance")),
        (dict(buses=dict(shunt_mw=[0.002, 0, 1])), ("bus 0", 1, "active power does not balance")),
        (
            dict(units=dict(must_run=[False, True, True], initial_on_h=[1, -1, 1])),
            ("unit gas", 4, "off though it must run"),
        ),
    ],
)
def test_other_limits_are_checked(tmp_path, limit, expected):
    write_known_plan(tmp_path / "power", **limit)
    assert expected in broken(tmp_path)


@pytest.mark.parametrize("power_flow", ["ac", "relaxed"])
def test_altering_a_number_in_any_column_or_the_summary_fails(tmp_path, power_flow):
    folder = tmp_path / "power"
    write_known_plan(folder, power_flow=power_flow)
    for path in folder.glob("*.csv"):
        original = path.read_bytes()
        for column, cells in list(read_table(path).items())[1:]:
            row = len(cells) // 2
            for change in (lambda cell: float(cell) + 0.05, lambda cell: "") if cells[row] else ():
                alter(path, row, column, change)
                assert not verify(tmp_path).passed, f"{path.name}: {column}"
                path.write_bytes(original)
    summary = read_json(folder / "summary.json")
    for key in summary.keys() - {"format_version"}:
        write_json(folder / "summary.json", summary | {key: (summary[key] or 0) + 0.01})
        assert not verify(tmp_path).passed, key


def test_a_voltage_product_beyond_the_cone_is_named(tmp_path):
    write_known_plan(tmp_path / "power", power_flow="relaxed")
    alter(tmp_path / "power" / "lines.csv", 5, "product_real_pu", lambda cell: float(cell) + 0.001)
    assert ("line b", 2, "voltage product outside the cone") in broken(tmp_path)
    assert ("line b", 2, "voltage product differs from a parallel line's") in broken(tmp_path)


def test_a_relaxed_answer_does_not_pass_as_an_ac_one(tmp_path):
    write_known_plan(tmp_path / "power", power_flow="relaxed")
    path = tmp_path / "power" / "agreement.toml"
    path.write_text(path.read_text().replace('"relaxed"', '"ac"'))
    assert ("bus 1", 1, "has no voltage angle, so no AC solution") in broken(tmp_path)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda lines: lines[:-1], "the row for wind, hour 4 is missing"),
        (lambda lines: [*lines, lines[1]], "row 14 (coal, hour 1) appears twice"),
        (
            lambda lines: [*lines, lines[1].replace(b"coal", b"oil")],
            "row 14 (oil, hour 1) is not in the case",
        ),
        (lambda lines: [*lines[:-1], lines[-1][:8]], "row 13 has 3 cells but the header has 8"),
        (lambda lines: [lines[0].replace(b"q_mvar", b"q"), *lines[1:]], "the column q_mvar is missing"),
        (
            lambda lines: [line.replace(b"120", b"lots") for line in lines],
            "row 3 has 'lots' for p_mw, not a number",
        ),
        (lambda lines: [b"\xff\xfe"], "the file is not UTF-8 text"),
        (lambda lines: [], "the header is missing or names a column twice"),
    ],
)
def test_a_damaged_table_is_a_violation_that_says_what_is_wrong(tmp_path, damage, cause):
    write_known_plan(tmp_path / "power")
    path = tmp_path / "power" / "dispatch.csv"
    path.write_bytes(b"\n".join(damage(path.read_bytes().splitlines())))
    assert broken(tmp_path) == {("power/dispatch.csv", None, cause)}


@pytest.mark.parametrize(
    "name",
    ["buses.csv", "lines.csv", "hours.csv", "gfus.csv", "summary.json", "agreement.toml", "inputs/case.toml"],
)
def test_a_missing_file_is_a_violation(tmp_path, name):
    write_known_plan(tmp_path / "power")
    (tmp_path / "power" / name).unlink()
    (found,) = verify(tmp_path).violations
    assert found.element.endswith(name)
    assert found.rule == "the file is missing"


def test_rows_may_be_sorted_another_way(tmp_path):
    write_known_plan(tmp_path / "power")
    path = tmp_path / "power" / "buses.csv"
    header, *rows = path.read_text().splitlines()
    path.write_text("\r\n".join([header, *reversed(rows)]), encoding="utf-8-sig")
    assert verify(tmp_path).passed


def test_a_folder_without_results_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="holds no results"):
        verify(tmp_path)
