"""Units that only exact AC shows to be needed, such as one that must absorb a long line's charging."""

import numpy as np

from gridpipe.models.power.fleet import OnRange
from gridpipe.models.power.fuel import Fuel
from gridpipe.models.power.plan import PowerPlan
from gridpipe.models.power.scheduler import Detail, PowerScheduler

MOST_SOLVES = 9
ROUGHLY_EXACT_PU = 1e-3
NOTABLE_MWH = 0.2


def require_for_exact_ac(scheduler: PowerScheduler, allowed: OnRange, fuel: Fuel, plan: PowerPlan) -> bool:
    """In each hour in which exact AC loses load that the plan does not, mark the idle unit that would help
    most as `needed`. Says whether there was any."""
    ac, units, on = scheduler.ac, scheduler.case.units, plan.dispatch.running
    if not ac or not ac.far_from_exact(plan.network.state):
        return False
    for _ in range(MOST_SOLVES):
        exact = scheduler.solve(OnRange.exactly(on), fuel, Detail.EXACT).plan.network
        ac.refine(exact, hurry=True)
        losing = exact.lost_mwh - plan.network.lost_mwh > NOTABLE_MWH
        if (losing | (ac.mismatch_pu.max(axis=0) < ROUGHLY_EXACT_PU)).all():
            break
    ac.loosen()
    price, reactive = exact.price_per_mwh[units.bus], exact.price_per_mvarh[units.bus]
    worth = np.maximum(price * units.available_mw, price * units.p_min_mw[:, None])
    worth += np.maximum(reactive * units.q_min_mvar[:, None], reactive * units.q_max_mvar[:, None])
    worth *= allowed.may & ~on
    worth[scheduler.gfu_rows] = 0.0  # whether they can run is for the negotiation to find
    helps = worth > NOTABLE_MWH * scheduler.case.unserved_cost_per_mwh
    needed = losing & helps & (worth == worth.max(axis=0))
    scheduler.needed = scheduler.needed | needed
    return bool(needed.any())
