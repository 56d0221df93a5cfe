"""The whole story of a failure, which may quote a private case and so is for its party's eyes only."""

import os
import tempfile
import traceback
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from gridpipe.errors import GridpipeError


def note_error(error: BaseException, log: Path) -> None:
    """If the disk allows."""
    story = f"{error}\n" if isinstance(error, GridpipeError) else "".join(traceback.format_exception(error))
    with suppress(OSError), os.fdopen(open_error_log(log), "w", encoding="utf-8") as file:
        file.write(f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC: {story}")


def open_error_log(log: Path) -> int:
    return os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)


def log_elsewhere() -> Path:
    """For a crash before the run has begun, when its folder is not yet the party's to write in."""
    descriptor, name = tempfile.mkstemp(prefix="gridpipe-errors-", suffix=".log")
    os.close(descriptor)
    return Path(name)
