"""The power operator under a price mask: a plan that was made at masked prices, valued at the true ones."""

from dataclasses import dataclass, replace

from gridpipe.agents.outcome import Outcome
from gridpipe.agents.planner import Planner
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.cases.power.case import PowerCase, Units
from gridpipe.models.gfus import GfuVariables
from gridpipe.models.power.costs import output_cost, switching_cost
from gridpipe.models.power.fuel import Fuel, Scheduled
from gridpipe.models.power.plan import Dispatch
from gridpipe.solvers.terms import Terms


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
    """The dispatch stays, since it is the one that the adversary judged. Its cost and its prices change.

    `factor` is the mask's. Fuel is divided by it too, which gives the price at which the true units would
    have chosen this schedule.
    """
    assert masked.final is not None
    planner, plan = Planner(PowerSystem.of(case, masked.agreement)), masked.final.plan
    planner.state = masked.state  # cuts and linearisations hold no unit's price
    pinned = Scheduled(masked.schedule, case.unserved_cost_per_mwh, masked.agreement.tolerance_mw)
    duals = planner.dispatcher.solve(plan.dispatch.running, pinned).plan.network
    network = replace(
        plan.network,
        price_per_mwh=duals.price_per_mwh,
        price_per_mvarh=duals.price_per_mvarh,
        limit_prices=duals.limit_prices,
    )
    cost = plan.cost + _cost(case.units, plan.dispatch) - _cost(masked.case.units, plan.dispatch)
    planner.final = replace(masked.final, plan=replace(plan, network=network, cost=cost))
    return planner, replace(outcome, fuel=Rescaled(outcome.fuel, 1 / factor))


def _cost(units: Units, dispatch: Dispatch) -> float:
    on = dispatch.running
    return float((on * output_cost(units, dispatch.p_mw) + switching_cost(units, on)).sum())
