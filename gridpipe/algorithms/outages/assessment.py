"""What outages would do to the final plan, and what no plan could prevent."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from gridpipe.algorithms.outages.appraisal import Appraisal, Appraiser, Request
from gridpipe.algorithms.outages.scoring import NOTHING_LOST, Scored, Scorer
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.outages import Contingency, Kind, beyond_margin, singles
from gridpipe.models.outages.topology import CutSet, small_cut_sets
from gridpipe.models.power.plan import Dispatch

NO_LOAD_MW = 1e-3


@dataclass(frozen=True)
class Aftermath:
    """The response to an outage, hour by hour."""

    outage: Contingency
    hours: Scored
    lost_mw: Floats  # bus by hour

    @property
    def score(self) -> float:
        return float(self.hours.score.sum())


@dataclass(frozen=True)
class Exposure:
    """Load that an outage loses whatever the schedule."""

    outage: Contingency
    load_mw: Floats  # bus by hour
    found: Bools  # by hour: whether the grid has an AC state at all


@dataclass(frozen=True)
class Assessment:
    ranking: tuple[Appraisal, ...] = ()  # every set that was solved in all hours, worst first
    weights: Mapping[Contingency, float] = field(default_factory=dict)  # of the single ones
    secured: tuple[Appraisal, ...] = ()  # worst first
    worst: Aftermath | None = None
    exposures: tuple[Exposure, ...] = ()  # secured or not, the largest first

    @property
    def security_cost(self) -> float:
        return self.worst.score if self.worst else 0.0

    @property
    def expected_cost(self) -> float:
        return sum(self.weights.get(each.outage, 0.0) * each.score for each in self.ranking)


def assess(
    scorer: Scorer,
    agreement: Agreement,
    dispatch: Dispatch,
    secured: Sequence[Contingency],
    gas: Sequence[Contingency],
    ranking: tuple[Appraisal, ...],
) -> Assessment:
    """The worst of the `ranking` counts as secured."""
    held = {*secured, *(each.outage for each in ranking[:1] if secured or each.score > beyond_margin(0.0))}
    ranked = tuple(each for each in ranking if each.outage in held)
    return Assessment(
        ranking,
        singles(scorer.case, agreement, gas),
        ranked,
        next(iter(aftermaths(scorer, dispatch, [each.outage for each in ranked[:1]])), None),
        exposures(scorer, agreement, (outage for outage in secured if not outage.is_of(Kind.GAS))),
    )


def aftermaths(scorer: Scorer, dispatch: Dispatch, outages: Sequence[Contingency]) -> tuple[Aftermath, ...]:
    appraiser, hours = Appraiser(scorer, dispatch), tuple(range(scorer.case.hours))
    days = ((outage, appraiser.score([Request(outage, hours)])) for outage in outages)
    found = (Aftermath(outage, day, scorer.lost_mw(day.responses)) for outage, day in days)
    return tuple(sorted(found, key=lambda each: -each.score))


def exposures(scorer: Scorer, agreement: Agreement, also: Iterable[Contingency]) -> tuple[Exposure, ...]:
    """Examined are these sets, every single event, and every small cut that leaves a side short of capacity.

    A set is solved in all hours if it loses load in any of those in which the grid is most and least
    stressed.
    """
    case, k = scorer.case, agreement.k * ("lines" in agreement.outages)
    starving = (cut for cut in small_cut_sets(case) if len(cut.lines) <= k and _starves(case, cut))
    cuts = (Contingency.of_lines(case, cut.lines) for cut in starving)
    load_mw = case.buses.load_mw.sum(axis=0)
    hours = sorted(
        {
            int(load_mw.argmax()),
            int(load_mw.argmin()),
            int((load_mw - case.units.available_mw.sum(axis=0)).argmax()),
        }
    )
    if not (outages := list(dict.fromkeys([*singles(case, agreement), *cuts, *also]))):
        return ()
    probes = scorer.at_best([(outage, hour) for outage in outages for hour in hours])
    losing = (probes.lost_cost > NOTHING_LOST) | ~probes.supplied.all(axis=0)
    found = []
    for outage in compress(outages, losing.reshape(len(outages), -1).sum(axis=1)):
        day = scorer.at_best([(outage, hour) for hour in range(case.hours)])
        lost_mw = scorer.lost_mw(day)
        found.append(Exposure(outage, np.where(lost_mw > NO_LOAD_MW, lost_mw, 0.0), day.found))
    return tuple(sorted((each for each in found if each.load_mw.any()), key=lambda each: -each.load_mw.sum()))


def _starves(case: PowerCase, cut: CutSet) -> bool:
    sides = np.array([cut.inside, ~cut.inside], dtype=float)
    lacking = sides @ case.buses.load_mw > sides[:, case.units.bus] @ case.units.available_mw
    return bool(case.lines.may_fail[list(cut.lines)].all() and lacking.any())
