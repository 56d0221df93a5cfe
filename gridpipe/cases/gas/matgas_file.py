"""A matgas file and its time series as records in SI units."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.cases.files.matlab import Matrix, matlab_number, read_matlab
from gridpipe.cases.files.records import Record
from gridpipe.cases.files.sheets import read_sheet
from gridpipe.cases.findings import Findings, listed, quoted
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.profiles import finite_number, hourly_means, seconds_of
from gridpipe.cases.tables.quantities import (
    ATMOSPHERE_PA,
    DAY_S,
    FLOW,
    HORSEPOWER_W,
    HOUR_S,
    INCH_M,
    MILE_M,
    PSI_PA,
)
from gridpipe.cases.tables.schema import column_key, name_key
from gridpipe.cases.tables.stamps import parse_stamp
from gridpipe.cases.tables.time_columns import Times
from gridpipe.cases.tables.timeline import timeline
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
_EXTENSIONS = ("elevation", "is_bidirectional")  # columns that any table may have beyond its own
_SERIES_COLUMNS = ("timestamp", "componenttype", "componentid", "parameter", "value")
_GAS_CONSTANT = 8.314
_AIR_KG_PER_MOL = 0.02896


class Component(Record[Any]):
    """One row of a table, in SI units, with the time series of its parameters."""

    def __init__(self, place: str, values: dict[str, Any]) -> None:
        super().__init__(place, values)
        self.on = bool(self.get("status", 1))
        self.timed: dict[str, Floats] = {}
        self.series = Record(place, self.timed)

    def hourly(self, field: str, default: float | None = None) -> Any:
        """The parameter's series if it has one, or else its value."""
        return self.series.get(field, self.get(field, default))


@dataclass(frozen=True)
class Matgas:
    records: dict[str, list[Component]]
    density_kg_m3: float
    sound_speed_m_s: float
    heat_capacity_ratio: float | None
    fuel_kg_per_j: float | None  # what GasPowerModels multiplies a heat rate by


def read_matgas(path: Path, findings: Findings, density_kg_m3: float | None = None) -> Matgas:
    """Names the tables and constants that are left out. Its caller names the components' unused fields."""
    data = read_matlab(path, findings)
    if "junction" not in data:
        hint = "This is a power grid." if "bus" in data else "Check that it is whole."
        raise InputError(f"{path}: not a matgas network, since it lacks mgc.junction. {hint}")
    constants = _Constants(Record(str(path), data), findings)
    density_kg_m3 = density_kg_m3 or constants.density_kg_m3()
    scales, unreadable = constants.scales(density_kg_m3), Findings()
    records = {name: _components(name, constants.data, path, scales, unreadable) for name in _COLUMNS}
    unreadable.raise_problems()
    fuel = ratio = None
    if "energy_factor" in data:
        fuel = constants.get("energy_factor") * density_kg_m3 * (scales["flow"] if constants.per_unit else 1)
    if "specific_heat_capacity_ratio" in data:
        ratio = constants.get("specific_heat_capacity_ratio")
    network = Matgas(records, density_kg_m3, constants.sound_speed_m_s(), ratio, fuel)
    findings.left_out(str(path), *(f"mgc.{name}" for name, x in constants.data.unused().items() if x.rows))
    return network


