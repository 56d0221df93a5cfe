"""A matgas file and its time series as records in SI units."""

import math
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.cases.files.matlab import Matrix, matlab_number, read_matlab
from gridpipe.cases.files.sheets import read_sheet
from gridpipe.cases.findings import Findings, listed, quoted
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.profiles import finite_number, hourly_means, seconds_of
from gridpipe.cases.tables.quantities import ATMOSPHERE_PA, DAY_S, FLOW, HOUR_S, INCH_M, MILE_M, PSI_PA
from gridpipe.cases.tables.rows import Row
from gridpipe.cases.tables.schema import column_key, name_key
from gridpipe.errors import InputError

# Each table's columns in their standard order: those that must be there, and those that may follow.
_ENDS = "id fr_junction to_junction"
_WITHDRAWAL = "id junction_id withdrawal_min withdrawal_max withdrawal_nominal is_dispatchable status"
_COLUMNS = {
    "junction": ("id p_min p_max p_nominal junction_type status", ""),
    "pipe": (f"{_ENDS} diameter length friction_factor p_min p_max status", "is_bidirectional"),
    "compressor": (
        f"{_ENDS} c_ratio_min c_ratio_max power_max flow_min flow_max inlet_p_min inlet_p_max outlet_p_min "
        "outlet_p_max status",
        "operating_cost directionality",
    ),
    "short_pipe": (f"{_ENDS} status", "is_bidirectional"),
    "resistor": (f"{_ENDS} drag diameter status", "is_bidirectional"),
    "loss_resistor": (f"{_ENDS} p_loss status", "is_bidirectional"),
    "regulator": (f"{_ENDS} reduction_factor_min reduction_factor_max flow_min flow_max status", ""),
    "valve": (f"{_ENDS} status", ""),
    "receipt": (_WITHDRAWAL.replace("withdrawal", "injection"), "offer_price"),
    "delivery": (_WITHDRAWAL, "bid_price"),
    "transfer": (_WITHDRAWAL, "bid_price offer_price"),
    "storage": (
        "id junction_id well_diameter well_depth well_friction_factor reservoir_p_max base_gas_capacity "
        "total_field_capacity initial_field_capacity_percent reduction_factor_max c_ratio_max status "
        "flow_injection_rate_min flow_injection_rate_max flow_withdrawal_rate_min flow_withdrawal_rate_max",
        "",
    ),
}
_IDS = ("id", "fr_junction", "to_junction", "junction_id")
_LABELS = ("name", "edi_id", "lat", "lon")  # endings of columns that mean nothing to any model
_SERIES_COLUMNS = ("timestamp", "componenttype", "componentid", "parameter", "value")
_GAS_CONSTANT = 8.314
_AIR_KG_PER_MOL = 0.02896


@dataclass(frozen=True)
class Matgas:
    records: dict[str, list[Row]]
    density_kg_m3: float
    sound_speed_m_s: float
    fuel_kg_per_j: float | None  # what GasPowerModels multiplies a heat rate by
    unread: list[str]


def read_matgas(path: Path, findings: Findings, density_kg_m3: float | None = None) -> Matgas:
    data = read_matlab(path, findings)
    if "junction" not in data:
        hint = "This is a power grid." if "bus" in data else "Check that it is whole."
        raise InputError(f"{path}: not a matgas network, since it lacks mgc.junction. {hint}")
    constants = _Constants(data, path)
    density_kg_m3 = density_kg_m3 or constants.density_kg_m3()
    scales = constants.scales(density_kg_m3)
    unread = [
        f"mgc.{name}" for name, matrix in data.items() if name not in _COLUMNS and _is_table(name, matrix)
    ]
    unreadable = Findings()
    records = {
        name: _records(name, data.get(name, Matrix(0)), path, scales, unreadable, unread) for name in _COLUMNS
    }
    unreadable.raise_problems()
    fuel = None
    if "energy_factor" in data:
        fuel = constants.get("energy_factor") * density_kg_m3 * (scales["flow"] if constants.per_unit else 1)
    return Matgas(records, density_kg_m3, constants.sound_speed_m_s(), fuel, unread)


