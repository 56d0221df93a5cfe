"""The stages of a run, which the power operator and the central planner both go through.

Each stage does one thing and names the next. One that starts with another party's answer is in `AWAITS`.

The outage loop is constraint generation: plan, look for outages that are worse than the secured ones, add
those, and plan again. It runs on the relaxation, on each commitment, and on the final plan. The adversary
nominates sets from a plan of its own, and the leader scores them on the real one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from gridpipe.agents.market import Counters, Market
from gridpipe.agents.nominations import Nominations
from gridpipe.agents.outcome import Outcome, worst_case_of
from gridpipe.agents.party import Party
from gridpipe.agents.planner import Planner
from gridpipe.algorithms.outages.adversary import Verdict
from gridpipe.algorithms.tuning import ADVERSARY, REVIEW
from gridpipe.cases.gfus import DELIVERY_TOLERANCE_MW, Schedule, shortfall_mw
from gridpipe.transport.messages import GfuSchedule, Phase


class Stage(Enum):
    RELAX = auto()
    SECURE_RELAXATION = auto()
    BARGAIN = auto()
    HEAR_GAS = auto()
    COMMIT = auto()
    SECURE_COMMITMENT = auto()
    CLOSE = auto()
    CHECK_DELIVERY = auto()
    HEAR_OUTAGES = auto()
    CHECK_SECURITY = auto()
    LEAVE = auto()
    REPORT = auto()


@dataclass
class RunState:
    stage: Stage = Stage.RELAX
    iteration: int = 1  # of the outage loop
    delivered: Schedule | None = None
    proven_before: bool = False  # whether a final plan has been judged, so that gas prices are well known
    outage_cost: float = 0.0  # that the final plan was made for
    gas_returns: int = 0  # how often it was made again after gas had sent its outages
    status: str = "converged"
    worst_case: str = "unchecked"


class Leader(Party):
    """A party that makes the plan. It has a market for gas, and perhaps an adversary."""

    planner: Planner
    market: Market
    run: RunState
    adversary: Nominations | None = None

    def step(self) -> None:
        self.run.stage = STAGES[self.run.stage](self)
        if self.run.stage is not Stage.LEAVE:
            peer = AWAITS[self.run.stage](self) if self.run.stage in AWAITS else None
            self.awaiting = peer.peer if peer else None

    def snapshot(self) -> Any:
        asked = self.adversary and self.adversary.state
        return self.awaiting, self.run, self.planner.state, self.market.state, asked

    def restore(self, snapshot: Any) -> None:
        self.awaiting, self.run, self.planner.state, market, asked = snapshot
        self.market.restore(market)
        if self.adversary:
            self.adversary.state = asked

    @property
    def counters(self) -> Counters:
        return self.run.iteration, self.market.bargaining.rounds

    def take_leave(self) -> None:
        """Send the last messages."""

    def report(self, outcome: Outcome) -> None:
        """Write the results."""
        raise NotImplementedError


def relax(leader: Leader) -> Stage:
    """Plan with on/off open at the contract price, and have that searched for outages."""
    planner, adversary = leader.planner, leader.adversary
    searched = planner.agreement.k > 0 and not (adversary and adversary.sees_dispatch)
    leader.announce("searching for outages" if searched else "relaxing the commitment")
    planner.relax()
    if searched and adversary:
        adversary.ask(Phase.SKETCH, planner.schedule, leader.counters)
    leader.market.begin(planner, committed=False)
    return Stage.SECURE_RELAXATION if searched else Stage.BARGAIN


def secure_relaxation(leader: Leader) -> Stage:
    return Stage.RELAX if _add_worse_outages(leader, _judge(leader)) else Stage.BARGAIN


def bargain(leader: Leader) -> Stage:
    """Rounds with gas: with on/off open, then rough ones on a commitment, and last exact ones."""
    market, is_open = leader.market, leader.market.bargaining.on is None
    if market.wants_round:
        leader.announce("finding gas prices" if is_open else "agreeing on the schedule")
        market.propose(leader.run.iteration)
        return Stage.HEAR_GAS
    if is_open or market.wants_review:
        return Stage.COMMIT
    if market.bargaining.rough:
        market.tighten_tolerance()
        return Stage.BARGAIN
    return Stage.CLOSE


def hear_gas(leader: Leader) -> Stage:
    if figures := leader.market.hear():
        leader.record(**figures, outages_secured=len(leader.planner.system.security.outages))
    return Stage.BARGAIN


def commit(leader: Leader) -> Stage:
    """Choose the units by all that is known of gas and outages, while the adversary searches its own plan."""
    planner, market = leader.planner, leader.market
    adversary = leader.adversary if planner.agreement.k else None
    leader.announce("committing units")
    if adversary and adversary.has_news and not adversary.sees_dispatch:
        adversary.ask(Phase.SEARCH, market.wanted or planner.schedule, leader.counters)
    planner.commit(market.supply, market.joint_cost, market.joint_margins)
    market.mark_reviewed()
    changed = market.bargaining.on is None or (market.bargaining.on != planner.dispatch.running).any()
    if changed or market.system.revision != planner.system.revision:
        market.begin(planner, committed=True, rough=bool(changed) or not leader.run.proven_before)
    if adversary and adversary.sees_dispatch and changed:
        adversary.ask(Phase.SEARCH, planner.schedule, leader.counters)
    if not ((changed and planner.agreement.k) or (adversary and adversary.peer)):
        return Stage.BARGAIN
    leader.announce("searching for outages")
    return Stage.SECURE_COMMITMENT


def secure_commitment(leader: Leader) -> Stage:
    """Commit again if there are worse outages."""
    return Stage.COMMIT if _add_worse_outages(leader, _judge(leader)) else Stage.BARGAIN


def close(leader: Leader) -> Stage:
    """Make the exact plan for the agreed schedule, and order its gas. A surplus sends it back."""
    leader.announce("completing the plan")
    agreed = leader.planner.schedule
    if leader.planner.agreement.gfus:  # whose schedule may count on the ways that stores and links took
        agreed = leader.market.outcome()
        leader.planner.dispatcher.drafted_ways = leader.market.dispatcher.taken_ways
    leader.planner.complete(agreed, capped=False)
    return Stage.COMMIT if leader.planner.refuses_surplus() else _order(leader)


def check_delivery(leader: Leader) -> Stage:
    """Cut the plan back until gas can deliver it, and have the last one judged thoroughly."""
    planner = leader.planner
    leader.run.delivered = delivered = leader.market.delivery()
    short = shortfall_mw(planner.schedule, delivered) > DELIVERY_TOLERANCE_MW
    if (short or (planner.schedule.on & ~delivered.on).any()) and planner.trims < REVIEW.most_trims:
        planner.complete(delivered, capped=True)  # no GFU may now exceed what was delivered
        return _order(leader)
    leader.run.outage_cost = planner.outage_cost()
    if planner.agreement.gas_may_fail:
        leader.announce("asking for gas outages")
        leader.market.ask_outages(planner.fuel_need(), leader.counters)
        return Stage.HEAR_OUTAGES
    return _prove(leader) if planner.agreement.k else _take_leave(leader)


def hear_outages(leader: Leader) -> Stage:
    """What gas could deliver after each of its outages is judged beside the grid's own."""
    leader.planner.add_gas_outages(leader.market.outages())
    return _prove(leader)


