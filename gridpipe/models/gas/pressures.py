"""The pressures of the gas model: their limits, and how the day begins and ends."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from gridpipe.cases.arrays import Ints
from gridpipe.models.gas.limit import Limit
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.part import Part
from gridpipe.models.gas.solution import Restrictions
from gridpipe.solvers.terms import flat, total

MARGIN_NAMES = ("low_end", "trough"), ("high_end", "crest")


@dataclass(frozen=True)
class Pressures:
    states: cp.Variable  # point by column, after the initial state if there is linepack
    now: cp.Expression  # at the end of each column
    excess: cp.Variable | None  # of an elastic model: the most by which any limit is broken in each column

    @classmethod
    def of(cls, mesh: Mesh, *, elastic: bool) -> "Pressures":
        time = mesh.time
        # A negative pressure would satisfy the Weymouth equation too, and trap an elastic model there.
        states = cp.Variable((mesh.points, time.size + time.dynamic), nonneg=elastic)
        excess = cp.Variable((1, time.size), nonneg=True) if elastic else None
        return cls(states, states[:, 1:] if time.dynamic else states, excess)

    def at(self, mesh: Mesh, points: Ints) -> cp.Expression:
        return mesh.at(points).T @ self.now

    def slack(self, rows: int) -> cp.Expression | None:
        return None if self.excess is None else np.ones((rows, 1)) @ self.excess


def pressure_limits(mesh: Mesh, p: Pressures, restrictions: Restrictions) -> Part:
    limits = {"pressure": Limit(p.now, restrictions.p_low, restrictions.p_high, p.slack(mesh.points))}
    for sign, (end, peak), margin in zip((-1, 1), MARGIN_NAMES, restrictions.margins, strict=True):
        for name, when, limit in ((end, 1.0, margin.end), (peak, margin.when, margin.peak)):
            if np.isfinite(limit).any():
                within = cp.reshape(mesh.within_steps(when, margin.lever) @ flat(p.states), limit.shape, "F")
                low, high = (limit, np.inf) if sign < 0 else (-np.inf, limit)
                limits[name] = Limit(within, low, high, p.slack(mesh.nodes))
    cost: cp.Expression | float = 0.0
    if restrictions.breach_price:
        breach = cp.Variable(p.now.shape, nonneg=True)
        limits["breach"] = Limit(p.now, mesh.p_min, mesh.p_max, breach)
        cost = total(restrictions.breach_price * (1 + mesh.time.step / mesh.time.steps_per_hour), breach)
    values = {"pressure": p.now, "initial_pressure": p.states[:, :1]}
    return Part(limits=limits, values=values, cost=cost, slack=0.0 if p.excess is None else cp.sum(p.excess))


def day_ends(mesh: Mesh, p: Pressures) -> Part:
    """The day may not live on linepack.

    A freely chosen pressure ends no lower than it began. Measured ones do so in total, but a start above
    the limits may end as far inside them as it began outside.
    """
    if not mesh.time.dynamic:
        return Part()
    measured = ~np.isnan(mesh.p_initial)
    held = (mesh.at(mesh.tail) + mesh.at(mesh.head)) @ mesh.volume / 2
    chosen = ~measured & (held > 0)
    initial = p.states[:, :1]
    gain = p.states[:, [mesh.time.plan_steps]] - initial
    low = np.where(measured, mesh.p_initial, np.where(chosen, mesh.p_min, -np.inf))
    limits = {
        "start": Limit(initial, low, np.where(measured, mesh.p_initial, np.inf)),
        "end": Limit(gain, np.where(measured, -np.inf, 0.0), np.where(measured | chosen, np.inf, 0.0)),
    }
    if held[measured].any() and mesh.case.refills:
        overpressure = np.max(mesh.p_initial - mesh.p_max, where=measured, initial=0.0)
        limits["linepack"] = Limit(held.T @ gain, -2 * overpressure * held[measured].sum(), np.inf)
    return Part(limits=limits)
