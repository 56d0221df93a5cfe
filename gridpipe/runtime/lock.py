"""One run or sweep at a time in a folder."""

import fcntl
import os
from contextlib import suppress
from pathlib import Path
from time import monotonic, sleep

from gridpipe.errors import InputError

WAIT_S = 5.0
"""Long enough for the parties of a launcher that was just killed to end."""


class FolderLock:
    """Makes the folder if need be, and takes it away again if nothing was put into it."""

    def __init__(self, path: Path) -> None:
        self._made = [folder for folder in (path, *path.parents) if not os.path.lexists(folder)]
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            raise InputError(
                f"{path} cannot be used as a folder: {error.strerror}. Choose another --out."
            ) from None
        deadline = monotonic() + WAIT_S
        while self._is_held_elsewhere():
            if monotonic() > deadline:
                os.close(self.descriptor)
                raise InputError(f"{path} is in use by a run that is still going. Choose another --out.")
            sleep(0.05)

    def release(self) -> None:
        with suppress(OSError):
            for folder in self._made:
                folder.rmdir()
        os.close(self.descriptor)

    def _is_held_elsewhere(self) -> bool:
        try:
            fcntl.flock(self.descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)  # some network file systems have no locks at all
        return False
