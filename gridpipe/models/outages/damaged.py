"""The cheapest way through one hour on a grid that has lost some lines."""

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.power.case import Outage
from gridpipe.errors import SolveError
from gridpipe.models.outages import topology
from gridpipe.models.outages.recourse import DIRECTION, Loads, Recourse, imbalance_cost_per_mwh
from gridpipe.models.outages.rows import NetworkRows
from gridpipe.models.solvers import CLARABEL_ALWAYS, CLARABEL_ATTEMPTS, COST_UNIT

NO_ROOM_MW = 1e-6
NEAR_LIMIT = 0.85
"""A line's rating enters the model once the line has been loaded this far."""
ACCURACY = {"tol_gap_abs": 1e-6, "tol_gap_rel": 1e-7, "verbose": False}
SOLVED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)


@dataclass(frozen=True)
class Response:
    """A solved hour. The grid's limits are the same in every hour, so both halves say something of all."""

    state: Floats  # see `Grid`
    output_mva: np.ndarray  # complex, for each unit
    delivered_mva: np.ndarray  # complex, to each bus's load
    flow_mva: Floats  # at the busier end of each line
    price: np.ndarray  # complex, in $/MWh at each bus
    rent: float  # the most that any state of the grid earns by buying and selling at these prices, in $


@dataclass(frozen=True)
class Supplies:
    """Everything that can add power at a bus: units' moves, shed load and imbalance. One column each."""

    bus: Ints
    direction: np.ndarray
    room_mw: Floats
    cost_per_mwh: Floats


@dataclass(frozen=True)
class Program:
    """Minimise `x @ diag(squares) @ x / 2 + cost @ x` with `limit − matrix @ x` in the cones."""

    squares: Floats
    cost: Floats
    matrix: sp.csc_array
    limit: Floats
    cones: list[Any]

    def solve(self, settings: dict[str, Any]) -> Any:
        chosen = clarabel.DefaultSettings()
        for name, value in (CLARABEL_ALWAYS | ACCURACY | settings).items():
            setattr(chosen, name, value)
        (at,) = np.nonzero(self.squares)
        starts = np.searchsorted(at, np.arange(len(self.cost) + 1))
        squares = sp.csc_array((self.squares[at], at, starts), (len(self.cost),) * 2)
        return clarabel.DefaultSolver(squares, self.cost, self.matrix, self.limit, self.cones, chosen).solve()


