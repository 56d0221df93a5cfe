"""One hour of a damaged grid, handed to Clarabel directly."""

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from gridpipe.cases.arrays import Floats
from gridpipe.models.outages.rows import NetworkRows, Part
from gridpipe.models.outages.supplies import Supplies
from gridpipe.solvers.conic import AS_SCALED, CLARABEL_ATTEMPTS, COST_UNIT, SOLVED, new_solver

ACCURACY = {"tol_gap_abs": 1e-6, "tol_gap_rel": 1e-7, "presolve_enable": False}
FASTEST = AS_SCALED | ACCURACY
"""Without Clarabel's scaling, an hour's answer also does not depend on the hours before."""
ATTEMPTS = (FASTEST, *(settings | ACCURACY for settings in CLARABEL_ATTEMPTS[1:]))
BALANCED_PU = 2e-6


@dataclass(frozen=True)
class Solution:
    state: Floats  # see `Grid`
    added_mva: np.ndarray  # complex, by each supply
    dual: Floats  # in $, for each of the `NetworkRows`


class Program:
    """Minimises `cost @ x` with `limit − matrix @ x` in the cones, where `x` is the state and the supplies.

    The matrix has the same pattern in every hour, so the solver analyses it once, which saves a third of
    the time. A supply without room keeps its place as a column of zeros.
    """

    def __init__(self, rows: NetworkRows, part: Part, supplies: Supplies) -> None:
        self.rows, self.part, self.supplies = rows, part, supplies
        self.base = rows.grid.case.base_mva
        self.height, self.width = int(part.rows.sum()), int(part.columns.sum())
        self._capped = np.isfinite(supplies.room_mw[:, 0])
        self._cost = np.concatenate([np.zeros(self.width), supplies.cost_per_mwh * self.base / COST_UNIT])
        self._cones = [*part.cones, clarabel.NonnegativeConeT(len(supplies.bus) + int(self._capped.sum()))]
        self._arrange()
        self._solver: Any = None

    def solve(self, hour: int, settings: dict[str, Any]) -> Solution | None:
        room_mw, direction = self.supplies.room_mw[:, hour], self.supplies.direction[:, hour]
        taken = -direction * (room_mw > 0)
        values = np.concatenate([taken.real[self._active], taken.imag[self._reactive]])
        self._matrix.data[self._varying] = values
        need, limit = self.supplies.need_mva[:, hour] / self.base, self.part.limit.copy()
        limit[self.rows.balance] = -np.concatenate([need.real, need.imag])
        caps = np.where(room_mw > 0, room_mw / self.base, 1.0)[self._capped]
        found = self._optimum(np.concatenate([limit[self.part.rows], np.zeros(len(room_mw)), caps]), settings)
        if found is None:
            return None
        x, multipliers = found
        state, dual = np.zeros(len(self.part.columns)), np.zeros(len(limit))
        state[self.part.columns], dual[self.part.rows] = x[: self.width], multipliers[: self.height]
        return Solution(state, direction * (x[self.width :] * self.base).clip(0.0, room_mw), dual * COST_UNIT)

    def _optimum(self, limit: Floats, settings: dict[str, Any]) -> tuple[Floats, Floats] | None:
        if settings is FASTEST and self._solver is not None:
            solver = self._solver
            solver.update(A=self._matrix.data.tolist(), b=limit.tolist())
        else:
            no_squares = sp.csc_array((len(self._cost), len(self._cost)))
            solver = new_solver(no_squares, self._cost, self._matrix, limit, self._cones, settings)
            self._solver = solver if settings is FASTEST else self._solver
        answer = solver.solve()
        if answer.status not in SOLVED:
            return None
        x = np.array(answer.x)
        unbalanced = abs(self._matrix @ x - limit)[: self._cones[0].dim].max(initial=0.0)
        return (x, np.array(answer.z)) if unbalanced <= BALANCED_PU or settings is ATTEMPTS[-1] else None

    def _arrange(self) -> None:
        """The supplies' columns follow the grid's, and their bounds follow its rows."""
        part, supplies, entries = self.part, self.supplies, self.rows.entries
        row_at, column_at = np.cumsum(part.rows) - 1, np.cumsum(part.columns) - 1
        alive = part.rows[entries.row] & np.append(part.lines, True)[entries.line]
        self._active, self._reactive = (
            supplies.direction.real.any(axis=1),
            supplies.direction.imag.any(axis=1),
        )
        own, buses = self.width + np.arange(len(supplies.bus)), len(supplies.need_mva)
        balances = np.concatenate([supplies.bus[self._active], buses + supplies.bus[self._reactive]])
        bounded = np.concatenate([own, own[self._capped]])
        row = np.concatenate(
            [row_at[entries.row[alive]], row_at[balances], self.height + np.arange(len(bounded))]
        )
        column = np.concatenate(
            [column_at[entries.column[alive]], own[self._active], own[self._reactive], bounded]
        )
        signs = np.repeat([0.0, -1.0, 1.0], [len(balances), len(own), len(bounded) - len(own)])
        height, width = self.height + len(bounded), len(self._cost)
        cells, place = np.unique(column * height + row, return_inverse=True)
        data = np.bincount(place, np.concatenate([entries.value[alive], signs]))
        starts = np.searchsorted(cells, height * np.arange(width + 1))
        self._matrix = sp.csc_array((data, cells % height, starts), (height, width))
        self._varying = place[alive.sum() :][: len(balances)]
