"""The stages of a run, which the power operator and the central planner both go through.

Each stage does one thing and names the next. One that starts with another party's answer is in `AWAITS`.

The outage loop is constraint generation: plan, ask the judge for outages that are worse than the secured
ones, add those, and plan again. It runs on the relaxation, on each commitment, and on the final plan.
The adversary is not sent the plan. It rebuilds it, so `mirror` passes on all that the planner is given.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from gridpipe.agents.judges import Judge, Judgement
from gridpipe.agents.market import Counters, Market
from gridpipe.agents.outcome import Outcome, is_worth_recommitting
from gridpipe.agents.party import Party
from gridpipe.agents.planner import Planner
from gridpipe.algorithms.tuning import REVIEW
from gridpipe.cases.gfus import DELIVERY_TOLERANCE_MW, Schedule, shortfall_mw
from gridpipe.transport.messages import Phase

OTHER_PLAN = (
    "The adversary rebuilt a different plan, so no worst case is claimed. Give both the same case and "
    "software, or use --adversary-sees dispatch."
)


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


@dataclass
class RunState:
    stage: Stage = Stage.RELAX
    iteration: int = 1  # of the outage loop
    delivered: Schedule | None = None
    proven_before: bool = False  # whether a final plan has been judged, so that gas prices are well known


class Leader(Party):
    """A party that makes the plan. It has a market for gas and a judge of outages."""

    planner: Planner
    market: Market
    judge: Judge
    run: RunState

    def step(self) -> None:
        self.run.stage = STAGES[self.run.stage](self)
        if self.run.stage is not Stage.LEAVE:
            self.awaiting = AWAITS[self.run.stage](self).peer if self.run.stage in AWAITS else None

    def snapshot(self) -> Any:
        return self.awaiting, self.run, self.planner.state, self.market.state, self.judge.state

    def restore(self, snapshot: Any) -> None:
        self.awaiting, self.run, self.planner.state, market, self.judge.state = snapshot
        self.market.restore(market)

    @property
    def counters(self) -> Counters:
        return self.run.iteration, self.market.bargaining.rounds

    def report(self, outcome: Outcome) -> None:
        """Write the results, and begin to take leave."""
        raise NotImplementedError

    def leave(self) -> None:
        """Hear one more party out."""


def relax(leader: Leader) -> Stage:
    """Plan with on/off open at the contract price, and have that searched for outages."""
    searched = leader.planner.agreement.k > 0 and leader.judge.has_the_plan
    leader.announce("searching for outages" if searched else "relaxing the commitment")
    if searched:
        leader.judge.ask(Phase.SKETCH, leader.counters)
    leader.planner.relax()
    leader.market.begin(leader.planner, committed=False)
    return Stage.SECURE_RELAXATION if searched else Stage.BARGAIN


def secure_relaxation(leader: Leader) -> Stage:
    return Stage.RELAX if _add_worse_outages(leader, leader.judge.answer()) else Stage.BARGAIN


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
    """Choose the units by all that is known of gas and outages. A new choice is searched for outages."""
    planner, market = leader.planner, leader.market
    leader.announce("committing units")
    leader.judge.mirror(Phase.PLAN, planner.schedule, leader.counters)
    planner.commit(market.supply, market.joint_cost, market.joint_margins)
    market.mark_reviewed()
    changed = market.bargaining.on is None or (market.bargaining.on != planner.dispatch.running).any()
    if changed or market.system.security.outages != planner.system.security.outages:
        market.begin(planner, committed=True, rough=bool(changed) or not leader.run.proven_before)
    if not (changed and planner.agreement.k):
        return Stage.BARGAIN
    leader.announce("searching for outages")
    leader.judge.ask(Phase.SEARCH, leader.counters)
    return Stage.SECURE_COMMITMENT


def secure_commitment(leader: Leader) -> Stage:
    """Commit again if the judge found worse outages."""
    return Stage.COMMIT if _add_worse_outages(leader, leader.judge.answer()) else Stage.BARGAIN


def close(leader: Leader) -> Stage:
    """Make the exact plan for the agreed schedule, and order its gas."""
    leader.announce("completing the plan")
    agreed = leader.market.outcome() if leader.planner.agreement.gfus else leader.planner.schedule
    return _complete(leader, Phase.ADJUST, agreed)


def check_delivery(leader: Leader) -> Stage:
    """Cut the plan back until gas can deliver it, and have the last one judged thoroughly."""
    planner = leader.planner
    leader.run.delivered = delivered = leader.market.delivery()
    short = shortfall_mw(planner.schedule, delivered) > DELIVERY_TOLERANCE_MW
    if (short or (planner.schedule.on & ~delivered.on).any()) and planner.trims < REVIEW.most_trims:
        return _complete(leader, Phase.CAPPED, delivered)  # no GFU may now exceed what was delivered
    if planner.agreement.gas_may_fail:
        leader.announce("asking for gas outages")
        leader.market.ask_outages(leader.counters)
        return Stage.HEAR_OUTAGES
    return _prove(leader) if planner.agreement.k else _report(leader, "unchecked")


def hear_outages(leader: Leader) -> Stage:
    """What gas could deliver after each of its outages is judged beside the grid's own."""
    gas_mw = leader.market.outages()
    leader.judge.mirror_gas_outages(gas_mw, leader.counters)
    leader.planner.add_gas_outages(gas_mw, leader.planner.dispatch)
    return _prove(leader)


