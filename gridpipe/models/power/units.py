"""Unit commitment: what the generating units may do, and what it costs. Equations (2) to (8).

This is the tight formulation in three binaries, with output measured above each unit's minimum. Arrays are
unit by hour.
"""

from typing import TypeAlias

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.power.case import PowerCase, Units
from gridpipe.cases.power.rules import (
    OnRange,
    either_fuel,
    fall_limit_mw,
    holds_reserve,
    starts,
    stop_limit_mw,
    stops,
)
from gridpipe.models.gfus import GfuVariables
from gridpipe.models.power.costs import cost_per_mwh
from gridpipe.solvers.terms import Terms, cells, flat, hourly, placement, total, variable_at

Amount: TypeAlias = cp.Expression | Floats | float


class UnitVariables:
    """Only what is undecided becomes a variable, and only what can bind becomes a constraint: a variable
    squeezed between equal bounds slows an interior-point solver and spoils its prices.

    A dual-fuel unit has a row for each fuel. `on` is by row, and `runs` is for the unit on either fuel.
    On/off is *open* where it is not yet fixed.
    """

    def __init__(
        self, case: PowerCase, allowed: OnRange, gfus: Ints, equipped: Ints, *, reserves: bool
    ) -> None:
        units, self.allowed, self.base = case.units, allowed, case.base_mva
        self.on = variable_at(allowed.open) + allowed.must.astype(float)
        self.runs, self.may_run = either_fuel(units, self.on), either_fuel(units, allowed.may)
        is_open = self.may_run & ~either_fuel(units, allowed.must)
        self.unsure = is_open | _earlier(is_open, False)  # now or an hour ago
        self.may_start = self.unsure | starts(units, allowed.must)
        self.may_stop = self.unsure | stops(units, allowed.must)
        self.start = variable_at(self.unsure) + (self.may_start & ~self.unsure).astype(float)
        self.stop = self.start - self.runs + previous(self.runs, units.initial_on_h > 0)

        self.span_mw = np.maximum(units.available_mw - units.minimum_mw, 0.0)
        self.movable = allowed.may & (self.span_mw > 0)
        spinning = holds_reserve(units)[:, None] & (case.spinning_reserve_mw > 0)
        self.above_mw = self.base * variable_at(self.movable)
        self.p_mw = cp.multiply(units.minimum_mw, self.on) + self.above_mw

        # More room to move never hurts. So a unit offers all that it has, unless a ramp, gas or its
        # equipment may limit that.
        rises = self.movable & (units.corrective_up_mw > 0)[:, None] & (reserves | spinning)
        falls = self.movable & (units.corrective_down_mw > 0)[:, None] & reserves
        is_gfu, is_equipped = (
            np.isin(np.arange(len(units.names)), rows)[:, None] for rows in (gfus, equipped)
        )
        self.limited_up = rises & ((units.corrective_up_mw[:, None] < self.span_mw) | is_gfu | is_equipped)
        self.limited_down = falls & ((units.corrective_down_mw[:, None] < self.span_mw) | is_equipped)
        self.chosen_up_mw = self.base * variable_at(self.limited_up)
        self.chosen_down_mw = self.base * variable_at(self.limited_down)
        headroom_mw = cp.multiply(self.span_mw, self.on) - self.above_mw
        self.up_mw = self.chosen_up_mw + cp.multiply(rises & ~self.limited_up, headroom_mw)
        self.down_mw = self.chosen_down_mw + cp.multiply(falls & ~self.limited_down, self.above_mw)

    @property
    def inputs(self) -> cp.Expression:
        """`Dispatch.inputs`, each flattened hour by hour."""
        return cp.hstack([flat(part) for part in (self.on, self.p_mw, self.up_mw, self.down_mw)])

    def gfus(self, rows: Ints, *, ceilings: bool) -> GfuVariables:
        mw = self.p_mw[rows]
        return GfuVariables(mw, self.on[rows], mw + self.up_mw[rows] if ceilings else None)

    def at_most(self, mw: Amount, most_mw: Amount, where: Bools) -> list[cp.Constraint]:
        """One row for each unit and hour that is marked."""
        return _nonnegative((most_mw - mw) / self.base, where)


def hourly_rules(case: PowerCase, x: UnitVariables) -> Terms:
    limits = [*output_limits(x), *corrective_ramps(case.units, x)]
    return (
        Terms(running_cost(case.units, x), limits) + piecewise_cost(case.units, x) + spinning_reserve(case, x)
    )


