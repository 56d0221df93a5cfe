"""The table of results, as rows, as a spreadsheet's columns and as a DataFrame."""

import json
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from gridpipe.cases.files.formulas import FORMULA_STARTS
from gridpipe.results.summary import ALWAYS_PRESENT, FAILURES
from gridpipe.scenarios.sweep.job import JobResult

if TYPE_CHECKING:
    from pandas import DataFrame

Row = dict[str, Any]

NOT_FIGURES = (
    "format_version",
    "outage_tables_version",
    "failure_tables_version",
    "parties",
    "shedding_outages",
    "firm_gas_outages",
    "gas_outage_causes",
)
MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
NOT_KEPT_AS_TEXT = re.compile(
    rf"(?i)\s*(true|false|#\S+|(?=.*\d)([\d\s.,:/%$€£()+-]|[et](?=[\d+-])|[ap]m|{MONTH})+)\s*"
)
"""What a spreadsheet would turn into a flag, an error, a number, a date or a time."""


def results_of(outcome: JobResult, summary: Mapping[str, Any]) -> Row:
    """The cells that follow a row's settings."""
    if outcome.status != "finished":
        reason = " ".join((outcome.reason or "").split()) or None
        return {"status": outcome.status, "reason": reason, "seconds": summary.get("seconds")}
    status = summary["status"]
    reason = None if status == "converged" else FAILURES.get(status, f"The run ended as {status}.")
    figures = {key: value for key, value in summary.items() if key not in NOT_FIGURES}
    return figures | {"reason": reason} | (outcome.audit or {})


def aligned(settings: list[Row], results: list[Row]) -> list[Row]:
    """Rows with the same keys, in an order that does not depend on which run ended first."""
    leading = ["status", "reason", *(key for key in ALWAYS_PRESENT if key not in NOT_FIGURES)]
    others = dict.fromkeys(key for row in results for key in row if key != "folder")
    keys = dict.fromkeys([*leading, *sorted(others, key=lambda key: key.startswith("audit_")), "folder"])
    return [
        first | {key: rest.get(key) for key in keys if key not in first}
        for first, rest in zip(settings, results, strict=True)
    ]


def spreadsheet_columns(rows: list[Row]) -> dict[str, list[Any]]:
    return {key: [_cell(row[key]) for row in rows] for key in rows[0]}


def frame(rows: list[Row]) -> "DataFrame":
    """Lists become tuples, by which rows can be grouped."""
    import pandas as pd

    return pd.DataFrame([{key: _frozen(value) for key, value in row.items()} for row in rows])


def _cell(value: Any) -> Any:
    """A list is written as JSON, so that an outage of line 12-13 does not become the 13th of December."""
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False) if value else None
    if isinstance(value, str) and not value.startswith(FORMULA_STARTS):  # write_table guards those
        is_at_risk = NOT_KEPT_AS_TEXT.fullmatch(value) or value.lstrip().startswith(FORMULA_STARTS)
        return f"'{value}" if is_at_risk else value
    return value


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
