"""What a log line may hold, and who may send what to whom.

The links enforce a schema of their own. It is stated again here on purpose: a field or a phase that is added
there shows up in every audit until it is also admitted here.
"""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

import msgpack
from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.findings import listed, quoted
from gridpipe.logs.audit.messages import Message

SIGNALS = {"hello", "abort", "lost"}
"""Phases that are not numbered, and may be lost with a connection."""
WITHOUT_UNITS = SIGNALS | {"done"}
_NEGOTIATING = WITHOUT_UNITS | {"relaxed", "committed", "final", "reserve", "outages"}
TRAFFIC = {
    ("power", "gas"): {"gfu_schedule": _NEGOTIATING},
    ("gas", "power"): {"gfu_schedule": _NEGOTIATING},
    ("power", "adversary"): {
        "gfu_schedule": WITHOUT_UNITS | {"dispatch", "plan", "reserve"},
        "contingency_set": {"sketch", "search"},
    },
    ("adversary", "power"): {"gfu_schedule": WITHOUT_UNITS, "contingency_set": {"worse"}},
}
"""By sender and receiver, the phases in which each kind of message is allowed."""
BEFORE_3 = {
    ("power", "adversary", "gfu_schedule"): {"relaxed", "committed", "outages", "adjust", "capped"},
    ("power", "adversary", "contingency_set"): {"secured", "prove"},
    ("adversary", "power", "contingency_set"): {"proven", "best_found"},
}
"""Those that were allowed too while the adversary rebuilt the plan, and judged it."""


def _printable(name: str) -> str:
    name.encode()  # raises a ValueError for half of a surrogate pair, which JSON can spell
    return name


Count = Annotated[int, Field(ge=0, lt=2**31)]
Version = Annotated[int, Field(ge=1, le=1)]
Name = Annotated[str, Field(min_length=1, max_length=256), AfterValidator(_printable)]
Digest = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
Party = Literal["power", "gas", "adversary"]


