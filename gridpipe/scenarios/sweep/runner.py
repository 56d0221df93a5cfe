"""Performs jobs on this machine, each in fresh processes, and no more at once than the cores allow."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from pickle import PicklingError

import cloudpickle

from gridpipe.errors import InputError
from gridpipe.runtime.process_group import environment
from gridpipe.scenarios.sweep.job import Job, JobResult
from gridpipe.scenarios.sweep.parcels import unpack
from gridpipe.solvers.threads import granted_cores

TICK_S = 0.1
STOP_S = 10.0
"""How long an interrupted launcher has to stop its parties before it is killed."""
INTERRUPTED = JobResult("interrupted")


class Runner:
    """May be used from many threads. Its server starts with the first job, and again if it has died."""

    def __init__(self, cores: int, scratch: str | None = None) -> None:
        self._cores, self._scratch = cores, scratch
        self._free = threading.Semaphore(cores)
        self._queue, self._serving = threading.Lock(), threading.Lock()
        self._server: tuple[subprocess.Popen[bytes], socket.socket] | None = None

    def perform(self, job: Job, out: Path, resume: bool, is_cancelled: Callable[[], bool]) -> JobResult:
        """Returns when the run's processes have ended."""
        with self._share(job.cores), tempfile.TemporaryDirectory("", "gridpipe-", self._scratch) as inputs:
            if is_cancelled():
                return INTERRUPTED
            unpack(job.cases, Path(inputs))
            orders = _pickled((job, Path(inputs), out.absolute(), resume))
            try:
                with self._new_launcher() as launcher:
                    return _attend(launcher, orders, is_cancelled)
            except (EOFError, ConnectionError):
                return JobResult("failed", "The run's launcher was killed, or could not be started.")

    def close(self) -> None:
        with self._serving:
            self._stop_server()

    @contextmanager
    def _share(self, wanted: int) -> Iterator[None]:
        cores = min(wanted, self._cores)
        with self._queue:  # one job at a time gathers its cores, so that two cannot each hold half
            for _ in range(cores):
                self._free.acquire()
        try:
            yield
        finally:
            self._free.release(cores)

    def _new_launcher(self) -> Connection:
        ours, theirs = socket.socketpair()
        with self._serving, ours, theirs:
            if self._server is None or self._server[0].poll() is not None:
                self._stop_server()
                self._server = _start_server()
            socket.send_fds(self._server[1], [b"."], [theirs.fileno()])
            ours.setblocking(True)  # whatever socket.setdefaulttimeout says
            theirs.setblocking(True)
            return Connection(ours.detach())

    def _stop_server(self) -> None:
        if self._server:
            (process, requests), self._server = self._server, None
            requests.close()
            process.kill()
            process.wait()


def usable_cores() -> int:
    """A container or a batch system may grant fewer than the machine has."""
    cores = granted_cores()
    with suppress(OSError, ValueError):  # no such file, or a quota of "max"
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        return max(min(cores, quota // period), 1)
    return cores


def _start_server() -> tuple[subprocess.Popen[bytes], socket.socket]:
    ours, theirs = socket.socketpair()
    with theirs:
        theirs.setblocking(True)
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "gridpipe.scenarios.sweep.server", str(theirs.fileno())],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            env=environment(),
            start_new_session=True,  # Ctrl-C reaches only the sweep, which then stops its runs in order
        )
    return process, ours


def _attend(launcher: Connection, orders: bytes, is_cancelled: Callable[[], bool]) -> JobResult:
    if not _answers(launcher, is_cancelled):
        return INTERRUPTED
    pid = launcher.recv()
    launcher.send_bytes(orders)
    if _answers(launcher, is_cancelled):
        return launcher.recv()
    launcher.send(None)
    if not launcher.poll(STOP_S):
        os.kill(pid, signal.SIGKILL)  # its supervisor then ends the parties
    return INTERRUPTED


def _answers(launcher: Connection, is_cancelled: Callable[[], bool]) -> bool:
    while not launcher.poll(TICK_S):
        if is_cancelled():
            return False
    return True


def _pickled(orders: object) -> bytes:
    """A rule that a script or a notebook defines travels by value."""
    try:
        return cloudpickle.dumps(orders)
    except (TypeError, AttributeError, PicklingError) as error:
        raise InputError(
            f"The rule cannot be sent to the runs ({error}). Define it in a module that they can import."
        ) from None
