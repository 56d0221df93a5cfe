"""Finding the contingencies that hurt a dispatch most."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb

from gridpipe.algorithms.outages.appraisal import Appraisal, Appraiser
from gridpipe.algorithms.outages.ledger import Ledger, Suspect
from gridpipe.algorithms.outages.scoring import Scorer
from gridpipe.algorithms.outages.search import Search
from gridpipe.algorithms.outages.severity import Severity
from gridpipe.algorithms.outages.workers import workers
from gridpipe.algorithms.tuning import ADVERSARY, POWER_FLOW
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.power.outages import Contingency, Kind, beyond_margin, fallible, groups
from gridpipe.models.outages.dual import ConicDual
from gridpipe.models.outages.rows import NetworkRows
from gridpipe.models.outages.topology import CutSet, small_cut_sets
from gridpipe.models.power.plan import Dispatch


@dataclass(frozen=True)
class Verdict:
    worse: tuple[Contingency, ...]  # the sets to secure next, if any scores above every secured one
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

    def judge(
        self,
        dispatch: Dispatch,
        secured: Sequence[Contingency],
        thorough: bool,
        gas: Sequence[Contingency] = (),
    ) -> Verdict:
        """`gas` are the gas outages that hold now."""
        if not (self._count or self._groups or gas):
            return Verdict((), True, ())
        if self._known[0] != (key := dispatch.inputs.tobytes() + bytes(thorough)):
            self._known = key, {}
        for outdated in [outage for outage in self._known[1] if outage.is_of(Kind.GAS) and outage not in gas]:
            del self._known[1][outdated]
        power_flows = bool(secured) and self.scorer.redispatcher.exact
        appraiser = Appraiser(self.scorer, dispatch, power_flows=power_flows)
        method = self.method if thorough else self._quick(dispatch)
        with workers(appraiser, self.scheduler) as evaluate:
            ledger = Ledger(evaluate, Severity(self.scorer.grid, dispatch), self.case.hours, self._known[1])
            ledger.optimise(dict.fromkeys([*secured, *self._groups, *gas]))
            bar = beyond_margin(max((ledger.known[each].score for each in secured), default=0.0))
            if power_flows:
                share = POWER_FLOW.final_share if thorough else POWER_FLOW.early_share
                ledger.enough = share * bar / self.case.hours
            proven = False
            if method == "dual":
                # The dual knows only the cone. Under exact AC its leaders are suspects, and prove nothing.
                proven = self._ask_dual(ledger, appraiser) and not self.scorer.redispatcher.exact
                method = "dual" if proven else self._affordable
            if method == "search" and self._count:
                ledger.screen(self.state, hours=2)
                Search(self.case, self._fallible, self._cut_sets, dispatch, ledger).run(
                    len(self._sizes), secured
                )
            if method == "enumerate":
                ledger.score(self._all_sets())
            ledger.score(known.outage for known in ledger.varied(ledger.ranked(), ADVERSARY.most_worse))
            ledger.score(known.outage for known in ledger.ranked()[: ADVERSARY.most_worse // 2])
            ledger.optimise_leaders(ADVERSARY.kept_leaders if thorough else 1)
        return self._verdict(ledger, secured, bar, proven or self._all_scored(ledger))

    def _verdict(self, ledger: Ledger, secured: Sequence[Contingency], bar: float, proven: bool) -> Verdict:
        """With a set that is worse come the runners-up, since each return to the commitment takes long."""
        ranking = tuple(known for known in ledger.ranked() if known.day)
        leaders = (known for known in ledger.ranked() if not known.outage.is_of(Kind.GAS))
        self.state = tuple(
            (known.outage, known.hour) for known in ledger.varied(leaders, ADVERSARY.remembered)
        )
        if ranking[0].score <= bar:
            return Verdict((), proven, ranking)
        near = (
            each for each in ranking if each.outage not in secured and each.score > ADVERSARY.runner_up * bar
        )
        chosen = {known.outage for known in ledger.varied(near, ADVERSARY.most_worse)}
        return Verdict(tuple(known.outage for known in ranking if known.outage in chosen), proven, ranking)

    @property
    def _affordable(self) -> str:
        work = self._count * self.case.buses.load_mw.size
        return "enumerate" if len(self._sizes) <= 1 or work <= ADVERSARY.most_enumerated else "search"

    def _quick(self, dispatch: Dispatch) -> str:
        """A commitment gets all single events solved, since missing one means committing again."""
        return "enumerate" if len(self._sizes) == 1 and (dispatch.on % 1 == 0).all() else "search"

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


def _highest(ledger: Ledger) -> float:
    """The highest score that is more than a guess."""
    return max((known.score for known in ledger.known.values() if known.day), default=0.0)