def commitment_rules(units: Units, x: UnitVariables) -> Terms:
    """They hold for the whole of a unit, whichever fuel it burns."""
    limits = [*minimum_times(units, x), *switching_limits(units, x), *ramps(units, x), *one_fuel(units, x)]
    return Terms(switching_cost(units, x), limits) + cold_start_cost(units, x)


def one_fuel(units: Units, x: UnitVariables) -> list[cp.Constraint]:
    """A dual-fuel unit burns one of its fuels at most, and one at least where it must run."""
    choosing = np.zeros(x.on.shape, dtype=bool)
    choosing[units.dual_fuel.unit] = either_fuel(units, x.allowed.open)[units.dual_fuel.unit]
    if not choosing.any():
        return []
    return _nonnegative(1 - x.runs, choosing) + _nonnegative(
        x.runs - 1, choosing & OnRange.of_whole(units).must
    )


def minimum_times(units: Units, x: UnitVariables) -> list[cp.Constraint]:
    """A unit is on for its minimum up time after a start, and off for its down time after a stop."""
    limits = _nonnegative(x.start, x.unsure) + _nonnegative(x.stop, x.unsure)
    for switch, length, state in ((x.start, units.min_up_h, x.runs), (x.stop, units.min_down_h, 1 - x.runs)):
        window = _windows(length, x.on.shape[1])
        depends = (window @ x.unsure.ravel().astype(float)).reshape(x.on.shape) > 0
        limits += _nonnegative(state - _summed(window, switch), depends)
    return limits


def output_limits(x: UnitVariables) -> list[cp.Constraint]:
    """A unit stays between its minimum and what is available, also after a corrective move."""
    return [
        *x.at_most(x.chosen_down_mw, x.above_mw, x.movable),
        *x.at_most(x.above_mw + x.chosen_up_mw, cp.multiply(x.span_mw, x.on), x.movable),
    ]


def switching_limits(units: Units, x: UnitVariables) -> list[cp.Constraint]:
    """A unit's first hour on is held to its start-up ramp, and its last to its shut-down ramp.

    One row holds both, unless the same hour can be the first and the last.
    """
    first_cut_mw = x.may_start * (x.span_mw - _first_hour_mw(units, x))
    last_cut_mw = _later(x.may_stop) * (x.span_mw - _last_hour_mw(units, x))
    first, last = cp.multiply(first_cut_mw, x.start), cp.multiply(last_cut_mw, _next(x.stop))
    room_mw, brief = cp.multiply(x.span_mw, x.runs), (units.min_up_h < 2)[:, None]
    above_mw = either_fuel(units, x.above_mw)
    return [
        *x.at_most(above_mw, room_mw - first - last, x.may_run & ~brief & (first_cut_mw + last_cut_mw > 0)),
        *x.at_most(above_mw, room_mw - first, x.may_run & brief & (first_cut_mw > 0)),
        *x.at_most(above_mw, room_mw - last, x.may_run & brief & (last_cut_mw > 0)),
    ]


def ramps(units: Units, x: UnitVariables) -> list[cp.Constraint]:
    """Between two hours on, output rises by at most the up-ramp and falls by at most the down-ramp."""
    limit, above_mw = _RampLimits(units, x), either_fuel(units, x.above_mw)
    rise_mw, stays_on = above_mw - previous(above_mw, 0.0), x.runs - x.start
    may_rise_mw = cp.multiply(limit.up_mw, stays_on) + cp.multiply(limit.after_start_mw, x.start)
    may_fall_mw = cp.multiply(limit.down_mw, stays_on) + cp.multiply(limit.before_stop_mw, x.stop)
    return [
        *x.at_most(rise_mw, may_rise_mw, limit.up_can_bind),
        *x.at_most(-rise_mw, may_fall_mw, limit.down_can_bind),
    ]