def _is_table(name: str, matrix: Matrix) -> bool:
    return name != "sources" and sum(len(cells) for _, cells in matrix.rows) > 1


class _Constants:
    def __init__(self, data: dict[str, Matrix], path: Path) -> None:
        self._data, self._path = data, path
        self.per_unit = any(
            data[key].scalar.lower() in ("1", "1.0", "true") for key in data if key.endswith("per_unit")
        )

    def get(self, name: str, default: float | None = None) -> float:
        if name not in self._data:
            if default is None:
                raise InputError(f"{self._path}: mgc.{name} is missing, and needed to read the rest. Add it.")
            return default
        matrix = self._data[name]
        try:
            if 1e-20 < (value := matlab_number(matrix.scalar)) < 1e20:
                return value
        except ValueError:
            pass
        raise InputError(
            f"{self._path}, line {matrix.line}: {name} is {quoted(matrix.scalar)}. Give a positive number."
        )

    def density_kg_m3(self) -> float:
        if "standard_density" in self._data:
            return self.get("standard_density")
        molar_mass = self.get("gas_specific_gravity") * _AIR_KG_PER_MOL
        return ATMOSPHERE_PA * molar_mass / (self.get("r", _GAS_CONSTANT) * self.get("temperature"))

    def sound_speed_m_s(self) -> float:
        if "sound_speed" in self._data:
            return self.get("sound_speed")
        molar_mass = self.get("gas_molar_mass", self.get("gas_specific_gravity") * _AIR_KG_PER_MOL)
        return math.sqrt(self.get("r", _GAS_CONSTANT) * self.get("temperature") / molar_mass)

    def scales(self, density_kg_m3: float) -> dict[str, float]:
        """SI units for each unit of the file. Base values are in the file's own units."""
        units = self._data.get("units", Matrix(0)).scalar.lower()
        if units not in ("si", "usc", "english"):
            raise InputError(f"{self._path}: mgc.units is {quoted(units)}. Write mgc.units = 'si'; or 'usc'.")
        pressure, length, diameter, flow, seconds = 1.0, 1.0, 1.0, 1.0, 1.0
        if units != "si":
            pressure, length, diameter, seconds = PSI_PA, MILE_M, INCH_M, DAY_S
            flow = FLOW["mmscfd"].scale * density_kg_m3
        if self.per_unit:
            pressure *= self.get("base_pressure")
            length *= self.get("base_length")
            flow *= self.get("base_flow")
            diameter, seconds = 1.0, length / self.sound_speed_m_s()
        return {
            "pressure": pressure,
            "length": length,
            "diameter": diameter,
            "flow": flow,
            "mass": flow * seconds,
        }


def _scale(column: str, scales: dict[str, float]) -> float:
    if column.startswith("p_") or "_p_" in column:
        return scales["pressure"]
    if column.startswith(("flow_", "injection_", "withdrawal_")):
        return scales["flow"]
    if column.endswith("_price"):
        return 1 / scales["flow"]
    return scales["mass"] if column.endswith("_capacity") else scales.get(column, 1.0)


def _header(name: str, matrix: Matrix) -> list[str]:
    """The comment above a table names its columns, if it holds at least those that must be there."""
    required, optional = (names.split() for names in _COLUMNS[name])
    words = matrix.comment.lower().replace("%column_names%", "").replace(",", " ").lstrip("% \t").split()
    standard = required + optional
    named = "%column_names%" in matrix.comment.lower() or (
        words[:1] == ["id"] and set(required) <= set(words)
    )
    return words if named and words != standard[: len(words)] else standard


