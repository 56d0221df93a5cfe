"""The tables of a MATPOWER case, `mpc`, in versions 1 and 2. Columns have the names of MATPOWER's manual."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from gridpipe.cases.files.matlab import Matrix, matlab_number
from gridpipe.cases.files.records import Record, name_unused
from gridpipe.cases.findings import Findings, counted, listed, quoted
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.rows import Row, name_by_ends
from gridpipe.errors import InputError

Line = Record[float]

_BUS = "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
_GEN = "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN {} MU_PMAX MU_PMIN MU_QMAX MU_QMIN"
_GEN_2 = "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF"
_BRANCH = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS {} PF QF PT QT MU_SF MU_ST {}"
_COLUMNS = {
    1: {"bus": _BUS, "gen": _GEN.format(""), "branch": _BRANCH.format("", "")},
    2: {
        "bus": _BUS,
        "gen": _GEN.format(_GEN_2),
        "branch": _BRANCH.format("ANGMIN ANGMAX", "MU_ANGMIN MU_ANGMAX"),
    },
}
_DCLINE = (
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1 "
    "MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT"
)
_DC_FIELDS = {
    "min_mw": "PMIN", "max_mw": "PMAX", "loss_mw": "LOSS0", "loss_fraction": "LOSS1",
    "q_min_from_mvar": "QMINF", "q_max_from_mvar": "QMAXF",
    "q_min_to_mvar": "QMINT", "q_max_to_mvar": "QMAXT",
}  # fmt: skip
_FEWEST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4, "dcline": 17}
_MAY_BE_TEXT = {"bus": (6, 7, 8, 9, 10), "gen": (1, 2, 5, 6)}  # a solved state, areas and base voltages
_BLANKS = {"BUS_AREA": 1, "ZONE": 1, "VM": 1, "VG": 1, "VF": 1, "VT": 1}
_ISOLATED = 4
_PIECEWISE, _POLYNOMIAL = 1, 2


def import_matpower(
    data: dict[str, Matrix],
    path: Path,
    draft: Draft,
    buses: Mapping[str, str] | None = None,
    units: Sequence[str] = (),
) -> None:
    """A converted file may bring its own names: for buses by their numbers, and for units in their order."""
    if missing := [f"mpc.{name}" for name in ("basemva", "bus", "gen", "branch") if name not in data]:
        hint = "This is a gas network." if "junction" in data else "Check that it is whole."
        raise InputError(f"{path}: not a MATPOWER case, since it lacks {listed(missing)}. {hint}")
    _Importer(Record(str(path), data), draft, buses or {}, units).read()


class _Importer:
    def __init__(
        self, data: Record[Matrix], draft: Draft, buses: Mapping[str, str], units: Sequence[str]
    ) -> None:
        self.bus_names, self.unit_names = buses, units
        self.data = data
        self.where = data.place
        self.draft = draft
        self.findings = draft.findings

    def read(self) -> None:
        rows, unreadable = self.draft.rows, Findings()
        version = self._version()
        tables = {
            name: list(
                _records(name, self.data.get(name, Matrix(0)), columns.split(), self.where, unreadable)
            )
            for name, columns in (_COLUMNS[version] | {"dcline": _DCLINE}).items()
        }
        costs = list(_numbers("gencost", self.data.get("gencost", Matrix(0)), self.where, unreadable))
        base_mva = self._base_mva()
        unreadable.raise_problems()

        rows["buses"] = [_bus(line) for line in tables["bus"]]
        rows["lines"] = [_branch(line) for line in tables["branch"]]
        for row in rows["buses"] + rows["lines"] if self.bus_names else ():
            row.update(
                {
                    key: self.bus_names.get(row[key], row[key])
                    for key in ("name", "from_bus", "to_bus")
                    if key in row
                }
            )
        name_by_ends(rows["lines"], "from_bus", "to_bus")
        for row, line in zip(rows["lines"], tables["branch"], strict=True):
            self._rate(row, line)
        ample = max(
            base_mva, 2 * sum(abs(bus["PD"]) + abs(bus["QD"]) + abs(bus["BS"]) for bus in tables["bus"])
        )
        rows["units"] = [
            self._unit(number, line, ample) for number, line in enumerate(tables["gen"], start=1)
        ]
        self._label_units()
        self._add_costs(costs)
        rows["dc_links"] = [self._dc_link(n, line, ample) for n, line in enumerate(tables["dcline"], start=1)]

        for name, lines in tables.items():
            name_unused(lines, f"mpc.{name}", _BLANKS | {"MBASE": base_mva}, self.where, self.findings)
        unused = (f"mpc.{name}" for name, matrix in self.data.unused().items() if matrix.rows)
        self.findings.left_out(self.where, *unused)

    def _tally(self, row: Row, what: str) -> None:
        self.findings.tally(self.where, _noun(row), what, row["name"])

    def _version(self) -> int:
        """Where none is stated, solved flows in the columns of the angle limits show version 1."""
        if (stated := self.data.get("version", Matrix(0)).scalar.removesuffix(".0")) in ("1", "2"):
            return int(stated)
        if stated:
            self.findings.notice(self.where, f"its version is {quoted(stated)}, and it is read as version 2.")
        gen, branch = (max((len(row) for _, row in self.data[t].rows), default=0) for t in ("gen", "branch"))
        return 1 if not stated and gen < 21 and branch in (15, 17) else 2

    def _base_mva(self) -> float:
        matrix, settings = self.data["basemva"], self.draft.settings
        try:
            base_mva = matlab_number(matrix.scalar)
        except ValueError:
            base_mva = math.nan
        if not 1e-9 < base_mva < 1e9:
            raise InputError(
                f"{matrix.place(self.where, matrix.line)}: baseMVA is {quoted(matrix.scalar)}. "
                "Give a positive number."
            )
        if settings["base_mva"] not in (None, base_mva):
            self.findings.notice(
                self.where,
                f"its impedances are for {base_mva:g} MVA, but are taken on the case's base_mva of "
                f"{settings['base_mva']:g}.",
            )
        settings["base_mva"] = settings["base_mva"] or base_mva
        return base_mva

    def _rate(self, row: Row, line: Line) -> None:
        """The larger of rates B and C holds after an outage."""
        normal, emergency = line["RATE_A"], max(line.peek("RATE_B", 0), line.peek("RATE_C", 0))
        if normal:
            row["rating_mva"] = normal
        if emergency > normal:
            row["emergency_rating_mva"] = emergency
        for rate in ("RATE_B", "RATE_C"):
            if line.peek(rate, 0) in (normal, max(normal, emergency)):
                line.use(rate)
        if not row["in_service"]:
            self._tally(row, "switched off and left out")
        elif not normal:
            self._tally(row, "with a rating of 0, taken as unlimited" + " until an outage" * (emergency > 0))
        elif emergency < normal and "emergency_rating_factor" not in self.draft.settings.typed:
            self._tally(row, "with no rate B or C as high as rate A, so rate A also holds after an outage")

    def _unit(self, number: int, line: Line, ample: float) -> Row:
        name = self.unit_names[number - 1] if self.unit_names else f"G{number}"
        bus = _bus_name(line["GEN_BUS"])
        row = Row(line.place, {"name": name, "bus": self.bus_names.get(bus, bus)})
        row["in_service"] = line["GEN_STATUS"] > 0
        limits = {"p_min_mw": "PMIN", "p_max_mw": "PMAX", "q_min_mvar": "QMIN", "q_max_mvar": "QMAX"}
        for ours, theirs in limits.items():
            row[ours] = math.copysign(ample, line[theirs]) if math.isinf(line[theirs]) else line[theirs]
        if line.peek("RAMP_30", 0) > 0:
            row["ramp_up_mw"] = 2 * line["RAMP_30"]
        if line.peek("RAMP_10", 0) > 0:
            row["corrective_up_mw"] = row["corrective_down_mw"] = line["RAMP_10"]
        if not row["in_service"]:
            self._tally(row, "switched off and left out")
        elif any(math.isinf(line[limit]) for limit in limits.values()):
            self._tally(row, f"with an infinite limit, taken as {ample:g} MW or Mvar")
        if row["p_min_mw"] < 0 and row["p_max_mw"] == 0:
            self._hold_power_factor(row)
        return row

    def _hold_power_factor(self, load: Row) -> None:
        """A dispatchable load keeps the ratio of its one reactive limit to its demand."""
        limits = [limit for limit in (load["q_min_mvar"], load["q_max_mvar"]) if limit]
        if len(limits) == 1:
            load["mvar_per_mw"] = limits[0] / load["p_min_mw"]
        elif limits and load["in_service"]:
            self._tally(load, "taken as a load with a free power factor, since neither QMIN nor QMAX is 0")

    def _label_units(self) -> None:
        """Names serve only to find a unit's counterpart in a commitment file."""
        units = self.draft.rows["units"]
        for unit, (_, cells) in zip(units, self.data.peek("gen_name", Matrix(0)).rows, strict=False):
            unit["label"] = cells[0]
        for unit, (_, cells) in zip(units, self.data.get("genfuel", Matrix(0)).rows, strict=False):
            if cells[0].lower() in ("wind", "solar"):
                unit["kind"] = cells[0].lower()
            else:
                self.findings.left_out(self.where, "mpc.genfuel (all but wind and solar)")

    def _add_costs(self, lines: list[tuple[str, list[float]]]) -> None:
        units = self.draft.rows["units"]
        if not lines:
            self.findings.notice(
                self.where, "it gives no costs, so units are free unless a table gives some."
            )
        elif len(lines) == 2 * len(units):
            self.findings.left_out(self.where, "mpc.gencost (the costs of reactive power)")
        elif len(lines) != len(units):
            raise InputError(
                f"{lines[0][0]}: mpc.gencost has {counted(len(lines), 'row')} for "
                f"{counted(len(units), 'unit')}. Give one for each, also for those that are switched off."
            )
        for unit, (place, numbers) in zip(units, lines, strict=False):
            self._add_cost(unit, place, *numbers)

    def _add_cost(
        self,
        unit: Row,
        place: str,
        model: float,
        startup: float,
        shutdown: float,
        count: float,
        *terms: float,
    ) -> None:
        needed = count * (2 if model == _PIECEWISE else 1)
        if model not in (_PIECEWISE, _POLYNOMIAL) or count % 1 or not 0 <= needed <= len(terms):
            self.findings.problem(
                place,
                f"the cost of {unit['name']} has model {model:g} and n = {count:g} with {len(terms)} values. "
                "Give model 1 and n points, or model 2 and n coefficients.",
            )
            return
        unit.update(startup_cost=startup, shutdown_cost=max(shutdown, 0.0))
        if shutdown < 0:
            self._tally(unit, "with a negative shut-down cost, taken as 0")
        if any(terms[int(needed) :]):
            self._tally(unit, "with more values in mpc.gencost than its NCOST, which are left out")
        terms = terms[: int(needed)]
        if model == _PIECEWISE:
            self.draft.rows["costs"] += [
                Row(place, {"unit": unit["name"], "p_mw": mw, "cost_per_h": cost})
                for mw, cost in zip(terms[::2], terms[1::2], strict=True)
            ]
            return
        *higher, square, linear, constant = 0.0, 0.0, 0.0, *terms
        unit.update(cost_per_mw2h=square, cost_per_mwh=linear, no_load_cost_per_h=constant)
        if any(higher) and unit["in_service"]:
            self.findings.problem(
                place, f"the cost of {unit['name']} is cubic or higher. Give a quadratic or piecewise cost."
            )

    def _dc_link(self, number: int, line: Line, ample: float) -> Row:
        row = Row(line.place, {"name": f"DC{number}", "in_service": line["BR_STATUS"] > 0})
        for ours, theirs in (("from_bus", "F_BUS"), ("to_bus", "T_BUS")):
            row[ours] = self.bus_names.get(_bus_name(line[theirs]), _bus_name(line[theirs]))
        for ours, theirs in _DC_FIELDS.items():
            row[ours] = math.copysign(ample, line[theirs]) if math.isinf(line[theirs]) else line[theirs]
        if not row["in_service"]:
            self._tally(row, "switched off and left out")
        elif row["min_mw"] < 0 < row["loss_fraction"]:
            self._tally(
                row, "taken to lose power in both directions, where MATPOWER's would gain it backward"
            )
        return row


