"""One ZeroMQ socket between two parties: its encryption, its heartbeats and whether anyone is there.

Heartbeats are ZeroMQ's own. They run in its thread and carry no payload, so a party that is busy with a
long solve stays connected, and one that is frozen does not.
"""

import struct
from collections import deque
from dataclasses import dataclass
from enum import Enum, auto
from time import monotonic

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils.monitor import recv_monitor_message

from gridpipe.errors import InputError
from gridpipe.transport.codec import LARGEST_FRAME
from gridpipe.transport.keys import Keyring

HEARTBEAT_MS = 500
SILENCE_MS = 3000
"""A connection that is silent for this long is dropped, and dialled again."""
LINGER_MS = 1000
REDIAL_S = 1.0
PART_BYTES = 4096
"""A larger frame travels in parts. ZeroMQ takes only a whole message as a sign of life, so a link must be
able to carry one within `SILENCE_MS`. Each part is a message of its own, since ZeroMQ would gather the parts
of one message without any limit."""
PART, MARK = struct.Struct(">cQQ"), b"\xc1"
"""A part begins with a byte that msgpack never uses, the frame's size, and its own place in the frame."""

Route = bytes
"""Which of a listener's connections a frame came by. Later connections sort higher. Empty for a dialler."""


class Event(Enum):
    CONNECTED = auto()  # this dialler has a new connection
    TURNED_AWAY = auto()  # the listener does not allow this dialler's key
    BAD_HANDSHAKE = auto()  # the other end does not speak CURVE, or has the wrong key for this one


_EVENTS: dict[int, Event] = {
    zmq.EVENT_HANDSHAKE_SUCCEEDED: Event.CONNECTED,
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: Event.TURNED_AWAY,
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: Event.BAD_HANDSHAKE,
}


@dataclass(frozen=True)
class _AllowList:
    keys: tuple[bytes, ...]
    unlisted: deque[str]

    def callback(self, _domain: str, key: bytes) -> bool:
        if key not in self.keys:
            self.unlisted.append(key.decode())
        return key in self.keys