def check_security(leader: Leader) -> Stage:
    """Go back if the final plan's outages cost much more or less than it was made for. If there are others
    that are only slightly worse, the plan is kept, and judged again with those secured.

    Gas learns from its first failures what guarding firm load is worth, so the rounds always resume once.
    """
    verdict, run, agreement = _judge(leader, thorough=True), leader.run, leader.planner.agreement
    first_failures = agreement.gas_may_fail and bool(agreement.gfus) and not run.gas_returns
    run.proven_before = not first_failures
    found_worse = _add_worse_outages(leader, verdict)
    may_go_back = found_worse or (agreement.gas_may_fail and run.iteration < agreement.max_outage_iterations)
    # Gas outages change with every plan, so it takes more each time, and the loop is sure to end.
    patience = ADVERSARY.patience**run.gas_returns
    if may_go_back and (first_failures or leader.planner.is_worth_replanning(run.outage_cost, patience)):
        run.iteration += not found_worse
        run.gas_returns += agreement.gas_may_fail
        return Stage.COMMIT
    if found_worse:
        return Stage.CHECK_SECURITY
    # Past the limit they still count in the security cost, although the plan was not made for them.
    leader.planner.secure(verdict.worse)
    run.status, run.worst_case = "outage_limit" if verdict.worse else run.status, worst_case_of(verdict)
    return _take_leave(leader)


