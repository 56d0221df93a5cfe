"""All parties in one Mesa model, in the caller's process and thread: for notebooks and debuggers.

They still talk only through their links and keep the same logs, but they share one memory.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import mesa

from gridpipe.agents.hosting import Host, note_error
from gridpipe.agents.orders import Orders, Progress
from gridpipe.transport.post import Post


class Together(mesa.Model):
    """In each step of the model, every party that has something to do takes one step."""

    def __init__(self, on_progress: Callable[[Progress], None]) -> None:
        super().__init__()
        self._on_progress = on_progress
        self.hosts: list[Host] = []
        self.posts: list[Post] = []

    def prepare(self, orders: list[Orders]) -> None:
        for own in orders:
            with _noting_errors(own):
                self.hosts.append(Host(own, self._on_progress))

    def start(self) -> None:
        for host in self.hosts:
            orders = host.orders
            with _noting_errors(orders):
                host.settle_in()
                self.posts.append(Post(orders.role, orders.agreement, orders.folder, orders.wiring))
                host.start(self, self.posts[-1].links)

    def step(self) -> None:
        stepped = False
        for host in self.hosts:
            self._deliver()
            if host.can_step:
                with _noting_errors(host.orders):
                    host.step()
                stepped = True
        self._deliver()
        self.running = not all(host.party.finished for host in self.hosts)
        if self.running and not stepped and not any(host.can_step for host in self.hosts):
            raise RuntimeError("Every party is waiting for another.")

    def close(self) -> None:
        for post in self.posts:
            post.close()
        # Mesa keeps every model for ever, and would keep the solvers' data with it.
        self.remove_all_agents()
        self.hosts, self.posts = [], []

    def _deliver(self) -> None:
        """Twice, so that what is sent in answer to a hello also arrives."""
        for post in 2 * self.posts:
            post.serve()


@contextmanager
def _noting_errors(orders: Orders) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        note_error(error, orders)
        raise
