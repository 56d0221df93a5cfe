"""Numbers as spreadsheets write them. `1,234` is read only if the rest of its file shows what it means."""

import re
from collections.abc import Iterable

_GROUP_GAP = re.compile(r"(?<=\d)[ \xa0\u202f\u2009'’](?=\d{3}(?!\d))")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN_WITH = {
    ".": re.compile(r"[-+]?([1-9]\d{0,2}(,\d{3})+|\d*)(\.\d*)?([eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?([1-9]\d{0,2}(\.\d{3})+|\d*)(,\d*)?([eE][-+]?\d+)?"),
}


class StoredNumber(str):
    """A workbook's numeric cell. It has a decimal point whatever the typed cells around it have."""


class StoredPercentage(StoredNumber):
    """One that the workbook shows as a percentage. It holds the fraction."""


class AmbiguousNumberError(ValueError):
    """The message completes "x is '1,234', ..."."""


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves to be in use."""
    marks: set[str] = set()
    for cell in cells:
        if not isinstance(cell, StoredNumber) and ("," in cell or ("." in cell and "." not in marks)):
            fitting = _fitting_marks(_tidy(cell))
            if len(fitting) == 1:
                marks.update(fitting)
    return marks


def parse_number(text: str, marks: str = ".") -> float:
    """`marks` holds the file's decimal mark, or both if that is unknown."""
    if isinstance(text, StoredNumber):
        return float(text)
    text = _tidy(text)
    if text.lower().lstrip("+-") in ("inf", "infinity", "nan"):
        return float(text)
    if text.endswith("%"):
        return parse_number(text.rstrip("% "), marks) / 100
    fitting = _fitting_marks(text)
    if not fitting:
        raise ValueError(text)
    if _EITHER.fullmatch(text):
        if len(marks) != 1:
            raise AmbiguousNumberError(
                "which could have a decimal mark or a thousands separator, and the file does not show which. "
                f"Write {re.sub('[.,]', '', text)} or {text}0."
            )
        fitting = marks
    grouping = "," if fitting[0] == "." else "."
    return float(text.replace(grouping, "").replace(",", "."))


def _tidy(text: str) -> str:
    return _GROUP_GAP.sub("", text.strip()).replace("−", "-")


def _fitting_marks(text: str) -> str:
    return "".join(mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(text))
