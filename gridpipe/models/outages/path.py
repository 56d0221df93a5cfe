"""The rules that tie the hours of an outage into one path: minimums, ramps, down times and stored energy.

A thermal unit either runs, at its minimum or more and within its ramps, or has tripped, and then stays off
for its minimum down time. The move into the outage's first hour is the corrective one, which no ramp limits.
A store's level follows its output. It may be recharged, and need not end where the plan does.

Arrays are unit by hour. A dual-fuel unit is one unit here, and its second fuel's own row is idle.
"""

from dataclasses import dataclass

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.power.case import Stores, Units
from gridpipe.cases.power.outages import Contingency, Kind
from gridpipe.cases.power.rules import fall_limit_mw, is_kind, is_load, stop_limit_mw
from gridpipe.models.outages.damage import Damage
from gridpipe.models.outages.recourse import FALL, RISE, TRIP_DOWN, TRIP_UP, Recourse

SLACK_PU = 3e-6
"""A unit that misses a rule by no more does so through the solvers' errors, and need not trip for it."""


def ties_hours(units: Units) -> bool:
    """Whether any such rule can bind."""
    ramps = units.ramp_up_mw, units.ramp_down_mw, units.startup_ramp_mw, units.shutdown_ramp_mw
    slow = (np.min(ramps, axis=0) < units.p_max_mw - units.p_min_mw) | (units.min_down_h > 1)
    return bool(len(units.stores.unit) or (is_thermal(units) & (slow | units.minimum_mw.any(axis=1))).any())


def first_hour(outage: Contingency, damage: Damage) -> int:
    """A gas outage begins when it first cuts a GFU."""
    return int(np.isfinite(damage.most_mw).any(axis=0).argmax()) if outage.is_of(Kind.GAS) else 0


def set_aside_mwh(units: Units, damage: Damage) -> Floats:
    """In each store: what a GFU may burn from that tank for lack of gas."""
    mwh = np.zeros(len(units.names))
    mwh[units.dual_fuel.second] = damage.most_mw.sum(axis=1, where=damage.switched)[units.dual_fuel.unit]
    return mwh[units.stores.unit]


