"""Time and peak memory, each measured in a process of its own."""

import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter
from typing import Any

import gridpipe


@dataclass(frozen=True)
class Measured:
    result: Any
    seconds: float
    peak_mb: int  # of the largest process


def measured(function, *args):
    return side_by_side([(function, *args)])[0]


def side_by_side(calls):
    """For work that uses one core, since two are assumed."""
    with ProcessPoolExecutor(2, get_context("spawn"), max_tasks_per_child=1) as pool:
        return list(pool.map(_measure, calls))


def _measure(call):
    began = perf_counter()
    result = call[0](*call[1:])
    seconds = perf_counter() - began
    peak_kb = max(
        resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    return Measured(result, seconds, peak_kb // 1024)


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def require_verified(folder):
    verification = gridpipe.verify(folder)
    assert verification.passed, str(verification)


def whole_run(scenario, folder):
    """A run in its own processes, from start-up to the last file. Its result is the `Run`."""
    found = measured(gridpipe.run, scenario, folder)
    require_verified(folder)
    return found