def drop_isolated(draft: Draft, where: str) -> None:
    """A bus of type 4 takes its branches and units with it, as in MATPOWER."""
    rows = draft.rows
    isolated = {bus["name"] for bus in rows["buses"] if not bus["in_service"]}
    attached = set()
    for row in rows["lines"] + rows["units"] + rows["dc_links"] + rows["storage_units"]:
        ends = {row[end] for end in ("from_bus", "to_bus", "bus") if end in row}
        if row["in_service"] and not ends.isdisjoint(isolated):
            row["in_service"] = False
            draft.findings.tally(where, _noun(row), "at an isolated bus and left out", row["name"])
        elif row["in_service"]:
            attached |= ends
    for bus in rows["buses"]:
        has_load = bool(np.any(bus["load_mw"]))
        if not bus["in_service"] or (bus["name"] not in attached and not has_load):
            bus["in_service"] = False
            draft.findings.tally(
                where, "bus", "isolated and left out" + ", load and all" * has_load, bus["name"]
            )


def _noun(row: Row) -> str:
    return "unit" if "bus" in row else "DC link" if "max_mw" in row else "branch"


def _records(name: str, matrix: Matrix, columns: list[str], where: str, findings: Findings) -> Iterator[Line]:
    for place, numbers in _numbers(name, matrix, where, findings):
        further = [f"column {number + 1}" for number in range(len(columns), len(numbers))]
        yield Record(place, dict(zip(columns + further, numbers, strict=False)))


