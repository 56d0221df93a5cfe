"""Looking for the worst set of lines and units without trying them all."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from gridpipe.algorithms.outages.appraisal import Appraisal
from gridpipe.algorithms.outages.bottlenecks import bottlenecks
from gridpipe.algorithms.outages.ledger import Ledger, Suspect
from gridpipe.algorithms.tuning import SEARCH
from gridpipe.cases.arrays import Floats
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.outages import Contingency, Event, Kind
from gridpipe.models.outages.topology import CutSet
from gridpipe.models.power.plan import Dispatch


class Search:
    """Screens every event, grows the worst sets one event at a time, and swaps events in the leaders.

    The worst set need not contain a bad smaller one, so the grid's small cuts are tried at every size.
    """

    def __init__(
        self, case: PowerCase, fallible: Contingency, cuts: list[CutSet], dispatch: Dispatch, ledger: Ledger
    ) -> None:
        self.case, self.cuts, self.dispatch, self.ledger = case, cuts, dispatch, ledger
        self.fallible, self._has_singles = fallible, False
        self._usual_flow: dict[int, Floats] = {}

    def grow(self, k: int) -> None:
        self._singles()
        for size in range(2, k + 1):
            worst = next(known for known in self._ranked() if known.outage.size == size - 1)
            self.ledger.screen(list(self._children(worst, SEARCH.favoured)), SEARCH.favoured_hours)
            self.ledger.screen([*self._grown(size), *self._bottlenecks(size)], SEARCH.set_hours)
            self._confirm()

    def around_the_worst(self, k: int, secured: Sequence[Contingency]) -> None:
        """The single events, and the sets that differ from a secured or a leading one by one event."""
        self._singles()
        if k > 1:
            leaders = self.ledger.varied(self._ranked(), SEARCH.leaders)
            self._around([*secured, *(each.outage for each in leaders)], k)
        for _ in range(SEARCH.most_swap_rounds if k > 1 else 0):
            leader = self.ledger.ranked()[0]
            self._swap(k)
            if self.ledger.ranked()[0].outage == leader.outage:
                break

    def _singles(self) -> None:
        if not self._has_singles:
            singles = [(single, None) for single in self.fallible.subsets(1)]
            self.ledger.screen([*singles, *self._bottlenecks(1)], SEARCH.single_hours)
            self._confirm()
        self._has_singles = True

    def _around(self, outages: Iterable[Contingency], k: int) -> None:
        """Swap each event of these sets for each line near the others, also in the hour of the least load.

        Flows do not show which loss leaves a voltage too high, but such trouble is local.
        """
        lines, trough = self.case.lines, int(self.case.buses.load_mw.sum(axis=0).argmin())
        ends, suspects = np.stack([lines.from_bus, lines.to_bus]), []
        for rest in dict.fromkeys(rest for outage in outages for rest in _rests(outage, k)):
            touching = np.isin(ends, ends[:, list(rest.lines)]).any(axis=0)
            near = np.flatnonzero(np.isin(ends, ends[:, touching]).any(axis=0)).tolist()
            others = (each for each in self.fallible.events if each.lines and each not in rest.events)
            suspects += [(rest.plus(event), trough) for event in others if event.number in near]
        self.ledger.screen(suspects, SEARCH.near_hours)
        self._confirm()

    def _ranked(self) -> list[Appraisal]:
        """Those that can grow."""
        return [known for known in self.ledger.ranked() if known.outage.events[0].kind < Kind.GROUP]

    def _confirm(self) -> None:
        """A guess errs low, so look closer at the leaders."""
        leaders = self.ledger.varied(self.ledger.ranked(), SEARCH.confirmed)
        self.ledger.screen([(known.outage, known.hour) for known in leaders], SEARCH.confirm_hours)
        self.ledger.score([self.ledger.ranked()[0].outage])

    def _bottlenecks(self, size: int) -> list[Suspect]:
        found = bottlenecks(self.case, self.cuts, self.dispatch, self.fallible, size)
        new = ((outage, hour) for outage, hour in found if outage not in self.ledger.known)
        return list(islice(new, SEARCH.bottlenecks))

    def _grown(self, size: int) -> Iterator[Suspect]:
        parents = [known for known in self._ranked() if known.outage.size == size - 1]
        for parent in self.ledger.varied(parents, SEARCH.leaders):
            yield from self._children(parent, SEARCH.partners)
        for parent in self.ledger.varied(parents, SEARCH.followers):
            yield from self._with(parent, self._of_lines(self._relief(parent)), 2)
            yield from self._with(parent, self._capacity(parent), 1)

    def _swap(self, k: int) -> None:
        """Take each line out of a leader in turn, and try the promising others in its place."""
        leaders = self.ledger.varied(self._ranked(), SEARCH.swapped)
        rests = {rest: leader.hour for leader in leaders for rest in _rests(leader.outage, k)}
        self.ledger.screen(rests.items(), SEARCH.set_hours)
        self.ledger.screen(
            [
                child
                for rest in rests
                for child in self._children(self.ledger.known[rest], 2 * SEARCH.partners)
            ],
            SEARCH.set_hours,
        )
        self._confirm()

    def _children(self, parent: Appraisal, count: int) -> Iterator[Suspect]:
        """Add what is bad alone, lines that now carry more or whose flow is worth most, and large units."""
        alone = {single.events[0]: self.ledger.known[single].score for single in self.fallible.subsets(1)}
        of_lines = map(self._of_lines, (self._relief(parent), parent.flow_mva * parent.price_gap))
        for promise in (alone, *of_lines, self._capacity(parent)):
            yield from self._with(parent, promise, count)

    def _of_lines(self, promise: Floats) -> dict[Event, float]:
        return {event: promise[event.number] for event in self.fallible.events if event.lines}

    def _capacity(self, parent: Appraisal) -> dict[Event, float]:
        """What each unit or DC link can give in the parent's worst hour."""
        mw = (abs(self.dispatch.p_mw) + self.dispatch.up_mw)[:, parent.hour]
        return {event: mw[list(event.units)].max() for event in self.fallible.events if event.units}

    def _relief(self, parent: Appraisal) -> Floats:
        """How much more each line carries than it usually does in that hour."""
        if parent.hour not in self._usual_flow:
            flows = [known.flow_mva for known in self.ledger.known.values() if known.hour == parent.hour]
            everywhen = [known.flow_mva for known in self.ledger.known.values()]
            self._usual_flow[parent.hour] = np.median(flows if len(flows) > 4 else everywhen, axis=0)
        return parent.flow_mva - self._usual_flow[parent.hour]

    def _with(self, parent: Appraisal, promise: dict[Event, float], count: int) -> Iterator[Suspect]:
        others = (event for event in promise if event not in parent.outage.events)
        for event in sorted(others, key=lambda event: -promise[event])[:count]:
            yield parent.outage.plus(event), parent.hour


def _rests(outage: Contingency, k: int) -> Iterable[Contingency]:
    """Its largest parts that have room for another event. A listed or a gas outage happens by itself."""
    if outage.events[0].kind >= Kind.GROUP:
        return ()
    return outage.subsets(k - 1) if outage.size == k else [outage]
