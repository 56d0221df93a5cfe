"""Contingencies, and their names as they travel in messages."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Floats, Ints, Names
from gridpipe.cases.gfus import gas_outage_name
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.rules import parts
from gridpipe.errors import GridpipeError


class Kind(IntEnum):
    LINE = 0
    LINK = 1
    UNIT = 2
    GROUP = 3
    GAS = 4


class Event(NamedTuple):
    """One thing that can go wrong, and what it takes with it."""

    kind: Kind
    number: int  # among those of its kind
    name: str
    lines: tuple[int, ...] = ()
    units: tuple[int, ...] = ()
    most_mw: tuple[tuple[int, tuple[float, ...]], ...] = ()  # units short of fuel, and each hour's limit
    switched: tuple[tuple[int, int], ...] = ()  # those of them that burn their second fuel, and the hour


@dataclass(frozen=True, order=True)
class Contingency:
    """Events that happen together. Lines and units are out for the whole horizon."""

    events: tuple[Event, ...] = ()  # sorted

    @classmethod
    def of(cls, events: Iterable[Event]) -> Self:
        return cls(tuple(sorted(events)))

    @classmethod
    def of_lines(cls, case: PowerCase, lines: Iterable[int]) -> Self:
        return cls.of(_line(case, int(line)) for line in lines)

    @classmethod
    def named(cls, case: PowerCase, names: Iterable[str], others: Iterable["Contingency"] = ()) -> Self:
        """`others` are those that the case does not know of."""
        known = {event.name: event for event in (*_events(case), *(e for o in others for e in o.events))}
        if unknown := [name for name in names if name not in known]:
            raise GridpipeError(f"This grid has nothing called {unknown[0]!r} that could fail.")
        return cls.of(known[name] for name in names)

    @property
    def size(self) -> int:
        return len(self.events)

    @property
    def lines(self) -> tuple[int, ...]:
        return tuple(line for event in self.events for line in event.lines)

    @property
    def units(self) -> tuple[int, ...]:
        return tuple(unit for event in self.events for unit in event.units)

    @property
    def most_mw(self) -> dict[int, tuple[float, ...]]:
        return dict(limit for event in self.events for limit in event.most_mw)

    @property
    def switched(self) -> tuple[tuple[int, int], ...]:
        return tuple(cell for event in self.events for cell in event.switched)

    @property
    def names(self) -> Names:
        return tuple(event.name for event in self.events)

    @property
    def title(self) -> str:
        return " + ".join(self.names)

    def is_of(self, kind: Kind) -> bool:
        return all(event.kind == kind for event in self.events)

    def plus(self, event: Event) -> Self:
        return self.of([*self.events, event])

    def subsets(self, size: int) -> Iterator[Self]:
        return map(type(self), combinations(self.events, size))


INTACT = Contingency()


def fallible(case: PowerCase, agreement: Agreement) -> Contingency:
    """The lines, DC links and units of which any k may fail together."""

    def may_fail(event: Event) -> bool:
        flag = case.lines.may_fail[event.number] if event.lines else case.units.may_fail[event.units[0]]
        return bool(flag) and ("units" if event.kind == Kind.UNIT else "lines") in agreement.outages

    return Contingency.of(event for event in _events(case) if event.kind != Kind.GROUP and may_fail(event))


def groups(case: PowerCase) -> tuple[Contingency, ...]:
    """The user's own contingencies. Each happens by itself, whatever k is."""
    return tuple(
        Contingency((Event(Kind.GROUP, number, group.name, group.lines, group.units),))
        for number, group in enumerate(case.contingencies)
    )


def possible(case: PowerCase, agreement: Agreement, sets: Iterable[Names]) -> dict[Names, Contingency]:
    """Those of a peer's sets that can happen in this case."""
    events = {event.name: event for event in fallible(case, agreement).events}
    found = {group.names: group for group in groups(case)}
    for names in (sets := list(sets)):
        if names and events.keys() >= set(names):
            found[names] = Contingency.of({events[name] for name in names})
    return {names: found[names] for names in sets if names in found}


def singles(
    case: PowerCase, agreement: Agreement, gas: Sequence[Contingency] = ()
) -> dict[Contingency, float]:
    """Each outage that happens by itself, and what its score counts for in the expected cost."""

    def probability(event: Event) -> float | None:
        if event.kind >= Kind.GROUP:
            return case.contingencies[event.number].probability if event.kind == Kind.GROUP else None
        owner, row = (case.lines, event.number) if event.lines else (case.units, event.units[0])
        return owner.outage_probability[row]

    outages = [*fallible(case, agreement).subsets(1), *groups(case), *gas] if agreement.k else []
    weights = agreement.weights(np.array([probability(each.events[0]) for each in outages], dtype=float))
    return dict(zip(outages, weights.tolist(), strict=True))


def gas_outage(number: int, gfus: Ints, most_mw: Floats, switched: Bools) -> Contingency:
    """From the most that these units can give, and where that is on a second fuel, GFU by hour."""
    limits = zip(gfus.tolist(), most_mw, strict=True)
    cut = tuple((unit, tuple(mw.tolist())) for unit, mw in limits if np.isfinite(mw).any())
    cells = tuple((int(gfus[gfu]), hour) for gfu, hour in np.argwhere(switched).tolist())
    return Contingency((Event(Kind.GAS, number, gas_outage_name(number), most_mw=cut, switched=cells),))


def gas_outages(gfus: Ints, most_mw: Floats, switched: Bools | None = None) -> tuple[Contingency, ...]:
    """The same for a whole answer, outage by GFU by hour."""
    switched = np.zeros(most_mw.shape, dtype=bool) if switched is None else switched
    pairs = enumerate(zip(most_mw, switched, strict=True), start=1)
    return tuple(gas_outage(number, gfus, *pair) for number, pair in pairs)


def beyond_margin(score: float) -> float:
    """A set counts as worse than one with this score only if it scores more than the result, in $."""
    return 1.001 * score + 1.0


def _line(case: PowerCase, line: int) -> Event:
    return Event(Kind.LINE, line, case.lines.names[line], lines=(line,))


def _events(case: PowerCase) -> Iterator[Event]:
    units, lines = case.units, {*case.lines.names, *case.units.links.names}
    yield from (_line(case, line) for line in range(len(case.lines.names)))
    for link, (name, end) in enumerate(zip(units.links.names, units.links.from_unit.tolist(), strict=True)):
        yield Event(Kind.LINK, link, name, units=parts(units, end))
    for unit, name in enumerate(units.names):
        if units.kind[unit] != "converter" and unit not in units.dual_fuel.second:
            yield Event(Kind.UNIT, unit, f"unit {name}" if name in lines else name, units=parts(units, unit))
    yield from (group.events[0] for group in groups(case))
