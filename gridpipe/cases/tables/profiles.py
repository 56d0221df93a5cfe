"""Series at any regular step, averaged onto the hours of the horizon."""

import math
import re
from datetime import UTC, datetime

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.cases.files.sheets import Sheet
from gridpipe.cases.findings import Findings, quoted
from gridpipe.cases.tables.cells import is_remark, to_number
from gridpipe.cases.tables.quantities import DAY_S, HOUR_S
from gridpipe.cases.tables.schema import column_key, name_key
from gridpipe.errors import InputError

_COUNTED_IN_S = {
    "hour": HOUR_S,
    "hours": HOUR_S,
    "timeh": HOUR_S,
    "minute": 60.0,
    "timemin": 60.0,
    "times": 1.0,
}
_CLOCK = re.compile(r"(?:(\d{1,3}) days?, )?(\d{1,3}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?", re.IGNORECASE)
_DATED = re.compile(r"(?:\d{1,4}[-./ ]\w{1,9}[-./ ]\d{1,4}|[^\W\d]{3,9}\.? \d{1,2},? \d{4})(?:,?[ T]+(.+))?")
_SERIAL_DAY = re.compile(r"\d{5}([.,]\d+)?")  # a spreadsheet's date that has lost its format


def is_time_column(heading: str) -> bool:
    return column_key(heading) in (*_COUNTED_IN_S, "time", "timestamp", "datetime")


def read_profiles(sheet: Sheet, hours: int, findings: Findings) -> dict[str, Floats]:
    """Every column but that of time, by `name_key`. The first row is the start of the horizon."""
    clock = next((position for position, heading in enumerate(sheet.header) if is_time_column(heading)), None)
    if clock is None or not sheet.lines:
        raise InputError(
            f"{sheet.where}: profiles need a column called hour, minute or time, and a row for each step. "
            "Add them."
        )
    step_s = _step_s(sheet, clock)
    profiles: dict[str, Floats] = {}
    for position, heading in enumerate(sheet.header):
        if position == clock or not heading or is_remark(heading):
            continue
        if name_key(heading) in profiles:
            findings.problem(sheet.where, f"two columns are called {heading}. Rename one of them.")
        values = np.array([_number(sheet, line, position, findings) for line in sheet.lines])
        profiles[name_key(heading)] = hourly_means(values, step_s, hours, sheet.where, findings)
    return profiles


def hourly_means(values: Floats, step_s: float, hours: int, where: str, findings: Findings) -> Floats:
    """Each value holds for one step. A series of whole days repeats if the horizon is longer."""
    covered_s = len(values) * step_s
    if covered_s < hours * HOUR_S - 1:
        if abs(covered_s / DAY_S - max(round(covered_s / DAY_S), 1)) > 1e-5:
            raise InputError(
                f"{where}: the series covers {covered_s / HOUR_S:g} hours but the horizon has {hours}. "
                "Extend it, or lower hours in the agreement."
            )
        findings.notice(where, f"the {covered_s / HOUR_S:g} hours given are repeated to fill {hours}.")
        values = np.tile(values, math.ceil(hours * HOUR_S / covered_s))
    if step_s == HOUR_S:
        return values[:hours]
    area = np.concatenate([[0.0], np.cumsum(values)]) * (step_s / HOUR_S)
    means = np.diff(np.interp(HOUR_S * np.arange(hours + 1), step_s * np.arange(len(area)), area))
    return np.clip(means, values.min(), values.max())  # rounding must not push a mean past a limit


def seconds_of(stamps: list[tuple[str, str]]) -> Floats:
    """Seconds since the first of some clock times or dates with times, each given with its place."""
    seconds: list[float] = []
    day, last = 0, None
    for where, stamp in stamps:
        if (second := _absolute_s(stamp)) is None:
            # Day and month can stand in either order, so any new date is taken as the next day.
            date, clock_s = _date_and_clock(stamp, where)
            day += last is not None and (date != last[0] if date else clock_s < last[1])
            last, second = (date, clock_s), day * DAY_S + clock_s
        seconds.append(second)
    return np.array(seconds) - seconds[0]


def _absolute_s(stamp: str) -> float | None:
    if _SERIAL_DAY.fullmatch(stamp):
        return round(float(stamp.replace(",", ".")) * DAY_S)
    try:
        moment = datetime.fromisoformat(stamp.upper() if "-" in stamp else "")
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def _date_and_clock(stamp: str, where: str) -> tuple[str, float]:
    dated = _DATED.fullmatch(stamp)
    if not (match := _CLOCK.fullmatch((dated[1] or "0:00") if dated else stamp)):
        raise InputError(
            f"{where}: {quoted(stamp)} is not a time. Write 13:30 or 2030-01-31 13:30, "
            "or count in a column called hour or minute."
        )
    days, hours, minutes, seconds = (float(part or 0) for part in match.groups()[:4])
    if match[5]:
        hours = hours % 12 + 12 * (match[5].lower() == "pm")
    return stamp.removesuffix(match[0]).strip(", T"), days * DAY_S + hours * HOUR_S + minutes * 60 + seconds


def _step_s(sheet: Sheet, clock: int) -> float:
    if unit_s := _COUNTED_IN_S.get(column_key(sheet.header[clock])):
        findings = Findings()
        seconds = unit_s * np.array([_number(sheet, line, clock, findings) for line in sheet.lines])
        findings.raise_problems()
    else:
        seconds = seconds_of(
            [(f"{sheet.where}, row {number}", cells[clock]) for number, cells in sheet.lines]
        )
    if len(seconds) == 1:
        return HOUR_S
    steps = np.diff(seconds)
    usual = float(np.median(steps))
    uneven = (np.abs(steps - usual) > 0.02 * usual) | (steps < 1)  # 2% allows for times that were rounded
    if uneven.any():
        at = int(np.argmax(uneven))
        raise InputError(
            f"{sheet.where}, row {sheet.lines[at + 1][0]}: this row comes {steps[at] / 60:g} minutes after "
            f"the one before, and the usual step is {usual / 60:g}. Put the rows in order, at one regular "
            "step of a second or more."
        )
    return float(round(steps.mean()))


def _number(sheet: Sheet, line: tuple[int, list[str]], position: int, findings: Findings) -> float:
    number, cells = line
    return finite_number(
        cells[position], sheet.marks, f"{sheet.where}, row {number}", sheet.header[position], findings
    )


def finite_number(cell: str, marks: str, where: str, column: str, findings: Findings) -> float:
    """One value of a series. After a problem it is 0, so that reading can go on."""
    try:
        if abs(value := to_number(cell, marks)) < 1e30:
            return value
        fault = "which is not a finite number. Fill in the value."
    except ValueError as error:
        fault = str(error) if cell else "but every step needs a value. Fill it in."
    findings.problem(where, f"{column} is {quoted(cell)}, {fault}")
    return 0.0
