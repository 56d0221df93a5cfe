"""The rows of a series in the order of time, and those of them that the horizon takes."""

import re
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from typing import NamedTuple

import numpy as np

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.findings import Findings, quoted
from gridpipe.cases.tables.quantities import DAY_S, HOUR_S
from gridpipe.cases.tables.stamps import Stamp, parse_stamp, readings, shown
from gridpipe.cases.tables.time_columns import Times
from gridpipe.errors import InputError

_CHANGE_MONTHS = (3, 4, 9, 10, 11)  # in which some country moves its clocks


class Start(NamedTuple):
    """The setting: a day, a time of day or both, or else a number of hours to skip."""

    text: str
    day: int | None = None
    clock_s: float | None = None
    offset_s: float | None = None
    skip_h: int = 0


def parse_start(value: object, where: str) -> Start:
    text = str(value).strip()
    if re.fullmatch(r"[1-9]\d{0,5}(\.0)?", text):
        return Start(text, skip_h=int(float(text)) - 1)
    try:
        stamp = parse_stamp(text, where)
        (days,) = readings([stamp.date]).values() if stamp.date else [{}]
    except (InputError, ValueError):
        raise InputError(
            f"{where}: start is {quoted(text)}, which is no plain date or time. Write 2030-07-06, "
            "2030-07-06 06:00, or the number of the first hour to take."
        ) from None
    return Start(text, days.get(stamp.date), stamp.clock_s, stamp.offset_s)


class Beginning(NamedTuple):
    """When hour 1 begins, as far as a file tells."""

    where: str
    wall_s: float
    is_dated: bool
    offset_s: float | None

    def __str__(self) -> str:
        zone = "" if self.offset_s is None else f" UTC{self.offset_s / HOUR_S:+g}".removesuffix("+0")
        return shown(self.wall_s, self.is_dated) + zone

    def differs_from(self, other: "Beginning") -> bool:
        gap_s = self.wall_s - other.wall_s
        if self.offset_s is not None and other.offset_s is not None:
            gap_s -= self.offset_s - other.offset_s
        return round(gap_s if self.is_dated and other.is_dated else gap_s % DAY_S) != 0


def compare_beginnings(beginnings: list[Beginning], findings: Findings) -> None:
    for other in beginnings[1:]:
        if other.differs_from(first := beginnings[0]):
            findings.notice(
                other.where,
                f"hour 1 begins at {other} here, but at {first} in {first.where}. Set start to line them up.",
            )


@dataclass(frozen=True)
class Timeline:
    """Arrays have an entry for each row, from the earliest on."""

    where: str
    rows: Ints  # positions in the file
    wall_s: Floats  # the beginning of its step, on the file's own clock and calendar
    offset_s: Floats  # from UTC; NaN if the file gives none
    elapsed_s: Floats  # the same moments on a clock that is never moved
    step_s: float
    is_dated: bool
    is_count: bool

    def skipped_s(self, start: Start | None, findings: Findings) -> float:
        """The time from the first row to the beginning of the horizon."""
        if start is None or start.clock_s is None:
            return HOUR_S * start.skip_h if start else 0.0
        if self.is_count:
            findings.notice(
                self.where, f"it has no dates or times, so its first row is taken for {start.text}."
            )
            return 0.0
        if not self.is_dated or start.day is None:
            if start.day is not None:
                findings.notice(self.where, f"it has no dates, so its first day is taken for {start.text}.")
            return float((start.clock_s - self.wall_s[0]) % DAY_S)
        wanted_s = start.day * DAY_S + start.clock_s
        if start.offset_s is not None and np.isnan(self.offset_s[0]):
            findings.notice(self.where, "it names no time zone, so it is taken to be in that of start.")
        into_s = wanted_s - self.wall_s
        if start.offset_s is not None:
            into_s += np.nan_to_num(self.offset_s - start.offset_s)
        if not (holds := (into_s > -1) & (into_s < self.step_s - 0.5)).any():
            raise InputError(
                f"{self.where}: no row is for {start.text}. The series runs from "
                f"{shown(self.wall_s[0], True)} to {shown(self.wall_s[-1] + self.step_s, True)}. "
                "Choose a start that it has."
            )
        row = int(holds.argmax())
        return float(self.elapsed_s[row] - self.elapsed_s[0] + max(into_s[row], 0))

    def beginning(self, row: int, into_s: float) -> Beginning | None:
        offset_s = None if np.isnan(self.offset_s[row]) else float(self.offset_s[row])
        wall_s = float(self.wall_s[row] + into_s)
        return None if self.is_count else Beginning(self.where, wall_s, self.is_dated, offset_s)


