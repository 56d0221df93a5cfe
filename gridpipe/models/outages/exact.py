"""The least load that an outage sheds under the exact AC equations.

Each step writes the grid's state as a linear function of the changes in voltage, and finds the smallest
change that meets every limit with the least shed load. Where no limit binds, that is Newton's method.
"""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import scipy.sparse as sp

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.power.case import Outage
from gridpipe.errors import SolveError
from gridpipe.models.outages.damaged import DamagedGrid, Response
from gridpipe.models.outages.program import Program
from gridpipe.models.outages.recourse import Recourse
from gridpipe.models.outages.rows import NetworkRows, Part
from gridpipe.models.outages.supplies import NO_ROOM_MW, Supplies
from gridpipe.models.power.grid import Grid
from gridpipe.solvers.conic import COST_UNIT, SOLVED, new_solver

MISMATCH_PU = 1e-6
FREE_STEPS, MOST_STEPS = 15, 35
"""After the free steps the damping only grows, which forces an end."""
FIRST_DAMPING = 0.03
"""The weight on the square of a step, as a share of the cost of shedding 1 p.u."""


@dataclass(frozen=True)
class ExactHour:
    voltage: np.ndarray  # complex, in p.u.; 0 in an island that is dark
    output_mva: np.ndarray  # complex, for each unit
    shed_mw: Floats  # at each bus of the islands that have a unit


def solve_exactly(rows: NetworkRows, recourse: Recourse, outage: Outage) -> list[ExactHour | None]:
    """Each hour's answer, or None where none is found. An island that cannot hold its voltages goes dark."""
    case, whole = rows.grid.case, DamagedGrid(rows, outage)
    free = replace(recourse, cost_per_mwh=np.zeros_like(recourse.cost_per_mwh))
    grids: dict[bytes, ExactGrid] = {}  # by their dark buses; one that fails is dropped with its voltages

    def solve(hour: int, dark: Bools) -> ExactHour | None:
        dark_mw = whole.loads.sheddable_mw[:, hour] * dark
        if dark.all():
            return ExactHour(np.zeros(len(dark), complex), np.zeros(len(case.units.bus), complex), dark_mw)
        grid = grids.pop(dark.tobytes(), None) or ExactGrid(rows, outage, dark)
        try:
            found, unbalanced = grid.settle(free, hour)
        except SolveError:
            return None
        if not unbalanced.any():
            grids[dark.tobytes()] = grid
            return replace(found, shed_mw=found.shed_mw + dark_mw)
        failing = np.isin(whole.island, whole.island[unbalanced & whole.cut_off])
        return solve(hour, dark | failing) if failing.any() else None

    running = (recourse.room_mw > NO_ROOM_MW).any(axis=0)
    lit = (whole.island[case.units.bus[units]] for units in np.transpose(running))
    return [solve(hour, ~np.isin(whole.island, islands)) for hour, islands in enumerate(lit)]


class Point:
    """The voltages at which the equations are linearised, and the weight on a step away from them."""

    def __init__(self, buses: int) -> None:
        self.w, self.angle, self.damping = np.ones(buses), np.zeros(buses), 0.0

    @property
    def voltage(self) -> np.ndarray:
        return np.sqrt(self.w) * np.exp(1j * self.angle)

    def move(self, step: Floats) -> None:
        self.w, self.angle = (self.w + step[: len(self.w)]).clip(1e-4), self.angle + step[len(self.w) :]


class Step(Program):
    """The program with its state tied to a change of voltages, which is left in `change`."""

    change: Floats

    def __init__(self, rows: NetworkRows, part: Part, supplies: Supplies, point: Point) -> None:
        super().__init__(rows, part, supplies)
        self.point = point
        self._balances = self._matrix[: part.rows[rows.balance].sum(), : self.width]

    def mismatch_pu(self, state: Floats) -> Floats:
        """At each supplied bus, between the flows of this state and those that the point's voltages cause."""
        error = exact_state(self.rows.grid, self.point.voltage) - state
        return abs(self._balances @ error[self.part.columns]).reshape(2, -1).max(axis=0)

    def _optimum(self, limit: Floats, settings: dict[str, Any]) -> tuple[Floats, Floats] | None:
        grid, columns, point = self.rows.grid, self.part.columns, self.point
        count, size = len(self.supplies.bus), 2 * len(point.w)
        start = np.concatenate([exact_state(grid, point.voltage)[columns], np.zeros(count)])
        slope = _slopes(grid, point.voltage)[columns]
        to_x = sp.block_diag([slope, sp.eye_array(count)], format="csc")
        squares = sp.csc_array(sp.triu(point.damping * slope.T @ slope + 1e-6 * sp.eye_array(size)))
        squares.resize((size + count, size + count))
        matrix, rest = self._matrix @ to_x, limit - self._matrix @ start
        answer = new_solver(squares, self._cost @ to_x, matrix, rest, self._cones, settings).solve()
        if answer.status not in SOLVED:
            return None
        self.change = np.array(answer.x)[:size]
        return start + to_x @ np.array(answer.x), np.array(answer.z)


