"""All the links of one party, and the thread that serves them while the party computes."""

import select
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from time import monotonic

from gridpipe.cases.agreement import Agreement
from gridpipe.errors import GridpipeError
from gridpipe.logs.schema import Phase
from gridpipe.transport.connection import Connection
from gridpipe.transport.faults import TITLES, LinkError, Mismatch, PeerLost
from gridpipe.transport.journal import Journal
from gridpipe.transport.keys import Keyring
from gridpipe.transport.link import Link

TICK_S = 0.05


@dataclass(frozen=True)
class Wiring:
    """How a party reaches its peers."""

    addresses: dict[str, str]  # by peer
    keyring: Keyring | None = None
    wait_s: float = 30.0  # for a peer's first hello
    patience_s: float = 15.0  # for a dropped connection to come back


class Transport:
    def __init__(self, role: str, agreement: Agreement, folder: Path, wiring: Wiring) -> None:
        self.journal, self.wiring = Journal(role, agreement, folder), wiring
        self.links: dict[str, Link] = {}
        self._closed = False
        try:
            for peer, address in wiring.addresses.items():
                self.links[peer] = Link(self.journal, peer, Connection(peer, address, wiring.keyring))
        except BaseException:
            self.close()
            raise

    def serve(self) -> None:
        with self.journal.changed:
            for link in self.links.values():
                link.serve()

    def watch(self, on_failure: Callable[[Exception], None] = lambda error: None) -> None:
        """Serve the links in a thread. It calls `on_failure` at once, whatever the party is doing."""
        descriptors = [fd for link in self.links.values() for fd in link.connection.descriptors]
        threading.Thread(target=self._watch, args=(descriptors, on_failure), daemon=True).start()

    def finish(self) -> bool:
        """Wait until no peer needs anything more, and close. Says whether each has confirmed that."""
        journal = self.journal
        with journal.changed:
            journal.changed.wait_for(lambda: journal.failure or all(map(self._is_over, self.links.values())))
            if journal.failure:
                raise journal.failure
            self.close()
            return all(link.settled for link in self.links.values())

    def abort(self, cause: BaseException) -> None:
        """Tell the peers that the run is over, but nothing of why, and close."""
        blames_peer = isinstance(cause, LinkError | Mismatch)
        with self.journal.changed:
            for link in () if self._closed else self.links.values():
                with suppress(GridpipeError):  # what cannot be logged is not sent
                    link.abort(Phase.LOST if blames_peer else Phase.ABORT)
            self.close()

    def close(self) -> None:
        with self.journal.changed:
            for link in () if self._closed else self.links.values():
                link.connection.close()
            self._closed = True

    def _watch(self, descriptors: list[int], on_failure: Callable[[Exception], None]) -> None:
        try:
            while self._tick():
                with suppress(OSError):  # closed meanwhile
                    select.select(descriptors, [], [], TICK_S)
        except Exception as error:
            with self.journal.changed:
                self.journal.failure = error
                self.journal.changed.notify_all()
            on_failure(error)

    def _tick(self) -> bool:
        with self.journal.changed:
            if self._closed:
                return False
            self.serve()
            for link in self.links.values():
                if self._is_overdue(link) and not self._is_over(link):
                    raise PeerLost(self._absence(link))
            self.journal.changed.notify_all()
            return True

    def _is_overdue(self, link: Link) -> bool:
        return monotonic() - link.up_at > (self.wiring.patience_s if link.met else self.wiring.wait_s)

    def _is_over(self, link: Link) -> bool:
        """Once both ends have said done, a peer that has gone without confirming it is no failure."""
        return link.settled or (link.concluded and self._is_overdue(link))

    def _absence(self, link: Link) -> str:
        title = TITLES[link.peer]
        if link.met:
            return f"The {title} stopped answering, and was not back within {self.wiring.patience_s:g} s."
        return (
            f"The {title} did not appear at {link.connection.address} within {self.wiring.wait_s:g} s. "
            "Check that it runs, that the address is right, and that each has the other's public key."
        )