class _Constants:
    def __init__(self, data: Record[Matrix], findings: Findings) -> None:
        self.data, self._path, self._findings = data, data.place, findings
        flags = (data.get(key, Matrix(0)).scalar.lower() for key in ("is_per_unit", "per_unit"))
        self.per_unit = not {"1", "1.0", "true"}.isdisjoint(list(flags))
        self._units = data.get("units", Matrix(0)).scalar.lower()
        if self._units not in ("si", "usc", "english"):
            raise InputError(
                f"{self._path}: mgc.units is {quoted(self._units)}. Write mgc.units = 'si'; or 'usc'."
            )

    def get(self, name: str, default: float | None = None) -> float:
        if name not in self.data:
            if default is None:
                raise InputError(f"{self._path}: mgc.{name} is missing, and needed to read the rest. Add it.")
            return default
        matrix = self.data[name]
        try:
            if 1e-20 < (value := matlab_number(matrix.scalar)) < 1e20:
                return value
        except ValueError:
            pass
        raise InputError(
            f"{self._path}, line {matrix.line}: {name} is {quoted(matrix.scalar)}. Give a positive number."
        )

    def density_kg_m3(self) -> float:
        """As in GasModels, a standard cubic foot weighs what the gas's gravity and temperature give."""
        derivable = "gas_specific_gravity" in self.data and "temperature" in self.data
        if "standard_density" in self.data and (self._units == "si" or not derivable):
            return self.get("standard_density")
        molar_mass = self.get("gas_specific_gravity") * _AIR_KG_PER_MOL
        density = ATMOSPHERE_PA * molar_mass / (self.get("r", _GAS_CONSTANT) * self.get("temperature"))
        if "standard_density" in self.data:
            self._findings.notice(
                self._path,
                f"standard cubic feet are weighed at {density:.4g} kg/m³, from gas_specific_gravity and "
                "temperature, as GasModels does. Set standard_density_kg_m3 to use another density.",
            )
        return density

    def sound_speed_m_s(self) -> float:
        if "sound_speed" in self.data:
            return self.get("sound_speed")
        if "gas_molar_mass" in self.data:
            molar_mass = self.get("gas_molar_mass")
        else:
            molar_mass = self.get("gas_specific_gravity") * _AIR_KG_PER_MOL
        return math.sqrt(self.get("r", _GAS_CONSTANT) * self.get("temperature") / molar_mass)

    def scales(self, density_kg_m3: float) -> dict[str, float]:
        """SI units for each unit of the file. Base values are in the file's own units."""
        pressure, length, diameter, flow, seconds, power = 1.0, 1.0, 1.0, 1.0, 1.0, 1.0
        if self._units != "si":
            pressure, length, diameter, seconds, power = PSI_PA, MILE_M, INCH_M, DAY_S, HORSEPOWER_W
            flow = FLOW["mmscfd"].scale * density_kg_m3
        priced_s = seconds
        if self.per_unit:
            pressure *= self.get("base_pressure")
            length *= self.get("base_length")
            flow *= self.get("base_flow")
            diameter, seconds = 1.0, length / self.sound_speed_m_s()
            power *= self.get("base_flow")
        return {
            "pressure": pressure,
            "length": length,
            "diameter": diameter,
            "elevation": length,
            "flow": flow,
            "mass": flow * seconds,
            "price": 1 / (flow * priced_s),  # per kg or per MMSCF
            "power_max": power,
        }


def _scale(column: str, scales: dict[str, float]) -> float:
    if column.startswith("p_") or "_p_" in column:
        return scales["pressure"]
    if column.startswith(("flow_", "injection_", "withdrawal_")):
        return scales["flow"]
    if column.endswith("_price"):
        return scales["price"]
    return scales["mass"] if column.endswith("_capacity") else scales.get(column, 1.0)


def _named_columns(matrix: Matrix) -> list[str]:
    return matrix.comment.lower().replace("%column_names%", "").replace(",", " ").lstrip("% \t").split()


def _header(name: str, matrix: Matrix) -> list[str]:
    """The comment above a table names its columns, if it holds at least those that must be there."""
    required, optional = (names.split() for names in _COLUMNS[name])
    words = _named_columns(matrix)
    standard = required + optional
    named = "%column_names%" in matrix.comment.lower() or (
        words[:1] == ["id"] and set(required) <= set(words)
    )
    return words if named and words != standard[: len(words)] else standard


def _cells(header: list[str], cells: list[str]) -> dict[str, str]:
    return {header[n] if n < len(header) else f"column {n + 1}": cell for n, cell in enumerate(cells)}


