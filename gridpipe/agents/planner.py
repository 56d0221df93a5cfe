"""The steps from GFU schedules to a whole plan, and its tests against outages."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gridpipe.algorithms.outages.adversary import OutageFinder, Verdict
from gridpipe.algorithms.outages.fuel import FuelLimits, fuel_need
from gridpipe.algorithms.power.commitment import CommitmentSearch
from gridpipe.algorithms.power.dispatch import DaySolution, Dispatcher
from gridpipe.algorithms.power.master import Master
from gridpipe.algorithms.power.review import Review, reviewed
from gridpipe.algorithms.power.supply import Supply
from gridpipe.algorithms.power.system import Draft, PowerSystem
from gridpipe.algorithms.tuning import ADVERSARY, COMMITMENT, DISPATCH, REVIEW
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.findings import hour_spans
from gridpipe.cases.gfus import FuelNeed, Schedule
from gridpipe.cases.power.outages import Contingency, Kind, singles
from gridpipe.cases.power.rules import SLACK_MW, OnRange, floor_mw
from gridpipe.errors import InfeasibleError
from gridpipe.models.power.ending import Ending
from gridpipe.models.power.fuel import Priced, Scheduled
from gridpipe.models.power.plan import Dispatch


class Planner:
    def __init__(
        self,
        system: PowerSystem,
        scheduler: str | None = None,
        nominated: tuple[Contingency, ...] | None = None,
    ) -> None:
        """With `nominated` None there is no adversary, and it searches through the combinations itself."""
        self.finder, self.nominated = (
            OutageFinder(system.security.scorer, system.agreement, scheduler),
            nominated,
        )
        self.system, self.case, self.agreement = system, system.case, system.agreement
        self.dispatcher = Dispatcher(system)
        self.review = Review()
        self.draft: Draft | None = None  # behind the last relaxation or commitment
        self.final: DaySolution | None = None  # if that commitment has been completed since
        self.trims = 0  # how often in a row the plan was cut back to what gas delivers
        self.gas = FuelLimits.none()

    @property
    def state(self) -> tuple[Any, ...]:
        plans = self.review, self.draft, self.final, self.trims, self.gas
        return self.dispatcher.state, self.finder.state, self.nominated, plans

    @state.setter
    def state(self, state: tuple[Any, ...]) -> None:
        self.dispatcher.state, self.finder.state, self.nominated, plans = state
        self.review, self.draft, self.final, self.trims, self.gas = plans

    @property
    def dispatch(self) -> Dispatch:
        assert self.draft is not None
        return self.draft.dispatch if self.final is None else self.final.plan.dispatch

    @property
    def schedule(self) -> Schedule:
        return self.system.schedule(self.dispatch)

    @property
    def secured(self) -> tuple[Contingency, ...]:
        """Those of the outages that it guards against which can happen to the plan. A gas outage of an
        earlier plan may still guide the next, but says nothing of this one."""
        current = dict(zip(self.gas.guides, self.gas.outages, strict=True))
        held = self.system.security.outages
        return tuple(current.get(each, each) for each in held if each in current or not each.is_of(Kind.GAS))

    def secure(self, outages: Iterable[Contingency]) -> None:
        security, guides = self.system.security, dict(zip(self.gas.outages, self.gas.guides, strict=True))
        security.secure(guides.get(outage, outage) for outage in outages)
        if self.agreement.gas_may_fail:
            known = self.gas.outages or [each for each in security.outages if each.is_of(Kind.GAS)]
            security.weigh(self.gas.lent(singles(self.case, self.agreement, known), security.outages))

    def outage_cost(self) -> float:
        """What it takes the outages that it guards against to add to the cost of the final plan."""
        assert self.final is not None
        system, tolerance = self.system.copy(), DISPATCH.security_share * max(abs(self.final.objective), 1.0)
        return system.security.true_cost(self.dispatch, tolerance, system.network.around.voltage)

    def is_worth_replanning(self, made_for: float, patience: float = 1.0) -> bool:
        """Whether the final plan's outages cost notably more or less than it was made for."""
        share = ADVERSARY.worth_recommitting * patience * self.agreement.target_gap
        cost = abs(self.dispatch.running_cost(self.case.units)) + made_for + 1.0
        return abs(self.outage_cost() - made_for) > share * cost

    def hear_of(self, nominees: Iterable[Contingency]) -> None:
        self.nominated = tuple(dict.fromkeys([*(self.nominated or ()), *nominees]))

    def judge(self, *, thorough: bool) -> Verdict:
        return self.finder.judge(self.dispatch, self.secured, thorough, self.gas.outages, self.nominated)

    def fuel_need(self) -> FuelNeed:
        return fuel_need(self.system.security.scorer, self.system.gfu_rows, self.dispatch, self.schedule)

    def add_gas_outages(self, gas_mw: Floats) -> None:
        """Take in what gas could deliver to the plan after each of its outages."""
        security, gfus, asked = self.system.security, self.system.gfu_rows, self.schedule
        limits = FuelLimits.of(security.scorer, gfus, self.dispatch, asked, gas_mw)
        self.gas = limits.guiding(security, gfus, asked)
        self.secure(self.gas.representatives(security.outages))

    def relax(self) -> None:
        """With on/off open and gas at the contract price. Most outages that matter already hurt that plan."""
        master = Master(self.system, OnRange.of(self.case.units), Priced.by_contract(self.agreement))
        gaps = REVIEW.sketch_gaps if self.agreement.k else 1.0
        self.draft = master.refined(master.allowed, gaps * self.agreement.target_gap)

    def commit(self, supply: Supply | None, cost: float | None = None, margins: int = 0) -> None:
        """Choose the units, or review the choice, by what is known of gas or else at the contract price."""
        self.review = reviewed(self.review, self.system, supply, cost, margins)
        assert self.review.chosen is not None
        self._adopt(self.review.chosen.draft)

    def complete(self, schedule: Schedule, *, capped: bool) -> None:
        """The exact plan for a GFU schedule. One that is `capped` may not be exceeded at all."""
        self.trims = self.trims + 1 if capped else 0
        if self.trims:
            schedule = self._shifted(schedule) if self.trims <= REVIEW.most_shifts else schedule
        fuel = Scheduled(
            schedule, self.case.unserved_cost_per_mwh, 0.0 if self.trims else self.agreement.tolerance_mw
        )
        try:
            on = self._fuelled(schedule, fuel) if self.trims else self.dispatch.running
            self.final = self.dispatcher.settle(on, fuel)
        except InfeasibleError:
            raise InfeasibleError(self._starvation(schedule)) from None

    def refuses_surplus(self) -> bool:
        """Whether the final plan has power that it cannot be rid of, which the next commitment must avoid."""
        assert self.final is not None
        network, before = self.system.network, self.system.revision
        if len(network.surplus.refusals) < COMMITMENT.passes:
            network.surplus = network.surplus.refusing(self.case, self.final.plan)
        return self.system.revision > before

    def replan(self, fuel: Scheduled, ending: Ending) -> None:
        """The final plan anew, at other prices. The other units are chosen again where that is quick, but
        never in isolated mode."""
        system, on = self.system, self.dispatch.running
        system.ending, gfus = ending, on[system.gfu_rows]
        allowed = ending.within(OnRange.of(self.case.units)).with_rows(system.gfu_rows, gfus, gfus)
        is_quick = allowed.open.sum() <= COMMITMENT.small or not system.security.outages
        if self.agreement.mode != "isolated" and allowed.open.any() and is_quick:
            search = CommitmentSearch(Master(system, allowed, fuel))
            self._adopt(search.serving_all_load(search.improving(on)).draft)
        self.final = self.dispatcher.settle(self.dispatch.running, fuel)

    def _adopt(self, draft: Draft) -> None:
        if self.final is None or (draft.dispatch.on != self.dispatch.on).any():
            self.dispatcher.start_from(draft)
        self.draft, self.final = draft, None

    def _shifted(self, delivered: Schedule) -> Schedule:
        """Gas does not know the units' minimums. Where it has cut one below, others give up fuel instead.

        If none can in that hour, a lack that is only the agreement's tolerance is made up from other hours.
        """
        rows = self.system.gfu_rows
        least_mw = floor_mw(self.case.units)[rows] * (self.dispatch.running[rows] & delivered.on)
        lack_mw, room_mw = (np.maximum(sign * (least_mw - delivered.mw), 0.0) for sign in (1, -1))
        slope = self.agreement.fuel.slope(delivered.mw)
        lack, room = REVIEW.shift_margin * (slope * lack_mw).sum(axis=0), (slope * room_mw).sum(axis=0)
        within_hour = lack <= room
        slight = ~within_hour & (lack_mw.sum(axis=0) <= self.agreement.tolerance_mw * self.case.hours)
        across_hours = slight & (lack[slight].sum() <= (room - lack)[within_hour].sum())
        given_up = np.where(within_hour, lack / np.maximum(room, 1e-9), 0.0)
        if across_hours.any():
            given_up += within_hour * (1 - given_up) * lack[slight].sum() / (room - lack)[within_hour].sum()
        change_mw = lack_mw * (within_hour | across_hours) - given_up * room_mw
        ceiling_mw = None if delivered.ceiling_mw is None else delivered.ceiling_mw + change_mw
        return Schedule(delivered.mw + change_mw, delivered.on, ceiling_mw)

    def _fuelled(self, delivered: Schedule, fuel: Scheduled) -> Bools:
        """The commitment without the GFUs that get too little gas to run. Other units may take their place,
        except in isolated mode, whose commitment is fixed but for a switch of fuel."""
        rows, on, whole = self.system.gfu_rows, self.dispatch.running, OnRange.of(self.case.units)
        can_run = on[rows] & ~self._starved(delivered)
        if np.array_equal(can_run, on[rows]):
            return on
        if (whole.must[rows] & ~can_run).any():
            raise InfeasibleError
        others = (
            OnRange.exactly(on).or_second_fuel(self.case.units)
            if self.agreement.mode == "isolated"
            else whole
        )
        master = Master(self.system, others.with_rows(rows, whole.must[rows], can_run), fuel)
        self._adopt(CommitmentSearch(master).run().draft)
        return self.dispatch.running

    def _starved(self, delivered: Schedule) -> Bools:
        return ~delivered.on | (delivered.mw < floor_mw(self.case.units)[self.system.gfu_rows] - SLACK_MW)

    def _starvation(self, delivered: Schedule) -> str:
        """Why no plan keeps within what gas delivers."""
        units, rows = self.case.units, self.system.gfu_rows
        starved = self.dispatch.running[rows] & self._starved(delivered)
        held = starved & OnRange.of_whole(units).must[rows]
        short = (
            held if held.any() else starved if starved.any() else delivered.mw < self.schedule.mw - SLACK_MW
        )
        sentences = []
        for gfu in np.flatnonzero(short.any(axis=1)):
            row, hours = rows[gfu], short[gfu]
            rule = "must_run" if units.must_be_on[row, hours].any() else "its minimum up time or its ramps"
            sentences.append(
                f"{units.names[row]} is kept on in {hour_spans(hours)} by {rule}, at a minimum of "
                f"{floor_mw(units)[row, hours].max():,.1f} MW, but gas can deliver only "
                f"{delivered.mw[gfu, hours].min():,.1f} MW."
            )
        return " ".join([*sentences, "Let it stop, lower its minimum, or give it more gas."])
