"""Sheets and files that look like part of a case, and that it does not read."""

from collections.abc import Mapping
from pathlib import Path

from gridpipe.cases.files.sheets import Sheet
from gridpipe.cases.files.workbooks import WORKBOOKS
from gridpipe.cases.findings import Findings, closest
from gridpipe.cases.tables.schema import column_key


def name_leftovers(case: Path, sheets: list[Sheet], tables: Mapping[str, str], findings: Findings) -> None:
    read = {(sheet.path.resolve(), sheet.tab) for sheet in sheets}
    for path, tabs in {sheet.path: sheet.tabs for sheet in sheets}.items():
        for tab in tabs:
            if (path.resolve(), tab) not in read:
                table = closest(tab, tables.values())
                label = tab if table is None or column_key(tab) in tables else f"{tab}, perhaps for {table}"
                findings.tally(str(path), "sheet", "not read", label)
    files = {path for path, _ in read}
    for path in sorted(case.parent.glob("*.*")) if case.suffix.lower() == ".toml" else ():
        is_table = path.suffix.lower() in (".csv", ".tsv", *WORKBOOKS) and column_key(path.stem) in tables
        if is_table and path.resolve() not in files:
            remedy = f'To use it, add {tables[column_key(path.stem)]} = "{path.name}".'
            findings.notice(str(case), f"{path.name} lies beside it, but is not read. {remedy}")
