"""From what the user typed, in a spreadsheet or in TOML, to rows."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.files.numbers import AmbiguousNumberError, StoredPercentage, parse_number
from gridpipe.cases.files.sheets import Sheet
from gridpipe.cases.findings import Findings, nearest, quoted
from gridpipe.cases.tables.hints import unit_of, unknown_heading
from gridpipe.cases.tables.rows import Row
from gridpipe.cases.tables.schema import Column, Table, column_key, name_key

_FLAGS = dict.fromkeys(("true", "yes", "y", "on", "1", "1.0", "wahr", "vrai"), True) | dict.fromkeys(
    ("false", "no", "n", "off", "0", "0.0", "falsch", "faux"), False
)
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")


def is_remark(heading: str) -> bool:
    return heading.startswith("#") or column_key(heading) in _REMARKS


@dataclass
class CellReader:
    """What a cell's meaning depends on, besides its column."""

    findings: Findings
    hours: int
    profiles: dict[str, Floats] = field(default_factory=dict)  # by name_key
    has_all_profiles: bool = True  # false if a file of them could not be read
    used: set[str] = field(default_factory=set)  # the profiles that a cell has named
    where: str = ""  # the case

    def from_sheet(self, sheet: Sheet, table: Table) -> list[Row]:
        for position, heading in enumerate(sheet.header):
            filled = [(number, cells[position]) for number, cells in sheet.lines if cells[position]]
            if not heading and filled and position > 0:  # a nameless first column is a data frame's index
                self.findings.problem(
                    f"{sheet.where}, row {filled[0][0]}",
                    f"{quoted(filled[0][1])} stands in a column without a name. Name or remove the column.",
                )
        columns = self._columns(sheet.header, table, f"{sheet.where}, row {sheet.header_row}", "column")
        return [self._row(f"{sheet.where}, row {n}", columns, cells, sheet.marks) for n, cells in sheet.lines]

    def from_mapping(
        self, values: Mapping[str, Any], table: Table, place: str, also_known: Iterable[str] = ()
    ) -> Row:
        return self._row(place, self._columns(values, table, place, "key", also_known), values.values(), ".")

    def _columns(
        self, headings: Iterable[str], table: Table, place: str, noun: str, also_known: Iterable[str] = ()
    ) -> list[Column | None]:
        columns: list[Column | None] = []
        seen: dict[str, str] = {}
        for heading in headings:
            column = table.columns.get(column_key(heading))
            if not heading or is_remark(heading):
                column = None
            elif column is None:
                self.findings.problem(place, unknown_heading(heading, table, noun, also_known))
            elif column.field.name in seen:
                first = seen[column.field.name]
                self.findings.problem(place, f"{first} and {heading} give the same thing. Keep one of them.")
            else:
                seen[column.field.name] = heading
            columns.append(column)
        return columns

    def _row(self, place: str, columns: list[Column | None], cells: Iterable[Any], marks: str) -> Row:
        row = Row(place)
        for column, cell in zip(columns, cells, strict=True):
            if column is None or cell is None or (isinstance(cell, str) and not cell):
                continue
            try:
                row[column.field.name] = self._value(cell, column, marks)
                row.typed[column.field.name] = column, cell
                if isinstance(row[column.field.name], np.ndarray) and np.size(cell) > self.hours:
                    what = f"cut to the horizon's {self.hours} hours"
                    self.findings.tally(
                        self.where, "list", what, f"{column.name} of {row.get('name') or 'the case'}"
                    )
            except ValueError as error:
                row.refuse(column.field, f"{column.name} is {quoted(cell)}, {error}", self.findings)
        return row

    def _value(self, cell: Any, column: Column, marks: str) -> Any:
        kind = column.field.kind
        if kind == "flag":
            return _flag(cell)
        if kind == "hourly flag":
            return self._hourly_flag(cell)
        if kind == "path" and isinstance(cell, str | Path) and str(cell).isprintable():
            return str(cell).strip()
        if kind in ("name", "path"):
            choices = {column_key(choice): choice for choice in column.field.choices}
            return choices.get(column_key(str(cell))) or _name(cell)
        if kind == "names":
            return [_name(item) for item in (cell if isinstance(cell, list | tuple) else [cell])]
        if _is_percentage(cell) and (unit_of(column.name) not in ("", "pu") or "cost" in column.name):
            raise ValueError("a percentage, but this column holds an amount. Write the amount in its unit.")
        number = self._hourly(cell, marks) if kind == "hourly" else to_number(cell, marks)
        return column.unit.convert(number)

    def _hourly_flag(self, cell: Any) -> bool | Bools:
        if isinstance(cell, list | tuple | np.ndarray):
            return self._horizon([_flag(item) for item in cell])
        if str(cell).lower() in _FLAGS:
            return _flag(cell)
        if (series := self.profiles.get(name_key(str(cell)))) is None:
            if not self.has_all_profiles:
                return False
            remedy = nearest(str(cell), self.profiles, "Write one of those.")
            raise ValueError(f"which is neither true nor false, nor a profile. {remedy}")
        self.used.add(name_key(str(cell)))
        if (between := (series != 0) & (series != 1)).any():
            hour = int(between.argmax())
            raise ValueError(f"a profile that is {series[hour]:g} in hour {hour + 1}. Give it only 0 and 1.")
        return series == 1

    def _horizon(self, values: list[Any]) -> Any:
        if len(values) < self.hours:
            raise ValueError(
                f"which has {len(values)} values for {self.hours} hours. Give one for each hour."
            )
        return np.array(values[: self.hours])

    def _hourly(self, cell: Any, marks: str) -> float | Floats:
        if isinstance(cell, list | tuple | np.ndarray):
            return self._horizon([to_number(item, marks) for item in cell])
        try:
            return to_number(cell, marks)
        except AmbiguousNumberError:
            raise
        except ValueError:
            if name_key(str(cell)) in self.profiles:
                self.used.add(name_key(str(cell)))
                return self.profiles[name_key(str(cell))]
            if not self.has_all_profiles:
                return np.ones(self.hours)
            remedy = nearest(
                str(cell), self.profiles, "Write a plain number, with the unit in the column's name."
            )
            raise ValueError(f"which is neither a number nor a profile. {remedy}") from None


