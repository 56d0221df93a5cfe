"""Rows of a declared table. Every reader makes these, so that one set of checks serves all formats."""

import math
from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from gridpipe.cases.findings import Findings, nearest, quoted
from gridpipe.cases.tables.schema import REQUIRED, Column, Derived, Field, Table, name_key

_LARGEST = 1e30  # far beyond any real figure, and small enough that products of a few do not overflow


class Row(dict[str, Any]):
    """Values by field name, in the units used inside. A refused number is NaN, so no check trips on it."""

    def __init__(self, place: str, values: Mapping[str, Any] | None = None) -> None:
        super().__init__(values or {})
        self.place = place
        self.typed: dict[str, tuple[Column, object]] = {}  # each field's column and cell in the user's file
        self.refused: set[str] = set()
        self.added_by = ""  # the table that added it to a network

    @property
    def where(self) -> str:
        return f"{self.place} ({self['name']})" if self.get("name") else self.place

    def column(self, name: str) -> str:
        return self.typed[name][0].name if name in self.typed else name

    def says(self, name: str) -> str:
        """Such as "p_min_bar is 70", in the user's own unit."""
        value = self.typed[name][1] if name in self.typed else self[name]
        if isinstance(value, np.ndarray | list):
            return f"{self.column(name)} runs from {np.min(value):g} to {np.max(value):g}"
        return f"{self.column(name)} is {f'{value:.10g}' if isinstance(value, float) else str(value)[:60]}"

    def refuse(self, field: Field, what: str, findings: Findings) -> None:
        findings.problem(self.where, what)
        self.blank(field)

    def blank(self, field: Field) -> None:
        self.refused.add(field.name)
        self[field.name] = math.nan if field.kind in ("number", "hourly", "whole") else None

    def weigh_volumes(self, density_kg_m3: float) -> None:
        for name, (column, _) in self.typed.items():
            if column.unit.density_power:
                self[name] = self[name] * density_kg_m3**column.unit.density_power

    def lay_over(self, other: "Row") -> None:
        """Take the values of a row that amends this one."""
        self.update({name: value for name, value in other.items() if name != "name"})
        self.typed.update(other.typed)
        self.refused |= other.refused
        self.place = f"{other.place}, over {self.place}"


def complete(rows: Iterable[Row], table: Table, findings: Findings) -> None:
    """Fill in the defaults, and check each value against its field."""
    for row in rows:
        check_values(row, table, findings)
        for field in table.fields:
            if field.name not in row:
                _fill(row, field, findings)
        check_order(row, table, findings)


def check_values(row: Row, table: Table, findings: Findings) -> None:
    for field in table.fields:
        if field.name in row and field.name not in row.refused and (fault := _fault(row[field.name], field)):
            row.refuse(field, f"{row.says(field.name)}, {fault}", findings)


def _fill(row: Row, field: Field, findings: Findings) -> None:
    default = field.default
    if default is REQUIRED:
        row.refuse(field, f"{field.name} is missing. Fill it in.", findings)
        return
    if isinstance(default, Derived):
        default = default.rule(row) if default.rule else None
    row[field.name] = default


def _fault(value: Any, field: Field) -> str | None:
    if field.choices and value not in field.choices:
        return "which is not known. " + nearest(
            value, field.choices, f"Use one of {', '.join(field.choices)}."
        )
    if field.kind in ("flag", "hourly flag", "name", "names", "path"):
        return None
    if isinstance(value, np.ndarray):
        return _number_fault(value.min(), field) or _number_fault(value.max(), field)
    return _number_fault(value, field)


def _number_fault(value: float, field: Field) -> str | None:
    if value != value:
        return "which is not a number. Give a number" + (
            "." if field.default is REQUIRED else ", or leave it out."
        )
    if abs(value) > _LARGEST and not (field.unlimited and math.isinf(value)):
        return "which is too large. Give a finite, realistic number."
    if field.positive and value < 1 / _LARGEST:
        return "but it must be above 0. Correct it."
    if value < field.least:
        return f"but it cannot be below {field.least:g}. Raise it."
    if value > field.most:
        return f"but it cannot be above {field.most:g}. Lower it."
    if field.kind == "whole" and value != int(value):
        return "but it must be a whole number. Round it."
    return None


def index_names(rows: list[Row], findings: Findings) -> dict[str, int]:
    """Each row's position by `name_key`."""
    index: dict[str, int] = {}
    for position, row in enumerate(rows):
        if row.get("name") and (first := index.setdefault(name_key(row["name"]), position)) != position:
            findings.problem(
                row.where, f"this name is already used at {rows[first].place}. Rename one of them."
            )
    return index


def name_by_ends(rows: list[Row], start: str, end: str) -> None:
    """Call nameless branches `12-13`, and those in parallel `12-13_2`, `12-13_3` and so on."""
    taken = {name_key(row["name"]) for row in rows if row.get("name")}
    count: dict[str, int] = {}
    for row in rows:
        if not row.get("name"):
            name = ends = f"{row.get(start) or '?'}-{row.get(end) or '?'}"
            while name_key(name) in taken:
                count[ends] = count.get(ends, 1) + 1
                name = f"{ends}_{count[ends]}"
            taken.add(name_key(name))
            row["name"] = name


def check_order(row: Row, table: Table, findings: Findings) -> None:
    for run in table.ordered:
        for low, high in combinations([name for name in run if row.get(name) is not None], 2):
            above = row[low] > row[high]
            if above is not False and np.any(above):
                when = f" in hour {np.argmax(above) + 1}" if np.ndim(above) else ""
                findings.problem(
                    row.where,
                    f"{row.says(low)} but {row.says(high)}, so the first is above the second{when}. "
                    "Swap or correct them.",
                )
                break


def check_ends(rows: Iterable[Row], start: str, end: str, findings: Findings) -> None:
    for row in rows:
        if row[start] is not None and row[start] == row[end]:
            findings.problem(row.where, f"{start} and {end} are the same. Correct one, or remove the row.")


def dangling(column: str, name: str, noun: str, known: Iterable[str]) -> str:
    remedy = nearest(name, known, f"Correct it, or add that {noun}.")
    return f"{column} is {quoted(name)}, but no {noun} in service has that name. {remedy}"
