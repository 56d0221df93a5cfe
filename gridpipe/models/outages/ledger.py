"""What is known so far about the outages of one dispatch."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations, islice

import numpy as np

from gridpipe.cases.arrays import Bools
from gridpipe.cases.power.case import Outage
from gridpipe.models.outages.appraisal import Appraisal, Request

EXPLAINED = 0.8
"""A set is a variant of a smaller one that has this share of its score."""

Suspect = tuple[Outage, int | None]
"""A set, and the hour in which it is most likely to hurt."""

Evaluate = Callable[[Sequence[Request]], list[Appraisal]]


class Ledger:
    def __init__(self, evaluate: Evaluate) -> None:
        self._evaluate = evaluate
        self.known: dict[Outage, Appraisal] = {}

    @property
    def highest(self) -> float:
        """The highest score that is known exactly."""
        return max((known.score for known in self.known.values() if known.exact), default=0.0)

    def screen(self, suspects: Iterable[Suspect], hours: int) -> None:
        """Guess the score of each new set from this many hours at most."""
        new = {outage: hour for outage, hour in suspects if outage not in self.known}
        bar = self.highest
        self._ask([Request(outage, bar, hours, hour, self._watched(outage)) for outage, hour in new.items()])

    def revisit(self, outages: Iterable[Outage], hours: int) -> None:
        """Guess again from more hours, where the set could still be the worst."""
        bar = self.highest
        known = (self.known[outage] for outage in outages)
        unsure = [old for old in known if not old.exact and old.upper > bar and old.hours < hours]
        self._ask([Request(old.outage, bar, hours, old.hour, old.watched) for old in unsure])

    def bound(self, outages: Iterable[Outage], threshold: float) -> None:
        """Find each set's score, or show that it is at most the threshold."""
        unsure = [
            outage
            for outage in outages
            if outage not in self.known or not self.known[outage].settles(threshold)
        ]
        self._ask([Request(outage, threshold, watched=self._watched(outage)) for outage in unsure])

    def score(self, outages: Iterable[Outage]) -> None:
        self.bound(outages, -np.inf)

    def ranked(self) -> list[Appraisal]:
        """From the worst down. Among scores that are equal to the cent, fewer lines come first."""
        return sorted(
            self.known.values(), key=lambda known: (-round(known.score, 2), len(known.outage), known.outage)
        )

    def varied(self, among: Iterable[Appraisal], count: int) -> list[Appraisal]:
        """The first of each family of variants, and then the others. Mending one variant often mends all."""
        firsts: dict[Outage, Appraisal] = {}
        others = []
        for appraisal in among:
            if firsts.setdefault(self._core(appraisal), appraisal) is not appraisal:
                others.append(appraisal)
            if len(firsts) == count:
                break
        return list(islice([*firsts.values(), *others], count))

    def _core(self, appraisal: Appraisal) -> Outage:
        parts = (part for part in self._parts(appraisal.outage) if part.score >= EXPLAINED * appraisal.score)
        return min(parts, key=lambda part: (len(part.outage), -part.score), default=appraisal).outage

    def _parts(self, outage: Outage) -> Iterator[Appraisal]:
        """The known subsets of a set, itself included."""
        for size in range(1, len(outage) + 1):
            yield from (self.known[part] for part in combinations(outage, size) if part in self.known)

    def _watched(self, outage: Outage) -> Bools | None:
        """The ratings that mattered without some of these lines will probably matter without all."""
        watched = [part.watched for part in self._parts(outage)]
        return np.logical_or.reduce(watched) if watched else None

    def _ask(self, requests: Sequence[Request]) -> None:
        self.known |= {appraisal.outage: appraisal for appraisal in self._evaluate(requests)}
