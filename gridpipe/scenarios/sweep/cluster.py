"""A Dask cluster as a pool. Each job carries its inputs there, and its run folder back."""

import logging
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Any

from gridpipe.errors import GridpipeError, InputError
from gridpipe.scenarios.sweep.job import Job, JobResult
from gridpipe.scenarios.sweep.parcels import Parcel, pack, unpack
from gridpipe.scenarios.sweep.runner import Runner
from gridpipe.version import __version__

CONNECT_S = 10
RECOUNT_S = 1.0
IDLE_S = 5.0
"""How long a worker keeps its server after its last job."""
_CLIENT_LOG = logging.getLogger("distributed.client")


class ClusterPool:
    def __init__(self, scheduler: str) -> None:
        self._scheduler, self._client = scheduler, _connect(scheduler)
        self._cores, self._counted_at = 0, -RECOUNT_S
        _CLIENT_LOG.addFilter(_has_no_traceback)

    def cores(self) -> int:
        """Workers may come and go."""
        if monotonic() - self._counted_at >= RECOUNT_S:
            with _trouble_explained(self._scheduler):
                self._cores, self._counted_at = sum(self._client.nthreads().values()), monotonic()
        return self._cores

    def submit(self, job: Job, out: Path, resume: bool) -> "_Ticket":
        """A job always starts afresh, so Dask can repeat it elsewhere if its worker dies."""
        with _trouble_explained(self._scheduler):
            future = self._client.submit(_Errand(job, __version__), pure=False)
        return _Ticket(future, out, self._scheduler)

    def close(self) -> None:
        """The scheduler cancels the tasks of a client that has left."""
        self._client.close()
        _CLIENT_LOG.removeFilter(_has_no_traceback)


def _has_no_traceback(record: logging.LogRecord) -> bool:
    """The client may log one while it tries to reach a lost scheduler. The sweep's error gives the cause."""
    return not record.exc_info


@dataclass(frozen=True)
class _Ticket:
    future: Any
    out: Path
    scheduler: str

    def done(self) -> bool:
        return self.future.done()

    def result(self) -> JobResult:
        from distributed import KilledWorker

        with _trouble_explained(self.scheduler):
            try:
                outcome, parcel = self.future.result()
            except KilledWorker:
                return JobResult(
                    "failed", "Each Dask worker that tried this run died. It may need more memory."
                )
            finally:
                self.future.release()
        unpack(parcel, self.out)
        return outcome


class _Errand:
    """What a worker does. The job is no argument, since Dask would search that for keys and futures."""

    def __init__(self, job: Job, sent_by: str) -> None:
        self.job, self.sent_by = job, sent_by

    def __call__(self) -> tuple[JobResult, Parcel]:
        from distributed import get_worker

        worker = get_worker()
        if __version__ != self.sent_by:
            raise GridpipeError(
                f"The Dask worker at {worker.address} has gridpipe {__version__}. "
                f"Install {self.sent_by} there."
            )
        task = worker.state.tasks[worker.get_current_task()]

        def is_cancelled() -> bool:
            return task.state == "cancelled" or worker.status.name in ("closing", "closed")

        with _BENCH.runner(worker) as runner, tempfile.TemporaryDirectory(dir=worker.local_directory) as out:
            return runner.perform(self.job, Path(out), False, is_cancelled), pack(Path(out))


class _Bench:
    """The runners of this process's workers. Jobs share one, and it is put away when they stop coming."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runners: dict[str, Runner] = {}
        self._begun = self._ended = 0

    @contextmanager
    def runner(self, worker: Any) -> Iterator[Runner]:
        with self._lock:
            self._begun += 1
            runner = self._runners.setdefault(
                worker.id, Runner(worker.state.nthreads, worker.local_directory)
            )
        try:
            yield runner
        finally:
            with self._lock:
                self._ended += 1
                timer = threading.Timer(IDLE_S, self._tidy, [self._ended])
            timer.daemon = True
            timer.start()

    def _tidy(self, ended: int) -> None:
        with self._lock:
            while self._begun == ended and self._runners:
                self._runners.popitem()[1].close()


_BENCH = _Bench()


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with pip install ".[cluster]".') from None
    try:
        return Client(scheduler, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise GridpipeError(
            f"No Dask scheduler answers at {scheduler} ({error}). Check the address, or run without it."
        ) from None


@contextmanager
def _trouble_explained(scheduler: str) -> Iterator[None]:
    """A run's own failure comes back as an outcome, so any exception is the cluster's."""
    try:
        yield
    except GridpipeError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0].rstrip(".")
        raise GridpipeError(
            f"The Dask cluster at {scheduler} failed ({cause}). Check that it is up, with this gridpipe "
            "installed on its scheduler and every worker. Then start the sweep again to continue it."
        ) from None
