"""What the parties say to each other. There are two kinds of message, and no free text in either."""

from dataclasses import dataclass
from enum import StrEnum
from typing import ClassVar

from gridpipe.cases.arrays import Bools, Floats, Names


class Phase(StrEnum):
    # Either link, either way.
    HELLO = "hello"  # opens or reopens a link
    RESERVE = "reserve"  # the ceilings that belong to the schedule just sent
    DONE = "done"
    ABORT = "abort"
    # Power to gas; gas answers in the same phase.
    RELAXED = "relaxed"  # a round in which on/off is still open
    COMMITTED = "committed"  # a round in which on/off is fixed
    FINAL = "final"  # deliver exactly this, or answer with the most that you can
    # Power to adversary, as a schedule from which to complete the plan.
    PLAN = "plan"  # choose the other units' commitment anew
    ADJUST = "adjust"  # keep it
    CAPPED = "capped"  # keep it, and let no GFU exceed the schedule
    DISPATCH = "dispatch"  # nothing to complete: here is every unit
    # Power to adversary, as contingency sets.
    SECURED = "secured"  # the next plans guard against these
    SEARCH = "search"  # look for worse ones, quickly
    PROVE = "prove"  # look for worse ones, thoroughly
    # Adversary to power, as contingency sets.
    WORSE = "worse"  # these cost more than any that is secured
    PROVEN = "proven"  # none costs more
    BEST_FOUND = "best_found"  # none was found that costs more


@dataclass(frozen=True)
class GfuSchedule:
    kind: ClassVar[str] = "gfu_schedule"

    phase: Phase
    units: Names
    mw: Floats
    on: Bools
    iteration: int = 0  # of the outage loop
    round: int = 0  # of the negotiation, counted over the whole run


@dataclass(frozen=True)
class ContingencySet:
    kind: ClassVar[str] = "contingency_set"

    phase: Phase
    sets: tuple[Names, ...]
    iteration: int = 0
    round: int = 0
    plan_digest: str | None = None  # of the plan that the adversary judged


Message = GfuSchedule | ContingencySet
