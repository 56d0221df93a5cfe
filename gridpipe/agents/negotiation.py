"""The power operator's half of a negotiation."""

from dataclasses import dataclass, replace

import numpy as np

from gridpipe.agents.coordination import ROUGH_SHARE, CoordinationRule
from gridpipe.agents.defences import disguised, sharing
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.gfus import Penalty, Schedule, stacked
from gridpipe.models.power.commitment import commit
from gridpipe.models.power.fleet import OnRange
from gridpipe.models.power.fuel import Fuel, Pooled, Priced, Rationed
from gridpipe.models.power.plan import PowerPlan
from gridpipe.models.power.prices import Prices, prices_of
from gridpipe.models.power.scheduler import Detail, PowerScheduler, Solution
from gridpipe.models.power.supply import Supply

MOST_OPEN_ROUNDS = 7
"""Prices with on/off open are only a guide to those of a commitment, and not worth more rounds."""
STEADY_SHARE = 0.015
"""An answer that moves by less than this share of the largest GFU is steady."""
CHECK_EVERY = 4
"""While the outages hold no surprise, they are solved again only once in this many rounds."""
SURPRISE = 2.5
"""A commitment is reviewed at once when the highest price has grown by this factor."""
HOPELESS = 6.0
"""At this many times the price of unserved load, gas evidently cannot feed the commitment.

Less will not do, since one MW can save load both in the plan and after an outage.
"""


@dataclass
class Talks:
    """Where a negotiation stands."""

    rule: CoordinationRule
    rounds: int = 0
    on: Bools | None = None  # the commitment under discussion; None while on/off is open
    stage_began: int = 0
    rough: bool = True  # until the commitment has passed its review
    secure_in: int | None = None  # the round in which the cuts last proved good enough
    proposal: Solution | None = None  # behind the last target
    target: Schedule | None = None  # as sent
    response: Schedule | None = None
    supply: Supply | None = None
    reviewed_at: float = np.inf  # the highest price when the commitment was last chosen


