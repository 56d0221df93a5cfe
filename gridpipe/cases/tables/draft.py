"""A case between its files and its arrays: settings and rows that can still be amended and checked."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.cases.files.documents import Document, read_toml
from gridpipe.cases.files.sheets import IsColumn, Sheet, read_sheet
from gridpipe.cases.files.workbooks import WORKBOOKS, workbook_tabs
from gridpipe.cases.findings import Findings, nearest, quoted
from gridpipe.cases.source import CaseSource
from gridpipe.cases.tables.amendments import name_additions, overlay
from gridpipe.cases.tables.cells import CellReader
from gridpipe.cases.tables.doubts import doubt_values
from gridpipe.cases.tables.leftovers import name_leftovers
from gridpipe.cases.tables.profiles import Profiles, read_profiles
from gridpipe.cases.tables.rows import Row, check_values, complete, dangling, index_names
from gridpipe.cases.tables.schema import REQUIRED, Derived, Field, Table, column_key, name_key
from gridpipe.cases.tables.time_columns import time_column_rank
from gridpipe.cases.tables.timeline import Beginning, Start, compare_beginnings, parse_start
from gridpipe.errors import InputError

FILE_FIELDS = (
    Field("profiles", "One or more files of profiles, or a TOML table of hourly lists.", None, "names"),
    Field(
        "start",
        "Where in its files of profiles the horizon begins: `2030-07-06`, `2030-07-06 06:00`, "
        "or an hour's number.",
        Derived("their first row"),
        "name",
    ),
    Field("encoding", "The code page of CSV files that are not Unicode, such as `cp1250`.", None, "name"),
)
_DTYPES = {"number": float, "whole": np.int64, "flag": bool}
_LARGEST_FACTOR = 10.0  # a profile above this was hardly meant as a factor
_watched: ContextVar[list["Draft"] | None] = ContextVar("watched", default=None)


@contextmanager
def watching_drafts() -> Iterator[list["Draft"]]:
    """The drafts of the cases that are read meanwhile. Unlike a case, they know what each file gave."""
    drafts: list[Draft] = []
    token = _watched.set(drafts)
    try:
        yield drafts
    finally:
        _watched.reset(token)


def table_keys(names: Iterable[str]) -> dict[str, str]:
    """These tables and the profiles, by the `column_key` of their names."""
    return {column_key(name): name for name in (*names, "profiles")}


def case_document(source: CaseSource, tables: tuple[Table, ...]) -> Document:
    """The case file's keys. A network file, or a workbook of tables, is a case by itself."""
    path = Path(source.path)
    suffix = path.suffix.lower()
    if suffix == ".toml":
        return read_toml(path)
    if suffix in WORKBOOKS:
        known = table_keys(table.name for table in tables)
        tabs = (tab for tab in workbook_tabs(path) if column_key(tab) in known)
        return {known[column_key(tab)]: f"{path.name}#{tab}" for tab in tabs}
    return {"commitment" if suffix in (".json", ".gz") else "network": path.name}


