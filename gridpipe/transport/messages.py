"""What the parties say to each other. There are two kinds of message, and no free text in either."""

from dataclasses import dataclass
from typing import ClassVar

from gridpipe.cases.arrays import Bools, Floats, Names
from gridpipe.logs.schema import CONTINGENCY_SET, GFU_SCHEDULE, Phase


@dataclass(frozen=True)
class GfuSchedule:
    kind: ClassVar[str] = GFU_SCHEDULE

    phase: Phase
    units: Names
    mw: Floats
    on: Bools
    iteration: int = 0  # of the outage loop
    round: int = 0  # of the negotiation, counted over the whole run


@dataclass(frozen=True)
class ContingencySet:
    kind: ClassVar[str] = CONTINGENCY_SET

    phase: Phase
    sets: tuple[Names, ...]
    iteration: int = 0
    round: int = 0


Message = GfuSchedule | ContingencySet
