"""Time and peak memory, each measured in a process of its own."""

import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter
from typing import Any

import psutil

import gridpipe
from benchmarks.networks import SCENARIOS

KEPT = Path("runs/bench")


@dataclass(frozen=True)
class Measured:
    result: Any
    seconds: float
    peak_mb: int  # of the largest process
    total_mb: int = 0  # of all processes together


def measured(function, *args):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measure, (function, *args)).result()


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


def children_mb():
    """Pages that processes share count once."""
    total = 0
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            total += child.memory_full_info().pss
    return total >> 20


@cache
def default_run(name, k):
    """It is made once for all benchmarks, and stays in `KEPT` to be looked at."""
    with scratch() as folder:
        return whole_run(SCENARIOS[name](folder).with_settings(k=k), KEPT / f"{name.replace(' ', '-')}-k{k}")


def whole_run(scenario, folder):
    """A run in its own processes, from start-up to the last file. Its result is the `Run`."""
    with ThreadPoolExecutor(1) as pool:
        running, most_mb = pool.submit(measured, partial(gridpipe.run, overwrite=True), scenario, folder), 0
        while wait([running], timeout=2).not_done:
            most_mb = max(most_mb, children_mb())
    found = replace(running.result(), total_mb=most_mb)
    require_verified(folder)
    return found
