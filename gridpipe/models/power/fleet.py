"""Unit commitment: what the generating units may do, and what it costs. Equations (2) to (8)."""

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.power.case import PowerCase, Units
from gridpipe.models.gfus import GfuVariables
from gridpipe.models.power.plan import Dispatch
from gridpipe.solvers.terms import Terms, cells, hourly, total, variable_at


@dataclass(frozen=True)
class OnRange:
    """Where each unit must be on and where it may be, unit by hour."""

    must: Bools
    may: Bools

    @classmethod
    def of_case(cls, case: PowerCase) -> "OnRange":
        """All that the case allows. A unit first serves out the minimum time that it began before hour 1,
        and cannot stop before it has ramped down."""
        units, hour = case.units, np.arange(case.hours)
        was_on = (units.initial_on_h > 0)[:, None]
        lowest_mw = units.initial_mw[:, None] - hour * np.minimum(units.ramp_down_mw, units.p_max_mw)[:, None]
        too_high = lowest_mw > units.shutdown_ramp_mw[:, None]
        must = was_on & (too_high | (hour < (units.min_up_h - units.initial_on_h)[:, None]))
        must |= units.must_run[:, None]
        resting = ~was_on & (hour < (units.min_down_h + units.initial_on_h)[:, None])
        return cls(must, must | ~resting & (case.units.available_mw >= units.p_min_mw[:, None]))

    @classmethod
    def exactly(cls, on: Bools) -> "OnRange":
        return cls(on, on)

    @property
    def open(self) -> Bools:
        return self.may & ~self.must

    def fixing(self, where: Bools, on: Bools) -> "OnRange":
        return OnRange(np.where(where, on, self.must), np.where(where, on, self.may))

    def with_rows(self, rows: Ints, must: Bools, may: Bools) -> "OnRange":
        changed = OnRange(self.must.copy(), self.may.copy())
        changed.must[rows], changed.may[rows] = must, must | may
        return changed