def _components(
    name: str, data: Record[Matrix], path: Path, scales: dict[str, float], findings: Findings
) -> list[Component]:
    """The rows of a table, with those of its extension `NAME_data` if that has one for each."""
    matrix, extension = data.get(name, Matrix(0)), data.peek(f"{name}_data", Matrix(0))
    header = _header(name, matrix)
    (required, optional) = (names.split() for names in _COLUMNS[name])
    rows = [(f"{path}, line {line}", _cells(header, cells)) for line, cells in matrix.rows]
    if len(extension.rows) == len(rows) and "%column_names%" in extension.comment.lower():
        data.use(f"{name}_data")
        for (_, given), (_, cells) in zip(rows, extension.rows, strict=True):
            given |= _cells(_named_columns(extension), cells)
    components = []
    for place, given in rows:
        if missing := [column for column in required if column not in given]:
            findings.problem(place, f"this row of mgc.{name} lacks {listed(missing)}. Fill it in.")
        values: dict[str, Any] = dict(given)
        for column, cell in given.items():
            try:
                if math.isnan(value := matlab_number(cell)):
                    raise ValueError
                values[column] = f"{value:.15g}" if column in _IDS else value * _scale(column, scales)
            except ValueError:
                if column in (*required, *optional, *_EXTENSIONS):
                    findings.problem(place, f"{column} is {quoted(cell)}, which is not a number. Give one.")
        components.append(Component(place, values))
    return components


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
    english, flow = "#english" in sheet.title.lower(), FLOW["mmscfd"].scale * density_kg_m3
    column = keys.index("timestamp")
    stamps = [(f"{sheet.where}, row {number}", cells[column]) for number, cells in sheet.lines]
    samples, seconds = defaultdict(list), _seconds(stamps)
    for (place, _), second, (_, cells) in zip(stamps, seconds, sheet.lines, strict=True):
        kind, identifier, parameter, value = (cells[keys.index(key)] for key in _SERIES_COLUMNS[1:])
        scale = 1.0 if not english else 1 / (flow * DAY_S) if parameter.lower().endswith("_price") else flow
        number = scale * finite_number(value, sheet.marks, place, "value", draft.findings)
        samples[kind.lower(), name_key(identifier), parameter.lower()].append((place, second, number))
    place, first = stamps[int(seconds.argmin())]
    line = timeline(
        Times(set(), [parse_stamp(first, place)], False, False),
        np.zeros(1, bool),
        draft.start,
        sheet.where,
        draft.findings,
    )
    skipped_s = replace(line, step_s=max(seconds.max(), HOUR_S)).skipped_s(draft.start, draft.findings)
    return {key: _hourly(series, skipped_s, sheet.where, draft) for key, series in samples.items()}


def _seconds(stamps: list[tuple[str, str]]) -> Floats:
    """Since the earliest. The parameters' samples may follow each other or be interleaved."""
    places = {text: place for place, text in stamps}
    seconds = seconds_of([(place, text) for text, place in places.items()])
    by_text = dict(zip(places, seconds - seconds.min(), strict=True))
    return np.array([by_text[text] for _, text in stamps])


def apply_time_series(path: Path, network: Matgas, draft: Draft) -> None:
    known = {(kind, record["id"]): record for kind, records in network.records.items() for record in records}
    for (kind, identifier, parameter), hourly in read_time_series(path, network.density_kg_m3, draft).items():
        if (kind, identifier) not in known:
            draft.findings.problem(
                str(path), f"the network has no {quoted(kind + ' ' + identifier)}. Correct the type or id."
            )
        else:
            known[kind, identifier].timed[parameter] = hourly


def _hourly(series: list[tuple[str, float, float]], skipped_s: float, where: str, draft: Draft) -> Floats:
    series = sorted(series, key=lambda sample: sample[1])
    seconds, values = np.array([sample[1:] for sample in series]).T
    if len(twice := np.flatnonzero(np.diff(seconds) == 0)):
        raise InputError(f"{series[twice[0] + 1][0]}: this time is given twice for one parameter. Keep one.")
    if len(series) == 1:
        return np.full(draft.hours, values[0])
    span_s = seconds[-1] if seconds[-1] % DAY_S == 0 else 2 * seconds[-1] - seconds[-2]
    if draft.start is None and seconds[-1] > draft.hours * HOUR_S:
        hours = f"the first {draft.hours} of its {seconds[-1] / HOUR_S:g} hours are taken"
        draft.findings.notice(where, f"{hours}. Set start to take others.")
    minutes = np.arange(30, max(min(span_s, skipped_s + draft.hours * HOUR_S), 60), 60)
    return hourly_means(
        np.interp(minutes, seconds, values), 60, draft.hours, where, draft.findings, skipped_s
    )
