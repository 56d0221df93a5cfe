"""What all the links of one party share: who it is, which run this is, and its two logs."""

import secrets
import threading
from pathlib import Path
from typing import Any

from gridpipe.cases.agreement import Agreement
from gridpipe.logs.exchange import EXCHANGES, REFUSALS, LogWriter
from gridpipe.logs.schema import Payload

MOST_REFUSALS = 1000
"""Per process, so that a stranger cannot fill the disk."""


class Journal:
    def __init__(self, role: str, agreement: Agreement, folder: Path) -> None:
        self.role, self.agreement = role, agreement
        self.changed = threading.Condition()  # held by whoever uses a link or a log
        self.failure: Exception | None = None  # of any link
        self._exchanges = LogWriter(folder / EXCHANGES, role)
        self._refusals = LogWriter(folder / REFUSALS, role)
        self._refused = 0
        # The power operator names the run, and its peers learn the name from its first hello.
        runs = (record["payload"]["run"] for record in self._exchanges.earlier)
        self.run: str | None = next(filter(None, runs), secrets.token_hex(16) if role == "power" else None)

    def earlier(self, direction: str, peer: str) -> list[Payload]:
        """The messages that were logged before this process began."""
        return [
            record["payload"]
            for record in self._exchanges.earlier
            if (record["direction"], record["peer"]) == (direction, peer)
        ]

    def log(self, direction: str, peer: str, payload: Payload, size: int) -> None:
        self._exchanges.write(direction, peer=peer, kind=payload["kind"], bytes=size, payload=payload)

    def log_refusal(self, peer: str, reason: str, **evidence: Any) -> None:
        self._refused += 1
        if self._refused <= MOST_REFUSALS:
            self._refusals.write("refused", peer=peer, reason=reason, **evidence)