def _numbers(name: str, matrix: Matrix, where: str, findings: Findings) -> Iterator[tuple[str, list[float]]]:
    widths = Counter(len(cells) for _, cells in matrix.rows)
    usual = max([_FEWEST_COLUMNS[name]] + [width for width, _ in widths.most_common(1) if name != "gencost"])
    for line, cells in matrix.rows:
        place = matrix.place(where, line)
        if len(cells) < usual or (len(cells) > usual and name != "gencost"):
            findings.problem(
                place,
                f"this row of mpc.{name} has {counted(len(cells), 'value')} where {usual} are expected. "
                "Look for a missing value, a stray space or a decimal comma.",
            )
            continue
        numbers = []
        for column, cell in enumerate(cells):
            try:
                numbers.append(matlab_number(cell))
            except ValueError:
                numbers.append(math.nan)
            if numbers[-1] != numbers[-1] and column not in _MAY_BE_TEXT.get(name, ()):
                findings.problem(
                    place,
                    f"column {column + 1} of mpc.{name} is {quoted(cell)}, which is not a number. Give one.",
                )
        yield place, numbers


def _bus_name(number: float) -> str:
    return f"{number:.15g}"


def _bus(line: Line) -> Row:
    """Types 1 to 3 tell a power flow what to hold fixed, and mean nothing to an optimal one."""
    return Row(line.place, {
        "name": _bus_name(line["BUS_I"]), "in_service": line["BUS_TYPE"] != _ISOLATED,
        "v_min_pu": line["VMIN"], "v_max_pu": line["VMAX"], "load_mw": line["PD"], "load_mvar": line["QD"],
        "shunt_mw": line["GS"], "shunt_mvar": line["BS"],
    })  # fmt: skip


def _branch(line: Line) -> Row:
    row = Row(line.place, {
        "from_bus": _bus_name(line["F_BUS"]), "to_bus": _bus_name(line["T_BUS"]),
        "in_service": line["BR_STATUS"] > 0, "r_pu": line["BR_R"], "x_pu": line["BR_X"], "b_pu": line["BR_B"],
        "tap": line["TAP"] or 1.0, "shift_rad": math.radians(line["SHIFT"]),
    })  # fmt: skip
    low, high = line.get("ANGMIN", 0.0), line.get("ANGMAX", 0.0)
    if low or high:  # MATPOWER takes a pair of zeros, or anything from 360 degrees on, as no limit
        row["angle_min_rad"] = math.radians(low) if low > -360 else -math.inf
        row["angle_max_rad"] = math.radians(high) if high < 360 else math.inf
    return row
