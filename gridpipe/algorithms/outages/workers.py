"""Where outages are evaluated: in this process, or on a Dask cluster. The answers are the same."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

from gridpipe.algorithms.outages.appraisal import Appraisal, Appraiser, Request
from gridpipe.algorithms.outages.ledger import Evaluate
from gridpipe.algorithms.tuning import POWER_FLOW
from gridpipe.errors import GridpipeError, InputError

CONNECT_SECONDS = 10


@contextmanager
def workers(appraiser: Appraiser, scheduler: str | None) -> Iterator[Evaluate]:
    """Requests are cut into the same batches on any number of workers, so every bit comes out the same."""

    def batched(each: Callable[[list[list[Request]]], Iterable[list[Appraisal]]]) -> Evaluate:
        def evaluate(requests: Sequence[Request]) -> list[Appraisal]:
            size = appraiser.scorer.redispatcher.batch
            if any(request.enough for request in requests):
                size *= POWER_FLOW.batches_per_task
                appraiser.power_flow  # noqa: B018 (made once here, and not by every worker)
            return [found for batch in each(_batches(requests, size)) for found in batch]

        return evaluate

    if scheduler is None:
        with ThreadPoolExecutor(granted_cores()) as pool:
            yield batched(partial(pool.map, appraiser))
    else:
        with _client(scheduler) as client:
            # Each task carries its own copy of the grid, so that Dask can repeat it if a worker dies.
            yield batched(
                lambda all_: client.gather([client.submit(partial(appraiser, b), pure=False) for b in all_])
            )


def granted_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _batches(requests: Sequence[Request], size: int) -> list[list[Request]]:
    """Of at most so many hours each, or else of one request."""
    batches: list[list[Request]] = []
    room = 0
    for request in requests:
        if len(request.hours) > room:
            batches.append([])
            room = size
        batches[-1].append(request)
        room -= len(request.hours)
    return batches


def _client(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with pip install ".[cluster]".') from None
    try:
        return Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise GridpipeError(
            f"No Dask scheduler answers at {scheduler} ({error}). Check it, or leave --scheduler out."
        ) from None
