"""The power operator's half of a negotiation."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridpipe.agents.coordination import ROUGH_SHARE, SAME_PRICE, CoordinationRule
from gridpipe.agents.defences import disguised, sharing
from gridpipe.agents.market import Counters, Market
from gridpipe.agents.quotes import Quotes
from gridpipe.agents.schedules import finish_schedule, fuel_need_message, gas_outage_schedules, send_schedule
from gridpipe.algorithms.power.supply import Supply
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.algorithms.tuning import DISPATCH, NEGOTIATION
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gfus import FuelNeed, Penalty, Schedule
from gridpipe.models.power.fuel import HEADROOM_WORTH, Fuel, Pooled, Priced
from gridpipe.transport.link import Link
from gridpipe.transport.messages import GfuSchedule, Phase


@dataclass(frozen=True)
class LastRound:
    iteration: int = 0
    target: Schedule | None = None  # as sent
    response: Schedule | None = None
    cuts_held: bool = False  # whether they did not understate the worst secured outage
    understated: float = 0.0
    runnable: bool = False  # whether the grid could carry the target


class Negotiation(Market):
    peer = "gas"

    def __init__(self, system: PowerSystem, rule: CoordinationRule, link: Link, seed: int) -> None:
        super().__init__(system)
        self.link, self.seed = link, seed
        self.quotes, self.last = Quotes(rule, system.case.unserved_cost_per_mwh), LastRound()

    @property
    def state(self) -> tuple[Any, ...]:
        return self.dispatcher.state, self.bargaining, self.quotes, self.last

    def restore(self, state: tuple[Any, ...]) -> None:
        self.dispatcher.state, self.bargaining, self.quotes, self.last = state

    @property
    def supply(self) -> Supply | None:
        return self.quotes.supply

    @property
    def wanted(self) -> Schedule | None:
        return self.last.target

    @property
    def refused(self) -> bool:
        return self.quotes.refused

    @property
    def rounds_left(self) -> int:
        agreement = self.agreement
        if agreement.mode == "isolated" or not agreement.gfus:
            return 0
        return (
            min(agreement.max_rounds, agreement.defences.round_cap or agreement.max_rounds)
            - self.bargaining.rounds
        )

    @property
    def agreed(self) -> bool:
        """The stopping rule: the operators' schedules and marginal values meet, and power's own model was
        accurate. Only a round that was `spent` on this commitment counts."""
        settled = self.last.cuts_held and (self.last.runnable or self.bargaining.rough)
        return self._meet and settled

    @property
    def _meet(self) -> bool:
        """ADMM's primal and dual residuals are small."""
        agreement, rule = self.agreement, self.quotes.rule
        largest_mw = agreement.capacity_mw.max(initial=0.0)
        rough_mw = ROUGH_SHARE * largest_mw if self.bargaining.rough else 0.0  # the commitment may yet change
        blur_mw = agreement.defences.blur_mw  # the error that privacy defences add to a schedule
        schedules_meet = rule.mismatch_mw <= max(agreement.tolerance_mw, rough_mw) + blur_mw
        gas_is_steady = (
            rule.movement_mw <= max(agreement.tolerance_mw, NEGOTIATION.steady_share * largest_mw) + blur_mw
        )
        prices_meet = self.bargaining.rough or rule.price_gap.max(initial=0.0) <= SAME_PRICE
        return schedules_meet and gas_is_steady and prices_meet and self.spent > 0

    def fuel(self) -> Fuel:
        """Headroom that costs nothing helps when gas fails. Its worth is too small to draw it up round by
        round, so the first round on a commitment asks for all of it."""
        penalty = self.quotes.rule.power_penalty()
        if self.agreement.gas_may_fail and self.bargaining.on is not None and not self.spent:
            free = penalty.price < HEADROOM_WORTH
            free[: len(self.agreement.gfus)] = False
            penalty = replace(penalty, weight=penalty.weight * ~free)
        return self._priced(penalty)

    def fuel_for_prices(self) -> Fuel:
        """Under the stiff weights that close a negotiation, the least move would shift a price."""
        penalty = self.quotes.rule.power_penalty()
        return self._priced(
            replace(penalty, weight=np.minimum(penalty.weight, self.quotes.rule.first_weight))
        )

    def _priced(self, penalty: Penalty) -> Fuel:
        agreement, on = self.agreement, self.bargaining.on
        if self.supply is None or self.bargaining.rounds == self._probes:
            return Priced.by_contract(agreement)
        # The price of a unit that is off has not moved since on/off was open.
        relaxed = True if on is None else ~on[self.system.gfu_rows]
        fuel = Priced.negotiated(penalty, agreement, relaxed)
        return Pooled(fuel, sharing(agreement)) if agreement.defences.sum_per_delivery_point else fuel

    def propose(self, iteration: int) -> None:
        """The model is improved after sending, while the gas operator works on its answer."""
        on, gap, hurry = self.bargaining.on, self.agreement.target_gap, self._meet
        if self.bargaining.rounds < self._probes:
            nothing = np.zeros((len(self.agreement.gfus), self.agreement.hours))
            ceiling_mw = nothing if self.agreement.backs_reserves else None
            self._send(Schedule(nothing, nothing > 0, ceiling_mw), iteration)
            return
        if on is None:
            relaxed = self.relaxation.solve(self.fuel())
            self._send(self.system.schedule(relaxed.dispatch), iteration)
            self.relaxation.refine(relaxed)
            self.last = replace(self.last, cuts_held=True)  # these prices are only a guide
            return
        solution = self.dispatcher.solve(on, self.fuel())
        self._send(self.system.schedule(solution.plan.dispatch), iteration)
        solution = self.dispatcher.refine(solution, hurry=hurry)
        held = solution.understated <= NEGOTIATION.committed_surprise * gap * abs(solution.objective) + 1
        held |= math.isclose(solution.understated, self.last.understated, rel_tol=1e-6)  # no cut will help
        runnable = solution.runnable or self.spent > DISPATCH.most_solves  # perhaps no power flow exists
        self.last = replace(self.last, cuts_held=held, understated=solution.understated, runnable=runnable)

    def hear(self) -> dict[str, Any]:
        response = self._answer(self._phase)
        target = self.last.target
        rule = self.quotes.rule
        rounds = self.bargaining.rounds
        assert target is not None
        self.quotes.hear(self.agreement, target, response, is_open=self.bargaining.on is None)
        self.last = replace(self.last, response=response)
        return {
            "round": rounds,
            "iteration": self.last.iteration,
            "phase": self._phase.value,
            "mismatch_mw": rule.mismatch_mw,
            "movement_mw": rule.movement_mw,
        }

    def outcome(self) -> Schedule:
        """That is gas's last answer, which it can deliver, if the answer is undisguised and close enough for
        the grid to run. Otherwise it is what suits the grid at the last prices, and gas may have to trim
        it."""
        on, response = self.bargaining.on, self.last.response
        assert on is not None
        if self.agreed and response is not None and self.agreement.defences.leave_schedules_true:
            return replace(response, on=on[self.system.gfu_rows])
        return self.system.schedule(self.dispatcher.settle(on, self.fuel()).plan.dispatch)

    def order(self, schedule: Schedule, counters: Counters) -> None:
        send_schedule(self.link, self.agreement, Phase.FINAL, schedule, counters)

    def delivery(self) -> Schedule:
        return self._answer(Phase.FINAL)

    def ask_outages(self, need: FuelNeed, counters: Counters) -> None:
        self.link.send(fuel_need_message(self.agreement, need, counters))

    def outages(self) -> Floats:
        return gas_outage_schedules(self.agreement, self.link.receive(GfuSchedule, Phase.OUTAGES))

    def ending(self) -> tuple[str | None, int, list[str]]:
        rounds = self.bargaining.rounds
        if self.agreed or not rounds:
            return None, rounds, []
        note = (
            f"The negotiation ended after {rounds} rounds with the schedules "
            f"{self.quotes.rule.mismatch_mw:.2f} MW apart. The plan was cut back to what gas can deliver, "
            "and a cheaper one may exist."
        )
        return "round_limit" if rounds >= self.agreement.max_rounds else None, rounds, [note]

    @property
    def _phase(self) -> Phase:
        return Phase.RELAXED if self.bargaining.on is None else Phase.COMMITTED

    @property
    def _probes(self) -> int:
        """The first round asks for nothing, and so learns the price of the first MW. Later ones settle where
        gas runs out, and at that price a GFU may not seem worth starting. Older defences would waste it."""
        defences = self.agreement.defences
        return int(self.bargaining.on is None and not (defences.blur_mw or defences.round_cap))

    def _send(self, schedule: Schedule, iteration: int) -> None:
        self.bargaining = replace(self.bargaining, rounds=(rounds := self.bargaining.rounds + 1))
        target = disguised(schedule, self.last.response, self.agreement, self.seed, rounds)
        send_schedule(self.link, self.agreement, self._phase, target, (iteration, rounds))
        self.last = replace(self.last, iteration=iteration, target=target)

    def _answer(self, phase: Phase) -> Schedule:
        return finish_schedule(self.link, self.agreement, self.link.receive(GfuSchedule, phase))
