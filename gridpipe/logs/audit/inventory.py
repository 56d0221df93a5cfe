"""How much of what crossed each link."""

from collections.abc import Sequence
from typing import Any

from gridpipe.logs.audit.conformance import CheckedLog
from gridpipe.logs.audit.messages import Message
from gridpipe.logs.audit.rules import TRAFFIC

COLUMNS = ("sender", "receiver", "kind", "messages", "bytes", "numbers", "flags", "names", "fields", "phases")


def take_inventory(logs: dict[str, CheckedLog]) -> list[dict[str, Any]]:
    """A row for each direction and kind, from the sender's log or else the receiver's.

    It counts what the logs hold, whether or not that was allowed.
    """
    ways = dict.fromkeys([*TRAFFIC, *((m.sender, m.receiver) for log in logs.values() for m in log.messages)])
    rows = []
    for sender, receiver in ways:
        copies = (logs[party].between(sender, receiver) for party in (sender, receiver) if party in logs)
        messages = next(filter(None, copies), [])
        for kind in ("gfu_schedule", "contingency_set"):
            if of_kind := [message for message in messages if message.payload["kind"] == kind]:
                rows.append({"sender": sender, "receiver": receiver, "kind": kind, **_totals(of_kind)})
    return rows


def _totals(messages: Sequence[Message]) -> dict[str, Any]:
    def values(*fields: str) -> list[Any]:
        return [leaf for m in messages for field in fields for leaf in _leaves(m.payload.get(field))]

    return {
        "messages": len(messages),
        "bytes": sum(message.size for message in messages),
        "numbers": len(values("mw")),
        "flags": len(values("on")),
        "names": list(dict.fromkeys(name for name in values("units", "sets") if isinstance(name, str))),
        "fields": list(dict.fromkeys(field for message in messages for field in message.payload)),
        "phases": list(dict.fromkeys(message.phase for message in messages)),
    }


def _leaves(value: Any) -> list[Any]:
    """The entries of a list, or of a list of lists."""
    rows = value if isinstance(value, list) else []
    return [leaf for row in rows for leaf in (row if isinstance(row, list) else [row])]
