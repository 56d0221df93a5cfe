"""The paper's adversary, (64) to (86): the choice of lines and the dual of the response as one model.

The response minimises cost, so its conic dual maximises, and so does the adversary. A line enters the
response in two ways. Its flows appear in the balances, which makes products of its on/off with the prices
at its ends; prices are bounded by the cost of imbalance, so four inequalities make each product exact. And
its rating holds only while it is in service, which needs a big-M bound on the rating's multiplier.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridpipe.cases.power.outages import Contingency
from gridpipe.models.outages.recourse import Recourse
from gridpipe.models.outages.rows import NetworkRows
from gridpipe.models.power.network import IMBALANCE_FACTOR, ratings_mva
from gridpipe.solvers.integer import Limits, minimise_integer
from gridpipe.solvers.terms import Terms, cells, flat, placement, total

BIG_M = 4 * IMBALANCE_FACTOR
"""The most that a rating may be worth, in multiples of the price of unserved load."""
LIMITS = Limits(gap=1e-4, nodes=20_000)


@dataclass(frozen=True)
class DualAnswer:
    outage: Contingency
    bound: float  # in $: no set that was left to choose from costs more
    big_m_active: bool


class ConicDual:
    """Multipliers are in multiples of the price of unserved load, row by hour."""

    def __init__(self, rows: NetworkRows, recourse: Recourse, k: int) -> None:
        self.rows, self.case = rows, rows.grid.case
        self._fallible = np.flatnonzero(self.case.lines.may_fail)
        self._chosen = cp.Variable(len(self._fallible), boolean=True)
        self._out = placement(self._fallible, len(self.case.lines.names)) @ self._chosen
        self._multiplier = cp.Variable((rows.count, self.case.hours))
        value, dual = self._value(recourse)
        size = [cp.sum(self._chosen) >= 1, cp.sum(self._chosen) <= k]
        scale = self.case.unserved_cost_per_mwh * self.case.base_mva
        self._terms = Terms(-scale * value, [*size, *dual, *self._stationarity(), *self._cones()])

    def worst(self, solver: str, but: Sequence[Contingency]) -> DualAnswer:
        """The set with the highest cost, unavoidable load included, other than these."""
        others = []
        for outage in but:
            member = np.isin(self._fallible, outage.lines)
            others.append(np.where(member, 1.0, -1.0) @ self._chosen <= outage.size - 1)
        result = minimise_integer(self._terms + Terms(0.0, others), solver, LIMITS)
        outage = Contingency.of_lines(self.case, self._fallible[self._chosen.value > 0.5])
        rating_worth = self._multiplier.value[self.rows.flows][::3]
        return DualAnswer(outage, -result.bound, bool((rating_worth > 0.999 * BIG_M).any()))

    def _value(self, recourse: Recourse) -> tuple[cp.Expression, list[cp.Constraint]]:
        """What the buses' needs cost at the prices, less what the grid and the supplies could earn."""
        case, buses = self.case, len(self.case.buses.names)
        everywhere, hours = np.ones((buses, case.hours), dtype=bool), np.arange(case.hours)
        need_mva, bus, supply_mva, cost = recourse.supplies(everywhere, hours)
        price, unserved = self._multiplier[self.rows.balance], case.unserved_cost_per_mwh
        value = total(np.vstack([need_mva.real, need_mva.imag]) / case.base_mva, price)
        value -= total(self.rows.limit(ratings_mva(case.lines, emergency=True)), self._multiplier)
        limits = [price <= IMBALANCE_FACTOR, price >= -IMBALANCE_FACTOR]
        if (used := supply_mva != 0).any():
            size = np.where(used, abs(supply_mva), 1.0)
            payment = cp.multiply(supply_mva.real / size, price[bus])
            payment += cp.multiply(supply_mva.imag / size, price[buses + bus])
            gain = cp.Variable(used.sum(), nonneg=True)
            limits.append(gain >= cells(payment - cost / size / unserved, used))
            value -= size.T[used.T] / case.base_mva @ gain
        return value, limits

    def _stationarity(self) -> list[cp.Constraint]:
        """No change of state pays. `lost` is the price in a balance while a line that enters it is out."""
        entries, width = self.rows.entries, self.rows.grid.size
        matrix = sp.csr_array((entries.value, (entries.column, entries.row)), (width, self.rows.count))
        fallible = np.isin(entries.line, self._fallible)
        (line, row), product = np.unique(
            [entries.line[fallible], entries.row[fallible]], axis=1, return_inverse=True
        )
        struck = sp.csr_array(
            (entries.value[fallible], (entries.column[fallible], product)), (width, len(row))
        )
        lost, price = cp.Variable((len(row), self.case.hours)), self._multiplier[row]
        out = IMBALANCE_FACTOR * self._out[line][:, None]
        return [
            matrix @ self._multiplier == struck @ lost,
            lost <= out,
            lost >= -out,
            price - lost <= IMBALANCE_FACTOR - out,
            price - lost >= out - IMBALANCE_FACTOR,
        ]

    def _cones(self) -> list[cp.Constraint]:
        rows = self.rows
        pairs, flows = self._multiplier[rows.cones], self._multiplier[rows.flows]
        limited = cp.multiply(np.isfinite(self.case.lines.emergency_rating_mva), 1 - self._out)
        return [
            self._multiplier[rows.lowest] >= 0,
            self._multiplier[rows.highest] >= 0,
            *([self._multiplier[rows.angles] == 0] if rows.angles.stop > rows.angles.start else []),
            _cone(pairs, 4),
            _cone(flows, 3),
            flows[::3] <= BIG_M * cp.hstack([limited, limited])[:, None],
        ]


def _cone(multipliers: cp.Expression, size: int) -> cp.Constraint:
    return cp.SOC(
        flat(multipliers[::size]), cp.vstack([flat(multipliers[side::size]) for side in range(1, size)])
    )
