"""Looking for the worst set of lines without trying them all."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.cases.power.case import Outage, PowerCase
from gridpipe.models.outages.appraisal import Appraisal
from gridpipe.models.outages.bottlenecks import bottlenecks
from gridpipe.models.outages.ledger import Ledger, Suspect
from gridpipe.models.outages.topology import Cut
from gridpipe.models.power.plan import Dispatch

BOTTLENECKS = 30
"""How many sets from the grid's small cuts are tried at each size."""
LEADERS, PARTNERS = 6, 5
"""The leading sets each grow by this many lines of each promising kind."""
FOLLOWERS = 60
"""So many further sets each grow by the two lines that took over most of their flow."""
SWAPPED, MOST_SWAP_ROUNDS = 2, 3

SINGLE_HOURS, SET_HOURS = 3, 1
FAVOURED, FAVOURED_HOURS = 15, 5
"""The very worst set grows by this many lines of each kind. They may hurt in any hour, so more are solved."""
CONFIRMED, CONFIRM_HOURS = 20, 5


class Search:
    """Screens every line, grows the worst sets one line at a time, and swaps lines in the leaders.

    The worst set need not contain a bad smaller one, so the grid's small cuts are tried at every size.
    """

    def __init__(self, case: PowerCase, cuts: list[Cut], dispatch: Dispatch, ledger: Ledger) -> None:
        self.case, self.cuts, self.dispatch, self.ledger = case, cuts, dispatch, ledger
        self.fallible = case.lines.may_fail
        self._usual_flow: dict[int, Floats] = {}

    def run(self, k: int) -> None:
        singles = [((int(line),), None) for line in np.flatnonzero(self.fallible)]
        self.ledger.screen([*singles, *self._bottlenecks(1)], SINGLE_HOURS)
        self._confirm()
        for size in range(2, k + 1):
            worst = next(known for known in self.ledger.ranked() if len(known.outage) == size - 1)
            self.ledger.screen(list(self._children(worst, FAVOURED)), FAVOURED_HOURS)
            self.ledger.screen([*self._grown(size), *self._bottlenecks(size)], SET_HOURS)
            self._confirm()
        for _ in range(MOST_SWAP_ROUNDS if k > 1 else 0):
            leader = self.ledger.ranked()[0]
            self._swap(k)
            if self.ledger.ranked()[0].outage == leader.outage:
                break

    def _confirm(self) -> None:
        """A guess errs low, so look closer at the leaders. Scoring the first shortens later screening."""
        self.ledger.revisit(
            [known.outage for known in self.ledger.varied(self.ledger.ranked(), CONFIRMED)], CONFIRM_HOURS
        )
        self.ledger.score([self.ledger.ranked()[0].outage])

    def _bottlenecks(self, size: int) -> list[Suspect]:
        found = bottlenecks(self.case, self.cuts, self.dispatch, size)
        new = ((outage, hour) for outage, hour in found if outage not in self.ledger.known)
        return list(islice(new, BOTTLENECKS))

    def _grown(self, size: int) -> Iterator[Suspect]:
        parents = [known for known in self.ledger.ranked() if len(known.outage) == size - 1]
        for parent in self.ledger.varied(parents, LEADERS):
            yield from self._children(parent, PARTNERS)
        for parent in self.ledger.varied(parents, FOLLOWERS):
            yield from self._with(parent, self._relief(parent), 2)

    def _swap(self, k: int) -> None:
        """Take each line out of a leader in turn, and try the promising others in its place."""
        leaders = self.ledger.varied(self.ledger.ranked(), SWAPPED)
        rests = {
            rest: leader.hour
            for leader in leaders
            for rest in (
                [_without(leader.outage, line) for line in leader.outage]
                if len(leader.outage) == k
                else [leader.outage]
            )
        }
        self.ledger.screen(rests.items(), SET_HOURS)
        self.ledger.screen(
            [child for rest in rests for child in self._children(self.ledger.known[rest], 2 * PARTNERS)],
            SET_HOURS,
        )
        self._confirm()

    def _children(self, parent: Appraisal, count: int) -> Iterator[Suspect]:
        """Add lines that are bad alone, that now carry more, or whose flow is now worth most."""
        alone = np.zeros(len(self.fallible))
        for line in np.flatnonzero(self.fallible).tolist():
            alone[line] = self.ledger.known[(line,)].score
        for promise in (alone, self._relief(parent), parent.flow_mva * parent.price_gap):
            yield from self._with(parent, promise, count)

    def _relief(self, parent: Appraisal) -> Floats:
        """How much more each line carries than it usually does in that hour."""
        if parent.hour not in self._usual_flow:
            flows = [known.flow_mva for known in self.ledger.known.values() if known.hour == parent.hour]
            everywhen = [known.flow_mva for known in self.ledger.known.values()]
            self._usual_flow[parent.hour] = np.median(flows if len(flows) > 4 else everywhen, axis=0)
        return parent.flow_mva - self._usual_flow[parent.hour]

    def _with(self, parent: Appraisal, promise: Floats, count: int) -> Iterator[Suspect]:
        lines = (int(line) for line in np.argsort(-promise, kind="stable"))
        for line in islice(
            (line for line in lines if self.fallible[line] and line not in parent.outage), count
        ):
            yield tuple(sorted((*parent.outage, line))), parent.hour


def _without(outage: Outage, line: int) -> Outage:
    return tuple(other for other in outage if other != line)
