"""A PyPSA folder. The converter gives the network; series and the rules of commitment are read here."""

import math
import re
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.cases.files.records import Record, name_unused
from gridpipe.cases.files.sheets import Sheet, read_sheet, write_sheet
from gridpipe.cases.power.converter import blank_by_products, convert, rebase
from gridpipe.cases.power.mpc import import_matpower
from gridpipe.cases.tables.cells import finite_number, is_number
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.profiles import read_profiles
from gridpipe.cases.tables.rows import Row
from gridpipe.cases.tables.schema import name_key
from gridpipe.errors import InputError

_CONVERTED = {
    "buses": "v_nom v_mag_pu_min v_mag_pu_max",
    "loads": "bus active",
    "generators": "bus active marginal_cost marginal_cost_quadratic",
    "lines": "bus0 bus1 r x b s_nom active v_ang_min v_ang_max",
    "transformers": "bus0 bus1 r x b s_nom tap_ratio phase_shift active",
    "shunt_impedances": "bus g b active",
}
_EQUIPMENT = ("storage_units", "links")
_SERIES = (
    r"loads-[pq]_set|generators-marginal_cost|(generators|storage_units|links)-p_m(in|ax)_pu"
    r"|(lines|transformers)-s_max_pu"
)
_COSTS = {
    "start_up_cost": "startup_cost",
    "shut_down_cost": "shutdown_cost",
    "stand_by_cost": "no_load_cost_per_h",
}


def import_pypsa(folder: Path, draft: Draft) -> None:
    _Importer(folder, draft).read()


