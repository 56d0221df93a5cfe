"""MATPOWER case files, versions 1 and 2."""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.files.matlab import Matrix, matlab_number, read_matlab
from gridpipe.cases.findings import Findings, counted, listed, quoted
from gridpipe.cases.power.assemble import assemble
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.schema import SETTINGS, TABLES
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.rows import Row, name_by_ends
from gridpipe.errors import InputError

Line = tuple[str, list[float]]  # a row's place and its numbers

_FEWEST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4}
_UNUSED_COLUMNS = {"bus": (6, 7, 8, 9, 10), "gen": (1, 2, 5, 6)}  # a solved state, areas and base voltages
_READ = {"version", "basemva", "genfuel", *_FEWEST_COLUMNS}
_ISOLATED = 4
_PIECEWISE, _POLYNOMIAL = 1, 2


def read_matpower(path: Path | str) -> PowerCase:
    """One hour, with every unit that is in service on, as in an optimal power flow."""
    draft = Draft(Path(path), 1, SETTINGS, TABLES)
    draft.read_settings({}, {})
    import_matpower(Path(path), draft)
    for unit in draft.rows["units"]:
        unit.update(must_run=True, kind="thermal")
    off = {unit["name"] for unit in draft.rows["units"] if not unit["in_service"]}
    draft.rows["costs"] = [row for row in draft.rows["costs"] if row["unit"] not in off]
    return assemble(draft, Agreement(hours=1))


def import_matpower(path: Path, draft: Draft) -> None:
    findings = draft.findings
    data = read_matlab(path, findings)
    if missing := [f"mpc.{name}" for name in ("basemva", "bus", "gen", "branch") if name not in data]:
        hint = "This is a gas network." if "junction" in data else "Check that it is whole."
        raise InputError(f"{path}: not a MATPOWER case, since it lacks {listed(missing)}. {hint}")
    unreadable = Findings()
    tables = {
        name: list(_numbers(name, data[name], path, unreadable)) for name in _FEWEST_COLUMNS if name in data
    }
    base_mva = _base_mva(data["basemva"], path)
    unreadable.raise_problems()
    draft.settings["base_mva"] = draft.settings["base_mva"] or base_mva

    notes: Counter[str] = Counter()
    rows = draft.rows
    rows["buses"] = [_bus(line) for line in tables["bus"]]
    rows["lines"] = [_branch(line, notes) for line in tables["branch"]]
    name_by_ends(rows["lines"], "from_bus", "to_bus")
    ample_mvar = max(base_mva, 2 * sum(abs(bus[2]) + abs(bus[3]) + abs(bus[5]) for _, bus in tables["bus"]))
    rows["units"] = [
        _unit(number, line, ample_mvar, notes) for number, line in enumerate(tables["gen"], start=1)
    ]
    for unit, (_, fuel) in zip(rows["units"], data.get("genfuel", Matrix(0)).rows, strict=False):
        if fuel[0].lower() in ("wind", "solar"):
            unit["kind"] = fuel[0].lower()
    _add_costs(tables.get("gencost", []), path, draft, notes)
    _drop_isolated(draft, notes)

    for note, count in notes.items():
        noun, _, what = note.partition(": ")
        findings.notice(str(path), f"{counted(count, noun)} {what}.")
    if others := [f"mpc.{name}" for name, matrix in data.items() if name not in _READ and matrix.rows]:
        findings.notice(str(path), f"left out: {listed(others, 20)}.")


def _base_mva(matrix: Matrix, path: Path) -> float:
    try:
        if 1e-9 < (base_mva := matlab_number(matrix.scalar)) < 1e9:
            return base_mva
    except ValueError:
        pass
    raise InputError(
        f"{path}, line {matrix.line}: baseMVA is {quoted(matrix.scalar)}. Give a positive number."
    )


def _numbers(name: str, matrix: Matrix, path: Path, findings: Findings) -> Iterator[Line]:
    widths = Counter(len(cells) for _, cells in matrix.rows)
    usual = max([_FEWEST_COLUMNS[name]] + [width for width, _ in widths.most_common(1) if name != "gencost"])
    for line, cells in matrix.rows:
        place = f"{path}, line {line}"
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
            if numbers[-1] != numbers[-1] and column not in _UNUSED_COLUMNS.get(name, ()):
                findings.problem(
                    place,
                    f"column {column + 1} of mpc.{name} is {quoted(cell)}, which is not a number. Give one.",
                )
        yield place, numbers


def _bus_name(number: float) -> str:
    return f"{number:.15g}"


def _bus(line: Line) -> Row:
    place, (number, kind, load_mw, load_mvar, shunt_mw, shunt_mvar, _, _, _, _, _, v_max, v_min, *_) = line
    return Row(place, {
        "name": _bus_name(number), "in_service": kind != _ISOLATED, "v_min_pu": v_min, "v_max_pu": v_max,
        "load_mw": load_mw, "load_mvar": load_mvar, "shunt_mw": shunt_mw, "shunt_mvar": shunt_mvar,
    })  # fmt: skip


