"""The closed schema of a payload. A link holds every frame to it."""

import math
import re
from collections.abc import Callable
from enum import StrEnum
from typing import Any

from gridpipe.cases.agreement import Agreement

PROTOCOL_VERSION = 3
GFU_SCHEDULE = "gfu_schedule"
CONTINGENCY_SET = "contingency_set"
LONGEST_NAME = 256

Payload = dict[str, Any]


class Phase(StrEnum):
    # The link's own business, either way.
    HELLO = "hello"  # opens or reopens a link, and says what has arrived
    ABORT = "abort"  # I have failed, or was stopped
    LOST = "lost"  # I stop because my other peer did
    # Either link.
    RESERVE = "reserve"  # the ceilings that belong to the schedule just sent
    DONE = "done"
    # Power to gas; gas answers in the same phase.
    RELAXED = "relaxed"  # a round in which on/off is still open
    COMMITTED = "committed"  # a round in which on/off is fixed
    FINAL = "final"  # deliver exactly this, or answer with the most that you can
    OUTAGES = "outages"  # asked with the GFUs' minimums and needs; answered with a schedule for each outage
    # Power to adversary: a schedule, and then the sets that are secured.
    DISPATCH = "dispatch"  # here is every unit; the plan follows
    PLAN = "plan"  # dispatch the grid for these GFUs
    SKETCH = "sketch"  # search that with on/off open
    SEARCH = "search"  # search it with every unit on or off
    # Adversary to power.
    WORSE = "worse"  # these sets hurt most


UNNUMBERED = frozenset({Phase.HELLO, Phase.ABORT, Phase.LOST})
"""These have `seq` 0, may come at any time, and may be lost with a connection."""
EMPTY = UNNUMBERED | {Phase.DONE}
"""These are schedules of no unit."""

_ROUNDS = EMPTY | {Phase.RELAXED, Phase.COMMITTED, Phase.FINAL, Phase.RESERVE, Phase.OUTAGES}
ALLOWED: dict[tuple[str, str, str], frozenset[Phase]] = {
    ("power", "gas", GFU_SCHEDULE): _ROUNDS,
    ("gas", "power", GFU_SCHEDULE): _ROUNDS,
    ("power", "adversary", GFU_SCHEDULE): EMPTY | {Phase.DISPATCH, Phase.PLAN, Phase.RESERVE},
    ("power", "adversary", CONTINGENCY_SET): frozenset({Phase.SKETCH, Phase.SEARCH}),
    ("adversary", "power", GFU_SCHEDULE): EMPTY,
    ("adversary", "power", CONTINGENCY_SET): frozenset({Phase.WORSE}),
}
"""The phases in which a sender may send a receiver a kind of message."""

PEERS = {"power": ("gas", "adversary"), "gas": ("power",), "adversary": ("power",)}

Check = Callable[[Any], bool]


def _is_count(value: Any) -> bool:
    return type(value) is int and 0 <= value < 2**31


def _is_name(value: Any) -> bool:
    return isinstance(value, str) and 0 < len(value) <= LONGEST_NAME


def _hex(digits: int, *, optional: bool = False) -> Check:
    pattern = re.compile(f"[0-9a-f]{{{digits}}}")
    return lambda value: (
        bool(pattern.fullmatch(value)) if isinstance(value, str) else optional and value is None
    )


def _list_of(check: Check) -> Check:
    return lambda value: isinstance(value, list) and all(map(check, value))


ENVELOPE: dict[str, Check] = {
    "version": _is_count,
    "run": _hex(32, optional=True),
    "agreement": _hex(64),
    "sender": _is_name,
    "seq": _is_count,
    "ack": _is_count,
    "iteration": _is_count,
    "round": _is_count,
    "kind": _is_name,
    "phase": _is_name,
}
BODIES: dict[str, dict[str, Check]] = {
    GFU_SCHEDULE: {
        "units": _list_of(_is_name),
        "mw": _list_of(_list_of(lambda value: type(value) is float and math.isfinite(value))),
        "on": _list_of(_list_of(lambda value: type(value) is bool)),
    },
    CONTINGENCY_SET: {"sets": _list_of(_list_of(_is_name))},
}