class Fleet:
    """The units' decisions, unit by hour. `p` and `q` are in per unit.

    Only what is undecided becomes a variable, and only what can bind becomes a constraint: a variable
    squeezed between equal bounds slows an interior-point solver and spoils its prices.
    """

    def __init__(self, case: PowerCase, allowed: OnRange, *, reserves: bool, integer: bool = False) -> None:
        self.case, self.allowed = case, allowed
        units, base = case.units, case.base_mva
        self.on = variable_at(allowed.open, boolean=integer) + allowed.must.astype(float)
        self._was_on = _previous(self.on, units.initial_on_h > 0)
        self._unsure = allowed.open | np.pad(allowed.open[:, :-1], ((0, 0), (1, 0)))  # now or an hour ago
        sure_starts = starts(units, allowed.must) & ~self._unsure
        self.start = variable_at(self._unsure) + sure_starts.astype(float)
        self.stop = self.start - self.on + self._was_on

        self._movable = allowed.may & (units.available_mw > units.p_min_mw[:, None])
        self._above_min = variable_at(self._movable)
        self.p = self._when_on(units.p_min_mw / base) + self._above_min
        self._reactive = allowed.may & (units.q_max_mvar > units.q_min_mvar)[:, None]
        self.q = variable_at(self._reactive) + self._when_on(
            np.where(units.q_max_mvar > units.q_min_mvar, 0.0, units.q_min_mvar / base)
        )
        self._can_rise = self._movable & (units.corrective_up_mw > 0)[:, None]
        self._can_rise &= reserves or case.spinning_reserve_mw > 0
        self._can_fall = self._movable & (units.corrective_down_mw > 0)[:, None] & reserves
        self.p_mw = base * self.p
        self.up_mw = base * variable_at(self._can_rise)
        self.down_mw = base * variable_at(self._can_fall)

    def terms(self) -> Terms:
        """Everything that is linear, which is everything but `quadratic_cost`."""
        return self.within_hours().summed() + self.across_hours() + Terms(0.0, self._reactive_limits())

    def within_hours(self) -> Terms:
        """The linear terms of active power that tie no hour to another, with an hourly cost."""
        units = self.case.units
        cost = hourly(units.no_load_cost_per_h[:, None], self.on) + hourly(
            units.cost_per_mwh[:, None], self.p_mw
        )
        limits = [*self.output_limits(), *self._corrective_ramps()]
        return Terms(cost, limits) + self._piecewise_cost() + self._spinning_reserve()

    def across_hours(self) -> Terms:
        return self.switching() + Terms(0.0, self._ramps())

    def output_limits(self) -> list[cp.Constraint]:
        units, base = self.case.units, self.case.base_mva
        return [
            *_nonnegative(self._above_min - self.down_mw / base, self._movable),
            *_nonnegative(
                self._when_on(units.available_mw / base) - self.p - self.up_mw / base, self._movable
            ),
        ]

    def switching(self) -> Terms:
        return Terms(total(self.case.units.startup_cost[:, None], self.start), self._minimum_times())

    def quadratic_cost(self) -> Terms:
        """Where on/off is open the cost is `p² / on`: the same when integral, and tighter when not."""
        factor = np.broadcast_to(self.case.units.cost_per_mw2h[:, None] * self.case.base_mva**2, self.p.shape)
        sure, unsure = (factor > 0) & self.allowed.must, (factor > 0) & self.allowed.open
        terms = (
            Terms(cp.sum_squares(cp.multiply(np.sqrt(factor.T[sure.T]), cells(self.p, sure))))
            if sure.any()
            else Terms()
        )
        if not unsure.any():
            return terms
        square, on, p = cp.Variable(unsure.sum()), cells(self.on, unsure), cells(self.p, unsure)
        cone = cp.SOC(square + on, cp.vstack([2 * p, square - on]))
        return terms + Terms(factor.T[unsure.T] @ square, [cone])

    def gfus(self, rows: Ints, *, ceilings: bool) -> GfuVariables:
        mw = self.p_mw[rows]
        return GfuVariables(mw, self.on[rows], mw + self.up_mw[rows] if ceilings else None)

    def _minimum_times(self) -> list[cp.Constraint]:
        """A unit that started within its minimum up time is on, and likewise for stops."""
        units, hours = self.case.units, self.case.hours
        limits = _nonnegative(self.start, self._unsure) + _nonnegative(self.stop, self._unsure)
        for changes, length, state in (
            (self.start, units.min_up_h, self.on),
            (self.stop, units.min_down_h, 1 - self.on),
        ):
            window = _windows(length, hours)
            recent = cp.reshape(window @ cp.vec(changes, order="C"), self.on.shape, order="C")
            depends = (window @ self._unsure.ravel().astype(float)).reshape(self.on.shape) > 0
            limits += _nonnegative(state - recent, depends)
        return limits

    def _reactive_limits(self) -> list[cp.Constraint]:
        units, base = self.case.units, self.case.base_mva
        return [
            *_nonnegative(self.q - self._when_on(units.q_min_mvar / base), self._reactive),
            *_nonnegative(self._when_on(units.q_max_mvar / base) - self.q, self._reactive),
        ]

    def _ramps(self) -> list[cp.Constraint]:
        """Ramps hold between two hours on; the start-up and shut-down ramps hold beside an hour off."""
        units, base, may = self.case.units, self.case.base_mva, self.allowed.may
        span, p_min = units.p_max_mw - units.p_min_mw, units.p_min_mw
        up, down = (np.minimum(ramp, span) for ramp in (units.ramp_up_mw, units.ramp_down_mw))
        first, last = (
            np.minimum(ramp, units.p_max_mw) - p_min
            for ramp in (units.startup_ramp_mw, units.shutdown_ramp_mw)
        )
        was_on = units.initial_on_h > 0
        initially = np.where(was_on, np.nan_to_num(units.initial_mw - p_min), 0.0)
        rise = base * self._above_min - _previous(base * self._above_min, initially)
        stays_on = self.on - self.start
        known = np.ones_like(may)
        known[:, 0] = ~(was_on & np.isnan(units.initial_mw))
        may_start = self._unsure | starts(units, self.allowed.must)
        may_have_run = np.column_stack([was_on, may[:, :-1]])
        may_stop = self._unsure | may_have_run & ~may
        rising = cp.multiply(up[:, None], stays_on) + cp.multiply(first[:, None], self.start) - rise
        falling = cp.multiply(down[:, None], stays_on) + cp.multiply(last[:, None], self.stop) + rise
        return [
            *_nonnegative(
                rising / base, known & may & ((up < span)[:, None] | may_start & (first < span)[:, None])
            ),
            *_nonnegative(
                falling / base,
                known & may_have_run & ((down < span)[:, None] | may_stop & (last < span)[:, None]),
            ),
        ]

    def _corrective_ramps(self) -> list[cp.Constraint]:
        units, base = self.case.units, self.case.base_mva
        span, limits = units.p_max_mw - units.p_min_mw, []
        for move, ramp, able in (
            (self.up_mw, units.corrective_up_mw, self._can_rise),
            (self.down_mw, units.corrective_down_mw, self._can_fall),
        ):
            room = self._when_on(np.minimum(ramp, span)) - move
            limits += _nonnegative(move / base, able) + _nonnegative(
                room / base, able & (ramp < span)[:, None]
            )
        return limits

    def _piecewise_cost(self) -> Terms:
        pieces, base = self.case.units.pieces, self.case.base_mva
        priced = np.isin(np.arange(self.on.shape[0]), pieces.unit)[:, None] & self.allowed.may
        if not priced.any():
            return Terms()
        cost = base * variable_at(priced)
        line = cp.multiply(pieces.intercept_per_h[:, None], self.on[pieces.unit]) + cp.multiply(
            pieces.slope_per_mwh[:, None], self.p_mw[pieces.unit]
        )
        return Terms(hourly(1.0, cost), _nonnegative((cost[pieces.unit] - line) / base, priced[pieces.unit]))

    def _spinning_reserve(self) -> Terms:
        case = self.case
        if not case.spinning_reserve_mw.any():
            return Terms()
        shortfall_mw = case.base_mva * cp.Variable(case.hours, nonneg=True)
        held_mw = thermal(case.units) @ self.up_mw
        enough = (held_mw + shortfall_mw - case.spinning_reserve_mw) / case.base_mva >= 0
        return Terms(case.reserve_shortfall_cost_per_mwh * shortfall_mw, [enough])

    def _when_on(self, amount: Floats) -> cp.Expression:
        return cp.multiply(amount if amount.ndim == 2 else amount[:, None], self.on)


