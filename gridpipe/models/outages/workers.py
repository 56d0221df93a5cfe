"""Where outages are evaluated: in this process, or on a Dask cluster. The answers are the same."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

from gridpipe.errors import GridpipeError, InputError
from gridpipe.models.outages.appraisal import Appraisal, Appraiser, Request
from gridpipe.models.outages.ledger import Evaluate

THREADS = 2
"""Clarabel releases the interpreter's lock, and the other parties mostly wait while outages are solved."""
REQUESTS_PER_TASK = 8
CONNECT_SECONDS = 10


def threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(min(THREADS, os.cpu_count() or 1))


@contextmanager
def workers(appraiser: Appraiser, scheduler: str | None) -> Iterator[Evaluate]:
    if scheduler is None:
        with threads() as pool:
            yield lambda requests: list(pool.map(appraiser, requests))
    else:
        with _client(scheduler) as client:
            yield partial(_on_cluster, client, appraiser)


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


def _on_cluster(client: Any, appraiser: Appraiser, requests: Sequence[Request]) -> list[Appraisal]:
    """Each task carries its own copy of the grid, so that Dask can repeat it if a worker dies."""
    starts = range(0, len(requests), REQUESTS_PER_TASK)
    shares = [requests[start : start + REQUESTS_PER_TASK] for start in starts]
    futures = [client.submit(partial(_appraise_all, appraiser, share), pure=False) for share in shares]
    return [appraisal for share in client.gather(futures) for appraisal in share]


def _appraise_all(appraiser: Appraiser, requests: Sequence[Request]) -> list[Appraisal]:
    return [appraiser(request) for request in requests]
