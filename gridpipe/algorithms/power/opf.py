"""Optimal power flow: one hour, with every unit on."""

from dataclasses import dataclass, replace

import numpy as np

from gridpipe.algorithms.power.diagnosis import explain
from gridpipe.algorithms.power.dispatch import Dispatcher
from gridpipe.algorithms.power.exact_ac import TOLERANCE_PU
from gridpipe.algorithms.power.master import Master
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.rules import OnRange
from gridpipe.models.power.fuel import Priced
from gridpipe.models.power.plan import PowerPlan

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
    agreement = Agreement(hours=1, k=0, power_flow="ac" if exact else "relaxed")
    system, no_fuel = PowerSystem.of(case, agreement), Priced.by_contract(agreement)
    on = OnRange.exactly(np.ones((len(case.units.names), 1), dtype=bool))
    dispatcher = Dispatcher(system)
    if exact:
        dispatcher.start_from(Master(system, on, no_fuel).refined(on, agreement.target_gap))
    plan = dispatcher.settle(on.must, no_fuel).plan
    notes = explain(case, plan, {}, dispatcher.ac.mismatch_pu if dispatcher.ac else None)
    unserved_pu = plan.network.unserved_mw.max() / case.base_mva
    return Flow(plan, max(dispatcher.mismatch_pu(plan), unserved_pu), tuple(notes))
