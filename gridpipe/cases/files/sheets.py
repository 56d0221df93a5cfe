"""A table from a CSV file or a workbook: its header and its rows, as trimmed text."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from gridpipe.cases import limits
from gridpipe.cases.files.numbers import decimal_marks
from gridpipe.cases.files.text import read_bytes, read_text, write_bytes
from gridpipe.cases.findings import Findings, listed, quoted
from gridpipe.errors import InputError

Line = tuple[int, list[str]]
"""A row's number, as a spreadsheet shows it, and its cells."""

_TITLE_ROWS = 20
WORKBOOKS = (".xlsx", ".xlsm")


@dataclass(frozen=True)
class Sheet:
    where: str
    title: str  # whatever stands above the header
    header_row: int
    header: list[str]
    lines: list[Line]  # each as wide as the header
    marks: str  # the decimal mark, or both if the file does not show which


def read_sheet(
    path: Path, tab: str, is_column: Callable[[str], bool], findings: Findings, encoding: str | None = None
) -> Sheet:
    """`tab` picks a workbook's sheet. The header is the early row in which `is_column` knows most cells."""
    if path.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise InputError(f"{path}: {path.suffix} files are not read. Save it as .xlsx or CSV.")
    if path.suffix.lower() in WORKBOOKS:
        where, lines = _workbook_lines(path, tab)
        return _sheet(where, lines, is_column, findings, ".")
    text = read_text(path, findings, encoding)
    delimiter = max(",;\t|", key=lambda mark: _header_score(text, mark, is_column))
    try:
        lines = _filled(_csv_rows(text, delimiter), str(path))
    except csv.Error as error:
        raise InputError(f"{path}: not valid CSV ({error}). Look for a quote that is never closed.") from None
    shown = decimal_marks(cell for _, cells in lines for cell in cells)
    marks = "".join(sorted(shown)) or (".," if delimiter == ";" else _unproven_marks(lines))
    return _sheet(str(path), lines, is_column, findings, marks)


def write_sheet(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    write_bytes(path, text.getvalue().encode())


def _unproven_marks(lines: list[Line]) -> str:
    doubtful = any(re.fullmatch(r"[-+]?\d{1,3},\d{3}", cell) for _, cells in lines for cell in cells)
    return ".," if doubtful else "."


def _csv_rows(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _header_score(text: str, delimiter: str, is_column: Callable[[str], bool]) -> tuple[int, int]:
    try:
        rows = list(islice(filter(any, _csv_rows(text[:100_000], delimiter)), _TITLE_ROWS))
    except csv.Error:
        return 0, 0
    return max(((_known(row, is_column), len(row)) for row in rows), default=(0, 0))


def _known(cells: list[str], is_column: Callable[[str], bool]) -> int:
    return sum(is_column(cell) for cell in cells[:100] if cell)


def _filled(rows: Iterable[Sequence[str]], where: str) -> list[Line]:
    lines: list[Line] = []
    size = 0
    for number, row in enumerate(rows, start=1):
        size += len(row) + 1
        if len(lines) > limits.TABLE_ROWS or size > limits.TABLE_CELLS:
            raise InputError(
                f"{where}: over the limit of {limits.TABLE_ROWS:,} rows or {limits.TABLE_CELLS:,} cells. "
                "Cut the table down to what the study needs."
            )
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            lines.append((number, cells))
    return lines


def _sheet(
    where: str, lines: list[Line], is_column: Callable[[str], bool], findings: Findings, marks: str
) -> Sheet:
    if not lines:
        raise InputError(f"{where}: the table is empty. Give it a header row, or take it out of the case.")
    start = max(range(min(len(lines), _TITLE_ROWS)), key=lambda index: _known(lines[index][1], is_column))
    header_row, header = lines[start]
    body = []
    for number, cells in lines[start + 1 :]:
        if cells == header or cells[0].startswith("# "):
            continue
        cells += [""] * (len(header) - len(cells))
        if len(cells) > len(header):
            findings.problem(
                f"{where}, row {number}",
                f"{quoted(cells[-1])} stands beyond the last column. Name its column, or put quotes around "
                "any cell that holds the separator, such as a decimal comma.",
            )
        body.append((number, cells[: len(header)]))
    title = " ".join(cell for _, cells in lines[:start] for cell in cells)
    return Sheet(where, title, header_row, header, body, marks)


def workbook_tabs(path: Path) -> list[str]:
    with _workbook(path, data_only=True) as book:
        return book.sheetnames


def _workbook_lines(path: Path, tab: str) -> tuple[str, list[Line]]:
    with _workbook(path, data_only=True) as results, _workbook(path, data_only=False) as typed:
        title = _pick_tab(results.sheetnames, tab, path)
        values, formulas = results[title], typed[title]
        values.reset_dimensions()  # some programs store a wrong size
        formulas.reset_dimensions()
        where = f"{path}, sheet {title}"
        rows = zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
        return where, _filled((list(map(_cell_text, *row)) for row in rows), where)


@contextmanager
def _workbook(path: Path, data_only: bool) -> Iterator[Any]:
    import openpyxl  # slow to import, and most cases are CSV

    data = io.BytesIO(read_bytes(path))
    try:
        if sum(member.file_size for member in zipfile.ZipFile(data).infolist()) > limits.FILE_BYTES:
            raise InputError(
                f"{path}: unpacks to over {limits.FILE_BYTES // 2**20} MiB, the limit. Cut it down."
            )
        with warnings.catch_warnings(action="ignore"):  # about styles and other things that are not data
            yield openpyxl.load_workbook(data, read_only=True, data_only=data_only)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError(
            f"{path}: not a readable workbook ({type(error).__name__}). Save it again as .xlsx or CSV."
        ) from None


def _pick_tab(titles: list[str], tab: str, path: Path) -> str:
    for title in titles:
        if title.strip().casefold() == tab.casefold() or len(titles) == 1:
            return title
    raise InputError(
        f"{path}: no sheet is called {tab}. Rename one, or name it as {path.name}#SHEET, with one of "
        f"{listed(titles)}."
    )


def _cell_text(cell: Any, formula: object) -> str:
    """A formula that was never calculated has no value. It must not pass for an empty cell."""
    value = formula if cell.value is None and cell.data_type != "str" else cell.value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value)
