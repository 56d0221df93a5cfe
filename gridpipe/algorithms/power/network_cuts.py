"""The intact grid as the commitment sees it: shift factors for its ratings, and Benders cuts for the rest.

Each hour of a dispatch is handed to the AC grid, which may raise units at a price and is paid somewhat less
for lowering them. So its prices are marginal losses, congestion and the worth of reactive power, even where
the dispatch needs no repair.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridpipe.algorithms.outages.duals import network_duals
from gridpipe.algorithms.outages.pool import Pool, PoolState
from gridpipe.algorithms.outages.redispatch import Redispatcher, Responses, withdrawn_mva
from gridpipe.algorithms.outages.scoring import NOTHING_LOST
from gridpipe.algorithms.power.surplus import Surplus
from gridpipe.algorithms.tuning import MONITORING, NETWORK, POOL
from gridpipe.cases.arrays import Bools, Complexes, Floats
from gridpipe.cases.power.outages import INTACT
from gridpipe.cases.power.rules import output_range_mw
from gridpipe.models.outages.recourse import Leeway, Recourse, lost_load_cost
from gridpipe.models.power.cuts import Cuts
from gridpipe.models.power.network import ratings_mva
from gridpipe.models.power.plan import Dispatch
from gridpipe.models.power.shift_factors import ShiftFactors

EVERYONE = np.ones((1, 1), dtype=bool)


@dataclass(frozen=True)
class Linearisation:
    """What the last AC solution adds to the shift factors. Arrays are by hour."""

    voltage: Complexes | None
    offset_mw: Floats  # of each line's flow
    monitored: Bools  # forward and backward, for each line


@dataclass(frozen=True)
class Repair:
    """How the grid carries a dispatch, or the nearest one that it can."""

    p_mw: Floats
    state: Floats  # see `Grid`
    lost_cost: float  # of load that no repair saves, in $
    lacking_mwh: float  # what the repair has to add


class NetworkCuts:
    """The cone lets power flow as it likes around loops, and burn in the lines. So there only cuts are used,
    and then nothing lies above the true cost."""

    def __init__(self, redispatcher: Redispatcher) -> None:
        self.redispatcher, self.grid, self.case = redispatcher, redispatcher.grid, redispatcher.case
        self._rise_per_mwh = NETWORK.repair_price * self.case.unserved_cost_per_mwh
        self._repairing = Leeway.within_limits(
            self.case, self._rise_per_mwh, -NETWORK.refund * self._rise_per_mwh
        )
        self._factors, self._rating_mva = ShiftFactors(self.case), ratings_mva(self.case.lines)
        self.pool = Pool(Leeway.within_limits(self.case, None, 0.0), 1, POOL.network_cuts_per_hour)
        shape = self._rating_mva.shape
        self.around = Linearisation(None, np.zeros(shape), np.zeros((2, *shape), dtype=bool))
        self.surplus = Surplus.of(redispatcher.intact)

    @property
    def state(self) -> tuple[Linearisation, Surplus, PoolState]:
        return self.around, self.surplus, self.pool.state

    @state.setter
    def state(self, state: tuple[Linearisation, Surplus, PoolState]) -> None:
        self.around, self.surplus, self.pool.state = state

    def prime(self) -> None:
        """Before any dispatch is known, cut at the one with the least losses."""
        if self.around.voltage is None:
            recourse = self._repairing.at_best(self._rise_per_mwh)
            responses, nothing = self._solve(recourse), np.zeros(recourse.on.shape)
            self._cut(responses, Dispatch(nothing, nothing, nothing, nothing), 0.0)

    def cuts(self) -> Cuts:
        exact = self.redispatcher.exact
        families = [
            self.pool.cuts(),
            *([self._ratings()] if exact else []),
            self.surplus.cuts(self.case, exact=exact),
        ]
        return Cuts.joined(families, [0] * len(families))

    def lost_cost(self, dispatch: Dispatch) -> Floats:
        """In each hour, as far as the pool knows."""
        return self.pool.known(self.pool.leeway.at(dispatch))[0]

    def separate(self, dispatch: Dispatch, tolerance_mwh: float) -> bool:
        """Take cuts from the pool and monitor more lines, without a solve. Says if any was broken."""
        here = self.pool.estimates(self.pool.leeway.at(dispatch))
        cut = self.pool.separate(here, EVERYONE, self._hourly(tolerance_mwh))
        if not self.redispatcher.exact:
            return cut
        flow_mw = self._factors.flow_mw(self.grid.unit_at_bus @ dispatch.p_mw - self.case.buses.load_mw)
        loading = np.multiply.outer([1, -1], (flow_mw + self.around.offset_mw) / self._rating_mva)
        broken = (loading > 1) & ~self.around.monitored
        near = (loading > MONITORING.near_limit) & (loading > 1).any(axis=2, keepdims=True)
        self.around = replace(self.around, monitored=self.around.monitored | near)
        return cut or bool(broken.any())

    def refine(self, dispatch: Dispatch, tolerance_mwh: float) -> Repair:
        responses = self._solve(self._repairing.at(dispatch))
        self._cut(responses, dispatch, tolerance_mwh)
        if (losing := self._lost_cost(responses) > NOTHING_LOST).any():
            # The repair may have shed load for the sake of its refund. So solve the dispatch as it is.
            as_is = self._as_is(dispatch, responses, losing)
            self._cut(as_is, dispatch, tolerance_mwh)
            as_is = responses.patched(losing, as_is)
            better = as_is.found & (self._lost_cost(as_is) < self._lost_cost(responses))
            responses = responses.patched(better, as_is.where(better))
        solved, lost = responses.found, self._lost_cost(responses)
        p_mw = np.where(solved, responses.output_mva.real, dispatch.p_mw)
        self.pool.lower(
            self.pool.leeway.at(replace(dispatch, p_mw=p_mw)), np.where(solved, lost, np.inf)[None]
        )
        lacking_mwh = self._lacking_mwh(dispatch, responses, p_mw - dispatch.p_mw, tolerance_mwh)
        flat = self.grid.state_of(np.ones((len(self.case.buses.names), 1), complex))
        state = np.where(responses.lit.all(axis=0), responses.flows.state, flat)
        return Repair(p_mw, state, float(lost[solved].sum()), lacking_mwh)

    def _lacking_mwh(
        self, dispatch: Dispatch, repair: Responses, change_mw: Floats, tolerance_mwh: float
    ) -> float:
        """What a repair adds, less its refund.

        On the cone no cut limits a pocket's surplus. Output behind a bottleneck earns the refund too, and can
        hide any shortfall. So there a dispatch that seems to lack little is also solved as it is, and cut.
        """
        rise_mw = change_mw.clip(0).sum(axis=0)
        net_mw = np.where(change_mw > 0, change_mw, NETWORK.refund * change_mw).sum(axis=0).clip(0)
        suspect = net_mw.sum() <= 2 * tolerance_mwh and (rise_mw - net_mw).sum() > tolerance_mwh
        if self.redispatcher.exact or not suspect:
            return float(net_mw.sum())
        hours = rise_mw > net_mw
        as_is = self._as_is(dispatch, repair, hours)
        self._cut(as_is, dispatch, tolerance_mwh)
        shed_mw = (self._lost_cost(as_is) - self._lost_cost(repair)[hours]) / self.case.unserved_cost_per_mwh
        return float(shed_mw.clip(net_mw[hours], rise_mw[hours]).sum() + net_mw[~hours].sum())

    def _as_is(self, dispatch: Dispatch, repair: Responses, hours: Bools) -> Responses:
        """These hours with no unit raised, and any lowered for nothing."""
        wanted = [(INTACT, hour) for hour in np.flatnonzero(hours).tolist()]
        return self.redispatcher.solve(self.pool.leeway.at(dispatch), wanted, repair.flows.voltage[:, hours])

    def _lost_cost(self, responses: Responses) -> Floats:
        return lost_load_cost(self.case, responses.shed_mw, responses.imbalance_mva)

    def _solve(self, recourse: Recourse) -> Responses:
        grid, responses = self.grid, self.redispatcher.day(recourse, INTACT, self.around.voltage)
        injected_mw, state = -withdrawn_mva(grid, responses).real, responses.flows.state
        flow_mw = self.case.base_mva * ((grid.s_from - grid.s_to) @ state).real / 2
        whole = responses.lit.all(axis=0)
        self.around = replace(
            self.around,
            voltage=np.where(responses.lit, responses.flows.voltage, np.nan),
            offset_mw=np.where(whole, flow_mw - self._factors.flow_mw(injected_mw), self.around.offset_mw),
        )
        self.surplus = self.surplus.having_lost(injected_mw)
        return responses

    def _cut(self, responses: Responses, dispatch: Dispatch, tolerance_mwh: float) -> None:
        recourse, tolerance = self.pool.leeway.at(dispatch), self._hourly(tolerance_mwh)
        duals = network_duals(self.grid, responses.where(responses.found))
        self.pool.add(duals, recourse, np.full((1, self.case.hours), np.inf), tolerance)
        self.pool.separate(self.pool.estimates(recourse), EVERYONE, tolerance)

    def _ratings(self) -> Cuts:
        """Active power alone must keep a rating. Shedding a MW relieves it by at most the largest factor."""
        case, (side, line, hour) = self.case, np.nonzero(self.around.monitored)
        lines, place = np.unique(line, return_inverse=True)
        factors, sign = self._factors.of_lines(lines), 1 - 2 * side
        at_units = factors[:, case.units.bus] * (abs(factors[:, case.units.bus]) > NETWORK.least_shift_factor)
        # A factor that is left out counts at the output that is best for the line.
        left_out = sign[:, None] * (factors[:, case.units.bus] - at_units)[place]
        relief_mw = np.minimum(*(left_out * mw.T[hour] for mw in output_range_mw(case.units))).sum(axis=1)
        idle_mw = self.around.offset_mw[line, hour] - (factors @ case.buses.load_mw)[place, hour]
        price = case.unserved_cost_per_mwh / abs(factors).max(axis=1, initial=1e-3)[place]
        excess_mw = sign * idle_mw + relief_mw - self._rating_mva[line, hour]
        key = np.flatnonzero(self.around.monitored)
        return Cuts.on_output(key, hour, price, excess_mw, sign[:, None] * at_units[place], case.hours)

    def _hourly(self, tolerance_mwh: float) -> float:
        return self.case.unserved_cost_per_mwh * tolerance_mwh / 2 / self.case.hours