def timeline(times: Times, is_empty: Bools, start: Start | None, where: str, findings: Findings) -> Timeline:
    """`is_empty` marks the rows without values, as some markets write for the hour that the clocks skip."""
    stamps = times.stamps
    wall_s, is_dated = _wall_s(stamps, times.is_count, start, where, findings)
    offset_s = np.array([np.nan if stamp.offset_s is None else stamp.offset_s for stamp in stamps])
    moment_s, rows = wall_s - np.nan_to_num(offset_s), np.arange(len(stamps))
    if len(rows) > 1 and np.median(np.diff(moment_s)) < 0:
        findings.notice(where, "its newest row comes first, so it is read from the bottom up.")
        rows = rows[::-1]
    step_s = _usual_step_s(moment_s[rows])
    if _are_ends(times, wall_s[rows], step_s):
        wall_s, moment_s = wall_s - step_s, moment_s - step_s
    may_change = is_dated and np.isnan(offset_s).all() and step_s <= HOUR_S
    if may_change and is_empty.any() and not is_empty.all():
        rows = rows[[not (is_empty[row] and _is_change_night(wall_s[row])) for row in rows]]
    elapsed_s = _unfolded(moment_s[rows], step_s) if may_change else moment_s[rows]
    if is_dated and (np.diff(elapsed_s) < 0).any():
        findings.notice(where, "its rows are not in the order of their dates, so they are sorted.")
        rows = rows[np.argsort(moment_s[rows], kind="stable")]
        elapsed_s = _unfolded(moment_s[rows], step_s) if may_change else moment_s[rows]
    return Timeline(where, rows, wall_s[rows], offset_s[rows], elapsed_s, step_s, is_dated, times.is_count)


def seconds_of(stamps: list[tuple[str, str]]) -> Floats:
    """Seconds since the first of some clock times or dates with times, each given with its place."""
    parsed = [parse_stamp(text, where) for where, text in stamps]
    seconds = _wall_s(parsed, False, None, "", Findings())[0] - [stamp.offset_s or 0.0 for stamp in parsed]
    return seconds - seconds[0]


def _wall_s(
    stamps: list[Stamp], is_count: bool, start: Start | None, where: str, findings: Findings
) -> tuple[Floats, bool]:
    """Each stamp in seconds, and whether they count from the calendar's first day."""
    clock_s, dates = np.array([stamp.clock_s for stamp in stamps]), [stamp.date for stamp in stamps]
    if not any(dates):
        return (clock_s if is_count else _past_midnights(clock_s)), False
    for position in range(1, len(dates)):
        dates[position] = dates[position] or dates[position - 1]
        is_same_day = dates[position] == dates[position - 1]
        if is_same_day and clock_s[position] == 0 and clock_s[position - 1] >= DAY_S - HOUR_S:
            clock_s[position] = DAY_S  # some meters write 00:00 for the end of the day
    if not (orders := readings(dates)):
        findings.notice(
            where,
            f"dates such as {quoted(dates[0])} are not understood, so each new one is taken as the next day.",
        )
        day = np.array([number for number, (_, run) in enumerate(groupby(dates)) for _ in run])
        return day * DAY_S + clock_s, False
    fitting = [order for order, days in orders.items() if start and start.day in days.values()]
    order = (fitting or list(orders))[0]
    if len(orders) > 1 and (len(set(dates)) > 1 or fitting):
        findings.notice(
            where, f"dates such as {dates[0]} are read {order}. Write 2030-01-31 to leave no doubt."
        )
    is_certain = len(orders) == 1 or bool(start and start.day)
    return np.array([orders[order][day] for day in dates]) * DAY_S + clock_s, is_certain


def _past_midnights(clock_s: Floats) -> Floats:
    """Times without a date go on past midnight: forwards, unless most of them fall."""
    steps_s = np.diff(clock_s)
    direction = -1 if (steps_s < 0).any() and np.median(steps_s % DAY_S) > DAY_S / 2 else 1
    return clock_s + direction * DAY_S * np.concatenate([[0], np.cumsum(direction * steps_s < 0)])


def _usual_step_s(moment_s: Floats) -> float:
    steps_s = np.diff(moment_s)
    if not (steps_s >= 1).any():
        return HOUR_S
    usual_s = np.quantile(steps_s[steps_s >= 1], 0.5, method="lower")
    return float(round(steps_s[is_regular(steps_s, usual_s)].mean()))


def is_regular(steps_s: Floats, usual_s: float) -> Bools:
    return np.abs(steps_s - usual_s) <= 0.04 * usual_s  # allows for times that were rounded


def _are_ends(times: Times, wall_s: Floats, step_s: float) -> bool:
    """Stamps end their steps if the heading says so, if one is 24:00, or if they run 01:00 to 00:00."""
    if times.stamps[0].is_range or times.are_ends is not None:
        return not times.stamps[0].is_range and bool(times.are_ends)
    clocks_s = {stamp.clock_s for stamp in times.stamps}
    if DAY_S in clocks_s and 0 not in clocks_s and max(clocks_s) == DAY_S:
        return True
    return wall_s[0] % DAY_S == step_s and wall_s[-1] % DAY_S == 0


def _unfolded(wall_s: Floats, step_s: float) -> Floats:
    """Local times without the hour that daylight saving skips or repeats."""
    leaps_s, moved_s = np.diff(wall_s) - step_s, np.zeros(len(wall_s))
    for row in np.flatnonzero(np.abs(leaps_s) == HOUR_S):
        if _is_change_night(wall_s[row + 1]) or _is_change_night(wall_s[row + 1] - DAY_S, latest_h=0):
            moved_s[row + 1] = leaps_s[row]
    return wall_s - np.cumsum(moved_s)


def _is_change_night(wall_s: float, latest_h: int = 4) -> bool:
    """Early on a Sunday of spring or autumn. A day of 23 or 25 numbered hours shows it a day later."""
    day, clock_s = divmod(wall_s, DAY_S)
    if not 1 <= day <= date.max.toordinal():
        return False
    night = date.fromordinal(int(day))
    return night.isoweekday() == 7 and night.month in _CHANGE_MONTHS and clock_s <= latest_h * HOUR_S
