"""A logged message, and a fault found in a log."""

from dataclasses import dataclass
from typing import Any

TITLES = {"power": "the power operator", "gas": "the gas operator", "adversary": "the adversary"}


@dataclass(frozen=True)
class Message:
    """Its envelope is well formed. The rest of the payload is, too, unless its log has a breach."""

    line: int  # in the log that it was read from
    sender: str
    receiver: str
    size: int  # of the frame, in bytes
    payload: dict[str, Any]

    @property
    def phase(self) -> str:
        return self.payload["phase"]

    @property
    def number(self) -> int:
        """From 1 on each link and in each direction. Greetings and aborts have 0."""
        return self.payload["seq"]

    @property
    def acknowledges(self) -> int:
        """How many of the receiver's messages the sender had by then, at least."""
        return self.payload["ack"]


@dataclass(frozen=True)
class Breach:
    party: str  # in whose log
    line: int
    problem: str  # continues "Line 7 ..."