def check_security(leader: Leader) -> Stage:
    """Go back if the final plan has much worse outages. For slightly worse ones the plan is kept, and judged
    again against the higher security cost."""
    judgement, before = leader.judge.answer(), leader.planner.system.security.outages
    leader.run.proven_before = True
    if not _add_worse_outages(leader, judgement):
        return _conclude(leader, judgement)
    return Stage.COMMIT if is_worth_recommitting(leader.planner, before, judgement.worse) else _prove(leader)


def leave(leader: Leader) -> Stage:
    leader.leave()
    return Stage.LEAVE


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
}
AWAITS: dict[Stage, Callable[[Leader], Market | Judge]] = {
    **dict.fromkeys((Stage.HEAR_GAS, Stage.CHECK_DELIVERY, Stage.HEAR_OUTAGES), lambda leader: leader.market),
    **dict.fromkeys(
        (Stage.SECURE_RELAXATION, Stage.SECURE_COMMITMENT, Stage.CHECK_SECURITY), lambda leader: leader.judge
    ),
}


def _add_worse_outages(leader: Leader, judgement: Judgement) -> bool:
    """One iteration of the outage loop. Returns False if there are none, or if no iteration is left."""
    run, security = leader.run, leader.planner.system.security
    if leader.judge.peer is None:  # no adversary keeps this record
        leader.record(iteration=run.iteration, outages_secured=len(security.outages))
    if not judgement.worse or run.iteration >= leader.planner.agreement.max_outage_iterations:
        return False
    run.iteration += 1
    leader.judge.secure(judgement.worse, leader.counters)
    security.secure(judgement.worse)
    return True


def _complete(leader: Leader, phase: Phase, schedule: Schedule) -> Stage:
    leader.judge.mirror(phase, schedule, leader.counters)
    leader.planner.complete(phase, schedule)
    leader.market.order(leader.planner.schedule, leader.counters)
    return Stage.CHECK_DELIVERY


def _prove(leader: Leader) -> Stage:
    leader.announce("checking the worst case")
    leader.judge.ask(Phase.PROVE, leader.counters)
    return Stage.CHECK_SECURITY


def _conclude(leader: Leader, judgement: Judgement) -> Stage:
    # Past the limit they still count in the security cost, although the plan was not made for them.
    leader.planner.system.security.secure(judgement.worse)
    if not judgement.same_plan:
        return _report(leader, "unchecked", notes=(OTHER_PLAN,))
    if judgement.worse:
        return _report(leader, "best_found", status="outage_limit")
    return _report(leader, judgement.phase.value)


def _report(leader: Leader, worst_case: str, status: str = "converged", notes: tuple[str, ...] = ()) -> Stage:
    assert leader.run.delivered is not None
    leader.announce("bounding the cost")
    failure, rounds, more = leader.market.ending()
    run, fuel = leader.run, leader.market.fuel_for_prices()
    leader.report(
        Outcome(
            failure or status, leader.run.delivered, fuel, rounds, run.iteration, worst_case, (*notes, *more)
        )
    )
    return Stage.LEAVE
