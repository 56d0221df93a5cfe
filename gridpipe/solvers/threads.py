"""Spreading work over the cores that the process is granted."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Task = TypeVar("Task")
Answer = TypeVar("Answer")

WORKER = "gridpipe-worker"


def granted_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(work: Callable[[Task], Answer], tasks: Sequence[Task]) -> list[Answer]:
    """A thread that was started here starts no more."""
    if len(tasks) < 2 or threading.current_thread().name.startswith(WORKER):
        return list(map(work, tasks))
    with ThreadPoolExecutor(granted_cores(), WORKER) as pool:
        return list(pool.map(work, tasks))
