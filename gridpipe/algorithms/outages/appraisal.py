"""Scoring outages against one dispatch."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import scipy.sparse as sp

from gridpipe.algorithms.outages.duals import outage_duals
from gridpipe.algorithms.outages.paths import PathFinder
from gridpipe.algorithms.outages.redispatch import Responses
from gridpipe.algorithms.outages.scoring import NOTHING_LOST, Scored, Scorer
from gridpipe.algorithms.tuning import PATHS
from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.power.outages import Contingency
from gridpipe.models.outages.damage import OutageHour
from gridpipe.models.outages.recourse import Recourse
from gridpipe.models.outages.topology import in_service
from gridpipe.models.power.plan import Dispatch

NO_LIMIT = -1
NO_CHANGE_MW, NO_COST = 1e-6, 1e-3


@dataclass(frozen=True)
class Request:
    outage: Contingency
    hours: tuple[int, ...]
    enough: float = 0.0  # in $ an hour: a power flow's state stands if it costs less


@dataclass(frozen=True)
class OutageDay:
    """What an outage does in every hour, and the set-points that lead a power flow to that state."""

    cost: Floats  # in $, with all the load that it loses
    score: Floats
    lost_mw: Floats
    unavoidable_mw: Floats
    found: Bools  # whether there is a state at all
    optimised: Bools  # or else it is a power flow's
    islanded: Bools  # whether part of the grid is cut off
    limit: Ints  # the dearest of `Flows.limit_price`, or NO_LIMIT
    v_pu: Floats  # at each bus that has a unit; 0 where it is dark
    moved_mw: sp.csr_array  # by each unit
    shed_mw: sp.csr_array  # at each bus that is not dark
    stopped: sp.csr_array  # the units that are on in the plan, and do not run


@dataclass(frozen=True)
class Appraisal:
    outage: Contingency
    score: float  # in $; a guess from the solved hours unless all are
    hours: int  # how many were solved
    hour: int  # the costliest of those, to which the flows and prices refer
    flow_mva: Floats
    price_gap: Floats  # between the ends of each line
    day: OutageDay | None  # if all hours were solved


class Appraiser:
    """A pure function of the requests, so it may run in any thread or on any machine."""

    def __init__(self, scorer: Scorer, dispatch: Dispatch, *, power_flows: bool = False) -> None:
        """Without `power_flows` every hour is optimised."""
        self.scorer = scorer
        self.grid = scorer.grid
        self.case = scorer.case
        self.dispatch = dispatch
        self.recourse, self.uses_power_flows = scorer.leeway.at(dispatch), power_flows
        self._start = scorer.redispatcher.before_outage(self.recourse)
        self._power_flow = scorer.redispatcher.power_flow(self.recourse) if power_flows else None

    def __call__(self, requests: Sequence[Request]) -> list[Appraisal]:
        scored = self.score(requests)
        parts = zip(requests, _columns(requests), strict=True)
        return [self._appraisal(request.outage, scored.where(own)) for request, own in parts]

    def score(self, requests: Sequence[Request]) -> Scored:
        wanted = [(request.outage, hour) for request in requests for hour in request.hours]
        enough = np.array([request.enough for request in requests for _ in request.hours])
        if self._power_flow is None or not enough.any():
            responses = self._optimised(wanted)
        else:
            responses = self.scorer.redispatcher.by_power_flow(self._power_flow, wanted)
            if (rest := ~responses.found | (responses.cost >= enough)).any():
                responses = responses.patched(rest, self._optimised(list(compress(wanted, rest))))
        if self.dispatch.decided:
            parts = zip(requests, _columns(requests), strict=True)
            responses = Responses.joined([self._path(each, responses.where(own)) for each, own in parts])
        return self.scorer.score(responses, wanted)

    def _path(self, request: Request, apart: Responses) -> Responses:
        """A guess from a few hours stays one. Power flows stand if a path from them costs little more."""
        if len(request.hours) < self.case.hours:
            return apart
        finder = PathFinder(
            self.scorer.redispatcher, self.dispatch, self.recourse, request.outage, one_way=True
        )
        if not apart.flows.optimal.all():
            if (path := finder.first(apart)).cost <= apart.cost.sum() + request.enough * self.case.hours:
                return path.responses
            apart = self._optimised([(request.outage, hour) for hour in request.hours])
        return finder.best(
            apart, PATHS.accuracy * apart.cost.sum() + NOTHING_LOST * self.case.hours
        ).responses

    def _optimised(self, wanted: Sequence[OutageHour]) -> Responses:
        start = None if self._start is None else self._start[:, [hour for _, hour in wanted]]
        return self.scorer.redispatcher.solve(self.recourse, wanted, start, one_way=True)

    def _appraisal(self, outage: Contingency, scored: Scored) -> Appraisal:
        responses, lines, hours = scored.responses, self.case.lines, len(scored.score)
        whole, worst = hours == self.case.hours, int(scored.score.argmax())
        flows = responses.flows.where(slice(worst, worst + 1))
        price = np.nan_to_num(flows.price[:, 0])
        flow_mva = np.nan_to_num(self.grid.flow_mva(flows.state)[:, 0])
        return Appraisal(
            outage,
            float((scored.score if whole else self._guess(outage, scored)).sum()),
            hours,
            int(responses.hour[worst]),
            flow_mva * in_service(self.case, outage) * responses.lit[lines.from_bus, worst],
            np.abs(price[lines.from_bus] - price[lines.to_bus]),
            self.day(scored) if whole else None,
        )

    def _guess(self, outage: Contingency, scored: Scored) -> Floats:
        """The prices of the solved hours give a cut for each of the others."""

        def by_cuts(recourse: Recourse, responses: Responses) -> Floats:
            duals = outage_duals(self.grid, recourse, responses, [outage], 0 * responses.hour)
            return duals.values(recourse).max(axis=1, initial=0.0)

        guess = by_cuts(self.recourse, scored.responses)
        if scored.unavoidable_cost.any():
            guess -= by_cuts(self.scorer.best_recourse, scored.at_best.where(scored.losing))
        guess[scored.responses.hour] = scored.score
        return guess.clip(0)

    def day(self, scored: Scored) -> OutageDay:
        case, responses = self.case, scored.responses
        unsupplied_mw = (case.buses.load_mw.clip(0) * ~responses.supplied).sum(axis=0)
        prices = np.vstack([np.nan_to_num(responses.flows.limit_price), np.full(case.hours, NOTHING_LOST)])
        limit = np.where(
            responses.found & (prices.argmax(axis=0) < len(prices) - 1), prices.argmax(axis=0), NO_LIMIT
        )
        v_pu = np.sqrt(abs(self.grid.w @ responses.flows.state))
        moved_mw = responses.output_mva.real - self.dispatch.p_mw
        shed_mw = responses.shed_mw * responses.lit
        return OutageDay(
            responses.cost + case.unserved_cost_per_mwh * unsupplied_mw,
            scored.score,
            self.scorer.lost_mw(responses).sum(axis=0),
            scored.unavoidable_mw.sum(axis=0),
            responses.found,
            responses.flows.optimal,
            responses.island.max(axis=0) > self.scorer.redispatcher.intact.max(),
            limit,
            np.where(responses.lit, v_pu, 0.0)[np.unique(case.units.bus)],
            sp.csr_array(moved_mw * (abs(moved_mw) > NO_CHANGE_MW)),
            sp.csr_array(shed_mw * (shed_mw > min(NO_CHANGE_MW, NO_COST / case.unserved_cost_per_mwh))),
            sp.csr_array(self.dispatch.running & ~responses.running),
        )


def _columns(requests: Sequence[Request]) -> list[slice]:
    stops = np.cumsum([len(request.hours) for request in requests]).tolist()
    return [slice(stop - len(request.hours), stop) for request, stop in zip(requests, stops, strict=True)]
