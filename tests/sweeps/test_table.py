"""The table, as a spreadsheet and pandas see it."""

import csv

import pytest

from gridpipe.results.files import write_table
from gridpipe.scenarios.sweep.job import JobResult
from gridpipe.scenarios.sweep.table import aligned, frame, results_of, spreadsheet_columns


def cell(value, folder):
    write_table(folder / "table.csv", spreadsheet_columns([{"first": 1, "name": value}]))
    with (folder / "table.csv").open(newline="", encoding="utf-8") as file:
        return next(csv.DictReader(file))["name"]


@pytest.mark.parametrize(
    "name",
    [
        "=1+1",
        "+cold",
        "-5",
        "@SUM(A1)",
        " =1",
        "007",
        "12-13",
        "1e5",
        "50%",
        "3/4",
        "Jan 2024",
        "9am",
        "TRUE",
    ],
)
def test_text_that_a_spreadsheet_would_work_out_or_convert_is_marked_as_text(name, tmp_path):
    assert cell(name, tmp_path) == f"'{name}"


@pytest.mark.parametrize("name", ["cold, dry", 'a "b"', "5 MW", "ieee30-gas10", "may", "Müller", "t1 e2x"])
def test_other_text_is_written_as_typed(name, tmp_path):
    assert cell(name, tmp_path) == name


def test_numbers_stay_numbers_and_line_names_stay_text(tmp_path):
    assert cell(-0.5, tmp_path) == "-0.5"
    assert cell(["12-13"], tmp_path) == '["12-13"]'


def test_a_run_without_agreement_keeps_its_figures_and_gets_a_reason():
    row = results_of(JobResult("finished"), {"status": "round_limit", "total_cost": 5.0})
    assert (row["status"], row["total_cost"]) == ("round_limit", 5.0)
    assert "max_rounds" in row["reason"]


def test_rows_share_their_columns_and_can_be_grouped_by_outage():
    results = [{"status": "failed"}, {"status": "converged", "k": 9, "worst_outages": ["a"], "extra": 2}]
    rows = aligned([{"k": 0}, {"k": 1}], results)
    assert list(rows[0]) == list(rows[1]) and list(rows[0])[:4] == ["k", "status", "reason", "total_cost"]
    assert frame(rows).groupby("worst_outages").k.sum().to_dict() == {("a",): 1}
