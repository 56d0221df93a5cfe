"""Pressure limits in time: the return from a start outside them, and margins for what time steps hide."""

from dataclasses import dataclass, replace

import numpy as np

from gridpipe.algorithms.gas.orders import dire_price
from gridpipe.algorithms.gas.tuning import TUNING
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gas.case import BYPASSED
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.pressures import MARGIN_NAMES
from gridpipe.models.gas.solution import GasSolution, Margin, Modes, Restrictions
from gridpipe.solvers.transient import Replay, SteppedPlan, replay


@dataclass(frozen=True)
class Breach:
    """How far a replay takes each node below and above its limits, in each column of the timeline.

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
    found = replay(
        mesh.case,
        SteppedPlan(
            pipe=mesh.pipe,
            tail=mesh.tail,
            head=mesh.head,
            pressure_pa=_history(solution) * mesh.unit_pa,
            inflow_kg_s=(solution.flow + solution.packing / 2) * mesh.unit_kg_s,
            outflow_kg_s=(solution.flow - solution.packing / 2) * mesh.unit_kg_s,
            bypassed=modes.station[:, time.hour] == BYPASSED,
            step=time.step,
            before=time.before,
            call=time.call,
            called_share=time.called_share,
            helped_share=time.helped_share,
        ),
    )
    beyond = np.maximum(solution.pressure - mesh.p_max, mesh.p_min - solution.pressure).max(axis=0)
    # States are counted from the initial one, so step `back` is the first to begin within the limits.
    back = int(time.step.max(where=beyond > TUNING.idle, initial=-1)) + 2 if mesh.starts_outside.any() else 0
    beyond_pa = np.where(time.step >= back, found.beyond_pa(mesh.case), -np.inf)
    return Breach(beyond_pa, found, back / time.steps_per_hour if back <= time.plan_steps else None)


def corrected(
    mesh: Mesh,
    restrictions: Restrictions,
    solution: GasSolution,
    breach: Breach,
    *,
    outward: bool,
    tries: int,
    aim: float,
) -> tuple[Restrictions, float]:
    """Move each limit in by what the replay lacked, and if `outward` out by what it had to spare. Also gives
    what that saves. `aim` is the share of the tolerance that may be left.

    Once several `tries` in a row have failed, the limits only move in, and later by more than lacks.
    """
    outward = outward and tries < TUNING.free_margins
    pace = 1.0 if tries < TUNING.exact_margins else 2.0
    (low, low_gain), (high, high_gain) = (
        _corrected_side(mesh, old, solution, breach, side, outward, pace, aim)
        for side, old in enumerate(restrictions.margins)
    )
    return replace(restrictions, margins=(low, high)), low_gain + high_gain


def _corrected_side(
    mesh: Mesh,
    old: Margin,
    solution: GasSolution,
    breach: Breach,
    side: int,
    outward: bool,
    pace: float,
    share: float,
) -> tuple[Margin, float]:
    """Pressures are multiplied by `sign`, which makes each limit a maximum."""
    assert breach.replay is not None
    sign, time, nodes = 2 * side - 1, mesh.time, np.s_[: mesh.nodes]
    aim = share * mesh.case.pressure_tolerance_pa / mesh.unit_pa
    history, worst = sign * _history(solution), breach.beyond_pa[side] / mesh.unit_pa
    limit, middle = sign * (mesh.p_min, mesh.p_max)[side][nodes], sign * (mesh.p_min + mesh.p_max)[nodes] / 2
    at_states = np.c_[history[nodes, 0], sign * breach.replay.last_pa / mesh.unit_pa] - limit
    at_end, planned = at_states[:, 1:], history[nodes, 1:]

    def estimate(when: Floats | float, lever: Floats | float) -> Floats:
        return (mesh.within_steps(when, lever) @ history.ravel("F")).reshape(worst.shape, order="F")

    # A peak that only continues from the end of a step is held by the limit there.
    inside = worst > np.maximum(at_states[:, time.before], at_end) + aim / 2
    has_peak = np.isfinite(worst) & (np.isfinite(old.peak) | (inside & (worst > 0)))
    counted = np.isfinite(worst)
    np.logical_or.at(counted.T, time.before[time.before > 0] - 1, counted.T[time.before > 0])  # as a start
    has_end = counted & ((at_end > 0) | np.isfinite(old.end))
    moves_peak = has_peak & (outward | (worst > aim) | np.isinf(old.peak))
    moves_end = has_end & (outward | (at_end > aim) | np.isinf(old.end))
    when = np.where(inside & moves_peak, breach.replay.when[side], old.when)

    needed = _lever(mesh, at_end, planned - planned[:, time.step], aim)
    apart = estimate(when, 1.0) - estimate(when, 0.0)
    needed = np.maximum(needed, _lever(mesh, np.where(counted, worst, at_end), apart, aim) * has_peak)
    lever = np.where(moves_peak | moves_end, needed if outward else np.maximum(needed, old.lever), old.lever)

    # A limit that is kept has as much room as before, under its new lever.
    ends, peaks = estimate(1.0, lever), estimate(when, lever)
    room = np.where(moves_peak, _room(aim - worst, pace), 0.0)
    peak = sign * old.peak + (lever - old.lever) * apart
    peak = np.where(moves_peak, np.maximum(ends, peaks) + room, np.where(has_peak, peak, np.inf))
    end = sign * old.end + ends - estimate(1.0, old.lever)
    end = np.where(moves_end, ends + _room(aim - at_end, pace), end)
    # A peak's limit holds at the end of its step too. Otherwise a plan meets it by packing faster, which
    # lowers the estimate but raises the real peak.
    end = np.maximum(np.minimum(end, peak), middle)
    end = np.where((end < limit) | (lever > 0), end, np.inf)

    of_end, of_peak = (sign * solution.shadow_price.get(name, 0.0) for name in MARGIN_NAMES[side])
    of_end += np.maximum(sign * solution.shadow_price["pressure"][nodes], 0.0)
    gain = of_end * np.minimum(end - ends, limit - planned) + of_peak * room
    return Margin(sign * end, sign * peak, when, lever), float(gain.sum())


def _room(spare: Floats, pace: float) -> Floats:
    return np.minimum(spare, pace * spare)


def _lever(mesh: Mesh, replayed: Floats, apart: Floats, least: float) -> Floats:
    """By how many times its estimate, `apart`, a call's replay lies still further beyond the plan's.

    This secant makes a call's margin shrink with its headroom, to the plan's own. A fixed one would hold back
    the plan's fuel even where no reserve is left.
    """
    time = mesh.time
    replayed = np.where(np.isfinite(replayed), replayed, 0.0)
    ratio = np.divide(replayed - replayed[:, time.step], apart, out=np.ones_like(apart), where=apart > least)
    return np.clip(ratio, 1.0, TUNING.most_lever / np.where(time.call < 0, 1.0, time.called_share)) - 1


def _history(solution: GasSolution) -> Floats:
    return np.hstack([solution.initial_pressure, solution.pressure])
