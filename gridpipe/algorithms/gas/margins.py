"""Pressure limits in time: the return from a start outside them, and margins for what time steps hide."""

from dataclasses import dataclass, replace

import numpy as np

from gridpipe.algorithms.gas.orders import dire_price
from gridpipe.algorithms.gas.tuning import TUNING
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gas.case import BYPASSED
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.solution import GasSolution, Modes, Peak, Restrictions
from gridpipe.solvers.transient import Replay, SteppedPlan, replay


@dataclass(frozen=True)
class Breach:
    """How far a replay takes each node below and above its limits, in each step of the plan.

    Room is negative. It is infinite in steps that begin before the network is back within its limits.
    """

    beyond_pa: Floats
    replay: Replay | None  # None without linepack
    return_h: float | None  # from when on all time steps are within the limits; None if never

    @property
    def largest_pa(self) -> float:
        return float(self.beyond_pa.max(initial=0.0))


def while_returning(mesh: Mesh, restrictions: Restrictions) -> Restrictions:
    """Pressures may lie outside their limits at a price, but no further out than the furthest began."""
    start, ones = mesh.p_initial, np.ones(mesh.time.size)
    low = np.minimum(mesh.p_min, start.min(where=start < mesh.p_min, initial=np.inf))
    high = np.maximum(mesh.p_max, start.max(where=start > mesh.p_max, initial=0.0))
    price = TUNING.breach_rank * dire_price(mesh) * (1 + float(mesh.volume.sum()))
    return replace(restrictions, p_low=low * ones, p_high=high * ones, breach_price=price)


def along_return(mesh: Mesh, restrictions: Restrictions, fastest: GasSolution) -> Restrictions:
    """The case's limits, widened to the pressures of the fastest return."""
    wide, pressure = while_returning(mesh, restrictions), fastest.pressure[:, mesh.time.step]
    low = np.where(pressure < mesh.p_min - TUNING.idle, pressure - TUNING.recovery_room, mesh.p_min)
    high = np.where(pressure > mesh.p_max + TUNING.idle, pressure + TUNING.recovery_room, mesh.p_max)
    return replace(restrictions, p_low=np.maximum(low, wide.p_low), p_high=np.minimum(high, wide.p_high))


def breach_of(mesh: Mesh, solution: GasSolution, modes: Modes) -> Breach:
    time = mesh.time
    if not time.dynamic:
        return Breach(np.zeros((2, mesh.nodes, 0)), None, 0.0)
    plan = slice(time.plan_steps)
    found = replay(
        mesh.case,
        SteppedPlan(
            pipe=mesh.pipe,
            tail=mesh.tail,
            head=mesh.head,
            pressure_pa=_history(mesh, solution) * mesh.unit_pa,
            inflow_kg_s=(solution.flow + solution.packing / 2)[:, plan] * mesh.unit_kg_s,
            outflow_kg_s=(solution.flow - solution.packing / 2)[:, plan] * mesh.unit_kg_s,
            bypassed=modes.station[:, time.hour[plan]] == BYPASSED,
        ),
    )
    beyond = np.maximum(solution.pressure - mesh.p_max, mesh.p_min - solution.pressure).max(axis=0)
    # States are counted from the initial one, so step `back` is the first to begin within the limits.
    back = int(time.step.max(where=beyond > TUNING.idle, initial=-1)) + 2 if mesh.starts_outside.any() else 0
    beyond_pa = np.where(np.arange(time.plan_steps) >= back, found.beyond_pa(mesh.case), -np.inf)
    return Breach(beyond_pa, found, back / time.steps_per_hour if back <= time.plan_steps else None)


def corrected(
    mesh: Mesh, restrictions: Restrictions, solution: GasSolution, breach: Breach, *, outward: bool
) -> tuple[Restrictions, float]:
    """Move each limit in by what the replay lacked, and if `outward` out by what it had to spare. Also gives
    what that saves."""
    low, trough, low_gain = _corrected_side(mesh, restrictions, solution, breach, 0, outward)
    high, crest, high_gain = _corrected_side(mesh, restrictions, solution, breach, 1, outward)
    return replace(restrictions, p_low=low, p_high=high, peaks=(trough, crest)), low_gain + high_gain


def _corrected_side(
    mesh: Mesh, restrictions: Restrictions, solution: GasSolution, breach: Breach, side: int, outward: bool
) -> tuple[Floats, Peak, float]:
    """Pressures are multiplied by `sign`, which makes each limit a maximum."""
    assert breach.replay is not None
    sign, cells = 2 * side - 1, np.s_[: mesh.nodes, : mesh.time.plan_steps]
    tolerance = mesh.case.pressure_tolerance_pa / mesh.unit_pa
    aim = TUNING.margin_aim * tolerance
    history, worst = sign * _history(mesh, solution), breach.beyond_pa[side] / mesh.unit_pa
    planned, limit = history[: mesh.nodes, 1:], sign * (mesh.p_min, mesh.p_max)[side][: mesh.nodes]
    at_ends = np.c_[history[: mesh.nodes, 0], sign * breach.replay.last_pa / mesh.unit_pa] - limit

    # A peak that only continues from the end of a step is held by the limit there.
    old = restrictions.peaks[side]
    inside = worst > np.maximum(at_ends[:, :-1], at_ends[:, 1:]) + aim / 2
    matters = np.isfinite(worst) & (np.isfinite(old.limit) | (inside & (worst > 0)))
    when = np.where(inside, breach.replay.when[side], old.when)
    room = np.where(matters, aim - worst, 0.0)
    estimate = np.maximum(planned, planned - (1 - when) * mesh.lagging(history))
    peak = np.where(matters, estimate + room, np.inf)
    if not outward:
        kept = np.isfinite(old.limit) & (room >= 0)
        when, peak, room = (
            np.where(kept, old.when, when),
            np.where(kept, sign * old.limit, peak),
            room * ~kept,
        )

    bounds = sign * (restrictions.p_low, restrictions.p_high)[side]
    middle = sign * (mesh.p_min + mesh.p_max)[: mesh.nodes] / 2
    moved = np.clip(planned - at_ends[:, 1:] + aim, middle, limit)
    counted = np.isfinite(worst)
    counted[:, :-1] |= counted[:, 1:]  # the end of one step is the start of the next
    matters = counted & ((at_ends[:, 1:] > 0) | (bounds[cells] < limit))
    moved = np.where(matters & (outward | (moved < bounds[cells])), moved, bounds[cells])
    # A peak's limit holds at the end of its step too. Otherwise a plan meets it by packing faster, which
    # lowers the estimate but raises the real peak.
    moved = np.minimum(moved, np.maximum(peak, middle))
    gain = np.sum(np.maximum(sign * solution.shadow_price["pressure"][cells], 0.0) * (moved - bounds[cells]))
    gain += np.sum(sign * solution.shadow_price.get(("trough", "crest")[side], 0.0) * room)
    bounds[cells] = moved
    return sign * bounds, Peak(when, sign * peak), float(gain)


def _history(mesh: Mesh, solution: GasSolution) -> Floats:
    return np.hstack([solution.initial_pressure, solution.pressure[:, : mesh.time.plan_steps]])
