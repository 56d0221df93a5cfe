"""How the grid comes to terms with gas, round by round: by negotiating, or by one joint model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

from gridpipe.agents.planner import Planner
from gridpipe.algorithms.power.dispatch import Dispatcher
from gridpipe.algorithms.power.relaxation import Relaxation
from gridpipe.algorithms.power.supply import Supply
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.algorithms.tuning import NEGOTIATION
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.gfus import FuelNeed, Schedule
from gridpipe.models.power.fuel import Fuel

Counters = tuple[int, int]
"""The outage iteration and the round."""


@dataclass(frozen=True)
class Bargaining:
    """Where the rounds stand."""

    rounds: int = 0
    on: Bools | None = None  # the commitment under discussion; None while on/off is open
    rounds_before: int = 0  # that came up
    rough: bool = True  # until the commitment has passed its review
    reviewed_in: int = 0
    reviewed_at: float = float("inf")  # the highest price of gas then


class Market(ABC):
    """It solves on a copy of the system, so that the cuts of passing schedules do not slow the commitment."""

    peer: ClassVar[str | None]  # whose message an answer is

    def __init__(self, system: PowerSystem) -> None:
        self.system, self.agreement = system.copy(), system.agreement
        self.dispatcher = Dispatcher(self.system)
        self.bargaining = Bargaining()

    @cached_property
    def relaxation(self) -> Relaxation:
        return Relaxation(self.system)

    def begin(self, planner: Planner, *, committed: bool, rough: bool = True) -> None:
        """Go on from the planner's last draft, and with its cuts."""
        assert planner.draft is not None
        self.system.state, old = planner.system.state, self.bargaining
        on = planner.dispatch.running if committed else None
        if on is not None and (old.on is None or (on != old.on).any()):
            self.dispatcher.start_from(planner.draft)
        self.bargaining = replace(old, on=on, rounds_before=old.rounds, rough=rough)

    def mark_reviewed(self) -> None:
        self.bargaining = replace(
            self.bargaining, reviewed_in=self.bargaining.rounds, reviewed_at=self._highest_price
        )

    def tighten_tolerance(self) -> None:
        self.bargaining = replace(self.bargaining, rough=False)

    def fuel_for_prices(self) -> Fuel:
        """For the solve that gives the final plan its prices."""
        return self.fuel()

    @property
    def wanted(self) -> Schedule | None:
        """What the grid last asked of gas."""
        return None

    @property
    def joint_cost(self) -> float | None:
        """Of the commitment under discussion. A negotiation does not tell it."""
        return None

    @property
    def joint_margins(self) -> int:
        """How often gas had corrected its pressure margins or its guard before that cost was found."""
        return 0

    @property
    def spent(self) -> int:
        """The rounds on this commitment."""
        return self.bargaining.rounds - self.bargaining.rounds_before

    @property
    def wants_round(self) -> bool:
        """While on/off is open, at most half of the remaining rounds are spent."""
        most = min(self.rounds_left, NEGOTIATION.most_open_rounds)
        enough_left = self.spent < most if self.bargaining.on is None else self.rounds_left > 0
        return enough_left and not (self.spent and (self.agreed or self._alarming))

    @property
    def wants_review(self) -> bool:
        """A commitment is reviewed once prices are roughly known, or at once if they jump or gas refuses."""
        news = self.bargaining.rounds > self.bargaining.reviewed_in and self.spent > 0
        return news and self.rounds_left > 0 and (self.bargaining.rough or self._alarming)

    @property
    def _alarming(self) -> bool:
        jumped = self._highest_price > NEGOTIATION.price_jump * self.bargaining.reviewed_at
        return self.bargaining.on is not None and (self.refused or jumped)

    @property
    def _highest_price(self) -> float:
        return 1.0 if self.supply is None else float(self.supply.price.max(initial=1.0))

    @property
    @abstractmethod
    def state(self) -> tuple[Any, ...]: ...

    @abstractmethod
    def restore(self, state: tuple[Any, ...]) -> None: ...

    @property
    @abstractmethod
    def supply(self) -> Supply | None: ...

    @property
    @abstractmethod
    def rounds_left(self) -> int: ...

    @property
    @abstractmethod
    def agreed(self) -> bool:
        """In the last round. A commitment that is still `rough` needs less than the final plan."""

    @property
    @abstractmethod
    def refused(self) -> bool:
        """Whether the last round showed that gas cannot feed the commitment."""

    @abstractmethod
    def fuel(self) -> Fuel:
        """At its present price."""

    @abstractmethod
    def propose(self, iteration: int) -> None:
        """The grid's half of a round."""

    @abstractmethod
    def hear(self) -> dict[str, Any]:
        """The other half. Returns the round's figures."""

    @abstractmethod
    def outcome(self) -> Schedule:
        """The schedule to plan on."""

    @abstractmethod
    def order(self, schedule: Schedule, counters: Counters) -> None:
        """Ask gas for exactly this."""

    @abstractmethod
    def delivery(self) -> Schedule:
        """What gas can deliver of that."""

    @abstractmethod
    def ask_outages(self, need: FuelNeed, counters: Counters) -> None:
        """Ask what gas could still deliver of that after each of its outages."""

    @abstractmethod
    def outages(self) -> Floats:
        """The answer, in MW: outage by GFU by hour."""

    @abstractmethod
    def ending(self) -> tuple[str | None, int, list[str]]:
        """For the summary: a status if the rounds failed, how many were negotiated, and notes."""
