"""What has become of a child process."""

import os
import signal
from time import monotonic

FROZEN_S = 5.0
"""A process that stays stopped for this long is given up."""
GRACE_S = 1.5
"""How long a party has to say goodbye to its peers before it is killed."""


class Child:
    def __init__(self, pid: int) -> None:
        self.pid = pid
        self.ended: str | None = None
        self._stopped_at: float | None = None

    def fate(self) -> str | None:
        """None while it runs. Otherwise words that continue "The process ..."."""
        if not self.ended:
            self._look()
        if not self.ended and self._stopped_at and monotonic() - self._stopped_at > FROZEN_S:
            return f"was frozen for {FROZEN_S:g} s"
        return self.ended

    def _look(self) -> None:
        pid, status = os.waitpid(self.pid, os.WNOHANG | os.WUNTRACED | os.WCONTINUED)
        if not pid:
            return
        self._stopped_at = monotonic() if os.WIFSTOPPED(status) else None
        if os.WIFEXITED(status):
            self.ended = f"exited with status {os.WEXITSTATUS(status)}"
        elif os.WIFSIGNALED(status):
            number = os.WTERMSIG(status)
            self.ended = f"was ended by signal {number} ({signal.strsignal(number)})"
