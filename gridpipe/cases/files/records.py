"""Modelled or named: a reader takes its values from records, and whatever it never took is reported."""

from collections.abc import Iterable, Mapping
from typing import Any, Generic, TypeVar

from gridpipe.cases.findings import Findings

Value = TypeVar("Value")


class Record(Generic[Value]):
    """One element of another program's file, such as a row of a matrix, with its values by field name."""

    def __init__(self, place: str, values: Mapping[str, Value]) -> None:
        self.place = place
        self._values = values
        self._used: set[str] = set()

    def __contains__(self, field: str) -> bool:
        return field in self._values

    def __getitem__(self, field: str) -> Value:
        self.use(field)
        return self._values[field]

    def use(self, *fields: str) -> None:
        self._used.update(fields)

    def get(self, field: str, default: Value) -> Value:
        self.use(field)
        return self.peek(field, default)

    def peek(self, field: str, default: Value) -> Value:
        """A value that may yet be left out."""
        return self._values.get(field, default)

    def unused(self) -> dict[str, Value]:
        return {field: value for field, value in self._values.items() if field not in self._used}


def name_unused(
    records: Iterable[Record[Any]], table: str, blanks: Mapping[str, Any], where: str, findings: Findings
) -> None:
    """Name each field that says something and was not used. It says nothing at its blank value, or at 0."""
    unused = {
        field: None
        for record in records
        for field, value in record.unused().items()
        if value not in (blanks.get(field, 0), 0)
    }
    if unused:
        findings.left_out(where, f"{table} ({', '.join(unused)})")