class Negotiation:
    def __init__(self, scheduler: PowerScheduler, rule: CoordinationRule, seed: int) -> None:
        self.scheduler, self.agreement, self.seed = scheduler, scheduler.agreement, seed
        self.talks = Talks(rule)

    def begin(self, on: Bools | None, *, rough: bool = True) -> None:
        self.talks = replace(self.talks, on=on, stage_began=self.talks.rounds, rough=rough, secure_in=None)

    def sharpen(self) -> None:
        self.talks.rough = False

    def propose(self) -> Schedule:
        talks = self.talks
        if talks.on is None:
            allowed, detail = OnRange.of_case(self.scheduler.case), Detail.SKETCH
        else:
            allowed, detail = OnRange.exactly(talks.on), Detail.EXACT
        talks.proposal = self.scheduler.solve(allowed, self._fuel(), detail)
        talks.rounds += 1
        schedule = self.scheduler.schedule(talks.proposal.plan.dispatch)
        talks.target = disguised(schedule, self.agreement, self.seed, talks.rounds)
        return talks.target

    def reflect(self) -> None:
        """Improve the model from the last proposal, while the gas operator works on its answer."""
        talks = self.talks
        assert talks.proposal is not None
        due = talks.secure_in is None or talks.rounds - talks.secure_in >= CHECK_EVERY
        talks.proposal = found = self.scheduler.refine(talks.proposal, self._fuel(), outages=due)
        if due:
            share = self.agreement.target_gap * (10 if talks.on is None else 0.2)
            talks.secure_in = talks.rounds if found.understated <= share * abs(found.objective) + 1 else None

    def hear(self, response: Schedule) -> None:
        talks = self.talks
        assert talks.target is not None
        # Blurred quotes would build false walls.
        earlier = None if self.agreement.defences.blur_mw else talks.supply
        talks.supply = Supply.quoted(earlier, *self._quote(talks.target, response))
        talks.response = response
        talks.rule.update(stacked(talks.target), stacked(response))

    def _quote(self, target: Schedule, response: Schedule) -> tuple[Priced, Floats]:
        """The prices at which gas chose its answer, and the on/off that it reckoned with."""
        agreement, x, is_open = self.agreement, stacked(response), self.talks.on is None
        price = -self.talks.rule.gas_penalty(stacked(target)).slope(x)
        off = np.zeros_like(target.on) if is_open else ~target.on
        # A unit that is off gets no quote. Its gas is taken to cost at least what the running units' does.
        per_kg = price[: len(off)] / agreement.fuel.slope(response.mw)
        usual = (per_kg * ~off).sum(axis=0) / np.maximum((~off).sum(axis=0), 1)
        price[: len(off)] = np.where(off, np.maximum(per_kg, usual), per_kg) * agreement.fuel.slope(
            response.mw
        )
        quote = Priced.negotiated(Penalty(price, 0 * price, x), agreement, is_open)
        return quote, response.mw / agreement.capacity_mw if is_open else target.on.astype(float)

    @property
    def surprised(self) -> bool:
        """Whether prices have run so far from those behind the commitment that it needs a review at once."""
        talks = self.talks
        return (
            talks.on is not None
            and talks.rounds > talks.stage_began
            and talks.rule.price.max() > SURPRISE * talks.reviewed_at
        )

    @property
    def agreed(self) -> bool:
        talks, agreement = self.talks, self.agreement
        if talks.rounds == talks.stage_began or talks.secure_in is None:
            return False
        largest_mw, blur = agreement.capacity_mw.max(), agreement.defences.blur_mw
        apart_mw = max(agreement.tolerance_mw, ROUGH_SHARE * largest_mw * talks.rough)
        moving_mw = max(agreement.tolerance_mw, STEADY_SHARE * largest_mw)
        return talks.rule.mismatch_mw <= apart_mw + blur and talks.rule.movement_mw <= moving_mw + blur

    @property
    def hopeless(self) -> bool:
        """Whether a GFU that the grid cannot run any lower is being priced out."""
        talks = self.talks
        if talks.on is None or talks.rounds == talks.stage_began or not talks.target or not talks.response:
            return False
        short = stacked(talks.target) - stacked(talks.response) > self.agreement.tolerance_mw
        return bool((talks.rule.price[short] > HOPELESS * self.scheduler.case.unserved_cost_per_mwh).any())

    @property
    def rounds_left(self) -> int:
        agreement = self.agreement
        if agreement.mode == "isolated" or not agreement.gfus:
            return 0
        return (
            min(agreement.max_rounds, agreement.defences.round_cap or agreement.max_rounds)
            - self.talks.rounds
        )

    @property
    def wants_round(self) -> bool:
        """While on/off is open, at most half of the remaining rounds are spent."""
        spent = self.talks.rounds - self.talks.stage_began
        enough_left = (
            self.rounds_left > 0
            if self.talks.on is not None
            else spent < min(self.rounds_left, MOST_OPEN_ROUNDS)
        )
        return enough_left and not self.agreed and not self.hopeless and not self.surprised

    @property
    def ran_out(self) -> bool:
        return self.talks.rounds >= self.agreement.max_rounds and not self.agreed

    @property
    def notes(self) -> list[str]:
        if self.agreed or not self.talks.rounds:
            return []
        return [
            f"The negotiation ended after {self.talks.rounds} rounds with the schedules "
            f"{self.talks.rule.mismatch_mw:.2f} MW apart. The plan was cut back to what gas can deliver, "
            "and a cheaper one may exist."
        ]

    def choose_commitment(self) -> PowerPlan:
        allowed = OnRange.of_case(self.scheduler.case)
        self.talks.reviewed_at = float(self.talks.rule.price.max(initial=1.0))
        return commit(self.scheduler, allowed, self._fuel(committing=True), self.talks.on).plan

    def outcome(self) -> Schedule:
        """The schedule to plan on.

        That is gas's last answer, which it can deliver, if the answer is undisguised and close enough for the
        grid to run. Otherwise it is what suits the grid at the last prices, and gas may have to trim it.
        """
        talks = self.talks
        assert talks.on is not None
        if self.agreed and talks.response is not None and self.agreement.defences.leave_schedules_true:
            return replace(talks.response, on=talks.on[self.scheduler.gfu_rows])
        return self.scheduler.schedule(self.scheduler.settle(talks.on, self._fuel()).dispatch)

    def prices(self, plan: PowerPlan) -> Prices:
        """The final plan has its GFUs pinned, which distorts its prices. These are with fuel at its price."""
        fuel = self._fuel()
        if self.agreed and self.talks.proposal and not self.agreement.defences.blur_mw:
            return prices_of(self.scheduler, self.talks.proposal)
        allowed, wanted = OnRange.exactly(plan.dispatch.running), self.scheduler.schedule(plan.dispatch)
        free = self.scheduler.solve(allowed, fuel, Detail.EXACT)
        denied_mw = stacked(self.scheduler.schedule(free.plan.dispatch)) - stacked(wanted)
        short = denied_mw.max(axis=0, initial=0.0) > 2 * self.agreement.tolerance_mw
        if not short.any():
            return prices_of(self.scheduler, free)
        rationed = Rationed(fuel, wanted, short)
        return prices_of(self.scheduler, self.scheduler.solve(allowed, rationed, Detail.EXACT))

    def _fuel(self, *, committing: bool = False) -> Fuel:
        agreement, talks = self.agreement, self.talks
        if not talks.rounds:
            return Priced.by_contract(agreement)
        # The price of a unit that is off has not moved since on/off was open.
        relaxed = True if talks.on is None else ~talks.on[self.scheduler.gfu_rows]
        fuel: Fuel = Priced.negotiated(talks.rule.power_penalty(), agreement, relaxed)
        fuel = talks.supply if committing and talks.supply else fuel
        return Pooled(fuel, sharing(agreement)) if agreement.defences.sum_per_delivery_point else fuel
