"""All parties in one Mesa model, in the caller's process and thread: for notebooks and debuggers.

They still talk only through their links and keep the same logs, but they share one memory.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import mesa

from gridpipe.agents.party import Party
from gridpipe.runtime.control import ERRORS, Finished, OnProgress, PartySpec
from gridpipe.runtime.driver import Driver
from gridpipe.runtime.error_log import note_error
from gridpipe.transport.transport import Transport


class InProcessModel(mesa.Model):
    """In each step of the model, every party that has something to do takes one step."""

    def __init__(self, specs: list[PartySpec], on_progress: OnProgress) -> None:
        drivers = {spec.role: Driver(spec, on_progress) for spec in specs}
        super().__init__()
        self.drivers = drivers
        self.transports: list[Transport] = []

    def start(self) -> None:
        for driver in self.drivers.values():
            spec = driver.spec
            with _noting_errors(spec):
                driver.settle_in()
                self.transports.append(Transport(spec.role, spec.agreement, spec.folder, spec.wiring))
                driver.start(self, self.transports[-1].links)
        self._deliver()

    def step(self) -> None:
        ready = self.agents.select(lambda party: party.can_step)
        ready.do(self._step_and_save)
        self._deliver()
        self.running = not all(self.agents.get("finished"))
        if self.running and not ready and not any(self.agents.get("can_step")):
            raise RuntimeError("Every party is waiting for another.")

    def publish(self) -> list[Finished]:
        return [Finished(driver.publish()) for driver in self.drivers.values()]

    def close(self) -> None:
        for transport in self.transports:
            transport.close()
        # Mesa keeps every model for ever, and would keep the solvers' data with it.
        self.remove_all_agents()
        self.drivers, self.transports = {}, []

    def _step_and_save(self, party: Party) -> None:
        driver = self.drivers[party.role]
        with _noting_errors(driver.spec):
            driver.step()

    def _deliver(self) -> None:
        """Twice, so that what is sent in answer to a hello also arrives."""
        for transport in 2 * self.transports:
            transport.serve()


@contextmanager
def _noting_errors(spec: PartySpec) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        note_error(error, spec.folder / ERRORS)
        raise
