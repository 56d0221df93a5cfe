"""The deterministic steps from GFU schedules to a whole plan.

The adversary must judge every unit's output but is told only the GFUs'. So the power operator's plan comes
from a `Planner`, and the adversary runs a twin of it on the same messages, at the same time.
"""

from typing import Any

import numpy as np

from gridpipe.algorithms.power.commitment import CommitmentSearch
from gridpipe.algorithms.power.dispatch import DaySolution, Dispatcher
from gridpipe.algorithms.power.master import Master
from gridpipe.algorithms.power.review import Review, reviewed
from gridpipe.algorithms.power.supply import Supply
from gridpipe.algorithms.power.system import Draft, PowerSystem
from gridpipe.algorithms.tuning import REVIEW
from gridpipe.cases.arrays import Bools, Floats, Names
from gridpipe.cases.findings import hour_spans
from gridpipe.cases.gfus import Schedule
from gridpipe.cases.power.outages import Contingency
from gridpipe.cases.power.rules import SLACK_MW, OnRange, floor_mw
from gridpipe.errors import InfeasibleError
from gridpipe.models.outages.fuel import FuelLimits
from gridpipe.models.power.fuel import Priced, Scheduled
from gridpipe.models.power.plan import Dispatch
from gridpipe.transport.messages import Phase


class Planner:
    def __init__(self, system: PowerSystem) -> None:
        self.system, self.case, self.agreement = system, system.case, system.agreement
        self.dispatcher = Dispatcher(system)
        self.review = Review()
        self.draft: Draft | None = None  # behind the last relaxation or commitment
        self.final: DaySolution | None = None  # if that commitment has been completed since
        self.trims = 0  # how often in a row the plan was cut back to what gas delivers
        self.gas = FuelLimits.none()

    @property
    def state(self) -> tuple[Any, ...]:
        return self.dispatcher.state, self.review, self.draft, self.final, self.trims, self.gas

    @state.setter
    def state(self, state: tuple[Any, ...]) -> None:
        self.dispatcher.state, self.review, self.draft, self.final, self.trims, self.gas = state

    @property
    def dispatch(self) -> Dispatch:
        assert self.draft is not None
        return self.draft.dispatch if self.final is None else self.final.plan.dispatch

    @property
    def schedule(self) -> Schedule:
        return self.system.schedule(self.dispatch)

    @property
    def secured(self) -> tuple[Contingency, ...]:
        """Those of the outages that it guards against which can happen to the plan."""
        return tuple(filter(self.gas.is_current, self.system.security.outages))

    def add_gas_outages(self, gas_mw: Floats, dispatch: Dispatch) -> None:
        """Take in what gas could deliver to this dispatch after each of its outages."""
        self.gas = FuelLimits.of(
            self.case.units, self.system.gfu_rows, dispatch, self.system.schedule(dispatch), gas_mw
        )

    def named(self, names: Names) -> Contingency:
        return Contingency.named(self.case, names, self.gas.outages)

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

    def complete(self, phase: Phase, schedule: Schedule) -> None:
        """The exact plan for a GFU schedule. One that is `CAPPED` may not be exceeded at all."""
        self.trims = self.trims + 1 if phase is Phase.CAPPED else 0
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
