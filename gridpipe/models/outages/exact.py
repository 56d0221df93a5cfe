"""An outage under the exact AC equations."""

import clarabel
import numpy as np
import scipy.sparse as sp

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.power.case import Outage
from gridpipe.errors import SolveError
from gridpipe.models.outages.damaged import DamagedGrid, Program, Response, Supplies
from gridpipe.models.outages.recourse import Recourse
from gridpipe.models.outages.rows import NetworkRows

MISMATCH_PU = 1e-5
MOST_STEPS = 30


def exact_shed_mw(rows: NetworkRows, recourse: Recourse, outage: Outage) -> Floats:
    """The load that is shed in each hour, in the islands that have a unit. NaN where no solution is found."""
    relaxed = DamagedGrid(rows, outage)
    shed_mw = np.full(rows.grid.case.hours, np.nan)
    for hour in range(len(shed_mw)):
        start = relaxed.solve(recourse, hour)
        grid = ExactGrid(rows, outage, relaxed.watched, recourse.room_mw[:, :, hour].sum(axis=0) > 1e-3)
        if response := grid.settle(recourse, hour, start.state):
            shed, imbalance = relaxed.loads.shortfall(response.delivered_mva[:, None], np.array([hour]))
            if abs(imbalance).max() < 1e-3:
                shed_mw[hour] = shed.sum()
    return shed_mw


class ExactGrid(DamagedGrid):
    def settle(self, recourse: Recourse, hour: int, state: Floats) -> Response | None:
        self.around, self.weight, last = state, 1.0, np.inf
        for _ in range(MOST_STEPS):
            try:
                response = self.solve(recourse, hour)
            except SolveError:
                return None
            moved = abs(response.state - self.around).max() ** 2
            if moved < MISMATCH_PU / 10:
                return response
            self.around, self.weight, last = (
                response.state,
                self.weight * (3 if moved > last / 4 else 1),
                moved,
            )
        return None

    def _kept(self) -> tuple[Bools, Bools]:
        rows, columns = super()._kept()
        rows[self.rows.cones] = False
        return rows, columns

    def _program(
        self, supplies: Supplies, used: Ints, kept_rows: Bools, kept_columns: Bools, limit: Floats
    ) -> Program:
        plain = super()._program(supplies, used, kept_rows, kept_columns, limit)
        grid, x, live, d = self.rows.grid, self.around, kept_rows[self.rows.law], sp.diags_array
        w, drop, turn, current = (m @ x for m in (grid.w_sending, grid.drop, grid.turn, grid.current))
        real, imag, z = grid.product_real @ x, grid.product_imag @ x, grid.pairs.impedance
        size = np.maximum(real**2 + imag**2, 1e-9) * z
        cone = (
            d(current) @ grid.w_sending
            + d(w) @ grid.current
            - d(2 * drop) @ grid.drop
            - d(2 * turn) @ grid.turn
        )
        angle = d(real / size) @ grid.product_imag - d(imag / size) @ grid.product_real
        eye = sp.eye_array(len(self.supplied), format="csr")
        across = d(1 / z) @ (eye[grid.pairs.from_bus] - eye[grid.pairs.to_bus])
        gap = sp.csr_array((2 * live.sum(), len(used)))
        ours = sp.hstack([sp.vstack([cone[live], angle[live]]).tocsc()[:, kept_columns], gap])
        angles = sp.vstack([0 * across[live], -across[live]])
        matrix = sp.block_array([[plain.matrix, None], [ours, angles]], format="csc")
        extra = np.concatenate([(w * current - drop**2 - turn**2)[live], -(np.arctan2(imag, real) / z)[live]])
        weight = np.concatenate([np.full(kept_columns.sum(), self.weight), np.zeros(len(used))])
        cost = plain.cost - weight * np.append(x[kept_columns], np.zeros(len(used)))
        return Program(
            np.append(weight, np.full(eye.shape[0], 1e-6)),
            np.append(cost, np.zeros(eye.shape[0])),
            matrix,
            np.append(plain.limit, extra),
            [*plain.cones, clarabel.ZeroConeT(len(extra))],
        )