class ExactGrid(DamagedGrid):
    """Each hour starts from the voltages of the one before."""

    def __init__(self, rows: NetworkRows, outage: Outage, dark: Bools) -> None:
        super().__init__(rows, outage, dark=dark)
        self._point = Point(len(dark))

    def settle(self, recourse: Recourse, hour: int) -> tuple[ExactHour, Bools]:
        """The last step's answer, and the buses at which it does not balance."""
        response, mismatch_pu = self._iterate(recourse, hour)
        shed_mw, imbalance = self.loads.shortfall(response.delivered_mva[:, None], np.array([hour]))
        unbalanced = abs(imbalance[:, 0]) > MISMATCH_PU * self.case.base_mva
        unbalanced[self.supplied] |= mismatch_pu >= MISMATCH_PU
        output_mva = response.output_mva * self.supplied[self.case.units.bus]
        return ExactHour(self._point.voltage * self.supplied, output_mva, shed_mw[:, 0]), unbalanced

    def _iterate(self, recourse: Recourse, hour: int) -> tuple[Response, Floats]:
        """Steps that go on in one direction are damped less, and steps that turn back are damped more."""
        point, last = self._point, np.zeros(2 * len(self.supplied))
        point.damping = FIRST_DAMPING * self.case.unserved_cost_per_mwh * self.case.base_mva / COST_UNIT
        for count in range(MOST_STEPS):
            response, step = self.solve(recourse, hour), cast(Step, self._program(recourse))
            point.move(step.change)
            if (mismatch_pu := step.mismatch_pu(response.state)).max() < MISMATCH_PU:
                break
            point.damping *= 4.0 if step.change @ last < 0 or count >= FREE_STEPS else 0.5
            last = step.change
        return response, mismatch_pu

    def _new_program(self, supplies: Supplies) -> Program:
        nowhere = np.zeros_like(self.supplied)
        part = self.rows.part(self.supplied, self.lines, self.watched, floating=nowhere, relaxed=False)
        return Step(self.rows, part, supplies, self._point)


def exact_state(grid: Grid, voltage: np.ndarray) -> Floats:
    sending, across = _ends(grid, voltage[grid.pairs.from_bus], voltage[grid.pairs.to_bus])
    flow = sending * across.conj()
    return np.concatenate([abs(voltage) ** 2, flow.real, -flow.imag, abs(across) ** 2])


def _ends(grid: Grid, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's `U` and `(U − V_j) / z`, as in `Grid`."""
    sending = first / grid.pairs.tap
    return sending, (sending - second) / grid.pairs.impedance


def _slopes(grid: Grid, voltage: np.ndarray) -> sp.csr_array:
    """The derivative of the state by each bus's `w` and then by each bus's angle."""
    first, second, buses = grid.pairs.from_bus, grid.pairs.to_bus, len(voltage)
    sending, across = _ends(grid, voltage[first], voltage[second])
    moved, still = np.array([0.5 / voltage.conj(), 1j * voltage]), np.zeros((2, len(first)))
    d_sending, d_across = _ends(
        grid, np.vstack([moved[:, first], still]), np.vstack([still, moved[:, second]])
    )
    d_flow = d_sending * across.conj() + sending * d_across.conj()
    value = np.hstack([d_flow.real, -d_flow.imag, 2 * (across.conj() * d_across).real])
    column = np.tile([first, buses + first, second, buses + second], 3)
    row = np.broadcast_to(np.arange(value.shape[1]), value.shape)
    flows = sp.csr_array((value.ravel(), (row.ravel(), column.ravel())), (value.shape[1], 2 * buses))
    return sp.vstack([sp.eye_array(buses, 2 * buses, format="csr"), flows], format="csr")
