"""Series at any regular step, averaged onto the hours of the horizon."""

import math
from typing import NamedTuple

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.cases.files.sheets import Sheet
from gridpipe.cases.findings import Findings, listed
from gridpipe.cases.tables.cells import finite_number, is_number, is_remark
from gridpipe.cases.tables.quantities import DAY_S, HOUR_S
from gridpipe.cases.tables.schema import name_key
from gridpipe.cases.tables.stamps import shown
from gridpipe.cases.tables.time_columns import read_times
from gridpipe.cases.tables.timeline import Beginning, Start, Timeline, is_regular, seconds_of, timeline
from gridpipe.errors import InputError

__all__ = ["Profiles", "finite_number", "hourly_means", "read_profiles", "seconds_of"]


class Profiles(NamedTuple):
    series: dict[str, Floats]  # by `name_key`
    beginning: Beginning | None
    step_s: float  # in the file

    def __str__(self) -> str:
        ranges = [
            f"{name} {values.min():g}" + f" to {values.max():g}" * bool(np.ptp(values))
            for name, values in self.series.items()
        ]
        return listed(ranges) + (f"; hour 1 begins at {self.beginning}" if self.beginning else "")


def read_profiles(sheet: Sheet, hours: int | None, start: Start | None, findings: Findings) -> Profiles:
    """Every column of numbers. Only the horizon's rows must be sound, or all if there are no `hours`."""
    times = read_times(sheet, findings)
    columns = _value_columns(sheet, times.columns, findings)
    is_empty = np.array([not any(is_number(cells[c]) for c in columns) for _, cells in sheet.lines])
    line = timeline(times, is_empty, start, sheet.where, findings)
    taken, into_s = _window(line, hours, start, findings)
    _check_steps(line, taken, sheet, findings)
    profiles: dict[str, Floats] = {}
    for column in columns:
        heading = sheet.header[column]
        if name_key(heading) in profiles:
            findings.problem(sheet.where, f"two columns are called {heading}. Rename one of them.")
        values = np.array([
            finite_number(cells[column], sheet.marks, f"{sheet.where}, row {number}", heading, findings)
            for number, cells in (sheet.lines[row] for row in line.rows[taken])
        ])  # fmt: skip
        profiles[name_key(heading)] = (
            hourly_means(values, line.step_s, hours, sheet.where, findings, into_s) if hours else values
        )
    first = min(taken.start + int(into_s // line.step_s), len(line.rows) - 1)
    return Profiles(profiles, line.beginning(first, into_s % line.step_s), line.step_s)


def hourly_means(
    values: Floats, step_s: float, hours: int, where: str, findings: Findings, skipped_s: float = 0.0
) -> Floats:
    """Each value holds for one step. A series of whole days repeats if the horizon is longer."""
    covered_s, needed_s = len(values) * step_s, skipped_s + hours * HOUR_S
    if covered_s < needed_s - 1:
        if not _is_whole_days(covered_s):
            raise _too_short(where, covered_s - skipped_s, hours)
        findings.notice(where, f"the {covered_s / HOUR_S:g} hours given are repeated to fill {hours}.")
        values = np.tile(values, math.ceil(needed_s / covered_s))
    if step_s == HOUR_S and skipped_s % HOUR_S == 0:
        return values[int(skipped_s // HOUR_S) :][:hours]
    area = np.concatenate([[0.0], np.cumsum(values)]) * (step_s / HOUR_S)
    edges_s = skipped_s + HOUR_S * np.arange(hours + 1)
    means = np.diff(np.interp(edges_s, step_s * np.arange(len(area)), area))
    return np.clip(means, values.min(), values.max())  # rounding must not push a mean past a limit


def _is_whole_days(covered_s: float) -> bool:
    return abs(covered_s / DAY_S - max(round(covered_s / DAY_S), 1)) <= 1e-5


def _too_short(where: str, covered_s: float, hours: int) -> InputError:
    return InputError(
        f"{where}: the series covers {max(covered_s, 0) / HOUR_S:g} hours but the horizon has {hours}. "
        "Extend it, or lower hours in the agreement."
    )


def _value_columns(sheet: Sheet, time_columns: set[int], findings: Findings) -> list[int]:
    columns = []
    for column, heading in enumerate(sheet.header):
        if column in time_columns or is_remark(heading):
            continue
        filled = [cells[column] for _, cells in sheet.lines if cells[column]]
        if heading and any(is_number(cell) or cell.startswith("=") for cell in filled):
            columns.append(column)
        elif heading:
            findings.guess(sheet.where, f"the column {heading} holds no number, so it is left out.")
        elif filled and column > 0:  # a nameless first column is a data frame's index
            findings.notice(sheet.where, f"column {column + 1} has no name, so it is left out.")
    return columns


def _window(
    line: Timeline, hours: int | None, start: Start | None, findings: Findings
) -> tuple[slice, float]:
    """The rows that the horizon takes, and how far into the first of them it begins."""
    skipped_s, count = line.skipped_s(start, findings), len(line.rows)
    since_s = line.elapsed_s - line.elapsed_s[0]
    if hours is None:
        return slice(0, count), 0.0
    first = (
        int(np.searchsorted(since_s, skipped_s + 0.02 * line.step_s, side="right")) - 1 if skipped_s else 0
    )
    into_s = max(round(skipped_s - since_s[first]), 0)
    end = first + math.ceil((into_s + hours * HOUR_S - 1) / line.step_s)
    if end > count and skipped_s:
        if line.is_dated or skipped_s >= count * line.step_s or not _is_whole_days(count * line.step_s):
            where = f"{line.where}, from {start.text if start else ''} on"
            raise _too_short(where, (count - first) * line.step_s - into_s, hours)
        return slice(0, count), skipped_s
    if end < count and not start:
        findings.notice(
            line.where,
            f"the first {hours} of its {count * line.step_s / HOUR_S:g} hours are taken. "
            "Set start to take others.",
        )
    return slice(first, min(end, count)), into_s


def _check_steps(line: Timeline, taken: slice, sheet: Sheet, findings: Findings) -> None:
    """Dated rows beyond the horizon may have gaps. Others tell their time only by all being in step."""
    reach = taken if line.is_dated and line.step_s <= HOUR_S else slice(None)
    steps_s, wall_s = np.diff(line.elapsed_s[reach]), line.wall_s[reach]
    if (uneven := ~is_regular(steps_s, line.step_s)).any():
        at = int(uneven.argmax())
        hint = " If the clocks changed here, give dates with UTC offsets, as in 2030-03-31T03:00+02:00."
        raise InputError(
            f"{sheet.where}, row {sheet.lines[line.rows[reach][at + 1]][0]}: this row comes "
            f"{steps_s[at] / 60:,.10g} minutes after the one before, and the usual step is "
            f"{line.step_s / 60:g}. Put the rows in order, at one regular step of a second or more."
            + hint
            * bool(abs(steps_s[at] - line.step_s) == HOUR_S and not line.is_count)
        )
    if line.is_dated and np.isnan(line.offset_s[0]):
        for at in np.flatnonzero(np.abs(np.diff(wall_s) - steps_s) > 1).tolist():
            findings.notice(
                sheet.where,
                f"the hour that is {'missing' if wall_s[at + 1] - wall_s[at] > steps_s[at] else 'repeated'} "
                f"before {shown(wall_s[at + 1] + (wall_s[at + 1] <= wall_s[at]) * HOUR_S, True)} is taken as "
                "daylight saving. The horizon counts the hours that really pass.",
            )
    if line.step_s < HOUR_S:
        findings.notice(sheet.where, f"its steps of {line.step_s / 60:g} minutes are averaged onto hours.")
    elif line.step_s > HOUR_S:
        findings.notice(
            sheet.where, f"its rows are {line.step_s / HOUR_S:g} hours apart, and each holds that long."
        )
