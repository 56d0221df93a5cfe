"""Telling that a party stopped for want of memory, which shows in three ways."""

import errno
import os
import re
from contextlib import suppress
from pathlib import Path

REMEDY = "Run it with more, or make the model smaller: fewer hours, longer gas segments or fewer gas steps."


def lacks_memory(error: BaseException | None) -> bool:
    """Python was refused memory, even if a library has wrapped that in an error of its own."""
    while error is not None:
        if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
            return True
        error = error.__cause__ or error.__context__
    return False


def solver_lacked_memory(error_log: Path) -> bool:
    """A solver in Rust or C++ that is refused memory says so, and aborts the process."""
    with suppress(OSError), error_log.open("rb") as log:
        log.seek(max(os.fstat(log.fileno()).st_size - 16_384, 0))
        last_failure = log.read().rpartition(b" UTC: ")[2]
        return bool(re.search(rb"memory allocation of \d+ bytes failed|std::bad_alloc", last_failure))
    return False


def kills_for_memory() -> int:
    """How many processes Linux has ended to free memory. Other systems do not say."""
    with suppress(OSError):
        if match := re.search(r"^oom_kill (\d+)", Path("/proc/vmstat").read_text(), re.MULTILINE):
            return int(match[1])
    return 0
