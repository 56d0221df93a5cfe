"""Optimal power flow: one hour, with every unit on."""

from dataclasses import dataclass, replace

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.power.case import PowerCase
from gridpipe.models.outages.security import SecurityCuts
from gridpipe.models.power.ac import TOLERANCE_PU
from gridpipe.models.power.diagnosis import explain
from gridpipe.models.power.fleet import OnRange
from gridpipe.models.power.fuel import Priced
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.plan import PowerPlan
from gridpipe.models.power.scheduler import Detail, PowerScheduler

SHEDDING_FACTORS = (1.0, 30.0, 1000.0)
"""No load may be shed here. Its price is raised only as far as needed, since a high one costs accuracy."""


@dataclass(frozen=True)
class Flow:
    plan: PowerPlan
    mismatch_pu: float  # the most that any bus lacks
    notes: tuple[str, ...]

    @property
    def cost(self) -> float | None:
        """In $/h, unless no flow was found that serves all load."""
        return self.plan.cost if self.mismatch_pu < TOLERANCE_PU else None


def optimal_flow(case: PowerCase, *, exact: bool) -> Flow:
    """A local optimum of exact AC, or the optimum of its cone relaxation."""
    for factor in SHEDDING_FACTORS:
        flow = _flow(replace(case, unserved_cost_per_mwh=factor * case.unserved_cost_per_mwh), exact)
        if flow.cost is not None:
            break
    return flow


def _flow(case: PowerCase, exact: bool) -> Flow:
    grid, agreement = Grid(case), Agreement(hours=1, k=0, power_flow="ac" if exact else "relaxed")
    scheduler, no_fuel = PowerScheduler(grid, agreement, SecurityCuts(grid)), Priced.by_contract(agreement)
    on = np.ones((len(case.units.names), 1), dtype=bool)
    if exact:
        scheduler.converge(OnRange.exactly(on), no_fuel, Detail.SKETCH)
    plan = scheduler.settle(on, no_fuel)
    mismatch_pu = scheduler.ac.mismatch_pu if scheduler.ac else None
    unserved_pu = plan.network.unserved_mw.max() / case.base_mva
    return Flow(
        plan, max(scheduler.mismatch_pu(plan), unserved_pu), tuple(explain(case, plan, (), mismatch_pu))
    )
