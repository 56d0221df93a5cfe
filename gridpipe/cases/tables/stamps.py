"""Dates and clock times as people, markets and meters write them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from itertools import groupby
from typing import NamedTuple

from gridpipe.cases.findings import quoted
from gridpipe.cases.tables.quantities import DAY_S, HOUR_S
from gridpipe.errors import InputError

_DATE = r"\d{1,4}(?:[-./]|\.? )\w{1,9}(?:[-./]|\.? )\d{1,4}|[^\W\d]{3,9}\.? \d{1,2},? \d{4}|\d{8}"
_STAMP = re.compile(
    rf"""(?:(?P<date>{_DATE.replace(" ", "[ ]")})(?:,?[ T]+(?:-[ ])?|$|(?<=\d{{8}})))?
    (?:(?:(?P<days>\d{{1,3}})[ ]days?,[ ])?
       (?:(?P<h>\d{{1,3}}):(?P<m>[0-5]\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?
         |(?P<hh>\d\d)(?P<mm>[0-5]\d)(?P<ss>\d\d)?
         |(?P<bare>\d\d?))
       [ ]?(?P<half>[ap]m)?
       [ ]?(?:(?P<utc>Z|UTC|GMT)|[A-Z]{{2,4}}T)?(?P<offset>[-+]\d\d(?::?\d\d)?)?
    )?""",
    re.VERBOSE | re.IGNORECASE,
)
_RANGE = re.compile(
    r"(.*?\d:\d\d(?: ?[ap]m)?Z?|\d{1,4})(?: [-–—/] | to |[–—/])(?!\d\d?/).*\d.*"
    r"|(\d\d?(?::\d\d)?)-\d\d?(?::\d\d)?",
    re.IGNORECASE,
)
_SERIAL_DAY = re.compile(r"\d{5}([.,]\d+)?")  # a spreadsheet's date that has lost its format
_SERIAL_ZERO = date(1899, 12, 30).toordinal()
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "day first", "month first", "year first"


class Stamp(NamedTuple):
    date: str  # as written, or empty
    clock_s: float
    offset_s: float | None = None  # from UTC
    is_range: bool = False  # then this is its beginning


def parse_stamp(text: str, where: str) -> Stamp:
    if _SERIAL_DAY.fullmatch(text):
        days, seconds = divmod(round(float(text.replace(",", ".")) * DAY_S), int(DAY_S))
        return Stamp(date.fromordinal(_SERIAL_ZERO + days).isoformat(), seconds)
    plain = re.sub(r" ?\([^()]*\)|\*$", "", " ".join(text[:200].split()))
    span = None if re.fullmatch(r"\d+/\w+/\d+( [^-–—/]*)?", plain) else _RANGE.fullmatch(plain)
    match = _STAMP.fullmatch((span[1] or span[2]) if span else plain)
    if not match or not plain or (match["bare"] and not (match["date"] or match["half"] or span)):
        raise InputError(
            f"{where}: {quoted(text)} is not a time. Write 13:30 or 2030-01-31 13:30, "
            "or count in a column called hour or minute."
        )
    hours = float(match["h"] or match["hh"] or match["bare"] or 0)
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "pm")
    clock_s = float(match["days"] or 0) * DAY_S + hours * HOUR_S + 60 * float(match["m"] or match["mm"] or 0)
    clock_s += float((match["s"] or match["ss"] or "0").replace(",", "."))
    return Stamp(match["date"] or "", clock_s, _offset_s(match["offset"], bool(match["utc"])), bool(span))


def _offset_s(offset: str | None, is_utc: bool) -> float | None:
    if offset is None:
        return 0.0 if is_utc else None
    digits = offset[1:].replace(":", "")
    return (-1 if offset[0] == "-" else 1) * (int(digits[:2]) * HOUR_S + int(digits[2:] or 0) * 60)


def readings(dates: Sequence[str]) -> dict[str, dict[str, int]]:
    """The day number of each date, for each order of day, month and year that fits them all.

    `01/02/2030` and `02/02/2030` are a day or a month apart, so only the orders with the shortest span stay.
    """
    found: dict[str, dict[str, int]] = {}
    for order in (DAY_FIRST, MONTH_FIRST, YEAR_FIRST):
        with suppress(ValueError):
            days = {text: _day(text, order) for text, _ in groupby(dates)}
            if days not in found.values():
                found[order] = days
    spans = {order: max(days.values()) - min(days.values()) for order, days in found.items()}
    return {order: days for order, days in found.items() if spans[order] == min(spans.values())}


def _day(text: str, order: str) -> int:
    parts = (
        re.findall(r"[^\W_]+", text.lower())
        if len(text) != 8 or not text.isdigit()
        else [text[:4], text[4:6], text[6:]]
    )
    first, second, third = parts
    if len(first) == 4 and first.isdigit():
        order = YEAR_FIRST
    elif first.isalpha():
        order = MONTH_FIRST
    elif second.isalpha() or "." in text:
        order = DAY_FIRST
    elif order == YEAR_FIRST and len(third) > 2:
        raise ValueError(text)
    year, month, day = {
        DAY_FIRST: (third, second, first),
        MONTH_FIRST: (third, first, second),
        YEAR_FIRST: (first, second, third),
    }[order]
    number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    return date(int(year) + 2000 * (len(year) <= 2), number, int(day)).toordinal()


def shown(second: float, is_dated: bool) -> str:
    """A moment that is counted from the calendar's first day, or from a midnight."""
    day, clock_s = divmod(round(second), int(DAY_S))
    clock = f"{clock_s // 3600:02}:{clock_s % 3600 // 60:02}"
    return f"{date.fromordinal(min(max(day, 1), date.max.toordinal()))} {clock}" if is_dated else clock
