"""A case as `case.toml` and CSV tables, in the units used inside, so that it reads back bit for bit."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.files.documents import Document, write_toml
from gridpipe.cases.files.formulas import guarded
from gridpipe.cases.files.sheets import write_sheet
from gridpipe.cases.tables.schema import Table


class CaseWriter:
    def __init__(self, folder: Path, names: Mapping[str, Sequence[str]]) -> None:
        """`names` holds those of each table that others refer to."""
        self._folder = Path(folder)
        self._names = names
        self._files: dict[str, str] = {}
        self._profiles: dict[str, Floats] = {}

    def table(self, table: Table, arrays: Mapping[str, Any]) -> None:
        """Write those arrays that are fields of the table."""
        arrays = {"name": arrays.get("names"), **arrays}
        columns: dict[str, Sequence[Any]] = {}
        for field in table.fields:
            if (values := arrays.get(field.name)) is None:
                continue
            if field.refers_to:
                values = [self._names[field.refers_to][position] for position in values]
            elif field.kind in ("hourly", "hourly flag"):
                pairs = zip(arrays["name"] or range(1, len(values) + 1), values, strict=True)
                values = [
                    self.hourly(f"{field.name} of {table.noun} {name}", series) for name, series in pairs
                ]
            columns[field.name] = [_cell(value) for value in values]
        if rows := list(zip(*columns.values(), strict=True)):
            self._write(table.name, list(columns), rows)

    def hourly(self, name: str, series: Floats | Bools) -> float | bool | str:
        """One value if the series is flat, or else the name of a profile that holds it."""
        if np.all(series == series[0]):
            return bool(series[0]) if series.dtype == bool else float(series[0])
        self._profiles[name] = series.astype(float)
        return name

    def finish(self, settings: Document) -> None:
        """The case file comes last, so a folder that has one is whole."""
        if self._profiles:
            by_hour = enumerate(zip(*self._profiles.values(), strict=True), start=1)
            rows = [[hour, *map(_cell, values)] for hour, values in by_hour]
            self._write("profiles", ["hour", *self._profiles], rows)
        write_toml(self._folder / "case.toml", self._files | settings)

    def _write(self, table: str, header: list[str], rows: Sequence[Sequence[Any]]) -> None:
        self._files[table] = f"{table}.csv"
        write_sheet(self._folder / self._files[table], header, rows)


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, float):
        return "" if np.isnan(value) else repr(float(value)).removesuffix(".0")
    return guarded(value) if isinstance(value, str) else str(value)