def leave(leader: Leader) -> Stage:
    """Hear one more party out."""
    assert leader.awaiting is not None
    leader.links[leader.awaiting].receive(GfuSchedule, Phase.DONE)
    last, leader.awaiting = leader.awaiting == "adversary", "adversary"
    return Stage.REPORT if last else Stage.LEAVE


def report(leader: Leader) -> Stage:
    """All messages have crossed, so what is done here tells nobody anything."""
    run, (failure, rounds, notes) = leader.run, leader.market.ending()
    assert run.delivered is not None
    notes += leader.adversary.notes if leader.adversary else ()
    fuel, status = leader.market.fuel_for_prices(), failure or run.status
    leader.report(Outcome(status, run.delivered, fuel, rounds, run.iteration, run.worst_case, tuple(notes)))
    leader.finished = True
    return Stage.REPORT


STAGES: dict[Stage, Callable[[Leader], Stage]] = {
    Stage.RELAX: relax,
    Stage.SECURE_RELAXATION: secure_relaxation,
    Stage.BARGAIN: bargain,
    Stage.HEAR_GAS: hear_gas,
    Stage.COMMIT: commit,
    Stage.SECURE_COMMITMENT: secure_commitment,
    Stage.CLOSE: close,
    Stage.CHECK_DELIVERY: check_delivery,
    Stage.HEAR_OUTAGES: hear_outages,
    Stage.CHECK_SECURITY: check_security,
    Stage.LEAVE: leave,
    Stage.REPORT: report,
}
AWAITS: dict[Stage, Callable[[Leader], Market | Nominations | None]] = {
    **dict.fromkeys((Stage.HEAR_GAS, Stage.CHECK_DELIVERY, Stage.HEAR_OUTAGES), lambda leader: leader.market),
    **dict.fromkeys(
        (Stage.SECURE_RELAXATION, Stage.SECURE_COMMITMENT, Stage.CHECK_SECURITY),
        lambda leader: leader.adversary,
    ),
}


def _judge(leader: Leader, *, thorough: bool = False) -> Verdict:
    if leader.adversary:
        leader.adversary.hear()
    return leader.planner.judge(thorough=thorough)


def _add_worse_outages(leader: Leader, verdict: Verdict) -> bool:
    """One iteration of the outage loop. Returns False if there are none, or if no iteration is left."""
    run, security = leader.run, leader.planner.system.security
    if not leader.adversary:  # which would keep this record
        leader.record(iteration=run.iteration, outages_secured=len(security.outages))
    if not verdict.worse or run.iteration >= leader.planner.agreement.max_outage_iterations:
        return False
    run.iteration += 1
    leader.planner.secure(verdict.worse)
    return True


def _order(leader: Leader) -> Stage:
    leader.market.order(leader.planner.schedule, leader.counters)
    return Stage.CHECK_DELIVERY


def _prove(leader: Leader) -> Stage:
    """Where the leader cannot try every set, the adversary searches once more."""
    leader.announce("checking the worst case")
    if leader.adversary and not leader.planner.finder.is_exhaustive:
        leader.adversary.ask(Phase.SEARCH, leader.planner.schedule, leader.counters)
    return Stage.CHECK_SECURITY


def _take_leave(leader: Leader) -> Stage:
    leader.take_leave()
    leader.awaiting = "gas" if leader.links else None
    return Stage.LEAVE if leader.links else Stage.REPORT
