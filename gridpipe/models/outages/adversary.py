"""Finding the sets of up to k lines that hurt a dispatch most."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, islice
from math import comb

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.power.case import Outage
from gridpipe.models.outages.appraisal import Appraiser
from gridpipe.models.outages.dual import ConicDual
from gridpipe.models.outages.ledger import Ledger, Suspect
from gridpipe.models.outages.rows import NetworkRows
from gridpipe.models.outages.search import Search
from gridpipe.models.outages.topology import Cut, small_cuts
from gridpipe.models.outages.workers import workers
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.plan import Dispatch

MARGIN_SHARE, MARGIN = 0.001, 1.0
"""A set is worse than the secured ones if it scores this share more than their worst, and this many $."""
MOST_WORSE = 8
FINALISTS = 10
"""How many of the leading sets are scored exactly."""
MOST_ENUMERATED = 3_000_000
"""Sets times hours times buses, up to which "auto" enumerates sets of more than one line."""
BATCH = 48
"""Enumeration raises its threshold after each batch of this many sets."""
MOST_PROPOSALS = 100


@dataclass(frozen=True)
class Verdict:
    worse: tuple[Outage, ...]  # unsecured sets that score above every secured one, worst first
    proven: bool  # no set scores above the first of the ranking, beyond the margin
    ranking: tuple[tuple[Outage, float], ...]  # the sets whose score in $ is known, worst first


class OutageFinder:
    def __init__(self, grid: Grid, agreement: Agreement, scheduler: str | None = None) -> None:
        self.case, self.agreement, self.scheduler = grid.case, agreement, scheduler
        self._rows = NetworkRows(grid)
        self._fallible: list[int] = np.flatnonzero(self.case.lines.may_fail).tolist()
        self._sizes = range(1, min(agreement.k, len(self._fallible)) + 1)
        self._count = sum(comb(len(self._fallible), size) for size in self._sizes)
        self.state: tuple[Suspect, ...] = ()  # the last leaders, which are the first suspects next time

    @property
    def method(self) -> str:
        """What a thorough judgement uses."""
        if self.agreement.adversary != "auto":
            return self.agreement.adversary
        work = self._count * self.case.buses.load_mw.size
        return "enumerate" if len(self._sizes) <= 1 or work <= MOST_ENUMERATED else "search"

    def judge(self, dispatch: Dispatch, secured: Sequence[Outage], thorough: bool) -> Verdict:
        if not self._count:
            return Verdict((), True, ())
        appraiser, method = Appraiser(self._rows, dispatch), self.method if thorough else "search"
        with workers(appraiser, self.scheduler) as evaluate:
            ledger = Ledger(evaluate)
            ledger.score(secured)
            bar = _beyond(ledger.highest)
            if method == "dual":
                proven = self._ask_dual(ledger, ConicDual(self._rows, appraiser.recourse, self.agreement.k))
            else:
                ledger.screen(self.state, hours=2)
                if method == "search" or self.agreement.k > 1:
                    Search(self.case, self._cuts, dispatch, ledger).run(len(self._sizes))
                # A plan that is already known to be insecure is not worth a proof.
                proven = method == "enumerate" and (not secured or ledger.highest <= bar)
                if proven:
                    self._enumerate(ledger)
            ledger.score(known.outage for known in ledger.varied(ledger.ranked(), FINALISTS // 2))
            ledger.score(known.outage for known in ledger.ranked()[: FINALISTS // 2])
        return self._verdict(ledger, bar, proven or (thorough and self._all_scored(ledger)))

    def _verdict(self, ledger: Ledger, bar: float, proven: bool) -> Verdict:
        scored = [known for known in ledger.ranked() if known.exact]
        worse = {
            known.outage
            for known in ledger.varied((known for known in scored if known.score > bar), MOST_WORSE)
        }
        self.state = tuple(
            (known.outage, known.hour) for known in ledger.varied(ledger.ranked(), 2 * FINALISTS)
        )
        ranking = tuple((known.outage, known.score) for known in scored)
        return Verdict(tuple(outage for outage, _ in ranking if outage in worse), proven, ranking)

    def _enumerate(self, ledger: Ledger) -> None:
        ledger.score(known.outage for known in ledger.ranked()[:2])
        outages = self._all_sets()
        while batch := list(islice(outages, BATCH)):
            ledger.bound(batch, ledger.highest)

    def _ask_dual(self, ledger: Ledger, dual: ConicDual) -> bool:
        """The dual knows a set's cost but not its unavoidable part. So take the sets from the costliest down,
        and score each, until the cost of the rest is below the highest score."""
        solver, trusted = "gurobi" if self.agreement.solver == "gurobi" else "scip", True
        for _ in range(MOST_PROPOSALS):
            if self._all_scored(ledger):
                return True
            proposal = dual.worst(solver, but=list(ledger.known))
            ledger.score([proposal.outage])
            trusted &= not proposal.big_m_active
            if proposal.bound <= _beyond(ledger.highest):
                return trusted
        return False

    def _all_scored(self, ledger: Ledger) -> bool:
        return len(ledger.known) >= self._count and all(
            outage in ledger.known and ledger.known[outage].exact for outage in self._all_sets()
        )

    def _all_sets(self) -> Iterator[Outage]:
        return (outage for size in self._sizes for outage in combinations(self._fallible, size))

    @cached_property
    def _cuts(self) -> list[Cut]:
        return small_cuts(self.case)


def _beyond(score: float) -> float:
    return score * (1 + MARGIN_SHARE) + MARGIN
