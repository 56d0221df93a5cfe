"""The life of a party that has a process to itself."""

import faulthandler
import gc
import os
import resource
import select
import threading
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import NoReturn

import mesa

from gridpipe.errors import GridpipeError, InputError
from gridpipe.runtime.control import ERRORS, Failure, Finished, Go, PartySpec, Ready
from gridpipe.runtime.driver import Driver
from gridpipe.runtime.error_log import log_elsewhere, note_error, open_error_log
from gridpipe.transport.faults import PeerLost
from gridpipe.transport.transport import Transport

ORPHANED = "The launcher is gone."
HANG_UP_MS = 250
"""A killed launcher's channels close one after another, so a peer can be the first to notice."""


class PartyProcess:
    """Three threads can end it: the party's, the transport's, and the one that listens to the launcher."""

    def __init__(self, launcher: Connection) -> None:
        self._launcher = launcher
        self._spec: PartySpec = launcher.recv()
        self._transport: Transport | None = None
        self._go = threading.Event()
        self._telling = threading.Lock()
        self._ending = threading.Lock()  # never released: the first cause is the one reported

    def run(self) -> NoReturn:
        _keep_to_itself()
        threading.Thread(target=self._listen, daemon=True).start()
        try:
            driver = Driver(self._spec, self._tell)
            gc.freeze()  # the libraries that the party has loaded since the fork
            self._tell(Ready())
            self._go.wait()
            finished = self._work(driver)
        except BaseException as error:
            self._fail(error)
        self._ending.acquire()
        self._tell(finished)
        os._exit(0)

    def _work(self, driver: Driver) -> Finished:
        spec = self._spec
        driver.settle_in()
        _redirect_output(open_error_log(spec.folder / ERRORS))
        faulthandler.enable(2)
        if spec.wiring.addresses:
            self._transport = Transport(spec.role, spec.agreement, spec.folder, spec.wiring)
            self._transport.watch(self._fail)
        driver.start(mesa.Model(), self._transport.links if self._transport else {})
        while not driver.party.finished:
            driver.wait()
            driver.step()
        return Finished(driver.publish(), self._transport.finish() if self._transport else True)

    def _listen(self) -> None:
        try:
            while isinstance(word := self._launcher.recv(), Go):
                self._go.set()
        except (EOFError, OSError):
            word = Failure(ORPHANED)
        if not self._go.is_set():
            os._exit(1)
        self._fail(GridpipeError(f"Stopped. {word.reason}"))

    def _fail(self, error: BaseException) -> NoReturn:
        """Exits from whichever thread it is called in, also while a solver runs in another."""
        self._ending.acquire()
        try:
            if isinstance(error, PeerLost) and self._orphaned():  # the peer only noticed it first
                error = GridpipeError(f"Stopped. {ORPHANED}")
            log = self._spec.folder / ERRORS
            if self._go.is_set():
                note_error(error, log)
            elif not isinstance(error, InputError):  # which the user is shown, and which leaves nothing
                note_error(error, log := log_elsewhere())
            self._tell(Failure.of(error, self._spec.role, log))
            if self._transport:
                self._transport.abort(error)
        finally:
            os._exit(1)

    def _orphaned(self) -> bool:
        hang_ups = select.poll()
        hang_ups.register(self._launcher.fileno(), select.POLLHUP)
        return bool(hang_ups.poll(HANG_UP_MS))

    def _tell(self, news: object) -> None:
        with self._telling, suppress(OSError):  # `_listen` deals with a launcher that is gone
            self._launcher.send(news)


def _keep_to_itself() -> None:
    """No file, output or core dump of this process may show its case to anyone else."""
    os.umask(0o077)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    _redirect_output(os.open(os.devnull, os.O_WRONLY))


def _redirect_output(descriptor: int) -> None:
    for stream in (1, 2):
        os.dup2(descriptor, stream)
    os.close(descriptor)
