"""Finding the contingencies that hurt a dispatch most."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from math import comb

import numpy as np

from gridpipe.algorithms.outages.appraisal import Appraisal, Appraiser
from gridpipe.algorithms.outages.ledger import Ledger, Suspect
from gridpipe.algorithms.outages.scoring import Scorer
from gridpipe.algorithms.outages.search import Search
from gridpipe.algorithms.outages.severity import Severity
from gridpipe.algorithms.outages.workers import workers
from gridpipe.algorithms.tuning import ADVERSARY, POWER_FLOW
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import largest
from gridpipe.cases.power.outages import Contingency, Kind, beyond_margin, fallible, groups, singles
from gridpipe.models.outages.dual import ConicDual
from gridpipe.models.outages.path import ties_hours
from gridpipe.models.outages.rows import NetworkRows
from gridpipe.models.outages.topology import CutSet, small_cut_sets
from gridpipe.models.power.plan import Dispatch


@dataclass(frozen=True)
class Verdict:
    worse: tuple[Contingency, ...]  # to secure next, for their score or their part in the weighted sum
    proven: bool  # no set scores above the first of the ranking, beyond the margin
    ranking: tuple[Appraisal, ...]  # the sets that were solved in every hour, worst first


class OutageFinder:
    def __init__(self, scorer: Scorer, agreement: Agreement, scheduler: str | None = None) -> None:
        self.scorer = scorer
        self.case = scorer.case
        self.agreement = agreement
        self.scheduler = scheduler
        self._fallible, self._groups = fallible(self.case, agreement), groups(self.case)
        self._sizes = range(1, min(agreement.k, self._fallible.size) + 1)
        self._count = sum(comb(self._fallible.size, size) for size in self._sizes)
        self.state: tuple[Suspect, ...] = ()  # the last leaders, which are the first suspects next time
        self._known: tuple[bytes, dict[Contingency, Appraisal]] = b"", {}  # of the last dispatch

    @property
    def method(self) -> str:
        """What a thorough judgement uses."""
        chosen, only_lines = self.agreement.adversary, self._fallible.is_of(Kind.LINE)
        beyond_the_dual = not (self._count and only_lines) or self.case.units.links.names
        return self._affordable if chosen == "auto" or (chosen == "dual" and beyond_the_dual) else chosen

    @property
    def is_exhaustive(self) -> bool:
        return self.method != "search" or len(self._sizes) <= 1

    def judge(
        self,
        dispatch: Dispatch,
        secured: Sequence[Contingency],
        thorough: bool,
        gas: Sequence[Contingency] = (),
        nominated: Sequence[Contingency] | None = None,
    ) -> Verdict:
        """`gas` are the gas outages that hold now. Where sets are `nominated`, the combinations have been
        searched elsewhere, and only the single outages and the neighbours of the worst sets are tried."""
        if not (self._count or self._groups or gas):
            return Verdict((), True, ())
        with self._ledger(dispatch, thorough, secured, gas) as (ledger, appraiser):
            bar = beyond_margin(max((ledger.known[each].score for each in secured), default=0.0))
            weights = singles(self.case, self.agreement, gas)
            # A plan may overlook this much of the weighted sum.
            budget = self.agreement.target_gap * (abs(dispatch.running_cost(self.case.units)) + bar) + 1.0
            if appraiser.uses_power_flows:
                share = POWER_FLOW.final_share if thorough else POWER_FLOW.early_share
                ledger.enough = min(share * bar, budget / max(sum(weights.values()), 1e-9)) / self.case.hours
            ledger.score(nominated or ())
            method, proven = self.method if thorough else self._quick(dispatch), False
            if method == "dual":
                # The dual knows only single hours on the cone. Otherwise its leaders are suspects.
                is_the_model = not (self.scorer.redispatcher.exact or ties_hours(self.case.units))
                proven = self._ask_dual(ledger, appraiser) and is_the_model
                method = "dual" if proven else self._affordable
            if method == "search" and self._count:
                self._search(ledger, dispatch, secured, everywhere=nominated is None)
            if method == "enumerate":
                ledger.score(self._all_sets())
            ledger.score(weights if thorough else ())
            ledger.score(known.outage for known in ledger.varied(ledger.ranked(), ADVERSARY.most_worse))
            ledger.score(known.outage for known in ledger.ranked()[: ADVERSARY.most_worse // 2])
            ledger.optimise_leaders(ADVERSARY.most_worse if thorough else 1)
            worse = self._worse(ledger, secured, bar)
            worse += _weighty(ledger, weights, [*secured, *worse], budget, anyway=bool(worse))
        ranking = tuple(known for known in ledger.ranked() if known.day)
        return Verdict(tuple(worse), proven or self._all_scored(ledger), ranking)

    def nominees(self, dispatch: Dispatch, secured: Sequence[Contingency]) -> list[Appraisal]:
        """For a plan that is only like this one: the sets that would be secured here, the leader of each
        family that hurts at all, and every runner-up. Which of those is worst depends on the details."""
        verdict = self.judge(dispatch, secured, dispatch.decided and self.agreement.k > 1)
        known, worst = self._known[1], max((each.score for each in verdict.ranking), default=0.0)
        leaders = [known[outage] for outage, _ in self.state]
        leaders = [each for each in leaders if each.score > beyond_margin(ADVERSARY.nominated * worst)]
        near = [each for each in verdict.ranking if each.score > beyond_margin(ADVERSARY.runner_up * worst)]
        others = (each.outage for each in (*leaders, *near[: ADVERSARY.kept_leaders]))
        return [known[each] for each in dict.fromkeys([*verdict.worse, *others]) if each not in secured]

    def evidence(
        self,
        dispatch: Dispatch,
        secured: Sequence[Contingency],
        gas: Sequence[Contingency] = (),
        nominated: Sequence[Contingency] | None = None,
    ) -> tuple[Appraisal, ...]:
        """The ranking of a thorough judgement, with its leaders optimised in every hour."""
        if self._known[0] != _key(dispatch, True):
            self.judge(dispatch, secured, True, gas, nominated)
        with self._ledger(dispatch, True, secured, gas) as (ledger, _):
            ledger.optimise_leaders(ADVERSARY.kept_leaders)
            ledger.optimise_leaders(ADVERSARY.kept_leaders, among=singles(self.case, self.agreement, gas))
        return tuple(known for known in ledger.ranked() if known.day)

    @contextmanager
    def _ledger(
        self, dispatch: Dispatch, thorough: bool, secured: Sequence[Contingency], gas: Sequence[Contingency]
    ) -> Iterator[tuple[Ledger, Appraiser]]:
        """With all that is known of this dispatch, and with the outages solved that always count."""
        if self._known[0] != (key := _key(dispatch, thorough)):
            self._known = key, {}
        for outdated in [outage for outage in self._known[1] if outage.is_of(Kind.GAS) and outage not in gas]:
            del self._known[1][outdated]
        power_flows = bool(secured) and self.scorer.redispatcher.exact
        appraiser = Appraiser(self.scorer, dispatch, power_flows=power_flows)
        with workers(appraiser, self.scheduler) as evaluate:
            ledger = Ledger(evaluate, Severity(self.scorer.grid, dispatch), self.case.hours, self._known[1])
            ledger.optimise(dict.fromkeys([*secured, *self._groups, *gas]))
            yield ledger, appraiser

    def _search(
        self, ledger: Ledger, dispatch: Dispatch, secured: Sequence[Contingency], *, everywhere: bool
    ) -> None:
        ledger.screen(self.state, hours=2)
        search = Search(self.case, self._fallible, self._cut_sets, dispatch, ledger)
        if everywhere:
            search.grow(len(self._sizes))
        if everywhere or dispatch.decided:
            search.around_the_worst(len(self._sizes), secured)

    def _worse(self, ledger: Ledger, secured: Sequence[Contingency], bar: float) -> list[Contingency]:
        """With a set that is worse come the runners-up, since each return to the commitment takes long."""
        ranking = tuple(known for known in ledger.ranked() if known.day)
        leaders = (known for known in ledger.ranked() if not known.outage.is_of(Kind.GAS))
        self.state = tuple(
            (known.outage, known.hour) for known in ledger.varied(leaders, ADVERSARY.remembered)
        )
        if not ranking or ranking[0].score <= bar:
            return []
        near = [
            each for each in ranking if each.outage not in secured and each.score > ADVERSARY.runner_up * bar
        ]
        gas = [each for each in near if each.outage.is_of(Kind.GAS)]
        others = (each for each in near if not each.outage.is_of(Kind.GAS))
        chosen = {
            each.outage
            for each in (*gas[: ADVERSARY.most_worse_gas], *ledger.varied(others, ADVERSARY.most_worse))
        }
        return [known.outage for known in ranking if known.outage in chosen]

    @property
    def _affordable(self) -> str:
        work = self._count * self.case.buses.load_mw.size
        return "enumerate" if len(self._sizes) <= 1 or work <= ADVERSARY.most_enumerated else "search"

    def _quick(self, dispatch: Dispatch) -> str:
        """A commitment gets all single events solved, since missing one means committing again."""
        return "enumerate" if len(self._sizes) == 1 and dispatch.decided else "search"

    def _ask_dual(self, ledger: Ledger, appraiser: Appraiser) -> bool:
        """The dual knows a set's cost but not its unavoidable part. So take the sets from the costliest down,
        and score each, until the cost of the rest is below the highest score."""
        dual = ConicDual(NetworkRows(self.scorer.grid), appraiser.recourse, self.agreement.k)
        solver, trusted = "gurobi" if self.agreement.solver == "gurobi" else "scip", True
        for _ in range(ADVERSARY.most_dual_solves):
            if self._all_scored(ledger):
                return True
            answer = dual.worst(solver, but=self._solved_sets(ledger))
            ledger.score([answer.outage])
            trusted &= not answer.big_m_active
            if answer.bound <= beyond_margin(_highest(ledger)):
                return trusted
        return False

    def _all_scored(self, ledger: Ledger) -> bool:
        return len(self._solved_sets(ledger)) >= self._count

    def _solved_sets(self, ledger: Ledger) -> list[Contingency]:
        """Of up to k events."""
        return [
            each for each, known in ledger.known.items() if known.day and each.events[0].kind < Kind.GROUP
        ]

    def _all_sets(self) -> Iterator[Contingency]:
        return (outage for size in self._sizes for outage in self._fallible.subsets(size))

    @cached_property
    def _cut_sets(self) -> list[CutSet]:
        return small_cut_sets(self.case)


def _weighty(
    ledger: Ledger,
    weights: Mapping[Contingency, float],
    secured: list[Contingency],
    budget: float,
    *,
    anyway: bool,
) -> list[Contingency]:
    """The single outages to secure so that the others' part in the weighted sum is well within the budget.
    While it is within it at all, there are none, unless the plan is made again `anyway`. Gas outages have
    their representatives already."""
    known = (outage for outage in weights if outage in ledger.known and not outage.is_of(Kind.GAS))
    others = [outage for outage in known if outage not in secured]
    parts = np.array([weights[outage] * ledger.known[outage].score for outage in others])
    return list(compress(others, largest(parts, budget / 2))) if anyway or parts.sum() > budget else []


def _key(dispatch: Dispatch, thorough: bool) -> bytes:
    return dispatch.inputs.tobytes() + bytes(thorough)


def _highest(ledger: Ledger) -> float:
    """The highest score that is more than a guess."""
    return max((known.score for known in ledger.known.values() if known.day), default=0.0)