class PathRules:
    """For one commitment and one outage. Where a draft breaks a rule, its response may do as much."""

    def __init__(self, recourse: Recourse, outage: Contingency) -> None:
        case = recourse.leeway.case
        units, dual, self.hours = case.units, case.units.dual_fuel, np.arange(case.hours)
        self.recourse, self.units, self.thermal = recourse, units, is_thermal(units)
        self.damage = Damage.of(case, [(outage, hour) for hour in range(case.hours)])
        self.first_hour = first_hour(outage, self.damage)

        self.row = np.arange(len(units.names))[:, None].repeat(
            case.hours, axis=1
        )  # of the fuel that it burns
        on_second = recourse.on[dual.second] == 1
        self.row[dual.unit] = np.where(on_second, dual.second[:, None], dual.unit[:, None])
        self.row[dual.second] = np.where(on_second, dual.unit[:, None], dual.second[:, None])
        self.on, self.planned_mw = self.whole(recourse.on) == 1, self.whole(recourse.start_mva.real)
        self.stays_on = self.on & np.pad(self.on[:, :-1], ((0, 0), (1, 0)))

        rise_mw = np.diff(self.planned_mw, axis=1, prepend=0.0)
        ramped = self.thermal[:, None] & self.stays_on & (self.hours != self.first_hour)
        self.ramp_up_mw = np.where(ramped, np.maximum(units.ramp_up_mw[:, None], rise_mw), np.inf)
        self.ramp_down_mw = np.where(ramped, np.maximum(fall_limit_mw(units), -rise_mw), np.inf)
        self.least_mw = np.where(self.thermal[:, None] & self.on, units.minimum_mw, -np.inf)
        self.most_mw = np.minimum(self._switching_limit_mw(), self.whole(self.damage.most_mw))

        room_mw = self.whole(recourse.room_mw)
        self.top_mw = self.planned_mw + room_mw[RISE] + room_mw[TRIP_UP]
        self.bottom_mw = self.planned_mw - room_mw[FALL] - room_mw[TRIP_DOWN]
        self._store_energy()

    def whole(self, by_row: np.ndarray) -> np.ndarray:
        """From an array with a row for each fuel, or back."""
        return by_row[..., self.row, self.hours]

    def levels_mwh(self, mw: Floats) -> Floats:
        """Store by hour, at the end of each."""
        levels, stores = [self.initial_mwh], self.units.stores
        for drawn in self.drawn_mwh(mw).T:
            levels.append((1 - stores.loss_per_h) * levels[-1] - drawn)
        return np.column_stack(levels[1:])

    def drawn_mwh(self, mw: Floats) -> Floats:
        stores, own_mw = self.units.stores, mw[self.owner] * self.draws
        return np.where(
            own_mw > 0,
            own_mw / stores.discharge_efficiency[:, None],
            own_mw * stores.charge_efficiency[:, None],
        )

    def _switching_limit_mw(self) -> Floats:
        units, on = self.units, self.on
        starts = on & ~np.column_stack([units.initial_on_h > 0, on[:, :-1]])
        stops_next = on & ~np.column_stack([on[:, 1:], on[:, -1]])
        first_mw = np.where(starts, units.startup_ramp_mw[:, None], np.inf)
        last_mw = np.where(stops_next, np.roll(stop_limit_mw(units), -1, axis=1), np.inf)
        limit_mw = np.maximum(np.minimum(first_mw, last_mw), self.planned_mw)
        return np.where(self.thermal[:, None], limit_mw, np.inf)

    def _store_energy(self) -> None:
        stores, dual, whole = self.units.stores, self.units.dual_fuel, np.arange(len(self.units.names))
        whole[dual.second] = dual.unit
        self.owner = whole[stores.unit]
        self.draws = self.row[self.owner] == stores.unit[:, None]
        self.initial_mwh = stores.initial_mwh - set_aside_mwh(self.units, self.damage)
        planned_mwh = self.levels_mwh(self.planned_mw)
        self.min_mwh = np.minimum(stores.min_mwh[:, None], planned_mwh)
        self.max_mwh = np.maximum(stores.energy_mwh[:, None], planned_mwh)


@dataclass(frozen=True)
class Course:
    """What each unit gives, or is meant to give, through the day."""

    mw: Floats
    running: Bools
    steered: Bools  # by unit: whether it is meant. The others only keep their rules


