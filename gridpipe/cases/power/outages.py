"""Outages by the names of their lines, as they travel in messages."""

from collections.abc import Iterable

from gridpipe.cases.arrays import Names
from gridpipe.cases.power.case import Lines, Outage
from gridpipe.errors import GridpipeError


def names_of(lines: Lines, outages: Iterable[Outage]) -> tuple[Names, ...]:
    return tuple(tuple(lines.names[line] for line in outage) for outage in outages)


def outages_named(lines: Lines, sets: Iterable[Names]) -> tuple[Outage, ...]:
    index = {name: line for line, name in enumerate(lines.names)}
    try:
        return tuple(tuple(sorted(index[name] for name in names)) for names in sets)
    except KeyError as unknown:
        raise GridpipeError(
            f"A message names line {unknown}, which this grid does not have. "
            "Give the power operator and the adversary the same case."
        ) from None
