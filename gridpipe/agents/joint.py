"""The gas network as part of the grid's model."""

import cvxpy as cp
import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.gfus import Penalty
from gridpipe.models.gas.operator import GasScheduler
from gridpipe.models.power.fuel import Priced, headroom_bonus
from gridpipe.models.solvers import COST_UNIT
from gridpipe.models.terms import GfuVariables, Terms, total


class JointFuel:
    """Fuel from the gas network itself. Its linear model is the tangent at the last solve.

    A commitment that gas cannot feed gets the rest at `phantom_per_mwh`, so that prices show the lack.
    """

    def __init__(self, gas: GasScheduler, agreement: Agreement, phantom_per_mwh: float) -> None:
        self.gas, self.agreement, self.phantom_per_mwh = gas, agreement, phantom_per_mwh

    def terms(self, gfus: GfuVariables) -> Terms:
        rows, capacity_mw = len(self.agreement.gfus), self.agreement.capacity_mw
        self._scale = np.resize(capacity_mw, (gfus.stacked.shape[0], 1))
        self._taken, self._on = (
            cp.multiply(self._scale, cp.Variable(gfus.stacked.shape)),
            cp.Variable(gfus.on.shape),
        )
        ceiling_mw = None if gfus.ceiling_mw is None else self._taken[:rows] + self._taken[rows:]
        self._gas_terms = self.gas.terms(GfuVariables(self._taken[:rows], self._on, ceiling_mw))
        lack, unlit = (cp.Variable(x.shape, nonneg=True) for x in (self._taken, self._on))
        self._links = [(gfus.stacked - self._taken) / self._scale == lack, gfus.on - self._on == unlit]
        phantom = total(self.phantom_per_mwh * self._scale, lack) + total(
            self.phantom_per_mwh * capacity_mw, unlit
        )
        return self._gas_terms + Terms(phantom, self._links) + headroom_bonus(gfus).summed()

    def linear_terms(self, gfus: GfuVariables) -> Terms:
        return self._tangent.for_commitment().linear_terms(gfus) + Terms(self._offset)

    def refine(self) -> bool:
        price, on_price = (COST_UNIT * link.dual_value for link in self._links)
        penalty = Penalty(price / self._scale, np.zeros_like(price), self._taken.value)
        self._tangent = Priced(penalty, self.agreement.capacity_mw, on_price)
        paid = (penalty.price * penalty.anchor).sum() + (on_price * self._on.value).sum()
        self._offset = float(cp.sum(self._gas_terms.cost).value - paid) / self.agreement.hours
        return self.gas.refine()
