"""Makes runs cheap to start: `python -m gridpipe.scenarios.sweep.server FD`

Importing the libraries takes longer than a small run. This process does it once and forks a launcher for
each run. It sees no job and no case, and loads no party's code, so every run starts from one clean state.
"""

import gc
import os
import signal
import socket
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from time import monotonic, sleep

from gridpipe.runtime import supervisor
from gridpipe.runtime.launcher import AGENTS
from gridpipe.runtime.process_group import start_supervisor
from gridpipe.scenarios.sweep.job import JobResult


def main(descriptor: int) -> None:
    """Each request is one end of a new channel. The server ends when its runner does."""
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the system then reaps the launchers
    requests = socket.socket(fileno=descriptor)
    while channels := socket.recv_fds(requests, 1, 1)[1]:
        _fork(partial(_launch, channels[0]), closing=requests)
        os.close(channels[0])


def _launch(descriptor: int) -> None:
    runner = Connection(descriptor)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    start_supervisor.set(_WaitingSupervisor(runner).start)
    runner.send(os.getpid())
    try:
        job, inputs, out, resume = runner.recv()
        threading.Thread(target=_interrupt_on_hangup, args=(runner,), daemon=True).start()
        outcome = job.perform(inputs, out, resume)
    except (EOFError, ConnectionError):
        raise
    except Exception as error:
        outcome = JobResult("failed", f"The run's launcher crashed: {type(error).__name__}: {error}")
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    runner.send(outcome)


def _interrupt_on_hangup(runner: Connection) -> None:
    """The sweep was stopped or killed, or its Dask worker was."""
    with suppress(OSError):
        runner.poll(None)
    os.kill(os.getpid(), signal.SIGINT)


class _WaitingSupervisor:
    """Forked before the launcher reads its job, so that no party inherits another's orders or keys."""

    def __init__(self, runner: Connection) -> None:
        self._line, theirs = socket.socketpair()

        def serve() -> None:
            runner.close()
            os.setsid()
            if descriptors := socket.recv_fds(theirs, 1, 2 + len(AGENTS))[1]:
                supervisor.main(*descriptors[1:])  # the first is the folder's lock, which need only be held

        self.pid = _fork(serve, closing=self._line)
        theirs.close()

    def start(self, lock: int, descriptors: list[int]) -> "_WaitingSupervisor":
        socket.send_fds(self._line, [b"."], [lock, *descriptors])
        return self

    def wait(self, timeout: float | None = None) -> int:
        started = monotonic()
        with suppress(ChildProcessError):  # its end has been seen already
            while not os.waitpid(self.pid, os.WNOHANG)[0]:
                if timeout is not None and monotonic() - started > timeout:
                    raise subprocess.TimeoutExpired("supervisor", timeout)
                sleep(supervisor.TICK_S)
        return 0


def _fork(life: Callable[[], None], closing: socket.socket) -> int:
    if pid := os.fork():
        return pid
    try:
        closing.close()
        with suppress(KeyboardInterrupt, EOFError, ConnectionError):  # nobody is left to tell
            life()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]))
    os._exit(0)
