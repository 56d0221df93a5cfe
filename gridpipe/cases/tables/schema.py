"""How a table's columns are declared."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from gridpipe.cases.tables.quantities import Quantity, Unit

Kind = Literal["number", "hourly", "whole", "flag", "hourly flag", "name", "names", "path"]
REQUIRED: Any = object()


@dataclass(frozen=True)
class Derived:
    """A default that depends on other data: on the row's earlier fields, or without `rule` on the case."""

    text: str
    rule: Callable[[Any], Any] | None = None


def same_as(name: str) -> Derived:
    return Derived(f"`{name}`", lambda row: row[name])


@dataclass(frozen=True)
class Field:
    name: str  # ends in the first unit of its quantity, if it has one
    help: str
    default: Any = REQUIRED
    kind: Kind = "number"
    quantity: Quantity | None = None
    least: float = -math.inf
    most: float = math.inf
    positive: bool = False
    unlimited: bool = False  # whether `inf` is a value
    choices: tuple[str, ...] = ()
    refers_to: str | None = None  # the table in which a name must stand

    @property
    def stem(self) -> str:
        return self.name.removesuffix(f"_{next(iter(self.quantity))}") if self.quantity else self.name

    def spellings(self) -> Iterator[tuple[str, Unit]]:
        if self.quantity is None:
            yield self.name, Unit()
        else:
            yield from ((f"{self.stem}_{suffix}", unit) for suffix, unit in self.quantity.items())


@dataclass(frozen=True)
class Column:
    """A field as one file spells it."""

    name: str
    field: Field
    unit: Unit


@dataclass(frozen=True)
class Table:
    name: str
    noun: str  # for one row
    help: str
    fields: tuple[Field, ...]
    ordered: tuple[tuple[str, ...], ...] = ()  # runs of fields whose values must not fall

    @cached_property
    def columns(self) -> dict[str, Column]:
        return {
            column_key(name): Column(name, field, unit)
            for field in self.fields
            for name, unit in field.spellings()
        }

    def has_column(self, heading: str) -> bool:
        return column_key(heading) in self.columns


def column_key(heading: str) -> str:
    """`Pmin (MW)` is `p_min_mw`, and `flow [m³/h]` is `flow_m3_h`."""
    words = re.split(r"[\W_]+", unicodedata.normalize("NFKC", heading).casefold())
    return "".join(word for word in words if word not in ("per", "usd"))


def name_key(name: str) -> str:
    """Names match whatever their case and spacing, and the `.0` that a spreadsheet may add to a number."""
    key = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    return key[:-2] if key.endswith(".0") and key[:-2].isdigit() else key


NAME = Field("name", "A unique name.", kind="name")
PROBABILITY = Field(
    "outage_probability",
    "What its outage counts for in the expected cost.",
    Derived("`outage_weight`"),
    least=0,
    most=1,
)
IN_SERVICE = Field("in_service", "`false` leaves the row out.", True, "flag")
