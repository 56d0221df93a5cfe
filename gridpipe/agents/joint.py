"""The gas network as part of the grid's model, for the central planner."""

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from gridpipe.agents.market import Counters, Market
from gridpipe.algorithms.gas.aftermath import GasOutage
from gridpipe.algorithms.gas.guarding import guarded
from gridpipe.algorithms.gas.outages import to_send
from gridpipe.algorithms.gas.plan import GasPlan
from gridpipe.algorithms.gas.scheduler import GasScheduler
from gridpipe.algorithms.power.supply import Quote, Supply
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.algorithms.tuning import NEGOTIATION
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gfus import FuelNeed, Schedule
from gridpipe.models.gfus import GfuVariables
from gridpipe.models.power.fuel import headroom_bonus
from gridpipe.models.power.plan import Dispatch
from gridpipe.solvers.conic import COST_UNIT
from gridpipe.solvers.terms import Terms, total


class JointFuel:
    """Fuel from the gas network itself, for one solve.

    A commitment that gas cannot feed gets the rest at `phantom_per_mwh`, so that prices show the lack.
    """

    def __init__(self, gas: GasScheduler, agreement: Agreement, phantom_per_mwh: float) -> None:
        self.gas, self.agreement, self.phantom_per_mwh = gas, agreement, phantom_per_mwh

    def terms(self, gfus: GfuVariables) -> Terms:
        rows, capacity_mw = len(self.agreement.gfus), self.agreement.capacity_mw
        self._scale = np.resize(capacity_mw, (gfus.stacked.shape[0], 1))
        self._taken = cp.multiply(self._scale, cp.Variable(gfus.stacked.shape))
        self._on = cp.Variable(gfus.on.shape)
        ceiling_mw = None if gfus.ceiling_mw is None else self._taken[:rows] + self._taken[rows:]
        gas = self.gas.terms(GfuVariables(self._taken[:rows], self._on, ceiling_mw))
        # Without the cost of firm load, which no schedule changes, gaps mean what they do in a negotiation.
        self._gas_terms = gas + Terms(-self.gas.firm.cost)
        lack, unlit = (cp.Variable(x.shape, nonneg=True) for x in (self._taken, self._on))
        self._links = [(gfus.stacked - self._taken) / self._scale == lack, gfus.on - self._on == unlit]
        self._phantom_mwh = total(self._scale, lack) + total(capacity_mw, unlit)
        return (
            self._gas_terms
            + Terms(self.phantom_per_mwh * self._phantom_mwh, self._links)
            + headroom_bonus(gfus).summed()
        )

    @property
    def lacking_mwh(self) -> float:
        return float(self._phantom_mwh.value)

    def quote(self) -> Quote:
        price, on_price = (COST_UNIT * link.dual_value for link in self._links)
        slope = np.vstack([price / self._scale, on_price])
        point = np.vstack([self._taken.value, self._on.value])
        return Quote(point, slope, slope, float(cp.sum(self._gas_terms.cost).value))


@dataclass(frozen=True)
class LastSolve:
    schedule: Schedule | None = None
    objective: float = np.inf
    change: float = np.inf  # the share by which the cost has moved, or may still move
    settled: bool = False
    refused: bool = False
    supply: Supply | None = None
    margins: int = 0
    delivery: GasPlan | None = None
    outages: tuple[GasOutage, ...] = ()


class JointMarket(Market):
    """A round is one solve of both networks, after which both are linearised anew."""

    peer = None

    def __init__(self, system: PowerSystem, gas: GasScheduler) -> None:
        super().__init__(system)
        self.gas, self.last = gas, LastSolve()

    @property
    def state(self) -> tuple[Any, ...]:
        return self.dispatcher.state, self.bargaining, self.gas.state, self.last

    def restore(self, state: tuple[Any, ...]) -> None:
        self.dispatcher.state, self.bargaining, self.gas.state, self.last = state

    @property
    def supply(self) -> Supply | None:
        return self.last.supply

    @property
    def joint_cost(self) -> float | None:
        fed = self.bargaining.on is not None and self.spent and not self.refused
        return self.last.objective if fed else None

    @property
    def joint_margins(self) -> int:
        return self.last.margins

    @property
    def refused(self) -> bool:
        return self.last.refused

    @property
    def rounds_left(self) -> int:
        return NEGOTIATION.most_joint_solves - self.bargaining.rounds if self.agreement.gfus else 0

    @property
    def agreed(self) -> bool:
        rough = self.bargaining.rough and self.last.change <= NEGOTIATION.joint_rough_share
        return rough or self.last.settled or self.spent >= NEGOTIATION.most_joint_steps

    def fuel(self) -> JointFuel:
        return JointFuel(
            self.gas, self.agreement, NEGOTIATION.hopeless * self.system.case.unserved_cost_per_mwh
        )

    def propose(self, iteration: int) -> None:
        fuel, last, before = self.fuel(), self.last, self.gas.state
        dispatch, objective, missed, settled = self._solve(fuel)
        supply, exact = Supply.quoted(last.supply, fuel.quote(), self.agreement), self.gas.refine()
        moved = abs(objective - last.objective) / max(abs(objective), 1.0) if self.spent else np.inf
        # The gas flows are made exact on delivery. Here they only have to stop moving the cost.
        same_rules = (
            self.gas.state.modes is before.modes and self.gas.state.restrictions is before.restrictions
        )
        settled &= exact or (same_rules and moved <= NEGOTIATION.joint_stalled_share)
        settled = settled and self.gas.confirm()
        is_open = self.bargaining.on is None
        lacking = fuel.lacking_mwh > self.agreement.tolerance_mw
        if refused := lacking and not is_open and (exact or self.spent > 0):
            supply = supply.refusing(self.system.case.unserved_cost_per_mwh)
        change = max(missed, 0.0 if exact and is_open else moved)
        schedule = self.system.schedule(dispatch)
        revisions = before.corrections + before.guards
        self.last = LastSolve(schedule, objective, change, settled, refused, supply, revisions)
        self.bargaining = replace(self.bargaining, rounds=self.bargaining.rounds + 1)

    def _solve(self, fuel: JointFuel) -> tuple[Dispatch, float, float, bool]:
        """The dispatch, its cost, the share of that which the cuts missed, and if the grid is settled."""
        if self.bargaining.on is None:
            relaxed = self.relaxation.solve(fuel)
            return relaxed.dispatch, relaxed.objective, self.relaxation.refine(relaxed), False
        day = self.dispatcher.refine(self.dispatcher.solve(self.bargaining.on, fuel), hurry=self.spent > 0)
        return day.plan.dispatch, day.objective, day.understated / max(abs(day.objective), 1.0), day.settled

    def hear(self) -> dict[str, Any]:
        return {}

    def outcome(self) -> Schedule:
        assert self.last.schedule is not None
        return self.last.schedule

    def order(self, schedule: Schedule, counters: Counters) -> None:
        self.last = replace(self.last, delivery=self.gas.deliver(schedule))

    def delivery(self) -> Schedule:
        assert self.last.delivery is not None
        return self.last.delivery.schedule

    def ask_outages(self, need: FuelNeed, counters: Counters) -> None:
        self.examine(need)

    def examine(self, need: FuelNeed | None) -> None:
        assert self.last.delivery is not None
        examined = guarded(self.gas, self.last.delivery, need)
        self.last = replace(self.last, delivery=examined.plan, outages=examined.outages)

    def outages(self) -> Floats:
        return to_send(self.last.outages, self.agreement)

    def ending(self) -> tuple[str | None, int, list[str]]:
        return None, 0, []