def payload_problems(payload: Any, sender: str, receiver: str, agreement: Agreement) -> list[str]:
    """Why a payload may not pass between two parties. Each problem continues "The message ..."."""
    if problems := _form_problems(payload):
        return problems
    problems = _envelope_problems(payload, sender, receiver, agreement)
    if payload["kind"] == GFU_SCHEDULE:
        return problems + _schedule_problems(payload, receiver, agreement)
    if any(len(names) > agreement.k for names in payload["sets"]):
        problems.append(f"has a set of more than k = {agreement.k} names")
    return problems


def _form_problems(payload: Any) -> list[str]:
    if not isinstance(payload, dict):
        return ["is not a map of fields"]
    if (version := payload.get("version")) != PROTOCOL_VERSION:
        return [f"is in protocol version {_shown(version)}, not {PROTOCOL_VERSION}"]
    if (kind := payload.get("kind")) not in (GFU_SCHEDULE, CONTINGENCY_SET):
        return [f"is of the unknown kind {_shown(kind)}"]
    fields = ENVELOPE | BODIES[kind]
    return [f"has the extra field {_shown(name)}" for name in payload if name not in fields] + [
        f"has a malformed {name!r}" if name in payload else f"lacks the field {name!r}"
        for name, check in fields.items()
        if name not in payload or not check(payload[name])
    ]


def _envelope_problems(payload: Payload, sender: str, receiver: str, agreement: Agreement) -> list[str]:
    kind, phase = payload["kind"], payload["phase"]
    faults = {
        f"claims to come from {_shown(payload['sender'])}, not {sender}": payload["sender"] != sender,
        "was made under a different agreement": payload["agreement"] != agreement.digest,
        f"is a {kind} in phase {_shown(phase)}, which {sender} may not send to {receiver}": (
            phase not in ALLOWED.get((sender, receiver, kind), ())
        ),
        "has a number that does not suit its phase": (payload["seq"] == 0) != (phase in UNNUMBERED),
        "names no run": payload["run"] is None and phase not in UNNUMBERED,
    }
    return [problem for problem, found in faults.items() if found]


def _schedule_problems(payload: Payload, receiver: str, agreement: Agreement) -> list[str]:
    units, phase = payload["units"], payload["phase"]
    problems = [
        f"does not have one {name!r} for each unit and each of the {agreement.hours} hours"
        for name in ("mw", "on")
        if len(payload[name]) != len(units) or any(len(row) != agreement.hours for row in payload[name])
    ]
    if phase == Phase.DISPATCH:
        if agreement.adversary_sees == "dispatch":
            return problems
        problems.append("discloses the whole dispatch, which the agreement does not allow")
    gfus = agreement.gfu_names
    if strangers := [unit for unit in units if unit not in gfus]:
        problems.append(f"names the unit {_shown(strangers[0])}, which is not an agreed GFU")
    elif phase in EMPTY and units:
        problems.append(f"names units, which a {phase} message may not")
    elif phase == Phase.OUTAGES:
        problems += _gas_outage_problems(payload, receiver, agreement)
    elif phase not in EMPTY and tuple(units) != gfus:
        problems.append("does not list every GFU once, in the agreement's order")
    return problems


def _gas_outage_problems(payload: Payload, receiver: str, agreement: Agreement) -> list[str]:
    units, gfus = tuple(payload["units"]), agreement.gfu_names
    if not agreement.gas_may_fail:
        return ["is about gas outages, which the agreement does not have"]
    if receiver == "gas" and units != gfus * 2:
        return ["does not list every GFU once for its minimum and once for its need"]
    if units != gfus * (len(units) // max(len(gfus), 1)):
        return ["does not list every GFU once for each gas outage"]
    return []


def _shown(value: Any) -> str:
    """A peer chose this value, so it is kept short and printable."""
    return repr(value)[:40] if isinstance(value, str | bytes | int | float | None) else type(value).__name__
