"""Which columns of a table tell the time, and the time that they give each row."""

import re
from dataclasses import dataclass

import numpy as np

from gridpipe.cases.files.sheets import Sheet
from gridpipe.cases.findings import Findings
from gridpipe.cases.tables.cells import finite_number, is_number
from gridpipe.cases.tables.quantities import DAY_S, HOUR_S
from gridpipe.cases.tables.schema import column_key
from gridpipe.cases.tables.stamps import Stamp, parse_stamp
from gridpipe.errors import InputError

_OURS = ("hour", "hours", "timeh", "minute", "timemin", "times", "time", "timestamp", "datetime")
_COUNTED_IN_S = {"timeh": HOUR_S, "minute": 60.0, "timemin": 60.0, "times": 1.0}
_WHOSE = "(?:local|utc|gmt|delivery|operating|oper|opr|trade|trading|settlement|market|gas)"
_ZONE = "(?:utc|gmt|local|bst|(?:a?[cewmp]|[cew]e|nz)[sdp]?t|cetcest)?"
_CLOCK = re.compile(
    f"{_WHOSE}?(?P<noun>hours?|hr|he|hb|period|interval|mtu|(?:date|start|end|interval)?time(?:stamp)?)"
    f"(?:ending|end|beginning|begin|starting|start)?(?:time)?{_ZONE}"
)
_DATE = re.compile(f"{_WHOSE}?(?:date|datum){_ZONE}|{_WHOSE}(?:day|dt)")
_PERIODS_A_DAY = (24, 48, 96, 144, 288, 1440)


def time_column_rank(heading: str) -> int:
    """How surely a heading is that of a profile table's time. It is 0 for any other."""
    key = column_key(heading)
    return 3 if key in _OURS else 2 if _CLOCK.fullmatch(key) else 1 if _DATE.fullmatch(key) else 0


@dataclass(frozen=True)
class Times:
    columns: set[int]
    stamps: list[Stamp]
    is_count: bool  # a plain count, which tells no time of day
    are_ends: bool | None  # whether each stamp ends its step; None if the heading does not say


def read_times(sheet: Sheet, findings: Findings) -> Times:
    keys = [column_key(heading) for heading in sheet.header]
    ranks = [time_column_rank(heading) for heading in sheet.header]
    if not any(ranks) or not sheet.lines:
        raise InputError(
            f"{sheet.where}: profiles need a column called hour, minute or time, and a row for each step. "
            "Add them."
        )
    clock = max(range(len(keys)), key=lambda column: (ranks[column], not _is_end(keys[column])))
    date_columns, dates = _dates(sheet, keys, clock)
    key, cells = keys[clock], _column(sheet, clock)
    noun = match["noun"] if (match := _CLOCK.fullmatch(key)) else key
    are_ends = True if _is_end(key) else False if re.search("begin|start|^hb", key) else None
    if (clocks := _without_colons(cells, noun)) and key not in _COUNTED_IN_S:
        findings.notice(sheet.where, f"{sheet.header[clock]} is read as a clock time, so 130 is 01:30.")
        cells = clocks
    elif key in _COUNTED_IN_S or ("time" not in noun and ranks[clock] > 1 and _is_count(cells[0])):
        return _counted(sheet, keys, clock, noun, are_ends, date_columns, dates)
    stamps = [
        parse_stamp(cell, f"{sheet.where}, row {n}") for cell, (n, _) in zip(cells, sheet.lines, strict=True)
    ]
    if len({stamp.offset_s for stamp in stamps}) > 2:  # 00:00-01:00 after a date only looks like an offset
        stamps = [stamp._replace(offset_s=None, is_range=True) for stamp in stamps]
    if re.search("utc|gmt", key):
        stamps = [stamp._replace(offset_s=stamp.offset_s or 0.0) for stamp in stamps]
    if stamps[0].date or not dates:
        return Times({clock}, stamps, False, are_ends)
    stamps = [stamp._replace(date=day) for stamp, day in zip(stamps, dates, strict=True)]
    return Times({clock, *date_columns}, stamps, False, are_ends)


def _is_end(key: str) -> bool:
    return "end" in key or key == "he"


def _is_count(cell: str) -> bool:
    return is_number(cell) or bool(re.fullmatch(r"(?i)(?:he? ?)?\d\d?[*abx]?", cell))


