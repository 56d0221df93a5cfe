"""Where a sweep's jobs go: what such a place offers, and the one that is this machine."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Protocol

from gridpipe.scenarios.sweep.job import Job, JobResult
from gridpipe.scenarios.sweep.runner import Runner


class Ticket(Protocol):
    def done(self) -> bool: ...

    def result(self) -> JobResult:
        """By then the run's files are in its folder."""


class Pool(Protocol):
    def cores(self) -> int:
        """How many there are now."""

    def submit(self, job: Job, out: Path, resume: bool) -> Ticket: ...

    def close(self) -> None:
        """Stop whatever still runs."""


class LocalPool:
    def __init__(self, cores: int) -> None:
        self._cores, self._runner = cores, Runner(cores)
        self._threads = ThreadPoolExecutor(cores)  # they only wait for processes
        self._closing = threading.Event()

    def cores(self) -> int:
        return self._cores

    def submit(self, job: Job, out: Path, resume: bool) -> Future[JobResult]:
        return self._threads.submit(self._runner.perform, job, out, resume, self._closing.is_set)

    def close(self) -> None:
        self._closing.set()
        try:
            self._threads.shutdown()
        finally:
            self._runner.close()