def loosened(case: PowerCase) -> PowerCase:
    """The case without ramps and minimum times. They tie the hours together, which makes a large relaxation
    several times slower to solve while it barely moves its cost."""
    no_limit, one_hour = np.full_like(case.units.p_max_mw, np.inf), np.ones_like(case.units.min_up_h)
    ramps: dict[str, Any] = dict.fromkeys(
        ("ramp_up_mw", "ramp_down_mw", "startup_ramp_mw", "shutdown_ramp_mw"), no_limit
    )
    return replace(case, units=replace(case.units, min_up_h=one_hour, min_down_h=one_hour, **ramps))


def dispatch_of(units: Units, on: Floats, p_mw: Floats, ceilings: dict[int, Floats]) -> Dispatch:
    """Each unit offers all the room that it has, up to its ceiling if it has one."""
    lowest, highest = units.p_min_mw[:, None] * on, units.available_mw * on
    p_mw = np.clip(p_mw, lowest, highest)
    for row, ceiling_mw in ceilings.items():
        highest[row] = np.clip(ceiling_mw, p_mw[row], highest[row])
    span = units.p_max_mw - units.p_min_mw
    up_mw = np.minimum(np.minimum(units.corrective_up_mw, span)[:, None] * on, highest - p_mw)
    down_mw = np.minimum(np.minimum(units.corrective_down_mw, span)[:, None] * on, p_mw - lowest)
    return Dispatch(on, p_mw, up_mw, down_mw)


def thermal(units: Units) -> Floats:
    """1 for the units whose headroom counts as spinning reserve."""
    return (np.array(units.kind) == "thermal").astype(float)


def starts(units: Units, on: Bools) -> Bools:
    return on & ~np.column_stack([units.initial_on_h > 0, on[:, :-1]])


def startup_cost(units: Units, on: Bools) -> float:
    return float((units.startup_cost @ starts(units, on)).sum())


def running_cost(units: Units, dispatch: Dispatch) -> float:
    """What the units cost in $, once on/off is decided."""
    on, p, pieces = dispatch.on, dispatch.p_mw, units.pieces
    lines = pieces.intercept_per_h[:, None] * on[pieces.unit] + pieces.slope_per_mwh[:, None] * p[pieces.unit]
    piecewise = sum(lines[pieces.unit == unit].max(axis=0).sum() for unit in np.unique(pieces.unit))
    smooth = units.no_load_cost_per_h @ on + units.cost_per_mwh @ p + units.cost_per_mw2h @ p**2
    return float(smooth.sum() + piecewise) + startup_cost(units, dispatch.running)


def marginal_cost(units: Units, p_mw: Floats) -> Floats:
    """In $/MWh, unit by hour."""
    pieces, slope = units.pieces, units.cost_per_mwh[:, None] + 2 * units.cost_per_mw2h[:, None] * p_mw
    for unit in np.unique(pieces.unit):
        own = pieces.unit == unit
        lines = pieces.intercept_per_h[own, None] + pieces.slope_per_mwh[own, None] * p_mw[unit]
        slope[unit] += pieces.slope_per_mwh[own][lines.argmax(axis=0)]
    return slope


def _previous(array: cp.Expression, initial: Floats | Bools) -> cp.Expression:
    """Each hour's column replaced by that of the hour before."""
    hours = array.shape[1]
    return array @ sp.eye_array(hours, k=1, format="csc") + np.outer(initial, np.eye(1, hours))


def _windows(length: Ints, hours: int) -> sp.csr_array:
    """Sums each unit's last `length` hours, over an array that is flattened unit by unit."""
    back = np.subtract.outer(np.arange(hours), np.arange(hours))
    unit, hour, earlier = np.nonzero((back >= 0) & (back < np.maximum(length, 1)[:, None, None]))
    size = len(length) * hours
    return sp.csr_array((np.ones(len(unit)), (unit * hours + hour, unit * hours + earlier)), (size, size))


def _nonnegative(amount: cp.Expression, where: Bools) -> list[cp.Constraint]:
    return [cells(amount, where) >= 0] if where.any() else []
