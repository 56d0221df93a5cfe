"""Where outages are evaluated: in this process, or on a Dask cluster. The answers are the same."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from gridpipe.algorithms.outages.appraisal import Appraisal, Appraiser, Request
from gridpipe.algorithms.outages.ledger import Evaluate
from gridpipe.algorithms.tuning import POWER_FLOW
from gridpipe.errors import GridpipeError, InputError
from gridpipe.solvers.threads import in_threads

CONNECT_SECONDS = 10


@contextmanager
def workers(appraiser: Appraiser, scheduler: str | None) -> Iterator[Evaluate]:
    """Requests are cut into the same tasks on any number of workers, so every bit comes out the same."""

    def batched(each: Callable[[list[list[Request]]], Iterable[list[Appraisal]]]) -> Evaluate:
        return lambda requests: [found for task in each(in_tasks(appraiser, requests)) for found in task]

    if scheduler is None:
        yield batched(partial(in_threads, appraiser))
    else:
        with _client(scheduler) as client:
            # Each task carries its own copy of the grid, so that Dask can repeat it if a worker dies.
            yield batched(
                lambda all_: client.gather([client.submit(partial(appraiser, b), pure=False) for b in all_])
            )


def in_tasks(appraiser: Appraiser, requests: Sequence[Request]) -> list[list[Request]]:
    """Each has about as many hours as are best solved together, or else one request."""
    size = appraiser.scorer.redispatcher.batch
    if any(request.enough for request in requests):
        size *= POWER_FLOW.batches_per_task
    tasks: list[list[Request]] = []
    room = 0
    for request in requests:
        if len(request.hours) > room:
            tasks.append([])
            room = size
        tasks[-1].append(request)
        room -= len(request.hours)
    return tasks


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
