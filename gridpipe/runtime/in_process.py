"""All parties in one Mesa model, in the caller's process and thread: for notebooks and debuggers.

They still talk only through their links and keep the same logs, but they share one memory.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import mesa

from gridpipe.runtime.control import PartySpec, Progress
from gridpipe.runtime.driver import Driver, note_error
from gridpipe.transport.transport import Transport


class InProcessModel(mesa.Model):
    """In each step of the model, every party that has something to do takes one step."""

    def __init__(self, on_progress: Callable[[Progress], None]) -> None:
        super().__init__()
        self._on_progress = on_progress
        self.drivers: list[Driver] = []
        self.transports: list[Transport] = []

    def prepare(self, specs: list[PartySpec]) -> None:
        for own in specs:
            with _noting_errors(own):
                self.drivers.append(Driver(own, self._on_progress))

    def start(self) -> None:
        for driver in self.drivers:
            spec = driver.spec
            with _noting_errors(spec):
                driver.settle_in()
                self.transports.append(Transport(spec.role, spec.agreement, spec.folder, spec.wiring))
                driver.start(self, self.transports[-1].links)

    def step(self) -> None:
        stepped = False
        for driver in self.drivers:
            self._deliver()
            if driver.can_step:
                with _noting_errors(driver.spec):
                    driver.step()
                stepped = True
        self._deliver()
        self.running = not all(driver.party.finished for driver in self.drivers)
        if self.running and not stepped and not any(driver.can_step for driver in self.drivers):
            raise RuntimeError("Every party is waiting for another.")

    def close(self) -> None:
        for transport in self.transports:
            transport.close()
        # Mesa keeps every model for ever, and would keep the solvers' data with it.
        self.remove_all_agents()
        self.drivers, self.transports = [], []

    def _deliver(self) -> None:
        """Twice, so that what is sent in answer to a hello also arrives."""
        for transport in 2 * self.transports:
            transport.serve()


@contextmanager
def _noting_errors(spec: PartySpec) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        note_error(error, spec)
        raise