class Connection:
    """The power operator listens and its peers dial. Every address but `inproc://` needs keys."""

    def __init__(self, peer: str, address: str, keyring: Keyring | None) -> None:
        self.address = address
        self.listens = peer != "power"
        self.in_process = address.startswith("inproc://")
        self.unlisted_keys: deque[str] = deque(maxlen=100)  # of diallers that were turned away
        self.oversized: deque[tuple[Route, int]] = deque(maxlen=100)  # frames refused at their first part
        self._partial: tuple[Route, bytearray] = b"", bytearray()
        self._is_connected = False  # of a dialler, as its monitor last said
        self._events: list[Event] = []
        self._dropped_at: float | None = None
        self._authenticator: ThreadAuthenticator | None = None
        if keyring is None and not self.in_process:
            raise InputError(f"{address} cannot be used without keys. Make them with gridpipe keys.")
        self._context = zmq.Context.instance() if self.in_process else zmq.Context()
        self._socket = self._new_socket()
        self._monitor = self._socket.get_monitor_socket(sum(_EVENTS) | zmq.EVENT_DISCONNECTED)
        if keyring is not None:
            self._encrypt(keyring, keyring.allowed[peer])
        self._open()

    @property
    def is_up(self) -> bool:
        """Whether a connection has passed the handshake and still answers heartbeats."""
        if self.listens or self.in_process:
            return self._can(zmq.POLLOUT)
        self._read_monitor()
        return self._is_connected

    @property
    def descriptors(self) -> list[int]:
        """These become readable when there may be a frame or an event."""
        return [self._socket.fileno(), self._monitor.fileno()]

    def write(self, route: Route, frame: bytes) -> None:
        """Never blocks. A frame that finds no connection is lost, as it could be a moment later."""
        starts = range(0, len(frame), PART_BYTES)
        parts = (PART.pack(MARK, len(frame), start) + frame[start : start + PART_BYTES] for start in starts)
        try:
            for part in (parts if len(starts) > 1 else [frame]) if self.is_up else ():
                self._socket.send_multipart([route, part] if self.listens else [part], zmq.NOBLOCK)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
                raise

    def read(self) -> tuple[Route, bytes] | None:
        while True:
            try:
                pieces = self._socket.recv_multipart(zmq.NOBLOCK)
            except zmq.Again:
                return None
            route, message = pieces.pop(0) if self.listens else b"", b"".join(pieces)
            is_part = message.startswith(MARK) and len(message) > PART.size
            if (frame := self._joined(route, message) if is_part else message) is not None:
                return route, frame

    def events(self) -> list[Event]:
        self._read_monitor()
        self._redial()
        events, self._events = self._events, []
        return events

    def close(self) -> None:
        linger_ms = LINGER_MS if self.listens or self.is_up else 0
        self._socket.disable_monitor()
        self._monitor.close(linger=0)
        self._socket.close(linger_ms)
        if self._authenticator:
            self._authenticator.stop()
        if not self.in_process:
            self._context.term()

    def _joined(self, route: Route, part: bytes) -> bytes | None:
        """The frame that a part completes. What a lost connection has left of one is dropped."""
        _, size, start = PART.unpack_from(part)
        if size > LARGEST_FRAME:
            self.oversized += [(route, size)] * (start == 0)
            return None
        if start == 0 and route >= self._partial[0]:
            self._partial = route, bytearray()
        whose, frame = self._partial
        if (route, start) != (whose, len(frame)):
            return None
        frame += part[PART.size :]
        if len(frame) < size:
            return None
        self._partial = b"", bytearray()
        return bytes(frame)

    def _new_socket(self) -> zmq.Socket:
        socket = self._context.socket(zmq.ROUTER if self.listens else zmq.DEALER)
        options = {
            zmq.LINGER: 0,  # what was queued for a connection that is given up must not reach the next
            zmq.HEARTBEAT_IVL: HEARTBEAT_MS,
            zmq.HEARTBEAT_TIMEOUT: SILENCE_MS,
            zmq.MAXMSGSIZE: LARGEST_FRAME + PART_BYTES,  # beyond this ZeroMQ drops the connection unread
            zmq.RCVHWM: 2 * LARGEST_FRAME // PART_BYTES,  # a full queue would hold up the heartbeats
            zmq.SNDHWM: 0,  # a frame is lost only with its connection, never to a full queue
            zmq.IPV6: "[" in self.address,
            zmq.RECONNECT_IVL: 20,
            zmq.RECONNECT_IVL_MAX: 500,
        }
        # A listener is then writable only while it has a working connection. IMMEDIATE would do that for a
        # dialler, but would also throw away the frames that it has not yet read when the listener closes.
        if self.listens:
            options[zmq.ROUTER_MANDATORY] = 1
        for option, value in options.items():
            socket.set(option, int(value))
        return socket

    def _encrypt(self, keyring: Keyring, allowed: tuple[bytes, ...]) -> None:
        self._socket.curve_secretkey, self._socket.curve_publickey = keyring.secret, keyring.public
        if self.listens:
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.configure_curve_callback("*", _AllowList(allowed, self.unlisted_keys))
            self._authenticator.start()
            self._socket.curve_server = True
        else:
            (self._socket.curve_serverkey,) = allowed

    def _open(self) -> None:
        try:
            (self._socket.bind if self.listens else self._socket.connect)(self.address)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(
                f"Cannot {'listen on' if self.listens else 'dial'} {self.address}: "
                f"{zmq.strerror(error.errno or 0)}. Choose another address."
            ) from None

    def _can(self, action: int) -> bool:
        return bool(int(self._socket.get(zmq.EVENTS)) & action)

    def _read_monitor(self) -> None:
        while self._monitor.poll(0):
            code = recv_monitor_message(self._monitor)["event"]
            self._events += [_EVENTS[code]] if code in _EVENTS else []
            self._is_connected = code == zmq.EVENT_HANDSHAKE_SUCCEEDED
            if self._is_connected:
                self._dropped_at = None
            elif code == zmq.EVENT_DISCONNECTED and not self.listens:
                self._dropped_at = self._dropped_at or monotonic()

    def _redial(self) -> None:
        """ZeroMQ dials again by itself, except after a frame that was corrupt or far too large."""
        if self._dropped_at and monotonic() - self._dropped_at > REDIAL_S and not self._can(zmq.POLLIN):
            self._dropped_at = None
            self._socket.disconnect(self.address)
            self._socket.connect(self.address)