class Draft:
    def __init__(self, path: Path, hours: int, settings: Table, tables: tuple[Table, ...]) -> None:
        self.path = path
        self.hours = hours
        self.findings = Findings()
        self.settings = Row(str(path))
        self.rows: dict[str, list[Row]] = defaultdict(list)
        self.cells = CellReader(self.findings, hours, where=str(path))
        self.encoding: str | None = None
        self.start: Start | None = None
        self.beginnings: list[Beginning] = []  # of the files that tell the time
        self.has_profiled_load = False  # whether `load_profile` multiplies any
        self._has_series = False
        self._sheets: list[Sheet] = []
        self._schema = settings
        self._tables = {table.name: table for table in tables}
        self._unread: set[str] = set()
        self._sources: dict[str, Any] = {}
        self._positions: dict[str, dict[str, int]] = {}
        if (watched := _watched.get()) is not None:
            watched.append(self)

    def read_settings(self, document: Document, overrides: Mapping[str, Any]) -> None:
        """Read the keys of the case file and the profiles that it names. Overrides win."""
        layers = [
            (str(self.path), dict(document)),
            (f"the scenario's settings for {self.path}", dict(overrides)),
        ]
        for key in ("noise_seed", "mask_seed", "mask_file"):  # the agent's own, and no part of the case
            layers[1][1].pop(key, None)
        known = table_keys(self._tables)
        for _, layer in layers:
            for key in [key for key in layer if column_key(key) in known]:
                self._sources[known[column_key(key)]] = layer.pop(key)
        self.encoding = next(
            (str(layer["encoding"]) for _, layer in layers[::-1] if "encoding" in layer), None
        )
        for place, layer in layers:
            for value in (value for key, value in layer.items() if column_key(key) == "start"):
                self.start = None if value in (None, "") else parse_start(value, place)
        self._read_profiles()
        for place, layer in layers:
            row = self.cells.from_mapping(layer, self._schema, place, also_known=self._tables)
            check_values(row, self._schema, self.findings)
            self.settings.lay_over(row)
        self.settings.place = str(self.path)
        complete([self.settings], self._schema, self.findings)
        self.profile(self.settings["load_profile"], self.settings.where)

    def file(self, name: object) -> Path:
        """Paths are relative to the case file, and may have been written on Windows."""
        return self.path.parent / str(name).replace("\\", "/")

    def read_tables(self, tables: tuple[Table, ...]) -> None:
        """Lay the case's own tables over the rows that came from other formats."""
        for table in tables:
            if table.name in self._sources:
                self._unread.add(table.name)
                with self.findings.collecting():
                    where, rows = self._read_table(self._sources[table.name], table)
                    self.rows[table.name] = overlay(self.rows[table.name], rows, table, where, self.findings)
                    self._unread.remove(table.name)

    def took(self, profiles: Profiles) -> None:
        """Note a file of series that `start` was applied to."""
        self._has_series = True
        self.beginnings += [profiles.beginning] if profiles.beginning else []

    def weigh_volumes(self, density_kg_m3: float) -> None:
        """Turn what was typed in standard volumes into mass, now that the density is known."""
        for row in (self.settings, *(row for rows in self.rows.values() for row in rows)):
            row.weigh_volumes(density_kg_m3)

    @property
    def is_whole(self) -> bool:
        """Whether every table could be read. If not, checks across tables would only echo that."""
        return not self._unread

    def resolve(self) -> None:
        """Drop what is out of service, fill in defaults, and turn each reference into a position."""
        for name, table in self._tables.items():
            self.rows[name] = [row for row in self.rows[name] if row.get("in_service") is not False]
            complete(self.rows[name], table, self.findings)
            self._positions[name] = index_names(self.rows[name], self.findings)
        for name, table in self._tables.items():
            for field in table.fields:
                for row in self.rows[name] if field.refers_to else ():
                    row[field.name] = self.find(str(field.refers_to), row[field.name], row.where, field.name)
            doubt_values(self.rows[name], table, str(self.path), self.findings)
        if self.is_whole:
            name_additions(self.rows, self._tables, self.findings)
            name_leftovers(self.path, self._sheets, table_keys(self._tables), self.findings)
            self._review_profiles()

    def position(self, table: str, name: str) -> int | None:
        return self._positions[table].get(name_key(name))

    def find(self, table: str, name: str | None, where: str, column: str) -> int | None:
        """The position of a row that must exist."""
        if name is None:
            return None
        if (position := self.position(table, name)) is None and table not in self._unread:
            known = (row["name"] for row in self.rows[table] if row["name"])
            self.findings.problem(where, dangling(column, name, self._tables[table].noun, known))
        return position

    def profile(self, name: str | None, where: str) -> Floats:
        """A profile's hourly factors, or ones if none is named."""
        if name is not None and name_key(name) not in self.cells.profiles and self.cells.has_all_profiles:
            remedy = nearest(
                name, self.cells.profiles, "Add it as a column of the file that `profiles` names."
            )
            self.findings.problem(where, f"there is no profile called {quoted(name)}. {remedy}")
        return self.cells.profiles.get(name_key(name or ""), np.ones(self.hours))

    def loads(self, places: str, reference: str, column: str) -> Floats:
        """Load by bus or node and hour: each one's own, and that of the `loads` table."""
        total = np.zeros((len(self.rows[places]), self.hours))
        for position, row in (
            *enumerate(self.rows[places]),
            *((row[reference], row) for row in self.rows["loads"]),
        ):
            factors = self.load_factors(row, column)
            if position is not None:
                total[position] += row[column] * factors
        return total * self.settings["load_scale"]

    def load_factors(self, row: Row, column: str) -> Floats:
        """A load's own profile, or else `load_profile` unless the load is a series already."""
        if row["profile"] is not None:
            return self.profile(row["profile"], row.where)
        if isinstance(row[column], np.ndarray):
            return np.ones(self.hours)
        self.has_profiled_load |= bool(row[column])
        return self.cells.profiles.get(name_key(self.settings["load_profile"] or ""), np.ones(self.hours))

    def arrays(self, table: str, holder: type) -> dict[str, Any]:
        """Those attributes of a case's dataclass that are fields of a table."""
        rows, wanted = self.rows[table], holder.__annotations__
        arrays: dict[str, Any] = {"names": tuple(row["name"] for row in rows)}
        for field in self._tables[table].fields:
            values = [row[field.name] for row in rows]
            if field.name not in wanted:
                continue
            if field.refers_to:
                arrays[field.name] = np.array(values, dtype=np.int64)
            elif field.kind == "hourly":
                arrays[field.name] = self.by_hour(values)
            elif field.kind == "hourly flag":
                arrays[field.name] = self.by_hour(values) > 0
            else:
                arrays[field.name] = (
                    tuple(values) if field.kind == "name" else np.array(values, _DTYPES[field.kind])
                )
        return arrays

    def by_hour(self, values: list[Any]) -> Floats:
        array = np.empty((len(values), self.hours))
        for position, value in enumerate(values):
            array[position] = value
        return array

    def _read_table(self, source: Any, table: Table) -> tuple[str, list[Row]]:
        if isinstance(source, list) and all(isinstance(item, dict) for item in source):
            place = f"{self.path}, {table.name} entry"
            return f"{self.path}, {table.name}", [
                self.cells.from_mapping(item, table, f"{place} {n}") for n, item in enumerate(source, start=1)
            ]
        if not isinstance(source, str):
            raise InputError(
                f'{self.path}: {table.name} is {quoted(source)}. Name a file, such as "{table.name}.csv", '
                f"or give each row under [[{table.name}]]."
            )
        sheet = self._read_sheet(source, table.name, table.has_column)
        rows = self.cells.from_sheet(sheet, table)
        present = {table.columns[column_key(h)].field.name for h in sheet.header if table.has_column(h)}
        for field in table.fields:
            if field.default is REQUIRED and field.name not in present and rows and not self.rows[table.name]:
                self.findings.problem(sheet.where, f"the column {field.name} is missing. Add it.")
                for row in rows:
                    row.blank(field)
        return sheet.where, rows

    def _read_sheet(self, name: object, table: str, is_column: IsColumn) -> Sheet:
        self._sheets.append(read_sheet(self.file(name), table, is_column, self.findings, self.encoding))
        return self._sheets[-1]

    def _review_profiles(self) -> None:
        where, profiles = str(self.path), self.cells.profiles
        named = [
            self.settings["load_profile"],
            *(row.get("profile") for rows in self.rows.values() for row in rows),
        ]
        factors = {name_key(name) for name in named if name}
        for name, series in profiles.items():
            if name not in factors and name not in self.cells.used:
                self.findings.tally(where, "profile", "that nothing names, left out", name)
            elif name in factors and series.max() > _LARGEST_FACTOR:
                question = (
                    "A profile multiplies. For amounts, put its name in the load's or the limit's own cell."
                )
                self.findings.tally(
                    where,
                    "profile",
                    "with implausibly large factors",
                    f"{name}: up to {series.max():g}",
                    question,
                )
        if self.start and not self._has_series:
            self.findings.notice(where, "start is not used, since no file of profiles is named.")
        compare_beginnings(self.beginnings, self.findings)

    def _read_profiles(self) -> None:
        source = self._sources.get("profiles", [])
        if isinstance(source, dict):
            fields = tuple(Field(name, "", kind="hourly") for name in source)
            for field in fields:
                table = Table("profiles", "profile", "", (field,))
                row = self.cells.from_mapping(
                    {field.name: source[field.name]}, table, f"{self.path}, profiles"
                )
                complete([row], table, self.findings)
                self.cells.profiles[name_key(field.name)] = row[field.name] * np.ones(self.hours)
            return
        for name in source if isinstance(source, list) else [source]:
            self._unread.add(f"profiles in {name}")
            with self.findings.collecting():
                sheet = self._read_sheet(name, "profiles", time_column_rank)
                profiles = read_profiles(sheet, self.hours, self.start, self.findings)
                self.took(profiles)
                self.findings.account(sheet.where, f"gives {profiles}")
                for twice in sorted(profiles.series.keys() & self.cells.profiles.keys()):
                    self.findings.problem(
                        sheet.where, f"another file has a profile called {twice}. Rename one."
                    )
                self.cells.profiles |= profiles.series
                self._unread.remove(f"profiles in {name}")
        self.cells.has_all_profiles = self.is_whole
