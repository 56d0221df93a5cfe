"""How much power the grid can take. The network's cuts let any output go to waste, so these stop that."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridpipe.algorithms.power.exact_ac import TOLERANCE_PU
from gridpipe.algorithms.tuning import NETWORK
from gridpipe.cases.arrays import Floats, Ints
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.rules import output_range_mw
from gridpipe.models.power.cuts import Cuts
from gridpipe.models.power.network import IMBALANCE_FACTOR
from gridpipe.models.power.plan import PowerPlan
from gridpipe.solvers.terms import placement


@dataclass(frozen=True)
class Surplus:
    """Each island takes its load and its losses. Less may get out of a pocket, which a plan then shows."""

    island: Ints  # of each bus
    losses_mw: Floats  # in each island: the most so far
    refusals: tuple[Cuts, ...] = ()

    @classmethod
    def of(cls, island: Ints) -> Self:
        return cls(island, np.zeros(island.max() + 1))

    def having_lost(self, injected_mw: Floats) -> Self:
        """From an AC solution, bus by hour."""
        lost_mw = abs(placement(self.island, len(self.losses_mw)) @ injected_mw).max(axis=1)
        return replace(self, losses_mw=np.maximum(self.losses_mw, lost_mw))

    def refusing(self, case: PowerCase, plan: PowerPlan) -> Self:
        """With a feasibility cut for each hour in which a plan cannot be rid of some power. Its price is the
        steepest that the solver bears, since any commitment without the surplus is better."""
        surplus_mw = (-plan.network.imbalance_mva.real).clip(0).sum(axis=0)
        (hour,) = np.nonzero(surplus_mw > TOLERANCE_PU * case.base_mva)
        if not len(hour):
            return self
        dire = IMBALANCE_FACTOR * case.unserved_cost_per_mwh
        share = -plan.network.price_per_mwh[case.units.bus][:, hour].T / dire  # of a MW, in that surplus
        most_mw = (share * plan.dispatch.p_mw[:, hour].T).sum(axis=1) - surplus_mw[hour]
        price = np.full(len(hour), NETWORK.steepest * dire)
        cuts = Cuts.on_output(hour, hour, price, -most_mw, share, case.hours)
        return replace(self, refusals=(*self.refusals, cuts))

    def cuts(self, case: PowerCase, *, exact: bool) -> Cuts:
        """Those for the cone hold for every power flow, so a bound may rest on them."""
        count = len(self.losses_mw)
        burnt_mw = NETWORK.most_losses * self.losses_mw if exact else _most_losses_mw(case, self.island)
        most_mw = placement(self.island, count) @ case.buses.load_mw + burnt_mw[:, None]
        island, hour = np.nonzero(np.isfinite(most_mw))
        price = np.full(len(hour), IMBALANCE_FACTOR * case.unserved_cost_per_mwh)
        inside = self.island[case.units.bus] == island[:, None]
        keys = island * case.hours + hour
        whole = Cuts.on_output(keys, hour, price, -most_mw[island, hour], inside, case.hours)
        return Cuts.joined([whole, *self.refusals], [0] * (1 + len(self.refusals)))


def _most_losses_mw(case: PowerCase, island: Ints) -> Floats:
    """A line takes x / r Mvar for each MW that it burns, and an island has only so many to give."""
    buses, lines, units, w = case.buses, case.lines, case.units, case.buses.v_max_pu**2
    largest_mw = np.abs(output_range_mw(units)).max(axis=(0, 2))
    of_units = np.where(np.isnan(units.mvar_per_mw), units.q_max_mvar, abs(units.mvar_per_mw) * largest_mw)
    of_lines = case.base_mva * lines.b_pu / 2 * (w[lines.from_bus] / lines.tap**2 + w[lines.to_bus])
    sources = (
        (island[units.bus], of_units),
        (island[lines.from_bus], of_lines),
        (island, w * buses.shunt_mvar),
        (island, -buses.load_mvar.min(axis=1)),
    )
    mvar = sum(np.bincount(place, given.clip(0), island.max() + 1) for place, given in sources)
    own, ratio = island[lines.from_bus], np.zeros(island.max() + 1)
    np.maximum.at(ratio, own, lines.r_pu / np.where(lines.x_pu > 0, lines.x_pu, np.inf))
    capacitive, lossy = (np.bincount(own, kind, len(ratio)) > 0 for kind in (lines.x_pu <= 0, lines.r_pu > 0))
    in_shunts_mw = np.bincount(island, w * buses.shunt_mw.clip(0))
    return np.where(capacitive & lossy, np.inf, ratio * mvar + in_shunts_mw)