def _records(
    name: str, matrix: Matrix, path: Path, scales: dict[str, float], findings: Findings, unread: list[str]
) -> list[Row]:
    header = _header(name, matrix)
    required, optional = (names.split() for names in _COLUMNS[name])
    width = max((len(cells) for _, cells in matrix.rows), default=0)
    others = [column for column in header[:width] if column not in required + optional]
    unread += [f"{name}.{column}" for column in others if not column.endswith(_LABELS)]
    records = []
    for line, cells in matrix.rows:
        record, given = Row(f"{path}, line {line}"), dict(zip(header, cells, strict=False))
        if missing := [column for column in required if column not in given]:
            findings.problem(record.place, f"this row of mgc.{name} lacks {listed(missing)}. Fill it in.")
        for column in (column for column in required + optional if column in given):
            try:
                if math.isnan(value := matlab_number(given[column])):
                    raise ValueError
                record[column] = f"{value:.15g}" if column in _IDS else value * _scale(column, scales)
            except ValueError:
                findings.problem(
                    record.place, f"{column} is {quoted(given[column])}, which is not a number. Give one."
                )
        records.append(record)
    return records


def is_series_column(heading: str) -> bool:
    return column_key(heading) in _SERIES_COLUMNS


def read_time_series(path: Path, density_kg_m3: float, draft: Draft) -> dict[tuple[str, str, str], Floats]:
    """Hourly means along straight lines between the samples, by component type, id and parameter."""
    sheet = read_sheet(path, "time_series", is_series_column, draft.findings, draft.encoding)
    keys = [column_key(heading) for heading in sheet.header]
    if not set(_SERIES_COLUMNS) <= set(keys) or not sheet.lines:
        raise InputError(
            f"{path}: a matgas time series needs the columns timestamp, component_type, component_id, "
            "parameter and value, and some rows. Add them."
        )
    scale = FLOW["mmscfd"].scale * density_kg_m3 if "#english" in sheet.title.lower() else 1.0
    samples = defaultdict(list)
    for number, cells in sheet.lines:
        stamp, kind, identifier, parameter, value = (cells[keys.index(key)] for key in _SERIES_COLUMNS)
        place = f"{sheet.where}, row {number}"
        sample = place, stamp, scale * finite_number(value, sheet.marks, place, "value", draft.findings)
        samples[kind.lower(), name_key(identifier), parameter.lower()].append(sample)
    return {key: _hourly(series, sheet.where, draft) for key, series in samples.items()}


def apply_time_series(path: Path, network: Matgas, draft: Draft) -> None:
    known = {(kind, record["id"]): record for kind, records in network.records.items() for record in records}
    for (kind, identifier, parameter), hourly in read_time_series(path, network.density_kg_m3, draft).items():
        if (kind, identifier) not in known:
            draft.findings.problem(
                str(path), f"the network has no {quoted(kind + ' ' + identifier)}. Correct the type or id."
            )
        elif parameter.startswith(("injection_", "withdrawal_")) and parameter in known[kind, identifier]:
            known[kind, identifier][parameter] = hourly
        else:
            draft.findings.notice(str(path), f"the series of {kind}.{parameter} is left out.")


def _hourly(series: list[tuple[str, str, float]], where: str, draft: Draft) -> Floats:
    seconds = seconds_of([(place, stamp) for place, stamp, _ in series])
    order = np.argsort(seconds, kind="stable")
    seconds, values = seconds[order] - seconds.min(), np.array([value for _, _, value in series])[order]
    if len(twice := np.flatnonzero(np.diff(seconds) == 0)):
        raise InputError(
            f"{series[order[twice[0] + 1]][0]}: this time is given twice for one parameter. Keep one."
        )
    if len(series) == 1:
        return np.full(draft.hours, values[0])
    span_s = seconds[-1] if seconds[-1] % DAY_S == 0 else 2 * seconds[-1] - seconds[-2]
    minutes = np.arange(30, max(min(span_s, draft.hours * HOUR_S), 60), 60)
    return hourly_means(np.interp(minutes, seconds, values), 60, draft.hours, where, draft.findings)
