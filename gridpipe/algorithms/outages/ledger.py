"""What is known so far about the outages of one dispatch."""

from collections.abc import Callable, Container, Iterable, Sequence
from itertools import islice

from gridpipe.algorithms.outages.appraisal import Appraisal, Request
from gridpipe.algorithms.outages.severity import Severity
from gridpipe.algorithms.tuning import SEARCH
from gridpipe.cases.power.outages import Contingency

Suspect = tuple[Contingency, int | None]
"""A set, and the hour in which it is most likely to hurt."""

Evaluate = Callable[[Sequence[Request]], list[Appraisal]]


class Ledger:
    def __init__(
        self, evaluate: Evaluate, severity: Severity, hours: int, known: dict[Contingency, Appraisal]
    ) -> None:
        self._evaluate, self._severity, self._hours, self.known = evaluate, severity, hours, known
        self.enough = 0.0  # see `Request`

    def screen(self, suspects: Iterable[Suspect], hours: int) -> None:
        """Guess the score of each set from this many hours, unless as many have been solved."""
        hours = min(hours, self._hours)
        unsure = {
            outage: first
            for outage, first in suspects
            if outage not in self.known or self.known[outage].hours < hours
        }
        requests = [
            Request(outage, self._severity.hours(outage, hours, first), self.enough)
            for outage, first in unsure.items()
        ]
        self._solve(requests)

    def score(self, outages: Iterable[Contingency]) -> None:
        self.screen([(outage, None) for outage in outages], self._hours)

    def optimise(self, outages: Iterable[Contingency]) -> None:
        """Score these with no hour left to a power flow."""
        hours = tuple(range(self._hours))
        requests = [Request(outage, hours) for outage in outages if not self._is_optimised(outage)]
        self._solve(requests)

    def optimise_leaders(self, count: int, among: Container[Contingency] | None = None) -> None:
        """Until the worst so many are all optimised, since that changes their order."""
        while True:
            leaders = [known.outage for known in self.ranked() if among is None or known.outage in among][
                :count
            ]
            if all(map(self._is_optimised, leaders)):
                return
            self.optimise(leaders)

    def ranked(self) -> list[Appraisal]:
        """From the worst down. Among scores that are equal to the cent, smaller sets come first."""
        return sorted(
            self.known.values(), key=lambda known: (-round(known.score, 2), known.outage.size, known.outage)
        )

    def varied(self, among: Iterable[Appraisal], count: int) -> list[Appraisal]:
        """The first of each family of variants, and then the others. Mending one variant often mends all."""
        firsts: dict[Contingency, Appraisal] = {}
        others = []
        for appraisal in among:
            if firsts.setdefault(self._core(appraisal), appraisal) is not appraisal:
                others.append(appraisal)
            if len(firsts) == count:
                break
        return list(islice([*firsts.values(), *others], count))

    def _solve(self, requests: Sequence[Request]) -> None:
        self.known |= {appraisal.outage: appraisal for appraisal in self._evaluate(requests)}

    def _is_optimised(self, outage: Contingency) -> bool:
        day = self.known[outage].day if outage in self.known else None
        return day is not None and bool(day.optimised.all())

    def _core(self, appraisal: Appraisal) -> Contingency:
        """The smallest known subset that explains most of a set's score."""
        subsets = (
            part for size in range(1, appraisal.outage.size) for part in appraisal.outage.subsets(size)
        )
        known = (self.known[part] for part in subsets if part in self.known)
        parts = (part for part in known if part.score >= SEARCH.explained * appraisal.score)
        return min(parts, key=lambda part: (part.outage.size, -part.score), default=appraisal).outage