class _Importer:
    def __init__(self, folder: Path, draft: Draft) -> None:
        self.folder, self.where = folder, str(folder)
        self.draft, self.findings = draft, draft.findings
        self.files = Record(self.where, {path.stem: path for path in sorted(folder.glob("*.csv"))})
        self.series: dict[str, Record[Floats]] = {}
        self.step_h = 1.0

    def read(self) -> None:
        sheets = {name: self._sheet(name) for name in _CONVERTED if name in self.files}
        tables = {name: _records(sheets[name], name) if name in sheets else [] for name in _CONVERTED}
        with tempfile.TemporaryDirectory(prefix="gridpipe-") as scratch:
            for name, sheet in sheets.items():
                write_sheet(Path(scratch, f"{name}.csv"), sheet.header, self._plain(sheet, name))
            converted = convert(Path(scratch), "pypsa-csv", self.folder, self.draft)
        rebase(converted, self.draft)
        blank_by_products(converted)
        buses = zip(converted["bus"].rows, tables["buses"], strict=True)
        bus_names = {cells[0]: bus["name"] for (_, cells), bus in buses}
        import_matpower(
            converted, self.folder, self.draft, bus_names, [g["name"] for g in tables["generators"]]
        )

        self._read_series()
        rows = self.draft.rows
        self._add_loads(tables["loads"], {bus["name"]: bus for bus in rows["buses"]})
        for unit, generator in zip(rows["units"], tables["generators"], strict=True):
            self._limit(unit, generator)
            self._commit(unit, generator)
        branches = [(kind, record) for kind in ("lines", "transformers") for record in tables[kind]]
        for line, (kind, record) in zip(rows["lines"], branches, strict=True):
            line["rating_share"] = self._hourly(kind, record, "s_max_pu", 1.0)
        tables |= {name: _records(self._sheet(name), name) for name in _EQUIPMENT if name in self.files}
        rows["storage_units"] = [
            row for each in tables.get("storage_units", ()) if (row := self._storage(each))
        ]
        rows["dc_links"] = [row for each in tables.get("links", ()) if (row := self._link(each))]

        for name, records in tables.items():
            name_unused(records, f"{name}.csv", {}, self.where, self.findings)
        self.files.use("network")  # its name and version
        unused = [*self.files.unused(), *(name for name, series in self.series.items() if series.unused())]
        self.findings.left_out(self.where, *(f"{name}.csv" for name in unused))

    def _sheet(self, name: str) -> Sheet:
        return read_sheet(self.files[name], name, lambda _: False, self.findings, self.draft.encoding)

    def _plain(self, sheet: Sheet, table: str) -> list[list[str]]:
        """The converter would take its default for a number that it cannot read, without a word."""
        numeric = set(_CONVERTED[table].split()) - {"bus", "bus0", "bus1", "active"}
        rows = [
            [
                repr(finite_number(cell, sheet.marks, f"{sheet.where}, row {row}", field, self.findings))
                if field in numeric and cell.lower() not in ("", "nan", "inf", "-inf")
                else cell
                for field, cell in zip(sheet.header, cells, strict=True)
            ]
            for row, cells in sheet.lines
        ]
        self.findings.raise_problems()
        return rows

    def _read_series(self) -> None:
        """A series is a file of profiles whose times stand in snapshots.csv."""
        if "snapshots" not in self.files:
            return
        snapshots = _records(self._sheet("snapshots"), "")
        stamps = [row.get("snapshot", row.get("name", "")) for row in snapshots]
        for name in [name for name in self.files.unused() if re.fullmatch(_SERIES, name)]:
            sheet = self._sheet(name)
            if len(sheet.lines) != len(stamps) or not stamps:
                raise InputError(
                    f"{sheet.where}: it needs a row for each of the {len(stamps)} snapshots. Export it again."
                )
            timed = replace(
                sheet,
                header=[
                    "hour" if is_number(stamps[0]) else "time",
                    *(f"of {name}" for name in sheet.header[1:]),
                ],
                lines=[
                    (n, [stamp, *cells[1:]]) for stamp, (n, cells) in zip(stamps, sheet.lines, strict=True)
                ],
            )
            profiles = read_profiles(timed, self.draft.hours, self.draft.start, self.findings)
            self.series[name] = Record(sheet.where, profiles.series)
            self.step_h = profiles.step_s / 3600
            self.draft.took(profiles)
        weights = dict.fromkeys(("objective", "stores", "generators", "weightings"), self.step_h)
        name_unused(
            snapshots,
            "snapshots.csv",
            {key: repr(weight) for key, weight in weights.items()},
            self.where,
            self.findings,
        )

    def _number(self, record: Record[str], field: str, default: float) -> float:
        cell = record.get(field, "")
        if cell.lower() in ("", "nan", "inf"):
            return default
        return finite_number(cell, ".", record.place, field, self.findings)

    def _hourly(self, table: str, record: Record[str], field: str, default: float) -> float | Floats:
        static, key = self._number(record, field, default), name_key(f"of {record['name']}")
        series = self.series.get(f"{table}-{field}")
        return series[key] if series is not None and key in series else static

    def _add_loads(self, loads: list[Record[str]], buses: dict[str, Row]) -> None:
        for bus in buses.values():
            bus.update(load_mw=0.0, load_mvar=0.0)
        for load in loads:
            for ours, theirs in (("load_mw", "p_set"), ("load_mvar", "q_set")):
                amount = self._hourly("loads", load, theirs, 0.0)
                if _is_active(load):
                    buses[load["bus"]][ours] = buses[load["bus"]][ours] + amount

    def _limit(self, unit: Row, generator: Record[str]) -> None:
        size_mw = self._number(generator, "p_nom", 0.0)
        low_mw = size_mw * self._hourly("generators", generator, "p_min_pu", 0.0)
        high_mw = size_mw * self._hourly("generators", generator, "p_max_pu", 1.0)
        unit.update(p_min_mw=float(np.min(low_mw)), minimum_mw=low_mw, available_mw=high_mw)
        unit["p_max_mw"] = max(size_mw, np.max(high_mw)) if np.ndim(high_mw) else high_mw
        if np.ndim(cost := self._hourly("generators", generator, "marginal_cost", 0.0)):
            unit.update(cost_per_mwh=0.0, hourly_cost_per_mwh=cost)
        for way in ("up", "down"):
            share = self._number(generator, f"ramp_limit_{way}", math.inf)
            unit[f"ramp_{way}_mw"] = share * size_mw / self.step_h if size_mw else math.inf
        if (
            kind := re.search("wind|solar", generator.peek("carrier", "").lower())
        ) and not self._is_committable(generator):
            unit.update(kind=kind[0], p_min_mw=0.0)

    def _storage(self, record: Record[str]) -> Row | None:
        size_mw = self._number(record, "p_nom", 0.0)
        if not (energy_mwh := size_mw * self._number(record, "max_hours", 1.0)):
            self.findings.tally(self.where, "storage unit", "without a size, left out", record["name"])
            return None
        row = Row(
            record.place, {"name": record["name"], "bus": record.get("bus", ""), "energy_mwh": energy_mwh}
        )
        row["in_service"] = _is_active(record)
        row["kind"] = (
            "pumped_storage" if re.search("(?i)phs|hydro", record.peek("carrier", "")) else "battery"
        )
        row["discharge_mw"] = size_mw * self._hourly("storage_units", record, "p_max_pu", 1.0)
        row["charge_mw"] = -size_mw * self._hourly("storage_units", record, "p_min_pu", -1.0)
        row["charge_efficiency"] = self._number(record, "efficiency_store", 1.0) or 1.0  # 0: it cannot pump
        row["charge_mw"] = row["charge_mw"] * bool(self._number(record, "efficiency_store", 1.0))
        row["discharge_efficiency"] = self._number(record, "efficiency_dispatch", 1.0)
        row["loss_per_h"] = self._number(record, "standing_loss", 0.0)
        row["discharge_cost_per_mwh"] = self._number(record, "marginal_cost", 0.0)
        if record.get("cyclic_state_of_charge", "").lower() in ("true", "1"):
            what = "with a cyclic state of charge, taken to start and end half full"
            self.findings.tally(self.where, "storage unit", what, row["name"])
        else:
            row.update(initial_mwh=self._number(record, "state_of_charge_initial", 0.0), final_mwh=0.0)
        return row

    def _link(self, record: Record[str]) -> Row | None:
        """Other links, such as heat pumps, convert energy and may give out more than they take."""
        size_mw = self._number(record, "p_nom", 0.0)
        efficiency = self._number(record, "efficiency", 1.0)
        if record.get("carrier", "DC").upper() not in ("DC", "HVDC", "AC") or not 0.1 <= efficiency <= 1:
            self.findings.tally(self.where, "link", "that is no DC link, left out", record["name"])
            return None
        ends = {"from_bus": record.get("bus0", ""), "to_bus": record.get("bus1", "")}
        row = Row(record.place, {"name": record["name"], **ends, "in_service": _is_active(record)})
        row["min_mw"] = size_mw * self._hourly("links", record, "p_min_pu", 0.0)
        row["max_mw"] = size_mw * self._hourly("links", record, "p_max_pu", 1.0)
        row["loss_fraction"] = 1 - efficiency
        return row

    def _is_committable(self, generator: Record[str]) -> bool:
        return generator.get("committable", "").lower() in ("true", "1")

    def _commit(self, unit: Row, generator: Record[str]) -> None:
        if not self._is_committable(generator):
            unit["must_run"] = True
            generator.use(*_COSTS, "min_up_time", "min_down_time", "up_time_before", "down_time_before")
            return
        unit.update({ours: self._number(generator, theirs, 0.0) for theirs, ours in _COSTS.items()})
        for ours, theirs in (("startup", "start_up"), ("shutdown", "shut_down")):
            share = self._number(generator, f"ramp_limit_{theirs}", 1.0)
            unit[f"{ours}_ramp_mw"] = share * self._number(generator, "p_nom", 0.0)
        up_h, down_h, on_h, off_h = (
            math.ceil(self._number(generator, field, float(field == "up_time_before")) * self.step_h)
            for field in ("min_up_time", "min_down_time", "up_time_before", "down_time_before")
        )
        unit.update(min_up_h=up_h, min_down_h=down_h, initial_on_h=on_h or -max(off_h, 1))


def _is_active(record: Record[str]) -> bool:
    return record.get("active", "true").lower() not in ("false", "0")


def _records(sheet: Sheet, table: str) -> list[Record[str]]:
    """The first column holds the names. A cell of 0 or False needs no notice."""
    records = []
    for number, cells in sheet.lines:
        values = {key: cell for key, cell in zip(sheet.header, cells, strict=True) if key and cell}
        records.append(record := Record(f"{sheet.where}, row {number}", {"name": cells[0]} | values))
        record.use("name", *_CONVERTED.get(table, "").split())
        record.use(*(key for key, cell in values.items() if cell in ("0", "0.0", "False")))
    return records
