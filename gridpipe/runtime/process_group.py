"""The parties' processes, as the launcher sees them."""

import os
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from multiprocessing.connection import Connection, Pipe, wait
from pathlib import Path
from pickle import PicklingError
from time import monotonic, sleep
from typing import Protocol, TypeVar

import cloudpickle

from gridpipe.errors import InputError
from gridpipe.runtime.children import GRACE_S, Child
from gridpipe.runtime.control import ERRORS, Failure, Finished, Go, PartySpec, Progress, Ready
from gridpipe.runtime.memory import kills_for_memory, solver_lacked_memory
from gridpipe.transport.faults import TITLES

Goal = TypeVar("Goal", Ready, Finished)

TICK_S = 0.2
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class Stopped(Exception):
    def __init__(self, failure: Failure) -> None:
        self.failure = failure


class Process(Protocol):
    pid: int

    def wait(self, timeout: float | None = None) -> int: ...


def _start_afresh(lock: int, descriptors: list[int]) -> Process:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "gridpipe.runtime.supervisor", *map(str, descriptors)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        pass_fds=[lock, *descriptors],
        env=environment(),
        start_new_session=True,  # Ctrl-C reaches only the launcher, which then stops the rest in order
    )


start_supervisor: ContextVar[Callable[[int, list[int]], Process]] = ContextVar(
    "start_supervisor", default=_start_afresh
)
"""A sweep sets this, to fork the supervisor from a process that has the libraries loaded."""


class ProcessGroup:
    """Each party has a private channel to the launcher, for its specification, progress and fate."""

    def __init__(
        self, specs: list[PartySpec], on_progress: Callable[[Progress], None], deadline: float
    ) -> None:
        self._specs, self._on_progress, self._deadline = specs, on_progress, deadline
        self._channels: list[Connection] = []
        self._process: Process | None = None
        self._earlier_kills = kills_for_memory()

    def prepare(self, lock: int, scratch: Path | None) -> None:
        """Start the parties, which inherit `lock`, and wait until each has accepted its inputs."""
        packed = [_packed(spec) for spec in self._specs]
        own_ends, their_ends = zip(*(Pipe() for _ in range(1 + len(packed))), strict=True)
        self._supervisor, *self._channels = own_ends
        descriptors = [end.fileno() for end in their_ends]
        self._process = start_supervisor.get()(lock, descriptors)
        self._supervisor_process = Child(self._process.pid)
        for end in their_ends:
            end.close()
        with suppress(OSError):  # a death is noticed below
            self._supervisor.send(scratch)
            for channel, frame in zip(self._channels, packed, strict=True):
                channel.send_bytes(frame)
        self._until_all(Ready)

    def work(self) -> list[Finished]:
        self._tell_all(Go())
        return self._until_all(Finished)

    def dismiss(self, failure: Failure | None) -> None:
        """Leave no process behind."""
        if self._process is None:
            return
        if failure:
            self._tell_all(Failure(failure.reason))
            if self._supervisor_process.fate():  # it would have given the parties time to note why they stop
                sleep(GRACE_S)
        with suppress(OSError):
            self._supervisor.send(None)
        for channel in (*self._channels, self._supervisor):
            channel.close()
        try:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(2 * GRACE_S)
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()

    def _tell_all(self, word: object) -> None:
        for channel in self._channels:
            with suppress(OSError):
                channel.send(word)

    def _until_all(self, goal: type[Goal]) -> list[Goal]:
        reached: dict[int, Goal] = {}
        failures: dict[int, Failure] = {}
        while len(reached | failures) < len(self._channels):
            check_deadline(self._deadline)
            wait([self._supervisor, *(channel for channel in self._channels if not channel.closed)], TICK_S)
            fates = self._fates()  # first, so that the last words of a party that has ended are heard below
            for index in range(len(self._channels)):
                for news in self._news(index):
                    if isinstance(news, Failure):
                        failures[index] = news
                    elif isinstance(news, goal):
                        reached[index] = news
            for index, fate in fates.items():
                if index not in failures and not (goal is Finished and index in reached):
                    raise Stopped(self._death(self._specs[index], fate))
            if failures and goal is Finished:
                break
        if failures:
            raise Stopped(_first_cause([failures[index] for index in sorted(failures)]))
        return [reached[index] for index in sorted(reached)]

    def _death(self, spec: PartySpec, fate: str) -> Failure:
        killed = f"signal {signal.SIGKILL} " in fate and kills_for_memory() > self._earlier_kills
        aborted = f"signal {signal.SIGABRT} " in fate and solver_lacked_memory(spec.folder / ERRORS)
        if killed or aborted:
            return Failure.out_of_memory(spec.role)
        return Failure(f"The {TITLES[spec.role]} {fate}.")

    def _news(self, index: int) -> list[object]:
        channel, news = self._channels[index], []
        try:
            while not channel.closed and channel.poll():
                news.append(channel.recv())
        except (EOFError, OSError):
            channel.close()
        for item in news:
            if isinstance(item, Progress):
                self._on_progress(item)
        return news

    def _fates(self) -> dict[int, str]:
        fates = []
        with suppress(EOFError, OSError):
            while self._supervisor.poll():
                fates.append(self._supervisor.recv())
        if fate := self._supervisor_process.fate():
            raise Stopped(Failure(f"The parent process of the agents {fate}."))
        return dict(fates)


def check_deadline(deadline: float) -> None:
    if monotonic() > deadline:
        raise Stopped(Failure("The run was stopped at its time limit.", status="timed_out"))


def _first_cause(failures: list[Failure]) -> Failure:
    """One failure to report. Faults in both operators' inputs are shown together, and each only once."""
    causes = [failure for failure in failures if not failure.secondhand] or failures
    if all(cause.bad_input and cause.details for cause in causes):
        problems = tuple(dict.fromkeys(problem for cause in causes for problem in cause.details))
        return Failure(causes[0].reason, problems, bad_input=True)
    return causes[0]


def _packed(spec: PartySpec) -> bytes:
    """A rule that a script or a notebook defines travels by value."""
    try:
        return cloudpickle.dumps(spec)
    except (TypeError, AttributeError, PicklingError) as error:
        raise InputError(
            f"The rule cannot be sent to the agents ({error}). Define it in a module that they can import, "
            "or pass in_process=True."
        ) from None


def environment() -> dict[str, str]:
    """One thread and one hash seed each, so that two parties that repeat a solve get the same bits."""
    path = os.pathsep.join(entry or str(Path.cwd()) for entry in sys.path)
    return os.environ | dict.fromkeys(THREAD_LIMITS, "1") | {"PYTHONHASHSEED": "0", "PYTHONPATH": path}
