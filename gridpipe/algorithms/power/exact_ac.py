"""From the cone relaxation to exact AC power flow, by a sequence of convex solves.

A state of the relaxation is a real power flow if each pair lies on the surface of its cone, and the pairs'
angles add up to zero around every loop. The angles become linearised equations. The distance from the
surface is concave, so its tangent lies above it, and a penalty on that tangent draws a pair to the surface.
"""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from gridpipe.algorithms.tuning import EXACT_AC as TUNING
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.network import IMBALANCE_FACTOR, NetworkSolution
from gridpipe.solvers.terms import Terms, placement, total

TOLERANCE_PU = 1e-5
"""A plan with a larger error at any bus has no power flow."""


@dataclass(frozen=True)
class AcPoint:
    around: Floats  # a state for each hour
    penalty: Floats  # pair by hour, in $/MVAh
    damping: Floats  # for each hour, in $ per squared change of `w`
    angle_rad: Floats
    mismatch_pu: Floats  # bus by hour
    steps: int = 0  # since the last exact one


class AcLinearisation:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        pairs, buses, hours = grid.pairs, len(grid.case.buses.names), grid.case.hours
        ends = sp.csr_array((placement(pairs.from_bus, buses) - placement(pairs.to_bus, buses)).T)
        _, island = connected_components(ends.T @ ends, directed=False)
        self._free = np.setdiff1d(np.arange(buses), np.unique(island, return_index=True)[1])
        self._across = sp.csr_array(sp.diags_array(1 / pairs.impedance) @ ends[:, self._free])
        self._fit = splu(sp.csc_array(ends[:, self._free].T @ self._across)) if len(self._free) else None
        flat = grid.w.T @ np.ones((buses, hours))
        penalty = np.full((len(pairs.tap), hours), TUNING.least_penalty)
        unknown = np.full((buses, hours), np.inf)
        self.state = AcPoint(flat, penalty, np.zeros(hours), np.zeros((buses, hours)), unknown)

    @property
    def angle_rad(self) -> Floats:
        return self.state.angle_rad

    @property
    def mismatch_pu(self) -> Floats:
        """How far the last state was from a power flow, bus by hour."""
        return self.state.mismatch_pu

    def _loop_equations(self, state: cp.Expression) -> Terms:
        if self._fit is None:
            return Terms()
        grid, around, z = self.grid, self.state.around, self.grid.pairs.impedance[:, None]
        ends = grid.w[grid.pairs.from_bus], grid.w[grid.pairs.to_bus]
        across, size = self._across_pairs(around)
        slope = 1 / (z * np.maximum(np.cos(across), 0.2))
        turned = cp.multiply(slope / size, grid.product_imag @ state)
        for w in ends:
            turned -= cp.multiply(slope * np.sin(across) / (2 * (w @ around)), w @ state)
        angle = cp.Variable((len(self._free), grid.case.hours))
        return Terms(0.0, [self._across @ angle == across / z + turned])

    def terms(self, state: cp.Expression) -> Terms:
        point, grid = self.state, self.grid
        terms = self._loop_equations(state) + Terms(total(self._penalty_gradient(), state))
        if point.damping.any():
            (hours,) = np.nonzero(point.damping)
            change = grid.w @ (state[:, hours] - point.around[:, hours])
            terms += Terms(cp.sum_squares(cp.multiply(np.sqrt(point.damping[None, hours]), change)))
        return terms

    def start_from(self, state: Floats) -> None:
        angle, mismatch = self._errors(state)
        penalty = np.full_like(self.state.penalty, TUNING.least_penalty)
        self.state = AcPoint(state, penalty, np.zeros_like(self.state.damping), angle, mismatch)

    def loosen(self) -> None:
        """Get ready for another commitment, or for much changed fuel."""
        self.state = replace(self.state, damping=0 * self.state.damping, steps=0)

    def refine(self, solution: NetworkSolution, *, hurry: bool) -> bool:
        """Linearise at a solution of `terms`, and say whether that was exact and settled.

        Without `hurry` the problem itself is still changing, so the steps do not count against its patience.
        """
        point, state = self.state, solution.state
        angle, mismatch = self._errors(state)
        paid = (self._penalty_gradient() * state).sum(axis=0)
        exact = mismatch.max(axis=0) <= (
            TUNING.mismatch_pu if point.steps < TUNING.patience else 0.7 * TOLERANCE_PU
        )
        settled = bool(
            exact.all() and (point.steps >= TUNING.patience or paid.mean() <= TUNING.settled_penalty)
        )
        needed = point.penalty - solution.cone_price / (
            self.grid.case.base_mva * self.grid.pairs.impedance[:, None]
        )
        # Where the cone's price shows that it binds, what looks like slack is only the solver's noise.
        inside = (self._absorbed_pu(state) > TUNING.mismatch_pu / 4) & (needed > 0.7 * point.penalty)
        swings = ~exact & ~inside.any(axis=0) & (mismatch.max(axis=0) > 0.5 * point.mismatch_pu.max(axis=0))
        least = self.grid.case.base_mva * np.maximum(abs(solution.price_per_mwh).mean(axis=0), 1.0)
        calmed = point.damping * (1.0 if point.steps >= TUNING.patience else 0.3)
        damping = np.where(swings, np.clip(5 * point.damping, 0.01 * least, 1e4 * least), calmed)
        steps = 0 if exact.all() and settled else point.steps + 1 if hurry else min(point.steps + 1, 2)
        self.state = AcPoint(state, self._next_penalty(needed, inside), damping, angle, mismatch, steps)
        return settled

    def _next_penalty(self, needed: Floats, inside: Bools) -> Floats:
        """A pair on the surface keeps twice the penalty that it needs to stay there."""
        penalty, case = self.state.penalty, self.grid.case
        kept = penalty if self.state.steps >= TUNING.patience else np.maximum(2 * needed, 0.3 * penalty)
        # Otherwise the slack moves on to a neighbour each time that one pair's penalty goes up.
        stubborn = inside.any(axis=0) & (self.state.steps >= 2)
        highest = np.where(inside, penalty, 0.0).max(axis=0, initial=0.0)
        kept = np.maximum(kept, stubborn * highest / 2)
        most = 10 * IMBALANCE_FACTOR * case.unserved_cost_per_mwh
        return np.clip(np.where(inside, np.maximum(8 * penalty, kept), kept), TUNING.least_penalty, most)

    def _penalty_gradient(self) -> Floats:
        """Times a state, this is the penalty on the tangent of `current − (drop² + turn²) / w`."""
        grid, around = self.grid, self.state.around
        weight = grid.case.base_mva * grid.pairs.impedance[:, None] * self.state.penalty
        drop, turn = (part @ around / (grid.w_sending @ around) for part in (grid.drop, grid.turn))
        return (
            grid.current.T @ weight
            - grid.drop.T @ (2 * weight * drop)
            - grid.turn.T @ (2 * weight * turn)
            + grid.w_sending.T @ (weight * (drop**2 + turn**2))
        )

    def _absorbed_pu(self, state: Floats) -> Floats:
        grid = self.grid
        needed = ((grid.drop @ state) ** 2 + (grid.turn @ state) ** 2) / (grid.w_sending @ state)
        return grid.pairs.impedance[:, None] * (grid.current @ state - needed)

    def _across_pairs(self, state: Floats) -> tuple[Floats, Floats]:
        """Each pair's angle and `|V_i| |V_j|`. From the sine, as the cone's slack distorts the cosine."""
        w, pairs = self.grid.w @ state, self.grid.pairs
        size = np.sqrt(w[pairs.from_bus] * w[pairs.to_bus])
        return np.arcsin(np.clip(self.grid.product_imag @ state / size, -1, 1)), size

    def _errors(self, state: Floats) -> tuple[Floats, Floats]:
        """The bus angles that fit a state best, and the power that each bus lacks at those angles."""
        grid = self.grid
        angle = np.zeros_like(self.state.angle_rad)
        if self._fit is not None:
            angle[self._free] = self._fit.solve(self._across.T @ self._across_pairs(state)[0])
        voltage = np.sqrt(grid.w @ state) * np.exp(1j * angle)
        return angle, abs(grid.s_bus @ (grid.state_of(voltage) - state))