def to_number(cell: Any, marks: str) -> float:
    """The error's message completes "x is 'abc', ..."."""
    try:
        if isinstance(cell, str):
            return parse_number(cell, marks)
        if not isinstance(cell, bool):
            return float(cell)
    except AmbiguousNumberError:
        raise
    except (ValueError, TypeError, OverflowError):
        pass
    if str(cell).startswith("="):
        raise ValueError(
            "a formula without a stored result. Open the file in a spreadsheet and save it again."
        )
    raise ValueError("which is not a number. Write a plain number, with the unit in the column's name.")


def is_number(cell: str) -> bool:
    try:
        parse_number(cell, ".,")
    except ValueError as error:
        return isinstance(error, AmbiguousNumberError)
    return True


def finite_number(cell: str, marks: str, where: str, column: str, findings: Findings) -> float:
    """One value of a series. After a problem it is 0, so that reading can go on."""
    try:
        if abs(value := to_number(cell, marks)) < 1e30:
            return value
        fault = "which is not a finite number. Fill in the value."
    except ValueError as error:
        fault = str(error) if cell else "but every step needs a value. Fill it in."
    findings.problem(where, f"{column} is {quoted(cell)}, {fault}")
    return 0.0


def _is_percentage(cell: Any) -> bool:
    if isinstance(cell, list | tuple):
        return any(map(_is_percentage, cell))
    return isinstance(cell, StoredPercentage) or (
        isinstance(cell, str) and cell.endswith("%") and is_number(cell)
    )


def _flag(cell: Any) -> bool:
    if str(cell).lower() not in _FLAGS:
        raise ValueError("which is neither true nor false. Write one of those.")
    return _FLAGS[str(cell).lower()]


def _name(cell: Any) -> str:
    name = " ".join(unicodedata.normalize("NFC", str(cell)).split())
    if (
        isinstance(cell, list | dict)
        or re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", name)
        or not 0 < len(name) <= 200
    ):
        raise ValueError("which is not a name. Write up to 200 printable characters.")
    return name
