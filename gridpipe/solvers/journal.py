"""A note of each solve, for whoever wants to follow a run. Nothing is kept unless someone listens."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Solve:
    """Its costs are private to the party that solved it."""

    solver: str
    variables: int
    constraints: int
    objective: float | None = None  # in $; None if no solution was found
    bound: float | None = None  # in $
    seconds: float = 0.0


_listener: ContextVar[Callable[[Solve], None] | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Callable[[Solve], None]) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def noted(solver: str, variables: int, constraints: int) -> Iterator[Solve]:
    """Times a solve. The caller fills in what it found."""
    solve, began = Solve(solver, variables, constraints), time.perf_counter()
    try:
        yield solve
    finally:
        solve.seconds = time.perf_counter() - began
        if listener := _listener.get():
            listener(solve)
