"""What the parties have in common: what each is told, and what the runtime expects of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import mesa

from gridpipe.agents.coordination import CoordinationRule
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.mask import PriceMask
from gridpipe.cases.source import CaseSource
from gridpipe.transport.link import Link


@dataclass(frozen=True)
class Configuration:
    """All that a party knows before the first message."""

    agreement: Agreement
    cases: dict[str, CaseSource]  # only those that this role may read
    folder: Path  # for its results, which the runtime puts in their place once the party has finished
    rule: type[CoordinationRule] | None = None
    scheduler: str | None = None  # the address of a Dask cluster
    seed: int = 0  # private, and the same after a resume
    mask: PriceMask | None = None  # with one, all that the party sends must follow from the masked case
    on_news: Callable[[dict[str, Any]], None] = lambda news: None


class Party(mesa.Agent):
    """An agent that can be stopped after any step and taken up again by another process.

    A step first receives, and only from the peer that `awaiting` names. Then it computes and sends. What it
    sends must depend on nothing but the configuration and the messages so far.
    """

    role: ClassVar[str]
    awaiting: str | None = None  # the peer whose message the next step starts with

    def __init__(self, model: mesa.Model, configuration: Configuration, links: Mapping[str, Link]) -> None:
        super().__init__(model)
        self.configuration = configuration
        self.links = links
        self.finished = False
        self.on_news = configuration.on_news
        self._figures: dict[str, Any] = {}
        self.datacollector = mesa.DataCollector(model_reporters={"figures": lambda _: self._figures})

    @property
    def can_step(self) -> bool:
        """Whether the next step would start without waiting."""
        return not self.finished and (self.awaiting is None or self.links[self.awaiting].waiting())

    def snapshot(self) -> Any:
        """The state between two steps, made of what a `Checkpoint` may hold."""
        raise NotImplementedError

    def restore(self, snapshot: Any) -> None:
        raise NotImplementedError

    def record(self, **figures: Any) -> None:
        """Add a row to rounds.csv. Only the figures that `Progress` names leave the party's folder."""
        self._figures = figures
        self.datacollector.collect(self.model)
        self.on_news(figures)

    def announce(self, activity: str) -> None:
        """Say what is being done, for the progress line and the log of solves.

        The words must not come from a private case.
        """
        self.on_news({"activity": activity})

    @property
    def recorded(self) -> list[dict[str, Any]]:
        return self.datacollector.model_vars["figures"]