class _RampLimits:
    """The ramps, for output that is measured above a minimum which may itself change from hour to hour.

    The initial output stands in for the minimum before hour 1, so nothing lies above it there.
    """

    def __init__(self, units: Units, x: UnitVariables) -> None:
        minimum_rise_mw = units.minimum_mw - _earlier(units.minimum_mw, np.nan_to_num(units.initial_mw))
        earlier_span_mw = _earlier(x.span_mw, 0.0)
        ramp_down_mw = fall_limit_mw(units)  # a unit that is derated falls by as much as it must
        self.up_mw = np.minimum(units.ramp_up_mw[:, None] - minimum_rise_mw, x.span_mw)
        self.down_mw = np.minimum(ramp_down_mw + minimum_rise_mw, earlier_span_mw)
        self.after_start_mw = _first_hour_mw(units, x)
        self.before_stop_mw = _earlier(_last_hour_mw(units, x), 0.0)
        has_initial_output = (units.initial_on_h > 0) & ~np.isnan(units.initial_mw)
        may_stay_on = _earlier(x.may_run, has_initial_output) & x.may_run
        self.up_can_bind = may_stay_on & (self.up_mw < x.span_mw)
        self.down_can_bind = may_stay_on & (self.down_mw < earlier_span_mw)


def corrective_ramps(units: Units, x: UnitVariables) -> list[cp.Constraint]:
    """How far a unit can move after an outage."""
    limits = []
    for move_mw, ramp, able in (
        (x.chosen_up_mw, units.corrective_up_mw[:, None], x.limited_up),
        (x.chosen_down_mw, units.corrective_down_mw[:, None], x.limited_down),
    ):
        most_mw = cp.multiply(np.minimum(ramp, x.span_mw), x.on)
        limits += x.at_most(-move_mw, 0.0, able) + x.at_most(move_mw, most_mw, able & (ramp < x.span_mw))
    return limits


def spinning_reserve(case: PowerCase, x: UnitVariables) -> Terms:
    if not case.spinning_reserve_mw.any():
        return Terms()
    shortfall_mw = x.base * cp.Variable(case.hours, nonneg=True)
    held_mw = holds_reserve(case.units).astype(float) @ x.up_mw
    enough = (held_mw + shortfall_mw - case.spinning_reserve_mw) / x.base >= 0
    return Terms(case.reserve_shortfall_cost_per_mwh * shortfall_mw, [enough])


def reactive_output(units: Units, x: UnitVariables) -> tuple[cp.Expression, list[cp.Constraint]]:
    """In Mvar, and its limits. Where it is tied to the active output it has no others."""
    free, tied = np.isnan(units.mvar_per_mw)[:, None], np.nan_to_num(units.mvar_per_mw)[:, None]
    lowest, highest = (cp.multiply(free * q[:, None], x.on) for q in (units.q_min_mvar, units.q_max_mvar))
    ranging = x.allowed.may & free & (units.q_max_mvar > units.q_min_mvar)[:, None]
    q_mvar = x.base * variable_at(ranging) + cp.multiply(~ranging, lowest) + cp.multiply(tied, x.p_mw)
    return q_mvar, [*x.at_most(lowest, q_mvar, ranging), *x.at_most(q_mvar, highest, ranging)]


def running_cost(units: Units, x: UnitVariables) -> cp.Expression:
    return hourly(units.no_load_cost_per_h[:, None], x.on) + hourly(cost_per_mwh(units), x.p_mw)


def switching_cost(units: Units, x: UnitVariables) -> cp.Expression:
    return total(units.startup_cost[:, None], x.start) + total(units.shutdown_cost[:, None], x.stop)


def cold_start_cost(units: Units, x: UnitVariables) -> Terms:
    """A start pays each step up in its cost unless the unit stopped recently enough."""
    cold, hours = units.cold_starts, x.on.shape[1]
    order = np.lexsort((cold.after_off_h, cold.unit))
    unit, after_off_h, cost = cold.unit[order], cold.after_off_h[order], cold.cost[order]
    step = cost - np.where(np.diff(unit, prepend=-1) == 0, np.roll(cost, 1), units.startup_cost[unit])
    charged = x.may_start[unit] & (step > 0)[:, None]
    if not charged.any():
        return Terms()
    initial_off_h = -units.initial_on_h[unit, None]
    stopped_before = (initial_off_h > 0) & (initial_off_h + np.arange(hours) < after_off_h[:, None])
    recent_stops = _summed(_windows(after_off_h, hours, skip=1), x.stop[unit]) + stopped_before
    is_cold = variable_at(charged, nonneg=True)
    return Terms(total(step[:, None], is_cold), _nonnegative(is_cold - x.start[unit] + recent_stops, charged))


