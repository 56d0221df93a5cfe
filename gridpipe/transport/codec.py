"""From a message to its part of a payload and on to a msgpack frame, and back."""

from typing import Any

import msgpack
import numpy as np

from gridpipe.logs.exchange import distinct_keys
from gridpipe.logs.schema import GFU_SCHEDULE, Payload, Phase
from gridpipe.transport.messages import ContingencySet, GfuSchedule, Message

LARGEST_FRAME = 32 * 2**20
"""Bytes. A week's dispatch of 10,000 units takes half of this."""
TOO_LARGE = f"is larger than {LARGEST_FRAME // 2**20} MiB"


def content_of(message: Message) -> Payload:
    """The fields that the agent chooses. The link adds the rest of the envelope."""
    content: Payload = {
        "iteration": int(message.iteration),
        "round": int(message.round),
        "kind": message.kind,
        "phase": message.phase.value,
    }
    if isinstance(message, GfuSchedule):
        mw, on = np.asarray(message.mw, dtype=float), np.asarray(message.on, dtype=bool)
        return content | {"units": list(message.units), "mw": mw.tolist(), "on": on.tolist()}
    return content | {"sets": [list(lines) for lines in message.sets]}


def message_of(payload: Payload, hours: int) -> Message:
    """The message in a payload that fits the schema."""
    phase, counters = Phase(payload["phase"]), (payload["iteration"], payload["round"])
    if payload["kind"] == GFU_SCHEDULE:
        mw = np.array(payload["mw"], dtype=float).reshape(-1, hours)
        on = np.array(payload["on"], dtype=bool).reshape(-1, hours)
        return GfuSchedule(phase, tuple(payload["units"]), mw, on, *counters)
    return ContingencySet(phase, tuple(map(tuple, payload["sets"])), *counters)


def encode(payload: Payload) -> bytes:
    return msgpack.packb(payload)


def decode(frame: bytes) -> Any:
    """Whatever a frame holds. The ValueError of one that is unfit continues "The message ..."."""
    if len(frame) > LARGEST_FRAME:
        raise ValueError(TOO_LARGE)
    try:
        return msgpack.unpackb(frame, object_pairs_hook=distinct_keys)
    except (ValueError, msgpack.UnpackException):
        raise ValueError("is not msgpack with distinct keys") from None