class DamagedGrid:
    """An island without a unit is left out, load and all. One with a unit may go dark, so only the main grid
    keeps its lowest voltages.

    Ratings and imbalance double the size of the problem and seldom matter, so each is added when a solution
    shows that it does.
    """

    def __init__(
        self, rows: NetworkRows, outage: Outage, watched: Bools | None = None, running: Bools | None = None
    ) -> None:
        self.rows, self.outage = rows, outage
        self.watched = rows.unwatched if watched is None else watched
        self.case = case = rows.grid.case
        island = topology.islands(case, outage)
        self.supplied = np.isin(
            island, island[case.units.bus if running is None else case.units.bus[running]]
        )
        self.lines = topology.in_service(case, outage) & self.supplied[case.lines.from_bus]
        self.loads = Loads(case, self.supplied)
        self._unbalanced = topology.cut_off(case, island, rows.island) & self.supplied
        self._limit = rows.limit.copy()
        self._limit[rows.lowest][self._unbalanced] = 0.0

    def solve(self, recourse: Recourse, hour: int) -> Response:
        rating = self.case.lines.emergency_rating_mva
        while True:
            response = self._balanced(recourse, hour)
            overloaded = (response.flow_mva > rating) & ~self.watched
            if not overloaded.any():
                return response
            self.watched = self.watched | (response.flow_mva > NEAR_LIMIT * rating)

    def _balanced(self, recourse: Recourse, hour: int) -> Response:
        if (self.supplied & ~self._unbalanced).any():
            response = self._attempt(recourse, hour, CLARABEL_ATTEMPTS[0])
            if response and abs(response.price.view(float)).max() <= 1.000001 * imbalance_cost_per_mwh(
                self.case
            ):
                return response
            self._unbalanced = self.supplied
        for settings in CLARABEL_ATTEMPTS:
            if response := self._attempt(recourse, hour, settings):
                return response
        lines = ", ".join(self.case.lines.names[line] for line in self.outage)
        raise SolveError(
            f"Clarabel could not solve hour {hour + 1} without {lines}, even on its safest settings."
        )

    def _attempt(self, recourse: Recourse, hour: int, settings: dict[str, Any]) -> Response | None:
        case, rows = self.case, self.rows
        supplies = supplies_of(recourse, self.loads, hour, self._unbalanced)
        used = np.flatnonzero(supplies.room_mw > NO_ROOM_MW)
        kept_rows, kept_columns = self._kept()
        need = need_mva(recourse, self.loads, hour) / case.base_mva
        limit = self._limit.copy()
        limit[rows.balance] = -np.concatenate([need.real, need.imag])
        answer = self._program(supplies, used, kept_rows, kept_columns, limit).solve(settings)
        if answer.status not in SOLVED:
            return None
        state, amount_mw, dual = (
            np.zeros(len(kept_columns)),
            np.zeros(len(supplies.bus)),
            np.zeros(len(limit)),
        )
        state[kept_columns], amounts = np.split(
            np.array(answer.x), kept_columns.sum() + np.array([0, len(used)])
        )[:2]
        amount_mw[used] = (amounts * case.base_mva).clip(0.0, supplies.room_mw[used])
        dual[kept_rows] = np.array(answer.z)[: kept_rows.sum()] * COST_UNIT
        return self._response(recourse, hour, state, amount_mw * supplies.direction, dual)

    def _kept(self) -> tuple[Bools, Bools]:
        return self.rows.kept(self.supplied, self.lines, self.watched)

    def _program(
        self, supplies: Supplies, used: Ints, kept_rows: Bools, kept_columns: Bools, limit: Floats
    ) -> Program:
        """The supplies' columns and their bounds follow the grid's."""
        rows, entries, base = self.rows, self.rows.entries, self.case.base_mva
        row_at, column_at = np.cumsum(kept_rows) - 1, np.cumsum(kept_columns) - 1
        height, width = row_at[-1] + 1, column_at[-1] + 1
        alive = kept_rows[entries.row] & np.append(self.lines, True)[entries.line]
        bus, direction, room = supplies.bus[used], supplies.direction[used], supplies.room_mw[used] / base
        own, (capped,) = width + np.arange(len(used)), np.nonzero(np.isfinite(room))
        bounds = len(used) + len(capped)
        row = [
            row_at[entries.row[alive]],
            row_at[bus],
            row_at[len(self.supplied) + bus],
            height + np.arange(bounds),
        ]
        column = [column_at[entries.column[alive]], own, own, own, own[capped]]
        value = [
            entries.value[alive],
            -direction.real,
            -direction.imag,
            -np.ones(len(used)),
            np.ones(len(capped)),
        ]
        shape = (height + bounds, width + len(used))
        matrix = sp.csc_array((np.concatenate(value), (np.concatenate(row), np.concatenate(column))), shape)
        matrix.eliminate_zeros()
        cones = [
            clarabel.ZeroConeT(int(kept_rows[: rows.law.stop].sum())),
            clarabel.NonnegativeConeT(2 * int(self.supplied.sum())),
            *[clarabel.SecondOrderConeT(4)] * int(kept_rows[rows.cones].sum() // 4),
            *[clarabel.SecondOrderConeT(3)] * int(kept_rows[rows.flows].sum() // 3),
            clarabel.NonnegativeConeT(bounds),
        ]
        cost = np.concatenate([np.zeros(width), supplies.cost_per_mwh[used] * base / COST_UNIT])
        limit = np.concatenate([limit[kept_rows], np.zeros(len(used)), room[capped]])
        return Program(np.zeros_like(cost), cost, matrix, limit, cones)

    def _response(
        self, recourse: Recourse, hour: int, state: Floats, added: np.ndarray, dual: Floats
    ) -> Response:
        base, buses = self.case.base_mva, len(self.supplied)
        moves, relief = np.split(added, [recourse.cost_per_mwh.size])
        output = recourse.start_mva[:, hour] + moves.reshape(len(DIRECTION), -1).sum(axis=0)
        delivered = self.loads.mva[:, hour] - relief.reshape(-1, buses).sum(axis=0)
        flow = base * abs(self.rows.ends @ state).reshape(2, -1).max(axis=0) * self.lines
        price = (dual[:buses] + 1j * dual[buses : 2 * buses]) / base
        return Response(state, output, delivered, flow, price, float(self._limit @ dual))


def supplies_of(recourse: Recourse, loads: Loads, hour: int, unbalanced: Bools) -> Supplies:
    case, buses = loads.case, len(unbalanced)
    return Supplies(
        np.concatenate([np.tile(case.units.bus, len(DIRECTION)), np.tile(np.arange(buses), 5)]),
        np.concatenate(
            [
                DIRECTION.repeat(len(case.units.bus)),
                loads.shed_direction[:, hour],
                np.repeat([1, -1, 1j, -1j], buses),
            ]
        ),
        np.concatenate(
            [
                recourse.room_mw[:, :, hour].ravel(),
                loads.sheddable_mw[:, hour],
                np.tile(np.where(unbalanced, np.inf, 0.0), 4),
            ]
        ),
        np.concatenate(
            [
                recourse.cost_per_mwh.ravel(),
                np.repeat([case.unserved_cost_per_mwh, imbalance_cost_per_mwh(case)], [buses, 4 * buses]),
            ]
        ),
    )


def need_mva(recourse: Recourse, loads: Loads, hour: int) -> np.ndarray:
    """What each bus lacks before anything moves."""
    need = loads.mva[:, hour].copy()
    np.subtract.at(need, loads.case.units.bus, recourse.start_mva[:, hour])
    return need
