"""The parent of the parties' processes: `python -m gridpipe.runtime.supervisor LAUNCHER_FD PARTY_FD...`

It imports the libraries once and forks a process for each party, which is much faster than three starts.
It never sees a party's specification, keys or case. Then it only watches: it tells the launcher of a
party that was killed or is frozen, and when the launcher has gone it ends them all, even in a solve.
"""

import gc
import os
import shutil
import signal
import sys
from multiprocessing.connection import Connection, wait
from time import monotonic, sleep

import cvxpy  # noqa: F401
import structlog  # noqa: F401

from gridpipe.runtime.children import GRACE_S, Child
from gridpipe.runtime.process import PartyProcess

TICK_S = 0.02


def main(launcher_descriptor: int, *party_descriptors: int) -> None:
    gc.freeze()  # so that collections in the children neither visit nor copy the libraries' objects
    launcher = Connection(launcher_descriptor)
    channels = [Connection(fd) for fd in party_descriptors]
    children = [_fork(channel, [launcher, *channels]) for channel in channels]
    for channel in channels:
        channel.close()
    scratch = None
    try:
        scratch = launcher.recv()
        _watch(children, launcher)
        launcher.recv()  # its goodbye
    except (EOFError, OSError):
        print("The launcher is gone, so the run was stopped. Continue it with --resume.", file=sys.stderr)
    finally:
        _end(children)
        if scratch:
            shutil.rmtree(scratch, ignore_errors=True)


def _fork(own: Connection, inherited: list[Connection]) -> Child:
    if pid := os.fork():
        return Child(pid)
    try:
        for channel in inherited:
            if channel is not own:
                channel.close()
        PartyProcess(own).run()
    except (EOFError, OSError):  # the launcher went before it said what to run
        os._exit(1)


def _watch(children: list[Child], launcher: Connection) -> None:
    """Until the launcher says goodbye or is gone."""
    living = dict(enumerate(children))
    while not wait([launcher], TICK_S):
        for index, child in list(living.items()):
            if fate := child.fate():
                launcher.send((index, fate))
                del living[index]


def _end(children: list[Child]) -> None:
    deadline = monotonic() + GRACE_S
    while monotonic() < deadline and not all(child.fate() for child in children):
        sleep(TICK_S / 4)
    for child in children:
        if not child.ended:
            os.kill(child.pid, signal.SIGKILL)
            os.waitpid(child.pid, 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
    os._exit(0)  # unloading the libraries would only keep the launcher waiting
