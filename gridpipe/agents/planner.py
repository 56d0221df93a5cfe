"""The deterministic step from a GFU schedule to a whole plan.

The adversary must judge every unit's output but is told only the GFUs'. So the power operator's plan comes
from a `Planner`, and the adversary runs a twin of it on the same messages.
"""

from typing import Any

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools
from gridpipe.cases.gfus import Schedule
from gridpipe.models.outages.security import SecurityCuts
from gridpipe.models.power.commitment import commit
from gridpipe.models.power.fleet import OnRange
from gridpipe.models.power.fuel import Priced, Scheduled
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.plan import PowerPlan
from gridpipe.models.power.scheduler import Detail, PowerScheduler
from gridpipe.transport.messages import Phase

MOST_TRIMS = 8
"""How often a plan is cut back to what gas can deliver before giving up."""
MOST_SHIFTS, SHIFT_MARGIN = 3, 1.3
"""A GFU that gets too little for its minimum is helped by the others this often, then switched off."""
DRAFT_SHARE = 0.005
"""A schedule that is still being negotiated holds to within this share of each GFU's capacity."""


class Planner:
    plan: PowerPlan

    def __init__(self, grid: Grid, agreement: Agreement) -> None:
        self.security = SecurityCuts(grid)
        self.scheduler = PowerScheduler(grid, agreement, self.security)
        self._trims = 0  # in a row

    @property
    def state(self) -> tuple[Any, ...]:
        return self.scheduler.state, getattr(self, "plan", None), self._trims

    @state.setter
    def state(self, state: tuple[Any, ...]) -> None:
        self.scheduler.state, self.plan, self._trims = state

    @property
    def schedule(self) -> Schedule:
        return self.scheduler.schedule(self.plan.dispatch)

    def sketch(self) -> PowerPlan:
        """A rough plan at the contract price. Most of the outages that matter already hurt that one."""
        scheduler = self.scheduler
        fuel = Priced.by_contract(scheduler.agreement)
        self.plan = scheduler.converge(OnRange.of_case(scheduler.case), fuel, Detail.SKETCH).plan
        return self.plan

    def complete(self, phase: Phase, schedule: Schedule) -> None:
        scheduler, agreement = self.scheduler, self.scheduler.agreement
        allowed = OnRange.of_case(scheduler.case)
        price = scheduler.case.unserved_cost_per_mwh
        draft = Scheduled(schedule, price, free_mw=DRAFT_SHARE * agreement.capacity_mw)
        self._trims = self._trims + 1 if phase is Phase.CAPPED else 0
        match phase:
            case Phase.PLAN:
                allowed = allowed.with_rows(scheduler.gfu_rows, schedule.on, schedule.on)
                self.plan = commit(scheduler, allowed, draft, self._incumbent(schedule)).plan
            case Phase.ADJUST:
                fuel = Scheduled(schedule, price, most_mw=agreement.tolerance_mw)
                self.plan = scheduler.settle(self.plan.dispatch.running, fuel)
            case Phase.CAPPED:
                schedule = self._shifted(schedule) if self._trims <= MOST_SHIFTS else schedule
                fuel = Scheduled(schedule, price, most_mw=0.0)
                self.plan = scheduler.settle(self._fuelled(schedule, fuel), fuel)

    def _incumbent(self, schedule: Schedule) -> Bools | None:
        """The last plan's commitment with the GFUs as now scheduled, unless that was only a sketch."""
        if not self.scheduler.walls:
            return None
        on = self.plan.dispatch.running
        on[self.scheduler.gfu_rows] = schedule.on
        return on

    def _shifted(self, delivered: Schedule) -> Schedule:
        """Gas does not know the units' minimums. Where it has cut one below, others give up fuel instead."""
        scheduler, rows = self.scheduler, self.scheduler.gfu_rows
        least_mw = scheduler.case.units.p_min_mw[rows, None] * (
            self.plan.dispatch.running[rows] & delivered.on
        )
        lack_mw, room_mw = (np.maximum(sign * (least_mw - delivered.mw), 0.0) for sign in (1, -1))
        slope = scheduler.agreement.fuel.slope(delivered.mw)
        share = SHIFT_MARGIN * (slope * lack_mw).sum(axis=0) / np.maximum((slope * room_mw).sum(axis=0), 1e-9)
        change_mw = np.where(share <= 1, lack_mw - share * room_mw, 0.0)
        ceiling_mw = None if delivered.ceiling_mw is None else delivered.ceiling_mw + change_mw
        return Schedule(delivered.mw + change_mw, delivered.on, ceiling_mw)

    def _fuelled(self, delivered: Schedule, fuel: Scheduled) -> Bools:
        """The commitment as it stands, less the GFUs that get too little gas to run."""
        case, rows, on = self.scheduler.case, self.scheduler.gfu_rows, self.plan.dispatch.running
        can_run = on[rows] & delivered.on & (delivered.mw >= case.units.p_min_mw[rows, None] - 1e-6)
        if np.array_equal(can_run, on[rows]):
            return on
        allowed = OnRange.exactly(on).with_rows(rows, OnRange.of_case(case).must[rows], can_run)
        return commit(self.scheduler, allowed, fuel).plan.dispatch.running
