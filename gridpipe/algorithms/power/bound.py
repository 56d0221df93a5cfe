"""A lower bound on the cost of any plan that has the same GFU schedule, from the cone relaxation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gridpipe.algorithms.outages.security import SecurityCuts
from gridpipe.algorithms.power.commitment import CommitmentSearch
from gridpipe.algorithms.power.dispatch import Dispatcher
from gridpipe.algorithms.power.master import Master
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.algorithms.tuning import BOUND
from gridpipe.cases.power.outages import Contingency, Kind
from gridpipe.cases.power.rules import OnRange
from gridpipe.models.power.fuel import Fixed
from gridpipe.models.power.plan import Dispatch, PowerPlan


@dataclass(frozen=True)
class Bound:
    """All on the cone, and in $."""

    lowest: float  # no commitment has a lower power cost, with its worst outage and their weighted sum
    best_found: float  # the least such cost that a commitment does have, unless it is better under AC too
    power_cost: float  # of the plan's own commitment
    spared_mwh: float  # the load that such a better commitment serves, and the plan's own does not


def lower_bound(
    system: PowerSystem,
    plan: PowerPlan,
    worst_first: Sequence[Contingency],
    weights: Mapping[Contingency, float],
) -> Bound:
    """Outages take most of the time, and leaving some out only lowers it. So the worst few count, and up to
    as many more that the relaxation would lean on."""
    schedule, on, case = system.schedule(plan.dispatch), plan.dispatch.running, system.case
    cone, power_cost = system.on_cone(), plan.cost
    few = max(BOUND.outage_buses // len(case.buses.names), 1)
    if system.exact:
        dispatcher = Dispatcher(cone)
        dispatcher.monitor(plan.network.state)
        power_cost = dispatcher.settle(on, Fixed(schedule)).plan.cost
    cone.security.weigh(weights)
    cone.security.secure(worst_first[:few])
    allowed = OnRange.of(case.units).with_rows(system.gfu_rows, schedule.on, schedule.on)
    search = CommitmentSearch(Master(cone, allowed, Fixed(schedule)))
    while missed := _missed(system, plan, search)[: max(2 * few - len(cone.security.outages), 0)]:
        cone.security.secure(missed)
        search = CommitmentSearch(Master(cone, allowed, Fixed(schedule)))
    search.consider([on])
    own = search.result.draft.cost
    found = search.branch(BOUND.small_passes if search.small else 1)
    # Neither the bound nor the plan is exact, so the bound gives way by what their errors can be worth.
    error = BOUND.accuracy * (abs(found.bound) + case.base_mva * abs(plan.network.price_per_mwh).sum())
    best_found, spared = found.draft.cost, 0.0
    if own - best_found > BOUND.weak * abs(own):
        exact = CommitmentSearch(Master(system.copy(), allowed, Fixed(schedule)))
        exact.consider([on, found.on])
        if (exact.result.on != on).any():  # so the difference is not the relaxation's
            best_found, spared = own, exact.reading(on).lost_cost - exact.reading(found.on).lost_cost
    return Bound(found.bound - error, best_found, power_cost, spared / case.unserved_cost_per_mwh)


def _missed(system: PowerSystem, plan: PowerPlan, search: CommitmentSearch) -> list[Contingency]:
    """The secured outages, worst first, that a search leaves out and that could make its relaxation much
    dearer. They can be harmless to the plan, just because it has paid to avoid them. A gas outage of
    an earlier plan cannot happen to this one."""
    relaxed, counted, secured = search.relaxation, search.master.system.security, system.security
    notable = BOUND.weak * abs(relaxed.objective)
    if plan.cost + _worst(secured, plan.dispatch) <= relaxed.objective + notable:
        return []
    scores, bar = secured.scores(relaxed.dispatch).sum(axis=1), _worst(counted, relaxed.dispatch) + notable
    worst_first = sorted(zip(secured.outages, scores, strict=True), key=lambda each: -each[1])
    others = (outage for outage, score in worst_first if score > bar and outage not in counted.outages)
    return [outage for outage in others if not outage.is_of(Kind.GAS)]


def _worst(security: SecurityCuts, dispatch: Dispatch) -> float:
    return float(security.scores(dispatch).sum(axis=1).max(initial=0.0))