def piecewise_cost(units: Units, x: UnitVariables) -> Terms:
    pieces = units.pieces
    return _highest_line(x, pieces.unit, pieces.intercept_per_h, pieces.slope_per_mwh, pieces.applies)


def quadratic_cost(units: Units, x: UnitVariables) -> Terms:
    """Where on/off is open the cost is `p² / on`: the same when integral, and tighter when not."""
    factor = np.broadcast_to(units.cost_per_mw2h[:, None] * x.base**2, x.on.shape)
    p = x.p_mw / x.base
    sure, unsure, terms = (factor > 0) & x.allowed.must, (factor > 0) & x.allowed.open, Terms()
    if sure.any():
        terms += Terms(cp.sum_squares(cp.multiply(np.sqrt(factor.T[sure.T]), cells(p, sure))))
    if unsure.any():
        square, on = cp.Variable(unsure.sum()), cells(x.on, unsure)
        cone = cp.SOC(square + on, cp.vstack([2 * cells(p, unsure), square - on]))
        terms += Terms(factor.T[unsure.T] @ square, [cone])
    return terms


def tangent_cost(units: Units, x: UnitVariables, tangents: Ints) -> Terms:
    """`quadratic_cost` from below, by so many evenly spaced tangents for each unit."""
    unit = np.repeat(np.arange(len(tangents)), tangents)
    place = (np.arange(len(unit)) - np.searchsorted(unit, unit)) / np.maximum(tangents[unit] - 1, 1)
    at_mw = units.p_min_mw[unit] + place * (units.p_max_mw - units.p_min_mw)[unit]
    factor = units.cost_per_mw2h[unit]
    return _highest_line(x, unit, -factor * at_mw**2, 2 * factor * at_mw, x.allowed.may[unit])


def _highest_line(x: UnitVariables, unit: Ints, intercept: Floats, slope: Floats, applies: Bools) -> Terms:
    """Each unit that has lines pays the highest of them while it is on."""
    applies = applies & x.allowed.may[unit]
    if not applies.any():
        return Terms()
    cost = x.base * variable_at(placement(unit, x.on.shape[0]) @ applies > 0)
    line = cp.multiply(intercept[:, None], x.on[unit]) + cp.multiply(slope[:, None], x.p_mw[unit])
    return Terms(hourly(1.0, cost), x.at_most(line, cost[unit], applies))


def _first_hour_mw(units: Units, x: UnitVariables) -> Floats:
    """The most above its minimum that a unit gives in an hour in which it starts."""
    return np.minimum(units.startup_ramp_mw[:, None] - units.minimum_mw, x.span_mw)


def _last_hour_mw(units: Units, x: UnitVariables) -> Floats:
    """The same for an hour after which it stops."""
    return np.minimum(np.roll(stop_limit_mw(units), -1, axis=1) - units.minimum_mw, x.span_mw)


def _earlier(array: np.ndarray, initial: np.ndarray | float) -> np.ndarray:
    """Each hour's column replaced by that of the hour before."""
    return np.column_stack([np.broadcast_to(initial, len(array)), array[:, :-1]])


def _later(where: Bools) -> Bools:
    return np.pad(where[:, 1:], ((0, 0), (0, 1)))


def previous(array: cp.Expression, initial: Bools | Floats | float) -> cp.Expression:
    return array @ sp.eye_array(array.shape[1], k=1, format="csc") + _earlier(np.zeros(array.shape), initial)


def _next(array: cp.Expression) -> cp.Expression:
    return array @ sp.eye_array(array.shape[1], k=-1, format="csc")


def _windows(length: Ints, hours: int, skip: int = 0) -> sp.csr_array:
    """Sums each row's last `length` hours but the latest `skip`, over an array that is flattened by rows."""
    back = np.subtract.outer(np.arange(hours), np.arange(hours))
    row, hour, earlier = np.nonzero((back >= skip) & (back < np.maximum(length, 1)[:, None, None]))
    size = len(length) * hours
    return sp.csr_array((np.ones(len(row)), (row * hours + hour, row * hours + earlier)), (size, size))


def _summed(windows: sp.csr_array, array: cp.Expression) -> cp.Expression:
    return cp.reshape(windows @ cp.vec(array, order="C"), array.shape, order="C")


def _nonnegative(amount: cp.Expression, where: Bools) -> list[cp.Constraint]:
    return [cells(amount, where) >= 0] if where.any() else []
