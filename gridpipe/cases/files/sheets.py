"""A table from a CSV file or a workbook: its header and its rows, as trimmed text."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from gridpipe.cases import limits
from gridpipe.cases.files.formulas import unguarded
from gridpipe.cases.files.numbers import decimal_marks
from gridpipe.cases.files.text import read_text, write_bytes
from gridpipe.cases.files.workbooks import WORKBOOKS, Workbook, open_workbook
from gridpipe.cases.findings import Findings, listed, quoted
from gridpipe.errors import InputError

Line = tuple[int, list[str]]
"""A row's number, as a spreadsheet shows it, and its cells."""

IsColumn = Callable[[str], int]
"""Whether a heading is known, or how surely."""

_TITLE_ROWS = 20


@dataclass(frozen=True)
class Sheet:
    where: str
    title: str  # whatever stands above the header
    header_row: int
    header: list[str]
    lines: list[Line]  # each as wide as the header
    marks: str  # the decimal mark, or both if the file does not show which
    path: Path = Path()
    tab: str = ""
    tabs: tuple[str, ...] = ()  # all those of its workbook


def read_sheet(
    path: Path, table: str, is_column: IsColumn, findings: Findings, encoding: str | None = None
) -> Sheet:
    """The header is the early row in which `is_column` knows most cells. `book.xlsx#North` names a sheet."""
    name, _, tab = path.name.partition("#")
    if Path(name).suffix.lower() in WORKBOOKS:
        return _read_tab(path.with_name(name), tab, table, is_column, findings)
    if path.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise InputError(f"{path}: {path.suffix} files are not read. Save it as .xlsx or CSV.")
    text = read_text(path, findings, encoding)
    delimiter = max(",;\t|", key=lambda mark: _header_score(text, mark, is_column))
    try:
        lines = _filled(_csv_rows(text, delimiter), str(path))
    except csv.Error as error:
        raise InputError(f"{path}: not valid CSV ({error}). Look for a quote that is never closed.") from None
    marks = _proven_marks(lines) or (".," if delimiter == ";" else _unproven_marks(lines))
    return replace(_sheet(str(path), lines, is_column, findings, marks), path=path)


def write_sheet(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    write_bytes(path, text.getvalue().encode())


def _read_tab(path: Path, tab: str, table: str, is_column: IsColumn, findings: Findings) -> Sheet:
    with open_workbook(path) as book:
        if tab and tab not in book.tabs:
            raise InputError(f"{path}: no sheet is called {tab}. Name one of {listed(book.tabs)}.")
        tab = tab or _pick_tab(book, path, table, is_column)
        where = f"{path}, sheet {tab}"
        lines = _filled(book.rows(tab), where)
    sheet = _sheet(where, lines, is_column, findings, _proven_marks(lines) or ".,")
    return replace(sheet, path=path, tab=tab, tabs=tuple(book.tabs))


def _proven_marks(lines: list[Line]) -> str:
    return "".join(sorted(decimal_marks(cell for _, cells in lines for cell in cells)))


def _unproven_marks(lines: list[Line]) -> str:
    doubtful = any(re.fullmatch(r"[-+]?\d{1,3},\d{3}", cell) for _, cells in lines for cell in cells)
    return ".," if doubtful else "."


def _csv_rows(text: str, delimiter: str) -> Iterator[list[str]]:
    for row in csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True):
        yield [unguarded(cell.strip()) for cell in row]


def _header_score(text: str, delimiter: str, is_column: IsColumn) -> tuple[int, int]:
    try:
        return _best_header(_csv_rows(text[:100_000], delimiter), is_column)
    except csv.Error:
        return 0, 0


def _best_header(rows: Iterable[list[str]], is_column: IsColumn) -> tuple[int, int]:
    """Its known cells and all its cells."""
    early = islice(filter(any, islice(rows, 1000)), _TITLE_ROWS)
    return max(((_known(row, is_column), len(row)) for row in early), default=(0, 0))


def _known(cells: list[str], is_column: IsColumn) -> int:
    return sum(is_column(cell) for cell in cells[:100] if cell)


def _filled(rows: Iterable[list[str]], where: str) -> list[Line]:
    lines: list[Line] = []
    size = 0
    for number, cells in enumerate(rows, start=1):
        size += len(cells) + 1
        if len(lines) > limits.TABLE_ROWS or size > limits.TABLE_CELLS:
            raise InputError(
                f"{where}: over the limit of {limits.TABLE_ROWS:,} rows or {limits.TABLE_CELLS:,} cells. "
                "Cut the table down to what the study needs."
            )
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            lines.append((number, cells))
    return lines


def _sheet(where: str, lines: list[Line], is_column: IsColumn, findings: Findings, marks: str) -> Sheet:
    if not lines:
        raise InputError(f"{where}: the table is empty. Give it a header row, or take it out of the case.")
    start = max(range(min(len(lines), _TITLE_ROWS)), key=lambda index: _known(lines[index][1], is_column))
    header_row, header = lines[start]
    body = []
    for number, cells in lines[start + 1 :]:
        if cells == header or (len(cells) == 1 and cells[0].startswith(("#", "```"))):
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


def _pick_tab(book: Workbook, path: Path, table: str, is_column: IsColumn) -> str:
    """The sheet that is named after the table, or else the one whose header fits it best."""
    for tab in book.tabs:
        if tab.strip().casefold() == table.casefold():
            return tab
    scores = [_best_header(book.rows(tab), is_column)[0] for tab in book.tabs]
    if scores.count(max(scores)) > 1:
        raise InputError(
            f"{path}: it is not clear which sheet holds {table}. Call it that, or name it as "
            f"{path.name}#SHEET with one of {listed(book.tabs)}."
        )
    return book.tabs[scores.index(max(scores))]
