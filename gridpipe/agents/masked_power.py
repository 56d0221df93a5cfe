"""The power operator after its last message under a price mask: the best plan at the true prices."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gridpipe.agents.outcome import Outcome, worst_case_of
from gridpipe.agents.planner import Planner
from gridpipe.algorithms.power.exact_ac import TOLERANCE_PU
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.cases.gfus import CUT_MW
from gridpipe.cases.power.case import PowerCase
from gridpipe.errors import InfeasibleError, SolveError
from gridpipe.models.gfus import GfuVariables
from gridpipe.models.power.costs import output_cost, switching_cost
from gridpipe.models.power.ending import Ending
from gridpipe.models.power.fuel import Fuel, Scheduled
from gridpipe.models.power.plan import PowerPlan
from gridpipe.solvers.terms import Terms

KEPT_PLAN = (
    "The power operator found no plan for the agreed schedule at its true prices, so the one made at the "
    "masked prices stands. Its costs are the true ones."
)


@dataclass(frozen=True)
class Rescaled:
    """Fuel at a multiple of its price."""

    fuel: Fuel
    factor: float

    def terms(self, gfus: GfuVariables) -> Terms:
        terms = self.fuel.terms(gfus)
        return Terms(self.factor * terms.cost, terms.constraints)


def at_true_prices(
    masked: Planner, outcome: Outcome, case: PowerCase, factor: float
) -> tuple[Planner, Outcome]:
    """The GFUs keep their schedule, and the day ends as the masked plan does, since the next day's messages
    must follow from that. All else is planned again, and tested again.

    Fuel is divided by the mask's common `factor`, which gives about the price at which the true units would
    have chosen this schedule.
    """
    planner = _heir(masked, case)
    if not _improved(planner, masked):
        planner, outcome = _heir(masked, case), replace(outcome, notes=(*outcome.notes, KEPT_PLAN))
    _price(planner)
    if planner.agreement.k:
        while (verdict := planner.judge(thorough=True)).worse:
            planner.secure(verdict.worse)
        outcome = replace(outcome, worst_case=worst_case_of(verdict))
    return planner, replace(outcome, fuel=Rescaled(outcome.fuel, 1 / factor))


def _heir(masked: Planner, case: PowerCase) -> Planner:
    """With the masked plan at its true cost, and all that was learnt which does not hang on the prices."""
    assert masked.final is not None
    planner = Planner(PowerSystem.of(case, masked.agreement), masked.finder.scheduler)
    plan = masked.final.plan
    security = planner.system.security
    fresh, planner.state = security.state, masked.state
    security.state = fresh
    security.inherit(masked.system.security)
    planner.final = replace(masked.final, plan=replace(plan, cost=_cost(case, plan)))
    return planner


def _improved(planner: Planner, masked: Planner) -> bool:
    """Outages that turn out notably worse than the secured ones have the plan made again."""
    agreement, case = planner.agreement, planner.case
    ending = Ending.of(masked.case.units, masked.dispatch, case.unserved_cost_per_mwh)
    fuel = Scheduled(masked.schedule, case.unserved_cost_per_mwh, 0.0)
    for _ in range(agreement.max_outage_iterations):
        try:
            planner.replan(fuel, ending)
        except (SolveError, InfeasibleError):
            return False
        assert planner.final is not None
        is_exact = planner.dispatcher.mismatch_pu(planner.final.plan) < TOLERANCE_PU
        keeps_schedule = np.allclose(planner.schedule.mw, masked.schedule.mw, rtol=0, atol=CUT_MW)
        if not (is_exact and keeps_schedule and ending.is_met(case.units, planner.dispatch)):
            return False
        if agreement.gas_may_fail:
            planner.add_gas_outages(masked.gas.gas_mw)
        if not (agreement.k and (worse := planner.judge(thorough=True).worse)):
            break
        made_for = planner.outage_cost()
        planner.secure(worse)
        if not planner.is_worth_replanning(made_for):
            break
    return True


def _price(planner: Planner) -> None:
    """A solve without the tie to the day's end, whose multipliers would distort the last hours' prices."""
    assert planner.final is not None
    final, planner.system.ending = planner.final, None
    pinned = Scheduled(planner.schedule, planner.case.unserved_cost_per_mwh, planner.agreement.tolerance_mw)
    before = planner.dispatcher.state
    with suppress(SolveError):
        priced = planner.dispatcher.solve(planner.dispatch.running, pinned)
        duals = priced.plan.network
        network = replace(
            final.plan.network,
            price_per_mwh=duals.price_per_mwh,
            price_per_mvarh=duals.price_per_mvarh,
            limit_prices=duals.limit_prices,
        )
        planner.final = replace(
            final, plan=replace(final.plan, network=network), outage_price=priced.outage_price
        )
    planner.dispatcher.state = before


def _cost(case: PowerCase, plan: PowerPlan) -> float:
    on, units = plan.dispatch.running, case.units
    return float(
        (on * output_cost(units, plan.dispatch.p_mw) + switching_cost(units, on)).sum()
        + case.unserved_cost_per_mwh * plan.network.unserved_mw.sum()
        + case.reserve_shortfall_cost_per_mwh * plan.reserve_shortfall_mw.sum()
    )
