"""Values of a known type out of another program's JSON, with a message where the type is wrong."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.cases.findings import nearest, quoted
from gridpipe.errors import InputError

_NEEDED: Any = object()


class Entry:
    """One JSON object. It remembers which keys were asked for, so that the rest can be named."""

    def __init__(self, place: str, values: Any) -> None:
        if not isinstance(values, dict):
            raise InputError(
                f"{place}: {quoted(values)} stands where an object in braces is expected. Correct it."
            )
        self.place = place
        self._values = {key.strip().casefold(): value for key, value in values.items() if value is not None}
        self._spelling = {key.strip().casefold(): key.strip() for key in values}
        self._asked: set[str] = set()
        self._children: list[Entry] = []
        self._left_out_as: str | None = None

    def __contains__(self, key: str) -> bool:
        return key.casefold() in self._values

    def raw(self, key: str, default: Any = _NEEDED) -> Any:
        self._asked.add(key.casefold())
        if key not in self and default is _NEEDED:
            found = nearest(key, self.unread(), "").replace("Did you mean", "Is it misspelt as")
            raise InputError(f"{self.place}: {quoted(key)} is missing. {found or 'Add it.'}")
        return self._values.get(key.casefold(), default)

    def text(self, key: str, default: Any = _NEEDED) -> str:
        return str(self.raw(key, default)).strip()

    def number(self, key: str, default: Any = _NEEDED) -> float:
        value = self.raw(key, default)
        return self._number(key, value) if key in self else value

    def numbers(self, key: str, default: Any = _NEEDED, null: float | None = None) -> Floats:
        """A single number counts as a list of one. `null` is what a gap in the list stands for."""
        value = self.raw(key, default)
        return self._numbers(key, value, null) if key in self else np.array([value], dtype=float)

    def nested(self, key: str) -> list[Floats]:
        """A list whose items are numbers or lists of numbers."""
        return [self._numbers(key, item) for item in _as_list(self.raw(key))]

    def expect(self, key: str, value: object) -> None:
        """A key that says nothing new if it has this value. With any other, it stays unread."""
        if self._values.get(key.casefold()) == value:
            self.raw(key)

    def leave_out(self, name: str) -> None:
        """Report the whole object by this name, and not key by key."""
        self._left_out_as = name

    def section(self, key: str, default: Any = _NEEDED) -> "Entry":
        return self._child(f"{self.place}, {key}", self.raw(key, default))

    def members(self, key: str, default: Any = _NEEDED) -> Iterator[tuple[str, "Entry"]]:
        """The objects in an object, by name, or those in a list, by number."""
        value = self.raw(key, default)
        if not isinstance(value, dict | list):
            raise InputError(
                f"{self.place}: {key} is {quoted(value)}, where objects are expected. Correct it."
            )
        for name, member in value.items() if isinstance(value, dict) else enumerate(value, start=1):
            yield str(name).strip(), self._child(f"{self.place}, {key} {quoted(name)}", member)

    def unread(self) -> list[str]:
        return [self._spelling[key] for key in self._values if key not in self._asked]

    def all_unread(self) -> list[str]:
        """The keys that say something and were not asked for, here and in the objects within."""
        if self._left_out_as:
            return [self._left_out_as]
        own = [key for key in self.unread() if self._values[key.casefold()] not in ({}, [])]
        return list(dict.fromkeys(own + [key for child in self._children for key in child.all_unread()]))

    def _child(self, place: str, values: Any) -> "Entry":
        self._children.append(Entry(place, values))
        return self._children[-1]

    def _numbers(self, key: str, value: Any, null: float | None = None) -> Floats:
        return np.array(
            [
                null if item is None and null is not None else self._number(key, item)
                for item in _as_list(value)
            ]
        )

    def _number(self, key: str, value: Any) -> float:
        try:
            if abs(number := float(value)) < 1e30:
                return number
        except (TypeError, ValueError, OverflowError):
            pass
        raise InputError(
            f"{self.place}: {key} holds {quoted(value)}, which is not a finite number. Give one."
        )


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) and value else [value]
