"""The power system as its operator's models share it: the grid, the GFUs, and the cuts found so far."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gridpipe.algorithms.outages.redispatch import Redispatcher
from gridpipe.algorithms.outages.scoring import Scorer
from gridpipe.algorithms.outages.security import SecurityCuts
from gridpipe.algorithms.power.network_cuts import NetworkCuts
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats, Ints
from gridpipe.cases.gfus import Schedule
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.outages import singles
from gridpipe.cases.power.rules import OnRange
from gridpipe.models.gfus import GfuVariables
from gridpipe.models.power.cuts import Cuts
from gridpipe.models.power.ending import Ending
from gridpipe.models.power.fleet import FleetVariables
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.plan import Dispatch
from gridpipe.solvers.terms import Terms


@dataclass(frozen=True)
class Draft:
    """A dispatch from a model in which cuts stand in for the grid."""

    dispatch: Dispatch  # as the grid can carry it
    state: Floats  # see `Grid`
    objective: float  # in $, as the cuts saw it
    cost: float  # with what they had missed or overstated
    lost_cost: float  # the part of it that is for load that the intact grid loses
    ways: Ints | None = None  # unit by hour: where each two-way flow goes


class PowerSystem:
    def __init__(self, agreement: Agreement, network: NetworkCuts, security: SecurityCuts) -> None:
        self.agreement, self.network, self.security = agreement, network, security
        self.grid, self.case = network.grid, network.case
        self.gfu_rows = np.array([self.case.units.names.index(name) for name in agreement.gfu_names], int)
        self.ending: Ending | None = None

    @classmethod
    def of(cls, case: PowerCase, agreement: Agreement) -> Self:
        redispatcher = Redispatcher(Grid(case), exact=agreement.power_flow == "ac")
        security = SecurityCuts(Scorer(redispatcher))
        security.weigh(singles(case, agreement))
        return cls(agreement, NetworkCuts(redispatcher), security)

    def copy(self) -> Self:
        """What the copy learns leaves this one as it is."""
        copy = type(self)(
            self.agreement, NetworkCuts(self.network.redispatcher), SecurityCuts(self.security.scorer)
        )
        copy.state = self.state
        return copy

    def on_cone(self) -> Self:
        """The same system on the cone relaxation, with no cuts yet, and outages scored as they are here but
        with their hours apart. So nothing in it lies above a true cost."""
        cone = Redispatcher(self.grid, exact=False)
        agreement = self.agreement.model_copy(update={"power_flow": "relaxed"})
        return type(self)(agreement, NetworkCuts(cone), SecurityCuts(self.security.scorer, cone))

    @property
    def state(self) -> tuple[Any, Any]:
        return self.network.state, self.security.state

    @state.setter
    def state(self, state: tuple[Any, Any]) -> None:
        self.network.state, self.security.state = state

    @property
    def revision(self) -> int:
        """It counts the news that a commitment must answer for: other outages, or a surplus."""
        return self.security.secured.revision + len(self.network.surplus.refusals)

    @property
    def exact(self) -> bool:
        return self.agreement.power_flow == "ac"

    def variables(self, allowed: OnRange, ways: Ints | None = None) -> FleetVariables:
        return FleetVariables(self.case, allowed, self.gfu_rows, ways, reserves=self.agreement.k > 0)

    def ending_terms(self, x: FleetVariables) -> Terms:
        return self.ending.terms(self.case.units, x) if self.ending else Terms()

    def gfus(self, x: FleetVariables) -> GfuVariables:
        return x.gfus(self.gfu_rows, ceilings=self.agreement.backs_reserves)

    def dispatch(self, on: Floats, p_mw: Floats, up_mw: Floats) -> Dispatch:
        """From a model's solution. Only a GFU's room to rise is the model's to choose."""
        ceilings = {row: p_mw[row] + up_mw[row] for row in self.gfu_rows if self.agreement.backs_reserves}
        on = np.where(abs(on - on.round()) < 1e-6, on.round(), on).clip(0.0, 1.0) + 0.0
        return Dispatch.of(self.case.units, on, p_mw, ceilings)

    def schedule(self, dispatch: Dispatch) -> Schedule:
        """The part of a dispatch that the gas operator has to know."""
        mw, up_mw = dispatch.p_mw[self.gfu_rows], dispatch.up_mw[self.gfu_rows]
        ceiling_mw = mw + up_mw if self.agreement.backs_reserves else None
        return Schedule(mw, dispatch.running[self.gfu_rows], ceiling_mw)

    def cuts(self, depth: float = np.inf) -> Cuts:
        """For `CutCosts`, with at most `depth` for each outage and hour."""
        return Cuts.joined([self.network.cuts(), self.security.cuts(depth)], [0, self.case.hours])

    def separate(self, dispatch: Dispatch, objective: float, share: float) -> bool:
        """Add the known cuts that a dispatch breaks by over this share of its cost. Says if any was."""
        tolerance = share * max(abs(objective), 1.0)
        network = self.network.separate(dispatch, tolerance / 2 / self.typical_price(objective))
        return self.security.separate(dispatch, tolerance / 2) or network

    def refine(
        self, dispatch: Dispatch, objective: float, lost_cost: float, share: float, scores: Floats
    ) -> Draft:
        """Solve the grid and its outages for a dispatch, and cut. `lost_cost` and the outages' `scores` are
        what the model expected."""
        tolerance = share * max(abs(objective), 1.0)
        price = self.typical_price(objective - lost_cost)
        repair = self.network.refine(dispatch, tolerance / 2 / price)
        missed = max(repair.lost_cost + price * repair.lacking_mwh - lost_cost, 0.0)
        missed += self.security.refine(dispatch, tolerance, self.network.around.voltage, scores, rough=True)
        carried = self.dispatch(dispatch.on, repair.p_mw, dispatch.p_mw + dispatch.up_mw - repair.p_mw)
        return Draft(carried, repair.state, objective, objective + missed, repair.lost_cost)

    def typical_price(self, cost: float) -> float:
        """A generous guess at what one more MWh costs."""
        mean = abs(cost) / max(self.case.buses.load_mw.clip(0).sum(), 1.0)
        return float(np.clip(2 * mean, 1.0, self.case.unserved_cost_per_mwh))