def _column(sheet: Sheet, position: int) -> list[str]:
    return [cells[position] for _, cells in sheet.lines]


def _dates(sheet: Sheet, keys: list[str], clock: int) -> tuple[list[int], list[str]]:
    """A date that is written only where it changes holds for the rows below it."""
    if {"year", "month", "day"} <= set(keys):
        columns = [keys.index(key) for key in ("year", "month", "day")]
        cells = ["-".join(cells[column] for column in columns) for _, cells in sheet.lines]
    elif columns := [column for column, key in enumerate(keys) if _DATE.fullmatch(key) and column != clock][
        :1
    ]:
        cells = _column(sheet, columns[0])
    else:
        return [], []
    if all(is_number(cell) and len(cell) < 5 for cell in cells):
        return [], []  # numbers of days, or a profile of that name
    dates, known = [""], {}
    for cell, (number, _) in zip(cells, sheet.lines, strict=True):
        if cell not in known and (cell or not dates[-1]):
            try:
                known[cell] = parse_stamp(cell, "").date
            except InputError:
                known[cell] = ""
            if not known[cell]:
                raise InputError(
                    f"{sheet.where}, row {number}: {cell[:60]!r} is not a date. Write 2030-01-31."
                )
        dates.append(known[cell] if cell else dates[-1])
    return columns, dates[1:]


def _without_colons(cells: list[str], noun: str) -> list[str] | None:
    """Clock times such as 0130, which a spreadsheet may have cut to 130."""
    if not all(re.fullmatch(r"\d{1,4}", cell) for cell in cells) or noun in ("period", "interval"):
        return None
    numbers = np.array(list(map(int, cells)))
    is_padded = all(len(cell) == 4 for cell in cells) and not (np.abs(np.diff(numbers)) == 1).any()
    leaps = numbers.max() >= 100 and np.abs(np.diff(numbers)).max(initial=0) > 40
    if numbers.max() > 2400 or (numbers % 100 >= 60).any() or not (is_padded or leaps):
        return None
    return [f"{number // 100}:{number % 100:02}" for number in numbers]


def _counted(
    sheet: Sheet,
    keys: list[str],
    clock: int,
    noun: str,
    are_ends: bool | None,
    date_columns: list[int],
    dates: list[str],
) -> Times:
    counts, columns = _counts(sheet, clock), {clock, *date_columns}
    unit_s = _COUNTED_IN_S.get(keys[clock], HOUR_S)
    if noun in ("period", "interval"):
        if not dates:
            raise InputError(
                f"{sheet.where}: {sheet.header[clock]} does not say how long a step is. Call the column "
                "hour, or give a date beside it."
            )
        unit_s = DAY_S / min(_PERIODS_A_DAY, key=lambda periods: abs(np.log(periods / max(counts.max(), 1))))
    if are_ends is None:
        are_ends = bool(dates) and counts.min() > 0
    seconds = unit_s * counts
    if dates and seconds.max() > DAY_S + HOUR_S:  # the count runs on from day to day
        first = int(seconds.argmin())
        dates = [dates[first]] * len(dates)
        seconds = seconds - (seconds[first] - are_ends) // DAY_S * DAY_S
    if "minute" in keys and keys[clock] != "minute" and (np.diff(counts) == 0).any():
        columns.add(keys.index("minute"))
        seconds, are_ends = seconds + 60 * _counts(sheet, keys.index("minute")), False
    stamps = [
        Stamp(day, second) for day, second in zip(dates or [""] * len(counts), seconds.tolist(), strict=True)
    ]
    return Times(columns, stamps, not dates, bool(are_ends))


def _counts(sheet: Sheet, position: int) -> np.ndarray:
    """Markets write HE02, and mark the hour that the clocks repeat as 2*, 02X or 2B."""
    findings, heading = Findings(), sheet.header[position]
    counts = [
        finite_number(
            label[1] if (label := re.fullmatch(r"(?i)(?:he? ?)?(\d\d?)[*abx]?", cell)) else cell,
            sheet.marks,
            f"{sheet.where}, row {number}",
            heading,
            findings,
        )
        for cell, (number, _) in zip(_column(sheet, position), sheet.lines, strict=True)
    ]
    findings.raise_problems()
    return np.array(counts)
