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

DEPARTURE_SHARE = 0.1
"""Departing from the schedule costs this share of the price of unserved load."""
MOST_TRIMS = 6
"""How often a plan is cut back to what gas can deliver before giving up."""
DRAFT_SHARE = 0.005
"""A schedule that is still being negotiated holds to within this share of each GFU's capacity."""


class Planner:
    plan: PowerPlan

    def __init__(self, grid: Grid, agreement: Agreement) -> None:
        self.security = SecurityCuts(grid)
        self.scheduler = PowerScheduler(grid, agreement, self.security)

    @property
    def state(self) -> tuple[Any, ...]:
        return self.scheduler.state, getattr(self, "plan", None)

    @state.setter
    def state(self, state: tuple[Any, ...]) -> None:
        self.scheduler.state, self.plan = state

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
        price = DEPARTURE_SHARE * scheduler.case.unserved_cost_per_mwh
        draft = Scheduled(schedule, price, free_mw=DRAFT_SHARE * agreement.capacity_mw)
        match phase:
            case Phase.PLAN:
                allowed = allowed.with_rows(scheduler.gfu_rows, schedule.on, schedule.on)
                self.plan = commit(scheduler, allowed, draft, self._incumbent(schedule)).plan
            case Phase.ADJUST:
                fuel = Scheduled(schedule, price, most_mw=agreement.tolerance_mw)
                self.plan = scheduler.settle(self.plan.dispatch.running, fuel)
            case Phase.CAPPED:
                fuel = Scheduled(schedule, price, most_mw=0.0)
                self.plan = scheduler.settle(self._fuelled(schedule, fuel), fuel)

    def _incumbent(self, schedule: Schedule) -> Bools | None:
        """The last plan's commitment with the GFUs as now scheduled, unless that was only a sketch."""
        if not self.scheduler.walls:
            return None
        on = self.plan.dispatch.running
        on[self.scheduler.gfu_rows] = schedule.on
        return on

    def _fuelled(self, delivered: Schedule, fuel: Scheduled) -> Bools:
        """The commitment as it stands, less the GFUs that get too little gas to run."""
        case, rows, on = self.scheduler.case, self.scheduler.gfu_rows, self.plan.dispatch.running
        can_run = on[rows] & delivered.on & (delivered.mw >= case.units.p_min_mw[rows, None] - 1e-6)
        if np.array_equal(can_run, on[rows]):
            return on
        allowed = OnRange.exactly(on).with_rows(rows, OnRange.of_case(case).must[rows], can_run)
        return commit(self.scheduler, allowed, fuel).plan.dispatch.running