class Walk:
    """The limits of each hour in turn, given what the units did before. They keep a course within reach."""

    def __init__(self, rules: PathRules, course: Course) -> None:
        self.rules, self.course, count = rules, course, len(rules.on)
        self._before_mw, self._ran = np.zeros(count), np.ones(count, dtype=bool)
        self._back_in = np.zeros(count, dtype=int)  # the hour from which a unit that has tripped may run
        self._level_mwh, self._base = rules.initial_mwh, rules.recourse.leeway.case.base_mva
        self._ahead_mw, self._ahead_mwh = self._ramps_ahead(), self._levels_ahead()

    def limits(self, hour: int) -> tuple[Floats, Floats, Bools]:
        """The least and the most that each unit gives if it runs, and those that cannot or shall not."""
        rules, course = self.rules, self.course
        rise_mw, fall_mw = (
            np.where(self._ran, mw[:, hour], np.inf) for mw in (rules.ramp_up_mw, rules.ramp_down_mw)
        )
        restarts = rules.thermal & rules.stays_on[:, hour] & ~self._ran
        least = np.maximum(rules.least_mw[:, hour], self._before_mw - fall_mw)
        most = np.minimum(rules.most_mw[:, hour], self._before_mw + rise_mw)
        most = np.where(restarts, np.minimum(most, rules.units.startup_ramp_mw), most)
        ahead_mw = self._ahead_mw[..., hour].copy()
        if len(stores := rules.owner[draws := rules.draws[:, hour]]):
            empty_mw, full_mw = (
                self._to_level_mw(mwh[:, hour])[draws] for mwh in (rules.min_mwh, rules.max_mwh)
            )
            least[stores], most[stores] = (
                np.maximum(least[stores], full_mw),
                np.minimum(most[stores], empty_mw.clip(0)),
            )
            low_mw, high_mw = (self._to_level_mw(mwh[:, hour])[draws] for mwh in self._ahead_mwh[::-1])
            ahead_mw[:, stores] = (
                np.maximum(ahead_mw[0, stores], low_mw),
                np.minimum(ahead_mw[1, stores], high_mw),
            )
        bottom, top = np.maximum(least, rules.bottom_mw[:, hour]), np.minimum(most, rules.top_mw[:, hour])
        stopped = (
            (hour < self._back_in)
            | (course.steered & ~course.running[:, hour])
            | (bottom > top + SLACK_PU * self._base)
        )
        most = np.minimum(most, np.maximum(ahead_mw[1], bottom))
        least = np.minimum(np.maximum(least, ahead_mw[0]), np.minimum(most, top))
        return least, most, stopped & rules.on[:, hour]

    def advance(self, hour: int, mw: Floats, running: Bools) -> None:
        rules, stores = self.rules, self.rules.units.stores
        trips = rules.thermal & rules.on[:, hour] & ~running & (self._ran | ~rules.stays_on[:, hour])
        self._back_in[trips] = hour + rules.units.min_down_h[trips]
        self._before_mw, self._ran = mw, running
        self._level_mwh = (1 - stores.loss_per_h) * self._level_mwh - rules.drawn_mwh(mw[:, None])[:, hour]

    def _to_level_mw(self, level_mwh: Floats) -> Floats:
        stores = self.rules.units.stores
        return _output_mw(stores, (1 - stores.loss_per_h) * self._level_mwh - level_mwh)

    def _ramps_ahead(self) -> Floats:
        """The least and the most from which a unit next reaches its course, or else any output."""
        rules, course, steered = self.rules, self.course, self.course.steered
        ahead_mw = np.array([np.full(rules.on.shape, -np.inf), np.full(rules.on.shape, np.inf)])
        runs = np.where(steered[:, None], course.running, ~rules.whole(rules.damage.stopped))
        for hour in rules.hours[:0:-1]:
            top_mw = np.min([rules.top_mw[:, hour], rules.most_mw[:, hour], ahead_mw[1, :, hour]], axis=0)
            lowest_mw = (
                np.where(steered, course.mw[:, hour], rules.least_mw[:, hour]) - rules.ramp_up_mw[:, hour]
            )
            highest_mw = np.where(steered, course.mw[:, hour], top_mw) + rules.ramp_down_mw[:, hour]
            ahead_mw[:, runs[:, hour], hour - 1] = lowest_mw[runs[:, hour]], highest_mw[runs[:, hour]]
        return ahead_mw

    def _levels_ahead(self) -> Floats:
        """The lowest and the highest levels from which a store can keep to its course."""
        rules, kept = self.rules, np.maximum(1 - self.rules.units.stores.loss_per_h, 1e-9)
        ahead_mwh, drawn_mwh = np.array([rules.min_mwh, rules.max_mwh]), rules.drawn_mwh(self.course.mw)
        for hour in rules.hours[:0:-1] if len(kept) else ():
            before_mwh = (ahead_mwh[..., hour] + drawn_mwh[:, hour]) / kept
            ahead_mwh[..., hour - 1] = before_mwh.clip(rules.min_mwh[:, hour - 1], rules.max_mwh[:, hour - 1])
        return ahead_mwh


def first_course(rules: PathRules, mw: Floats, running: Bools) -> Course:
    """From the hours solved apart. A store that they overdraw saves what its plan will need."""
    level_mwh, mw = rules.levels_mwh(mw), mw.copy()
    broken = rules.owner[((level_mwh < rules.min_mwh) | (level_mwh > rules.max_mwh)).any(axis=1)]
    mw[broken] = rules.planned_mw[broken]
    return Course(mw, running, np.zeros(len(mw), dtype=bool))


def _output_mw(stores: Stores, drawn_mwh: Floats) -> Floats:
    return np.where(
        drawn_mwh > 0, drawn_mwh * stores.discharge_efficiency, drawn_mwh / stores.charge_efficiency
    )


def is_thermal(units: Units) -> Bools:
    return is_kind(units, "thermal") & ~is_load(units)
