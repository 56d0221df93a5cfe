"""The cone relaxation of AC power flow, for any number of hours at once. Equations (9) to (26)."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.power.case import Lines
from gridpipe.models.power.grid import Grid
from gridpipe.solvers.blocks import Block
from gridpipe.solvers.conic import COST_UNIT
from gridpipe.solvers.terms import Terms, cells, flat, placement, total, variable_at

IMBALANCE_FACTOR = 10.0
"""Power that appears or vanishes at a bus costs this many times the price of unserved load.

No real grid can do that. It keeps every model solvable, and shows where one that needs it has no answer.
"""
ACCURATE_PU = 2e-6


@dataclass(frozen=True)
class LimitPrices:
    """What each limit costs in $, by hour: its price times its size, or for a voltage its band."""

    rating: Floats
    angle: Floats
    v_min: Floats
    v_max: Floats


@dataclass(frozen=True)
class NetworkSolution:
    state: Floats  # see `Grid`
    unserved_mw: Floats  # bus by hour; reactive load is shed in the same proportion
    imbalance_mva: np.ndarray  # complex; what a bus lacks
    price_per_mwh: Floats
    price_per_mvarh: Floats
    cone_price: Floats  # pair by hour: what the cone's surface costs, in $ per unit of `current`
    limit_prices: LimitPrices


class Network:
    """The grid's state in every hour, and the load that it sheds. One serves any number of solves."""

    def __init__(self, grid: Grid) -> None:
        case, buses = grid.case, grid.case.buses
        self.grid = grid
        self.state = cp.Variable((grid.size, case.hours))
        loaded = buses.load_mw > 0
        self._shed = variable_at(loaded)  # per unit
        self._cones, self._voltages = cones(grid, self.state), voltage_limits(grid, self.state)
        shed, most = cells(self._shed, loaded), buses.load_mw.T[loaded.T] / case.base_mva
        limits = [*([shed >= 0, shed <= most] if loaded.any() else []), *self._voltages, *self._cones]
        self.physics = Block(Terms(total(case.unserved_cost_per_mwh * case.base_mva, self._shed), limits))
        self._monitored: Bools | None = None

    def balance(self, p: cp.Expression, q: cp.Expression, *, elastic: bool) -> Terms:
        """The grid carries the units' output (in per unit) to the load. If `elastic`, it may fail to."""
        grid, case, buses = self.grid, self.grid.case, self.grid.case.buses
        shape = buses.load_mw.shape
        price = IMBALANCE_FACTOR * case.unserved_cost_per_mwh * case.base_mva
        self._lack = lack = [variable_at(np.full(shape, elastic), nonneg=True) for _ in range(4)]
        mvar_per_mw = buses.load_mvar / np.where(buses.load_mw > 0, buses.load_mw, np.inf)
        p_in = grid.unit_at_bus @ p + self._shed + lack[0] - lack[1]
        q_in = grid.unit_at_bus @ q + cp.multiply(mvar_per_mw, self._shed) + lack[2] - lack[3]
        self._balance = [
            grid.s_bus.real @ self.state + buses.load_mw / case.base_mva == p_in,
            grid.s_bus.imag @ self.state + buses.load_mvar / case.base_mva == q_in,
        ]
        return Terms(total(price, sum(lack)), self._balance)

    def limits(self, monitored: Bools) -> Block:
        """The ratings and angle limits of the monitored line-hours."""
        if self._monitored is None or (monitored != self._monitored).any():
            grid, self._monitored = self.grid, monitored.copy()
            self._ratings = flow_limits(grid, self.state, ratings_mva(grid.case.lines), monitored)
            self._angles = angle_limits(grid, self.state, monitored)
            self._limits = Block(Terms(0.0, [*self._ratings, *self._angles]))
        return self._limits

    def solution(self) -> NetworkSolution:
        """That of the last solve, which has used the last `balance` and `limits`."""
        base = self.grid.case.base_mva
        lack = [part.value * base for part in self._lack]
        p_price, q_price = (balance.dual_value * COST_UNIT / base for balance in self._balance)
        imbalance = lack[0] - lack[1] + 1j * (lack[2] - lack[3])
        state, shed_mw = self.state.value, self._shed.value.clip(0) * base
        return NetworkSolution(
            state, shed_mw, imbalance, p_price, q_price, self._cone_price(), self._limit_prices()
        )

    def is_accurate(self) -> bool:
        """Whether the solution balances, also when flows are worked out again from its voltages."""
        grid = self.grid
        unlawful = grid.voltage_law @ self.state.value / grid.pairs.impedance[:, None]
        errors = [unlawful, *(balance.violation() for balance in self._balance)]
        return all(np.abs(error).max(initial=0.0) <= ACCURATE_PU for error in errors)

    def would_give_way(self) -> bool:
        """Whether any bus pays more to balance than an imbalance would cost."""
        case = self.grid.case
        dearest = max(abs(balance.dual_value).max() for balance in self._balance) * COST_UNIT / case.base_mva
        return bool(dearest > IMBALANCE_FACTOR * case.unserved_cost_per_mwh)

    def _limit_prices(self) -> LimitPrices:
        case, monitored = self.grid.case, self._monitored
        assert monitored is not None
        rating_mva = ratings_mva(case.lines)
        rating, angle = np.zeros((2, *monitored.shape))
        for limit in self._ratings:
            line, hour = np.nonzero(monitored & np.isfinite(rating_mva))
            price = limit.dual_value[0].reshape(2, -1).sum(axis=0)
            rating[line, hour] = price * rating_mva[line, hour] / case.base_mva
        for limit in self._angles:
            line = angle_excess(self.grid)[1]
            row, hour = np.nonzero(monitored[line])
            size_rad = np.minimum(case.lines.angle_max_rad, -case.lines.angle_min_rad)[line[row]]
            np.add.at(angle, (line[row], hour), limit.dual_value * abs(size_rad))
        band = np.maximum(case.buses.v_max_pu**2 - case.buses.v_min_pu**2, 0.1)[:, None]
        v_min, v_max = (band * limit.dual_value for limit in self._voltages)
        return LimitPrices(*(COST_UNIT * price for price in (rating, angle, v_min, v_max)))

    def _cone_price(self) -> Floats:
        shape = (len(self.grid.pairs.tap), self.grid.case.hours)
        if not self._cones:
            return np.zeros(shape)
        radius, sides = self._cones[-1].dual_value
        price = COST_UNIT * (radius.ravel() - sides.reshape(3, -1)[2]).reshape(shape, order="F")
        return price / self.grid.flow_scale[:, None] ** 2


