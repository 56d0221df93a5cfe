"""The cells of an xlsx workbook, as text."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gridpipe.cases import limits
from gridpipe.cases.files.numbers import StoredNumber, StoredPercentage
from gridpipe.cases.files.text import read_bytes
from gridpipe.errors import InputError

WORKBOOKS = (".xlsx", ".xlsm")


class Workbook:
    """It is opened twice, since only the second view shows a formula that was never calculated."""

    def __init__(self, data: bytes) -> None:
        import openpyxl  # slow to import, and most cases are CSV

        self._results = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        self._formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
        self.tabs: list[str] = [sheet.title for sheet in self._results.worksheets]

    def rows(self, tab: str) -> Iterator[list[str]]:
        results, formulas = self._results[tab], self._formulas[tab]
        results.reset_dimensions()  # some programs store a wrong size
        formulas.reset_dimensions()
        for row in zip(results.iter_rows(), formulas.iter_rows(values_only=True), strict=True):
            yield list(map(_text, *row))


@contextmanager
def open_workbook(path: Path) -> Iterator[Workbook]:
    """Sheets are parsed as they are read, so the whole block is guarded."""
    data = read_bytes(path)
    try:
        if (
            sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > limits.FILE_BYTES
        ):
            raise InputError(
                f"{path}: unpacks to over {limits.FILE_BYTES // 2**20} MiB, the limit. Cut it down."
            )
        with warnings.catch_warnings(action="ignore"):  # about styles and other things that are not data
            yield Workbook(data)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError(
            f"{path}: not a readable workbook ({type(error).__name__}). Save it again as .xlsx or CSV."
        ) from None


def workbook_tabs(path: Path) -> list[str]:
    with open_workbook(path) as book:
        return book.tabs


def _text(cell: Any, formula: object) -> str:
    value = formula if cell.value is None and cell.data_type != "str" else cell.value
    if type(value) in (int, float) and re.search(r'(?<![\\"])%', cell.number_format or ""):
        return StoredPercentage(value)
    if isinstance(value, float):
        return StoredNumber(int(value) if value.is_integer() else value)
    return "" if value is None else str(value).strip()
