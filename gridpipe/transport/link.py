"""An ordered, exactly-once exchange of messages with one peer, which outlives connections and processes.

Messages are numbered, and logged before they leave. On each new connection both ends say in a hello how many
they hold, and send again what the other lacks. `_transmit` is the one function that sends, and `_accept`
the one that receives.
"""

import hashlib
from time import monotonic
from typing import Any, TypeVar, cast

import numpy as np

from gridpipe.errors import GridpipeError
from gridpipe.logs.schema import PROTOCOL_VERSION, UNNUMBERED, Payload, Phase, payload_problems
from gridpipe.transport.codec import TOO_LARGE, content_of, decode, encode, message_of
from gridpipe.transport.connection import Connection, Event, Route
from gridpipe.transport.faults import TITLES, LinkError, Mismatch, PeerLost
from gridpipe.transport.journal import Journal
from gridpipe.transport.messages import GfuSchedule, Message

Kind = TypeVar("Kind", bound=Message)


class Link:
    def __init__(self, journal: Journal, peer: str, connection: Connection) -> None:
        self.journal, self.peer, self.connection = journal, peer, connection
        self.position = 0, 0  # messages that the agent has sent and taken; behind the log after a resume
        self.met = False  # whether this process has had a hello from the peer
        self.up_at = monotonic()  # when the peer was last known to be there
        self._title = TITLES[peer]
        heard = journal.earlier("received", peer)
        self._sent = [payload for payload in journal.earlier("sent", peer) if payload["seq"]]
        self._received = [payload for payload in heard if payload["seq"]]
        self._acknowledged = max((payload["ack"] for payload in heard), default=0)
        self._route: Route | None = None  # of the connection on which hellos have crossed
        self._owes_hello = connection.in_process and not connection.listens

    # What an agent calls.

    def send(self, message: Message) -> None:
        with self.journal.changed:
            sent, taken = self.position
            payload = self._enveloped(message, seq=sent + 1, ack=taken)
            if sent == len(self._sent):
                self._transmit(payload, self._route)
                self._sent.append(payload)
            elif payload != self._sent[sent]:
                raise GridpipeError(
                    f"The run cannot be resumed: message {sent + 1} to the {self._title} comes out "
                    "differently this time. Start afresh with --overwrite."
                )
            self.position = sent + 1, taken

    def receive(self, kind: type[Kind], *phases: Phase) -> Kind:
        """Wait for the next message, which must be of this kind and in one of these phases, if any.

        Pass `Message` to take either kind.
        """
        with self.journal.changed:
            self.wait()
            sent, taken = self.position
            payload = self._received[taken]
            message = message_of(payload, self.journal.agreement.hours)
            if not isinstance(message, kind) or (phases and message.phase not in phases):
                reason = f"is out of turn: number {taken + 1} is a {message.kind} in phase {message.phase}"
                raise self._refused(reason, encode(payload))
            self.position = sent, taken + 1
            return cast(Kind, message)

    def wait(self) -> None:
        """Until there is a message to receive."""
        with self.journal.changed:
            if self.connection.in_process and not self.waiting():
                raise RuntimeError(f"This step would wait for the {self._title}, which shares its thread.")
            self.journal.changed.wait_for(lambda: self.waiting() or self.journal.failure)
            if self.journal.failure:
                raise self.journal.failure

    def waiting(self) -> bool:
        """Whether `receive` would return at once."""
        return self.position[1] < len(self._received)

    # What the transport calls, while it holds the journal.

    @property
    def concluded(self) -> bool:
        """Whether both ends have said that they are done."""
        return all(log and log[-1]["phase"] == Phase.DONE for log in (self._sent, self._received))

    @property
    def settled(self) -> bool:
        """Whether the peer, too, needs nothing more from this link."""
        return self.concluded and (self.connection.listens or self._acknowledged == len(self._sent))

    def serve(self) -> None:
        """Deal with whatever the connection has brought, without waiting."""
        events = self.connection.events()
        while incoming := self.connection.read():  # first, as these may be a lost connection's last frames
            self._accept(*incoming)
        while self.connection.oversized:
            route, size = self.connection.oversized.popleft()
            error = self._refusal(TOO_LARGE, bytes=size)
            if route == self._route or not self.connection.listens:
                raise error
        for event in events:
            self._notice(event)
        while self.connection.unlisted_keys:
            key = self.connection.unlisted_keys.popleft()
            self.journal.log_refusal(self.peer, "A connection offered a key that is not listed.", key=key)
        if self._owes_hello and self.connection.is_up:
            self._owes_hello = False
            self._signal(Phase.HELLO, b"")
        if self.met and self.connection.is_up:
            self.up_at = monotonic()

    def abort(self, phase: Phase) -> None:
        route = self._route if self.connection.listens else b""
        if route is not None and self.connection.is_up and not self.settled:
            self._signal(phase, route)

    # Sending.

    def _transmit(self, payload: Payload, route: Route | None, *, again: bool = False) -> None:
        """Without a route the message waits in the log until the peer says hello."""
        if problems := payload_problems(payload, self.journal.role, self.peer, self.journal.agreement):
            raise ValueError(f"A message to the {self._title} was held back: it {problems[0]}.")
        frame = encode(payload)
        if not again:
            self.journal.log("sent", self.peer, payload, len(frame))
        if route is not None:
            self.connection.write(route, frame)

    def _signal(self, phase: Phase, route: Route) -> None:
        empty = GfuSchedule(phase, (), np.zeros((0, 0)), np.zeros((0, 0), dtype=bool))
        self._transmit(self._enveloped(empty, seq=0, ack=len(self._received)), route)

    def _enveloped(self, message: Message, seq: int, ack: int) -> Payload:
        journal = self.journal
        return {
            "version": PROTOCOL_VERSION,
            "run": journal.run,
            "agreement": journal.agreement.digest,
            "sender": journal.role,
            "seq": seq,
            "ack": ack,
            **content_of(message),
        }

    # Receiving.

    def _accept(self, route: Route, frame: bytes) -> None:
        """A bad frame from the peer ends the run. One from any other connection is only refused."""
        from_peer = route == self._route or not self.connection.listens
        try:
            payload = self._checked(frame, route)
        except Mismatch as mismatch:
            self._refused("is set up for another run, agreement or protocol version", frame)
            if self.connection.listens:
                self._signal(Phase.HELLO, route)  # so that the other end can say what differs, too
            if from_peer or not self.met:
                raise mismatch from None
        except _Stale as problem:
            self._refused(str(problem), frame)
        except ValueError as problem:
            error = self._refused(str(problem), frame)
            if from_peer:
                raise error from None
        else:
            self.journal.log("received", self.peer, payload, len(frame))
            self._act_on(payload, route)

    def _checked(self, frame: bytes, route: Route) -> Payload:
        payload = decode(frame)
        if isinstance(payload, dict) and payload.get("phase") == Phase.HELLO:
            self._check_setup(payload)
        if problems := payload_problems(payload, self.peer, self.journal.role, self.journal.agreement):
            raise ValueError(problems[0])
        if payload["phase"] == Phase.HELLO:
            self._check_hello(payload, route)
        else:
            self._check_turn(payload, route)
        return payload

    def _check_setup(self, hello: dict[str, Any]) -> None:
        version = hello.get("version")
        if type(version) is int and version != PROTOCOL_VERSION:
            raise Mismatch(
                f"The {self._title} speaks protocol version {version}, and this gridpipe speaks version "
                f"{PROTOCOL_VERSION}. Install the same gridpipe on both hosts."
            )
        if hello.get("agreement", self.journal.agreement.digest) != self.journal.agreement.digest:
            raise Mismatch(
                f"The {self._title} has a different agreement. Give both the same [agreement] and settings."
            )

    def _check_hello(self, hello: Payload, route: Route) -> None:
        if self._route is not None and route < self._route:
            raise _Stale("came by a connection that a newer one has replaced")
        other_run = hello["run"] and self.journal.run and hello["run"] != self.journal.run
        if other_run or not self._acknowledged <= hello["ack"] <= len(self._sent):
            if self.met and not other_run and hello["ack"] < self._acknowledged:
                raise _Stale("is a replay of an earlier hello")
            raise Mismatch(
                f"The {self._title}'s log and this one are not of the same run. Start all parties with "
                "--resume in the folders they had, or all with --overwrite."
            )

    def _check_turn(self, payload: Payload, route: Route) -> None:
        if route != self._route:
            raise _Stale("is out of turn: it came before a hello")
        if payload["run"] not in (None, self.journal.run):
            raise _Stale("is a replay from another run")
        seq, expected = payload["seq"], len(self._received) + 1
        if 0 < seq < expected:
            raise _Stale(f"is a replay of number {seq}")
        if seq > expected or payload["ack"] > len(self._sent):
            raise ValueError(f"is out of turn: it has number {seq} and answers number {payload['ack']}")

    def _act_on(self, payload: Payload, route: Route) -> None:
        phase = payload["phase"]
        self._acknowledged = max(self._acknowledged, payload["ack"])
        if phase == Phase.HELLO:
            self._greet(payload, route)
        elif phase not in UNNUMBERED:
            self._received.append(payload)
            if self.concluded and self.connection.listens:
                self._signal(Phase.HELLO, route)  # tells the peer that its last message arrived
        elif not self.concluded:
            other = "gas" if self.peer == "power" and self.journal.role == "adversary" else "adversary"
            if phase == Phase.LOST and self.peer == "power":
                raise PeerLost(f"The power operator stopped the run, because it lost the {TITLES[other]}.")
            raise PeerLost(f"The {self._title} stopped the run.")

    def _greet(self, hello: Payload, route: Route) -> None:
        self.journal.run = self.journal.run or hello["run"]
        self.met, self._route, self.up_at = True, route, monotonic()
        if self.connection.listens:
            self._signal(Phase.HELLO, route)
        for payload in self._sent[hello["ack"] :]:
            self._transmit(payload, route, again=True)

    def _notice(self, event: Event) -> None:
        if event is Event.BAD_HANDSHAKE:
            self.journal.log_refusal(self.peer, "A connection failed the encryption handshake.")
        elif self.connection.listens:
            return
        elif event is Event.CONNECTED:
            self._owes_hello, self._route = True, None  # nothing may overtake what was lost
        else:
            raise Mismatch(
                f"The {self._title} does not allow this key. Have {self.journal.role}.public put into its "
                "key folder, and have it started again."
            )

    def _refused(self, problem: str, frame: bytes) -> LinkError:
        return self._refusal(problem, bytes=len(frame), sha256=hashlib.sha256(frame).hexdigest())

    def _refusal(self, problem: str, **facts: Any) -> LinkError:
        """Log it, and return the error with which it may end the run."""
        self.journal.log_refusal(self.peer, f"The message {problem}.", **facts)
        return LinkError(f"A message from the {self._title} was refused, because it {problem}.")


class _Stale(ValueError):
    """A frame that a reconnection can explain, and that is safe to ignore."""
