"""What to say of a heading that is not known. A column in another unit is never offered in its place."""

import re
import unicodedata
from collections.abc import Iterable

from gridpipe.cases.findings import closest, listed, quoted
from gridpipe.cases.tables.schema import Table, column_key

_UNIT_WORD = (
    r"[kmg]?(?:w|wh|var|va|pa|j)|mw2h|pu|rad|deg|bar[ag]?|psi[ag]?|[kcm]?m|mi|ft|in|kg|t|k?m3|kcf|mmscfd"
    r"|s|s2|h|hours?|minutes?|d|days?|kv|ka|ohms?|(?:mm)?btu|dth|therms?|hp|pct|percent|eur|gbp|k"
)
_UNIT = re.compile(rf"(?:_(?:{_UNIT_WORD}))*(?:_per_.+)?$")


def unit_of(heading: str) -> str:
    """`ramp_up (MW/min)` is in `mwmin`, and `tap` in nothing."""
    text = unicodedata.normalize("NFKC", heading[:200]).casefold()
    if bracketed := re.search(r"[(\[](.+)[)\]]\s*$", text):
        return column_key(bracketed[1].replace("%", "percent"))
    match = _UNIT.search(re.sub(r"[\W_]+", "_", text.replace("/", " per ")).strip("_"))
    return column_key(match[0]) if match else ""


def unknown_heading(heading: str, table: Table, noun: str, also_known: Iterable[str]) -> str:
    key, unit = column_key(heading), unit_of(heading)
    for field in table.fields:
        if field.quantity and key == column_key(field.stem):
            spellings = [name for name, _ in field.spellings()]
            return f"the {noun} {quoted(heading)} names no unit. Write one of {listed(spellings, 7)}."
    known = [*also_known, *(column.name for column in table.columns.values())]
    nearest = closest(heading, known, _stem)
    same = closest(heading, [name for name in known if unit_of(name) == unit], _stem)
    if nearest and same and _stem(same) == _stem(nearest):
        return f"unknown {noun} {quoted(heading)}. Did you mean {same}?"
    if nearest:
        column = table.columns.get(column_key(nearest))
        spellings = [name for name, _ in column.field.spellings()] if column else [nearest]
        return (
            f"unknown {noun} {quoted(heading)}. Its unit is not that of {listed(spellings, 7)}. "
            "If it holds the same thing, convert its values before you rename it."
        )
    otherwise = f"Use one of {listed([field.name for field in table.fields], 40)}"
    otherwise += ", or put # before the name to have it skipped." if noun == "column" else "."
    return f"unknown {noun} {quoted(heading)}. {otherwise}"


def _stem(heading: str) -> str:
    return column_key(heading).removesuffix(unit_of(heading))