def _branch(line: Line, notes: Counter[str]) -> Row:
    place, (start, end, r, x, b, rate_a, rate_b, rate_c, tap, shift, status, *rest) = line
    row = Row(place, {
        "from_bus": _bus_name(start), "to_bus": _bus_name(end), "in_service": status > 0,
        "r_pu": r, "x_pu": x, "b_pu": b, "tap": tap or 1.0, "shift_rad": math.radians(shift),
    })  # fmt: skip
    if rate_a:
        row["rating_mva"] = rate_a
        if max(rate_b, rate_c) > rate_a:
            row["emergency_rating_mva"] = max(rate_b, rate_c)
    low, high, *_ = *rest, 0.0, 0.0
    if low or high:  # MATPOWER takes a pair of zeros, or anything from 360 degrees on, as no limit
        row["angle_min_rad"] = math.radians(low) if low > -360 else -math.inf
        row["angle_max_rad"] = math.radians(high) if high < 360 else math.inf
    if status <= 0:
        notes["branch: switched off and left out"] += 1
    elif not rate_a:
        notes["branch: with a rating of 0, taken as unlimited"] += 1
    return row


def _unit(number: int, line: Line, ample_mvar: float, notes: Counter[str]) -> Row:
    place, (bus, _, _, q_max, q_min, _, _, status, p_max, p_min, *rest) = line
    row = Row(place, {
        "name": f"G{number}", "bus": _bus_name(bus), "in_service": status > 0, "p_min_mw": p_min,
        "p_max_mw": ample_mvar if p_max == math.inf else p_max,
        "q_min_mvar": -ample_mvar if q_min == -math.inf else q_min,
        "q_max_mvar": ample_mvar if q_max == math.inf else q_max,
    })  # fmt: skip
    ramp_10, ramp_30, *_ = *rest[7:9], 0.0, 0.0
    if ramp_30 > 0:
        row["ramp_up_mw"] = 2 * ramp_30
    if ramp_10 > 0:
        row["corrective_up_mw"] = row["corrective_down_mw"] = ramp_10
    if status <= 0:
        notes["unit: switched off and left out"] += 1
        return row
    if math.inf in (p_max, q_max, -q_min):
        notes[f"unit: with an infinite limit, taken as {ample_mvar:g} MW or Mvar"] += 1
    if any(rest[:6]):
        notes["unit: with a P-Q capability curve, of which only the outer limits are kept"] += 1
    if p_min < 0 and p_max == 0:
        notes["dispatchable load: taken as units with negative output and a free power factor"] += 1
    return row


def _add_costs(lines: list[Line], path: Path, draft: Draft, notes: Counter[str]) -> None:
    units = draft.rows["units"]
    if not lines:
        draft.findings.notice(
            str(path), "there is no mpc.gencost, so units are free unless a table gives costs."
        )
    elif len(lines) == 2 * len(units):
        draft.findings.notice(str(path), "the costs of reactive power are left out.")
    elif len(lines) != len(units):
        raise InputError(
            f"{lines[0][0]}: mpc.gencost has {counted(len(lines), 'row')} for {counted(len(units), 'unit')}. "
            "Give one for each, also for those that are switched off."
        )
    for unit, (place, (model, startup, shutdown, count, *terms)) in zip(units, lines, strict=False):
        needed = count * (2 if model == _PIECEWISE else 1)
        unit["startup_cost"] = startup
        if shutdown and unit["in_service"]:
            notes["unit: with a shut-down cost, which is left out"] += 1
        if model not in (_PIECEWISE, _POLYNOMIAL) or count % 1 or not 0 <= needed <= len(terms):
            draft.findings.problem(
                place,
                f"the cost of {unit['name']} has model {model:g} and n = {count:g} with {len(terms)} values. "
                "Give model 1 and n points, or model 2 and n coefficients.",
            )
        elif model == _PIECEWISE:
            points = zip(terms[: int(needed) : 2], terms[1 : int(needed) : 2], strict=True)
            draft.rows["costs"] += [
                Row(place, {"unit": unit["name"], "p_mw": p, "cost_per_h": c}) for p, c in points
            ]
        else:
            *higher, square, linear, constant = 0.0, 0.0, 0.0, *terms[: int(needed)]
            unit.update(cost_per_mw2h=square, cost_per_mwh=linear, no_load_cost_per_h=constant)
            if any(higher) and unit["in_service"]:
                draft.findings.problem(
                    place,
                    f"the cost of {unit['name']} is cubic or higher. Give a quadratic or piecewise cost.",
                )


def _drop_isolated(draft: Draft, notes: Counter[str]) -> None:
    """A bus of type 4 takes its branches and units with it, as in MATPOWER."""
    isolated = {bus["name"] for bus in draft.rows["buses"] if not bus["in_service"]}
    attached = set()
    for row in draft.rows["lines"] + draft.rows["units"]:
        ends = {row[end] for end in ("from_bus", "to_bus", "bus") if end in row}
        if row["in_service"] and not ends.isdisjoint(isolated):
            row["in_service"] = False
            notes[f"{'unit' if 'bus' in row else 'branch'}: at an isolated bus and left out"] += 1
        elif row["in_service"]:
            attached |= ends
    for bus in draft.rows["buses"]:
        if not bus["in_service"] or (bus["name"] not in attached and not bus["load_mw"]):
            bus["in_service"] = False
            notes["bus: isolated and left out" + (", load and all" if bus["load_mw"] else "")] += 1
