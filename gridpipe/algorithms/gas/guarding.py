"""The plan that minimises the cost of gas plus the expected cost of the firm gas that failures would lose.

This is the multi-cut L-shaped method. The plan is the master problem, and each failure is a subproblem in the
plan's pressures and stocks at its hour. Gas flows are not convex, so a cut is only a guide: a plan is
adopted when all its failures have been solved, and it then costs less than the last.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from gridpipe.algorithms.gas.aftermath import GasOutage
from gridpipe.algorithms.gas.outages import expected_cost, gas_outages, loss_prices, solved
from gridpipe.algorithms.gas.plan import GasPlan
from gridpipe.algorithms.gas.scheduler import GasScheduler, GasState
from gridpipe.algorithms.gas.tuning import TUNING
from gridpipe.cases.arrays import Floats, Ints
from gridpipe.cases.gas.failures import GasFailure, failures
from gridpipe.cases.gfus import FuelNeed
from gridpipe.cases.tables.quantities import HOUR_S
from gridpipe.models.gas.solution import Guard


@dataclass(frozen=True)
class Examined:
    """A plan, and every failure of it."""

    plan: GasPlan
    outages: tuple[GasOutage, ...]


def guarded(network: GasScheduler, delivered: GasPlan, need: FuelNeed | None = None) -> Examined:
    """The best plan for the schedule that was delivered. The network keeps the cuts for later answers.

    `need` is None where the grid has not asked.
    """
    master = _Master(network, need or FuelNeed(*np.zeros((2, *delivered.schedule.mw.shape))))
    best = master.examine(master.propose(delivered, np.inf) or delivered)
    cost, state = master.cost(best), network.state
    for _ in range(TUNING.most_guard_passes):
        if (plan := master.propose(best.plan, cost)) is None:
            break
        if master.cost(trial := master.examine(plan)) < cost:
            best, cost, state = trial, master.cost(trial), network.state
    master.return_to(state)
    return Examined(best.plan, tuple(replace(outage, slopes=None) for outage in best.outages))


class _Master:
    def __init__(self, network: GasScheduler, need: FuelNeed) -> None:
        self.network, self.need = network, need
        self.case, self.agreement = network.mesh.case, network.mesh.agreement
        prices = loss_prices(self.case, self.agreement)
        self.elements, self.prices = list(prices), np.array(list(prices.values()))

    @property
    def guard(self) -> Guard | None:
        return self.network.state.restrictions.guard

    def cost(self, examined: Examined) -> float:
        return examined.plan.cost + expected_cost(self.case, self.agreement, examined.outages)

    def examine(self, plan: GasPlan) -> Examined:
        outages = gas_outages(self.case, self.agreement, plan, self.need)
        self._cut(plan, outages)
        return Examined(plan, outages)

    def propose(self, standing: GasPlan, cost: float) -> GasPlan | None:
        """A plan that promises to cost notably less, by the cuts and by each element's worst hours."""
        if self.guard is None:
            return None
        # What the cuts do not foresee at the plan that stands, such as a failure without flows, stays.
        foreseen = cost if np.isinf(cost) else min(cost, self._foreseen(standing))
        best, least = None, np.inf
        for _ in range(TUNING.most_guard_steps):
            if (plan := self.network.deliver_guarded(standing)) is None:
                break
            bound = self._foreseen(plan)
            notable = TUNING.guard_gain * abs(bound)
            if bound >= min(foreseen, least) - notable:
                break
            watched = self._watched(plan)
            self._cut(plan, list(solved(self.case, self.agreement, plan, self.need, watched, dive=False)))
            if (actual := self._foreseen(plan)) < min(foreseen - notable, least):
                best, least, state = plan, actual, self.network.state
            if actual <= bound + notable:
                break
        if best is not None:
            self.return_to(state)
        return best

    def return_to(self, state: GasState) -> None:
        """To the flows, modes and margins of an earlier plan, with all cuts that were made since."""
        guard, self.network.state = self.guard, replace(state, guards=self.network.state.guards)
        if guard is not None and guard is not self.guard:
            self.network.guard_with(guard)

    def _foreseen(self, plan: GasPlan) -> float:
        assert self.guard is not None
        return plan.cost + float(self.prices @ _largest(self.guard, _losses_kg(self.guard, plan)))

    def _watched(self, plan: GasPlan) -> list[GasFailure]:
        """For each element, the hour that its cuts hold to be the worst, and those on either side."""
        assert self.guard is not None
        best = _highest(self.guard.element, _losses_kg(self.guard, plan), 1)
        hours = {self.elements[self.guard.element[cut]]: self.guard.hour[cut] for cut in best}
        return [x for x in failures(self.case) if x.element in hours and abs(x.hour - hours[x.element]) <= 1]

    def _cut(self, plan: GasPlan, outages: Iterable[GasOutage]) -> None:
        number = {element: n for n, element in enumerate(self.elements)}
        cuts = [
            (number[x.failure.element], x.failure.hour, x.lost_kg, x.slopes.kg_per_pa, x.slopes.per_drawn)
            for x in outages
            if x.slopes and self.prices[number[x.failure.element]]
        ]
        if not cuts:
            return
        element, hour, lost_kg, kg_per_pa, per_drawn = map(np.array, zip(*cuts, strict=True))
        new = Guard(element, hour, 0 * lost_kg, kg_per_pa, per_drawn, self.prices, 0 * self.prices)
        new = replace(new, constant_kg=lost_kg - _losses_kg(new, plan))
        guard = new if self.guard is None else self.guard.joined(new)
        losses_kg = _losses_kg(guard, plan)
        guard = replace(guard, base_kg=_largest(guard, losses_kg))
        if guard.kg_per_pa.any() or guard.per_drawn.any():
            self.network.guard_with(guard.only(_highest(guard.element, losses_kg, TUNING.most_guard_cuts)))


def _losses_kg(guard: Guard, plan: GasPlan) -> Floats:
    """By each cut."""
    starts = np.s_[:, : plan.time.plan_steps : plan.time.steps_per_hour]
    pressure_pa = np.hstack([plan.initial_pressure_pa, plan.pressure_pa])[starts]
    drawn_kg = HOUR_S * (np.cumsum(plan.draw_kg_s[starts], axis=1) - plan.draw_kg_s[starts])
    terms = guard.kg_per_pa * pressure_pa.T[guard.hour], guard.per_drawn * drawn_kg.T[guard.hour]
    return guard.constant_kg + np.hstack(terms).sum(axis=1)


def _largest(guard: Guard, losses_kg: Floats) -> Floats:
    """By element."""
    largest = np.zeros(len(guard.price_per_kg))
    np.maximum.at(largest, guard.element, losses_kg)
    return largest


def _highest(element: Ints, losses_kg: Floats, most: int) -> Ints:
    """So many of each element's cuts."""
    order = np.argsort(-losses_kg, kind="stable")
    return np.concatenate([order[element[order] == each][:most] for each in np.unique(element)])
