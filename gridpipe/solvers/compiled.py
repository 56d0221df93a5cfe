"""Inner loops that Numba turns into machine code. Without fast math, so every processor gives the same
bits."""

from collections.abc import Callable
from hashlib import sha256
from inspect import getfile
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_sources: set[str] = set()


def compiled(function: Function) -> Function:
    """Compiled into the `kernel` that calls it. It stays a plain function for other callers."""
    _sources.add(getfile(function))
    return register_jitable(error_model="numpy")(function)


def kernel(function: Function) -> Function:
    """Compiled at its first call, and kept on disk if there is a place to write. Threads run it side by side.

    Numba would notice a change only in the function's own file. So its name holds a digest of all of them.
    """
    files = sorted({getfile(function), *_sources})
    function.__qualname__ += sha256(b"".join(Path(file).read_bytes() for file in files)).hexdigest()[:12]
    try:
        return cast(Function, numba.njit(function, cache=True, nogil=True, error_model="numpy"))
    except RuntimeError:
        return cast(Function, numba.njit(function, nogil=True, error_model="numpy"))