def ratings_mva(lines: Lines, *, emergency: bool = False) -> Floats:
    """Line by hour."""
    if emergency:
        return lines.emergency_rating_mva[:, None] * lines.emergency_rating_share
    return lines.rating_mva[:, None] * lines.rating_share


def voltage_limits(grid: Grid, state: cp.Expression) -> list[cp.Constraint]:
    buses, w = grid.case.buses, grid.w @ state
    return [w >= buses.v_min_pu[:, None] ** 2, w <= buses.v_max_pu[:, None] ** 2]


def cones(grid: Grid, state: cp.Expression) -> list[cp.Constraint]:
    """`|V_i conj(V_j)|² = w_i w_j`, relaxed to an inequality."""
    if not len(grid.pairs.tap):
        return []
    radius, *sides = (flat(part @ state) for part in grid.cone)
    return [grid.voltage_law @ state == 0, cp.SOC(radius, cp.vstack(sides))]


def flow_limits(
    grid: Grid, state: cp.Expression, rating_mva: Floats, monitored: Bools
) -> list[cp.Constraint]:
    """Apparent power at both ends of the monitored line-hours stays within the rating."""
    line, hour = np.nonzero(monitored & np.isfinite(rating_mva))
    if not len(line):
        return []
    ends = sp.vstack([_at_hours(end[line], hour, monitored.shape[1]) for end in (grid.s_from, grid.s_to)])
    limit = np.tile(rating_mva[line, hour] / grid.case.base_mva, 2)
    return [cp.SOC(cp.Constant(limit), cp.vstack([ends.real @ flat(state), ends.imag @ flat(state)]))]


def angle_limits(grid: Grid, state: cp.Expression, monitored: Bools) -> list[cp.Constraint]:
    """The voltage product of each monitored line-hour lies in the wedge between its angle limits."""
    rows, line = angle_excess(grid)
    row, hour = np.nonzero(monitored[line])
    return [_at_hours(rows[row], hour, monitored.shape[1]) @ flat(state) <= 0] if len(row) else []


def angle_excess(grid: Grid) -> tuple[sp.csr_array, np.ndarray]:
    """Rows that are positive in a state that breaks an angle limit, and the line of each row."""
    lines, pairs = grid.case.lines, grid.pairs
    limit = np.concatenate([lines.angle_max_rad, -lines.angle_min_rad])
    side = np.concatenate([pairs.line_sign, -pairs.line_sign])
    (kept,) = np.nonzero(limit < np.pi / 2)
    line = kept % max(len(lines.names), 1)
    pair = placement(pairs.of_line[line], len(pairs.tap)).T
    imag = sp.diags_array(side[kept] * np.cos(limit[kept])) @ pair @ grid.product_imag
    real = sp.diags_array(np.sin(limit[kept])) @ pair @ grid.product_real
    return sp.csr_array(imag - real), line


def loading(grid: Grid, state: Floats) -> Floats:
    """Line by hour: 1 at the rating or at an angle limit, whichever is nearer."""
    lines, pairs = grid.case.lines, grid.pairs
    angle = np.arctan2(grid.product_imag @ state, grid.product_real @ state)
    angle = angle[pairs.of_line] * pairs.line_sign[:, None]
    high, low = (
        np.where(limit < np.pi / 2, limit, np.inf)[:, None]
        for limit in (lines.angle_max_rad, -lines.angle_min_rad)
    )
    return np.maximum(
        grid.flow_mva(state) / ratings_mva(lines), 1 + 2 * np.maximum(angle - high, -angle - low)
    )


def _at_hours(rows: sp.csr_array, hour: np.ndarray, hours: int) -> sp.csr_array:
    """Rows that act on one state, each moved to act on its hour of a flattened array of states."""
    entries = rows.tocoo()
    columns = entries.col + hour[entries.row] * rows.shape[1]
    return sp.csr_array((entries.data, (entries.row, columns)), shape=(rows.shape[0], rows.shape[1] * hours))
