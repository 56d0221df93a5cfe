"""The gas network as part of the grid's model."""

import cvxpy as cp
import numpy as np

from gridpipe.algorithms.gas.scheduler import GasScheduler
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.gfus import Penalty
from gridpipe.models.gfus import GfuVariables
from gridpipe.models.power.fuel import Priced, headroom_bonus
from gridpipe.models.power.supply import Supply
from gridpipe.solvers.conic import COST_UNIT
from gridpipe.solvers.terms import Terms, total


class JointFuel:
    """Fuel from the gas network itself. Its linear model is made of the prices of every solve.

    A commitment that gas cannot feed gets the rest at `phantom_per_mwh`, so that prices show the lack.
    """

    def __init__(self, gas: GasScheduler, agreement: Agreement, phantom_per_mwh: float) -> None:
        self.gas, self.agreement, self.phantom_per_mwh = gas, agreement, phantom_per_mwh
        self._supply: Supply | None = None

    def terms(self, gfus: GfuVariables) -> Terms:
        rows, capacity_mw = len(self.agreement.gfus), self.agreement.capacity_mw
        self._scale = np.resize(capacity_mw, (gfus.stacked.shape[0], 1))
        self._taken, self._on = (
            cp.multiply(self._scale, cp.Variable(gfus.stacked.shape)),
            cp.Variable(gfus.on.shape),
        )
        ceiling_mw = None if gfus.ceiling_mw is None else self._taken[:rows] + self._taken[rows:]
        gas = self.gas.terms(GfuVariables(self._taken[:rows], self._on, ceiling_mw))
        # Without the cost of firm load, which no schedule changes, gaps mean what they do in a negotiation.
        self._gas_terms = gas + Terms(-self.gas.firm.cost)
        lack, unlit = (cp.Variable(x.shape, nonneg=True) for x in (self._taken, self._on))
        self._links = [(gfus.stacked - self._taken) / self._scale == lack, gfus.on - self._on == unlit]
        phantom = total(self.phantom_per_mwh * self._scale, lack) + total(
            self.phantom_per_mwh * capacity_mw, unlit
        )
        return self._gas_terms + Terms(phantom, self._links) + headroom_bonus(gfus).summed()

    def linear_terms(self, gfus: GfuVariables) -> Terms:
        assert self._supply is not None
        return self._supply.linear_terms(gfus)

    def refine(self, *, trial: bool) -> bool:
        """Trials share one linearisation of the gas flows, which a wild one would otherwise spoil."""
        price, on_price = (COST_UNIT * link.dual_value for link in self._links)
        penalty = Penalty(price / self._scale, np.zeros_like(price), self._taken.value)
        quote = Priced(penalty, self.agreement.capacity_mw, on_price)
        cost = float(cp.sum(self._gas_terms.cost).value)
        self._supply = Supply.quoted(self._supply, quote, self._on.value, cost)
        return trial or self.gas.refine()