class _Closed(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class _Line(_Closed):
    format_version: Version
    line: Count
    time: Annotated[AwareDatetime, Field(strict=False)]
    pid: Count
    party: Party
    direction: Literal["sent", "received"]
    peer: Party
    kind: Name
    bytes: Count
    payload: dict[str, Any]
    previous: Digest
    hash: Digest


class _Envelope(_Closed):
    version: Annotated[int, Field(ge=1, le=3)]
    run: Annotated[str, Field(pattern="^[0-9a-f]{32}$")] | None
    agreement: Digest
    sender: Party
    seq: Count
    ack: Count
    iteration: Count
    round: Count
    kind: Literal["gfu_schedule", "contingency_set"]
    phase: Name


class _Schedule(_Envelope):
    units: list[Name]
    mw: list[list[float]]
    on: list[list[bool]]


class _Contingencies(_Envelope):
    sets: list[list[Name]]


class _ContingenciesBefore3(_Contingencies):
    plan_digest: Digest | None


PAYLOADS: dict[str, type[BaseModel]] = {"gfu_schedule": _Schedule, "contingency_set": _Contingencies}


def _form(payload: dict[str, Any]) -> type[BaseModel]:
    form = PAYLOADS.get(str(payload.get("kind")), _Schedule)
    return _ContingenciesBefore3 if form is _Contingencies and payload.get("version") in (1, 2) else form


def read_line(
    number: int, record: dict[str, Any], party: str, agreement: Agreement
) -> tuple[Message | None, list[str]]:
    """The message on a line of a party's log, if its envelope can be read, and all that is wrong with it."""
    payload = record.get("payload")
    faults = _misfits(_Line, record)
    if isinstance(payload, dict):
        faults += _misfits(_form(payload), payload)
    problems = list(dict.fromkeys(map(_in_words, faults)))
    needed = {*_Envelope.model_fields, "direction", "peer", "bytes", "payload"}
    if any(fault["type"] != "extra_forbidden" and _field(fault) in needed for fault in faults):
        return None, problems
    sender, receiver = (party, record["peer"]) if record["direction"] == "sent" else (record["peer"], party)
    message = Message(number, sender, receiver, record["bytes"], record["payload"])
    if not problems:
        problems += _filing_problems(record, party)
        problems += _envelope_problems(message, agreement)
        problems += _content_problems(message, agreement)
    return message, problems


def _misfits(model: type[BaseModel], values: dict[str, Any]) -> list[Mapping[str, Any]]:
    try:
        model.model_validate(values)
    except ValidationError as error:
        return [*error.errors(include_url=False, include_input=False)]
    return []


def _field(fault: Mapping[str, Any]) -> str:
    return str(fault["loc"][0]) if fault["loc"] else "payload"


def _in_words(fault: Mapping[str, Any]) -> str:
    wording = {"extra_forbidden": "has the extra field", "missing": "lacks the field"}
    return f"{wording.get(fault['type'], 'has a malformed field')} {quoted(_field(fault))}"


def _filing_problems(record: dict[str, Any], party: str) -> Iterator[str]:
    if record["party"] != party:
        yield f"was written by {record['party']}, not by {party}"
    if record["kind"] != record["payload"]["kind"]:
        yield "is filed under another kind than its payload has"
    if (spare := record["bytes"] - len(msgpack.packb(_as_floats(record["payload"])))) > 0:
        yield f"records a frame {spare:,} bytes larger than its payload, so the frame held something more"


def _as_floats(payload: dict[str, Any]) -> dict[str, Any]:
    """JSON tools write 20.0 as 20, but the wire always has a float."""
    return (
        payload | {"mw": [[float(mw) for mw in row] for row in payload["mw"]]} if "mw" in payload else payload
    )


def _envelope_problems(message: Message, agreement: Agreement) -> Iterator[str]:
    payload, sender, receiver = message.payload, message.sender, message.receiver
    kind = payload["kind"]
    earlier = BEFORE_3.get((sender, receiver, kind), ()) if payload["version"] < 3 else ()
    if message.phase not in (*TRAFFIC.get((sender, receiver), {}).get(kind, ()), *earlier):
        yield f"is a {kind} in phase {quoted(message.phase)}, which {sender} may not send to {receiver}"
    if payload["sender"] != sender:
        yield f"came from {sender} but names {payload['sender']} as its sender"
    if payload["agreement"] != agreement.digest:
        yield "was sent under another agreement than the one in agreement.toml"
    if message.phase in SIGNALS and message.number:
        yield f"is numbered, which no {message.phase} is"
    if message.phase not in SIGNALS and not (message.number and payload["run"]):
        yield "lacks its number or its run id"


def _content_problems(message: Message, agreement: Agreement) -> Iterator[str]:
    payload = message.payload
    if payload["kind"] == "contingency_set":
        if max(map(len, payload["sets"]), default=0) > agreement.k:
            yield f"has a contingency of more than k = {agreement.k} lines"
        return
    shape = [agreement.hours] * len(payload["units"])
    if any([len(row) for row in payload[table]] != shape for table in ("mw", "on")):
        yield f"does not hold one value for each unit and each of the {agreement.hours} hours"
    shows_all = message.receiver == "adversary" and agreement.adversary_sees == "dispatch"
    if message.phase == "dispatch" and not shows_all:
        yield 'discloses the whole dispatch, which needs adversary_sees = "dispatch"'
    if not (shows_all and message.phase in ("dispatch", "reserve")):
        yield from _unit_problems(message, agreement)


def _unit_problems(message: Message, agreement: Agreement) -> Iterator[str]:
    units, gfus = message.payload["units"], agreement.gfus
    schedules = 1
    if message.phase == "outages" and message.receiver == "gas":  # minimums and needs, from version 3 on
        schedules = 2 if message.payload["version"] >= 3 else 0
    elif message.phase == "outages":  # one for each gas outage
        schedules = len(units) // max(len(gfus), 1)
    if strangers := sorted(set(units) - set(agreement.gfu_names)):
        yield f"schedules a unit that is not an agreed GFU: {listed([quoted(unit) for unit in strangers])}"
    elif message.phase in WITHOUT_UNITS:
        if units:
            yield f"carries a schedule, which no {message.phase} may"
    elif message.phase == "outages" and not agreement.gas_may_fail:
        yield "is about gas outages, which the agreement does not have"
    elif tuple(units) != agreement.gfu_names * schedules:
        yield "does not list each agreed GFU once and in order"
    else:
        slack = agreement.tolerance_mw
        for gfu, row in zip(gfus * schedules, message.payload["mw"], strict=False):
            if not all(-slack <= mw <= gfu.capacity_mw + slack for mw in row):
                yield f"gives {gfu.name} a number that is no output between 0 and its capacity"
