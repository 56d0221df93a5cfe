"""Two ends of a link in one process, over encrypted TCP on loopback, and things to put between them."""

import json
import select
import socket
import threading
import time
from contextlib import suppress

import msgpack
import numpy as np
import zmq

from gridpipe.transport.keys import fresh_keyrings
from gridpipe.transport.messages import GfuSchedule, Phase
from gridpipe.transport.transport import Transport, Wiring
from tests.builders import agreement

TERMS = agreement(hours=2, gfus=[{"name": "G", "capacity_mw": 100}])


def schedule(mw, phase=Phase.COMMITTED):
    return GfuSchedule(phase, ("G",), np.full((1, 2), float(mw)), np.ones((1, 2), dtype=bool))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def lines(path):
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


def numbered(path, direction):
    return [
        line["payload"] for line in lines(path) if line["direction"] == direction and line["payload"]["seq"]
    ]


class Bench:
    def __init__(self, folder):
        self.folder, self.port, self.keys = folder, free_port(), fresh_keyrings()
        self._open = []

    def transport(self, role, *, port=None, terms=TERMS, keyring=None, folder=None, **timing):
        folder = self.folder / (folder or role)
        folder.mkdir(exist_ok=True)
        address = {"gas" if role == "power" else "power": f"tcp://127.0.0.1:{port or self.port}"}
        transport = self.keep(
            Transport(role, terms, folder, Wiring(address, keyring or self.keys[role], **timing))
        )
        transport.watch()
        return transport

    def link(self, role, **settings):
        (link,) = self.transport(role, **settings).links.values()
        return link

    def refusals(self, role="power"):
        return [line["reason"] for line in lines(self.folder / role / "refused.jsonl")]

    def keep(self, thing):
        self._open.append(thing)
        return thing

    def close(self):
        for thing in reversed(self._open):
            thing.close()


class PlainGas:
    """A gas operator's end written from docs/protocol.md, which sends whatever it is told to."""

    def __init__(self, bench, keyring=None):
        keyring = keyring or bench.keys["gas"]
        self.socket = bench.keep(zmq.Context.instance().socket(zmq.DEALER))
        self.socket.linger, self.socket.rcvtimeo = 0, 60_000
        self.socket.curve_secretkey, self.socket.curve_publickey = keyring.secret, keyring.public
        self.socket.curve_serverkey = bench.keys["power"].public
        self.socket.connect(f"tcp://127.0.0.1:{bench.port}")
        self.run = None

    def payload(self, **changes):
        return {
            "version": 3,
            "run": self.run,
            "agreement": TERMS.digest,
            "sender": "gas",
            "seq": 1,
            "ack": 0,
            "iteration": 0,
            "round": 0,
            "kind": "gfu_schedule",
            "phase": "committed",
            "units": ["G"],
            "mw": [[1.0, 2.0]],
            "on": [[True, True]],
        } | changes

    def send(self, **changes):
        self.socket.send(msgpack.packb(self.payload(**changes)))

    def hello(self, **changes):
        self.send(**{"phase": "hello", "seq": 0, "units": [], "mw": [], "on": []} | changes)

    def greet(self):
        self.hello()
        self.run = self.receive()["run"]
        return self

    def receive(self):
        return msgpack.unpackb(self.socket.recv())


class Cable:
    """Forwards one TCP connection at a time. `fault(chunk)` may change a chunk, or cut by returning None."""

    def __init__(self, bench, fault=lambda chunk: chunk, bytes_per_s=float("inf")):
        self._bytes_per_s = bytes_per_s
        self.fault, self.seen, self.connections = fault, b"", 0
        self._target, self._server = bench.port, socket.create_server(("127.0.0.1", 0))
        self.port, self._closed = self._server.getsockname()[1], False
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()
        bench.keep(self)

    def close(self):
        self._closed = True
        self._thread.join()
        self._server.close()

    def _serve(self):
        while not self._closed:
            if select.select([self._server], [], [], 0.05)[0]:
                with (
                    suppress(OSError),
                    self._server.accept()[0] as near,
                    socket.create_connection(("127.0.0.1", self._target)) as far,
                ):
                    self.connections += 1
                    self._forward({near: far, far: near})

    def _forward(self, other):
        while not self._closed:
            for end in select.select(list(other), [], [], 0.05)[0]:
                chunk = end.recv(int(min(65536, self._bytes_per_s / 20)))
                if not chunk or (passed := self.fault(chunk)) is None:
                    return
                self.seen += passed
                other[end].sendall(passed)
                time.sleep(len(passed) / self._bytes_per_s)
