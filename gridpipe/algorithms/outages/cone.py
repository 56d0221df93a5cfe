"""The cone relaxation of single hours, handed to Clarabel one by one."""

import numpy as np
import scipy.sparse as sp

from gridpipe.algorithms.tuning import MONITORING
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.errors import SolveError
from gridpipe.models.outages.rows import NetworkRows
from gridpipe.models.outages.snapshots import IMBALANCES, Flows, Snapshots
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.network import IMBALANCE_FACTOR
from gridpipe.solvers.conic import COST_UNIT, minimise_boxed


class ConeSolver:
    """An island that is cut off may go dark, so only the main grid keeps its lowest voltages.

    Ratings and imbalance double the size of a problem and seldom matter, so each is added when a solution
    shows that it does.
    """

    def __init__(self, grid: Grid) -> None:
        self.case, self.rows = grid.case, NetworkRows(grid)

    def solve(self, snapshots: Snapshots) -> Flows:
        found, monitored = [], np.zeros(len(snapshots.closed), dtype=bool)
        for column in range(snapshots.lit.shape[1]):
            one = snapshots.where(slice(column, column + 1))
            while True:
                flows = self._balanced(one, monitored)
                loading = (self.rows.grid.flow_mva(flows.state) * one.closed / one.rating_mva)[:, 0]
                if (loading[~monitored] <= 1).all():
                    break
                monitored = monitored | (loading > MONITORING.near_limit)
            found.append(flows)
        return Flows.joined(found)

    def _balanced(self, one: Snapshots, monitored: Bools) -> Flows:
        flows = self._solve(one, monitored, elastic=one.cut_off[:, 0])
        dearest = 1.000001 * IMBALANCE_FACTOR * self.case.unserved_cost_per_mwh
        if flows is None or abs(flows.price.view(float)).max() > dearest:
            flows = self._solve(one, monitored, elastic=one.lit[:, 0])
        if flows is None:
            raise SolveError("Clarabel could not solve an hour of the grid, even on its safest settings.")
        return flows

    def _solve(self, one: Snapshots, monitored: Bools, elastic: Bools) -> Flows | None:
        case, rows, lit, base = self.case, self.rows, one.lit[:, 0], self.case.base_mva
        part = rows.part(lit, one.closed[:, 0], monitored, angle_limits=one.angle_limits)
        (used,), (unbalanced,) = np.nonzero(one.supply_mva[:, 0]), np.nonzero(elastic)
        size, extra = abs(one.supply_mva[used, 0]), len(IMBALANCES) * len(unbalanced)
        bus = np.concatenate(
            [np.array(one.supply_bus, dtype=int)[used], np.tile(unbalanced, len(IMBALANCES))]
        )
        direction = np.concatenate([one.supply_mva[used, 0] / size, IMBALANCES.repeat(len(unbalanced))])
        price = np.append(
            one.supply_cost[used, 0] / size, [IMBALANCE_FACTOR * case.unserved_cost_per_mwh] * extra
        )

        grid, width, balance = part.matrix, part.matrix.shape[1], (np.cumsum(lit) - 1)[bus]
        (linked,) = np.nonzero(one.far_mw[:, 0])
        far = np.searchsorted(used, np.array(one.far_supply, dtype=int)[linked])
        far_balance = (np.cumsum(lit) - 1)[np.array(one.far_bus, dtype=int)[linked]]
        value = np.concatenate(
            [grid.data, -direction.real, -direction.imag, -one.far_mw[linked, 0] / size[far]]
        )
        row = np.concatenate([grid.row, balance, balance + lit.sum(), far_balance])
        column = np.concatenate([grid.col, np.tile(width + np.arange(len(bus)), 2), width + far])
        kept = value != 0
        matrix = sp.coo_array((value[kept], (row[kept], column[kept])), (grid.shape[0], width + len(bus)))
        limit = rows.limit(one.rating_mva)[:, 0]
        limit[rows.balance] = -np.concatenate([one.need_mva.real, one.need_mva.imag])[:, 0] / base
        limit[rows.lowest][one.cut_off[:, 0]] = 0.0
        cost = np.append(np.zeros(width), price * base / COST_UNIT)
        most = np.append(size / base, [np.inf] * extra)
        state, dual, taken = np.zeros(len(part.columns)), np.zeros(rows.count), np.zeros(0)
        if lit.any():
            if (found := minimise_boxed(cost, matrix, limit[part.rows], part.cones, most)) is None:
                return None
            state[part.columns] = found[0][:width]
            dual[part.rows] = COST_UNIT * found[1]
            taken = found[0][width:]

        share, imbalance = np.zeros(len(one.supply_bus)), np.zeros(len(lit), complex)
        share[used] = (base * taken[: len(used)] / size).clip(0.0, 1.0)
        np.add.at(imbalance, bus[len(used) :], (base * taken * direction)[len(used) :])
        active, reactive = dual[rows.balance].reshape(2, -1) / base
        return Flows(
            solved=np.ones(1, dtype=bool),
            optimal=np.ones(1, dtype=bool),
            share=share[:, None],
            imbalance_mva=imbalance[:, None],
            price=(active + 1j * reactive)[:, None],
            state=state[:, None],
            voltage=np.full((len(lit), 1), np.nan + 0j),
            limit_price=self._limit_price(dual, limit)[:, None],
        )

    def _limit_price(self, dual: Floats, limit: Floats) -> Floats:
        rows, buses = self.rows, self.case.buses
        band = np.maximum(buses.v_max_pu**2 - buses.v_min_pu**2, 0.1)
        rating = (dual * limit)[rows.flows][::3].reshape(2, -1).sum(axis=0)
        return np.concatenate([rating, band * dual[rows.lowest], band * dual[rows.highest]])
