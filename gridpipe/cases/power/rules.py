"""What a unit's rules imply for each hour, before anything is decided. Arrays are unit by hour.

An outage or a derating overrides the rules that would keep a unit up: its down-ramps, must-run, and a minimum
up time that it began before the horizon.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.power.case import Units

SLACK_MW = 1e-6
STORAGE_KINDS = ("battery", "pumped_storage")


@dataclass(frozen=True)
class OnRange:
    """Where each unit must be on, and where it may be."""

    must: Bools
    may: Bools

    @classmethod
    def of(cls, units: Units) -> Self:
        """All that the case allows. A dual-fuel unit that must run may do so on either fuel."""
        whole, dual = cls.of_whole(units), units.dual_fuel
        both, may = np.append(dual.unit, dual.second), whole.may[np.tile(dual.unit, 2)]
        return whole.with_rows(both, np.zeros_like(may), may)

    @classmethod
    def of_whole(cls, units: Units) -> Self:
        """Whatever its fuel, a unit first serves out the minimum time that it began before hour 1, and cannot
        stop before it has ramped down."""
        hour, out = np.arange(units.available_mw.shape[1]), unavailable(units)
        was_on = (units.initial_on_h > 0)[:, None]
        before_mw = np.column_stack([units.initial_mw, _ramped_down_mw(units)[:, :-1]])
        too_high = before_mw > units.shutdown_ramp_mw[:, None] + SLACK_MW
        held = too_high | (hour < (units.min_up_h - units.initial_on_h)[:, None])
        must = (was_on & np.logical_and.accumulate(held & ~out, axis=1)) | (units.must_be_on & ~out)
        resting = ~was_on & (hour < (units.min_down_h + units.initial_on_h)[:, None])
        return cls(must, must | ~(resting | out))

    @classmethod
    def exactly(cls, on: Bools) -> Self:
        return cls(on, on)

    @property
    def open(self) -> Bools:
        return self.may & ~self.must

    def fixing(self, where: Bools, on: Bools) -> Self:
        return type(self)(np.where(where, on, self.must), np.where(where, on, self.may))

    def with_rows(self, rows: Ints, must: Bools, may: Bools) -> Self:
        changed = type(self)(self.must.copy(), self.may.copy())
        changed.must[rows], changed.may[rows] = must, must | may
        return changed

    def or_second_fuel(self, units: Units) -> Self:
        """A dual-fuel unit that may run may also do so on its second fuel."""
        dual = units.dual_fuel
        return self.with_rows(
            dual.second, self.must[dual.second], self.may[dual.second] | self.may[dual.unit]
        )


def either_fuel(units: Units, array: Any) -> Any:
    """An array or expression in which each second fuel's row is moved onto that of its unit."""
    if not len(units.dual_fuel.unit):
        return array
    whole = np.arange(len(units.names))
    whole[units.dual_fuel.second] = units.dual_fuel.unit
    return (np.arange(len(whole))[:, None] == whole) @ array


def parts(units: Units, unit: int) -> tuple[int, ...]:
    """A unit, and what fails with it: its second fuel, or the far end of its DC link."""
    links, dual = units.links, units.dual_fuel
    return (unit, *links.to_unit[links.from_unit == unit].tolist(), *dual.second[dual.unit == unit].tolist())


def unavailable(units: Units) -> Bools:
    return units.must_be_off | (units.available_mw < units.minimum_mw - SLACK_MW)


def output_range_mw(units: Units) -> tuple[Floats, Floats]:
    """The least and the most that a unit can give in each hour, whether it is on or off."""
    return np.minimum(units.minimum_mw, 0.0), np.maximum(units.available_mw, 0.0)


def fall_limit_mw(units: Units) -> Floats:
    """How far a running unit may fall into each hour: by its ramp, or by as much as it is derated."""
    derated_mw = -np.diff(units.available_mw, axis=1, prepend=units.p_max_mw[:, None])
    return np.maximum(units.ramp_down_mw[:, None], derated_mw)


def stop_limit_mw(units: Units) -> Floats:
    """The most that a unit may give in the hour before, if it is to be off in this one."""
    return np.where(unavailable(units), np.inf, units.shutdown_ramp_mw[:, None])


def floor_mw(units: Units) -> Floats:
    """The least that a running unit gives: its minimum, or more while it ramps down from its start."""
    since_start = np.logical_and.accumulate(OnRange.of_whole(units).must, axis=1)
    return np.where(since_start, np.fmax(_ramped_down_mw(units), units.minimum_mw), units.minimum_mw)


def reach_mw(units: Units) -> Floats:
    """The most that a unit can give in each hour, under any schedule and after any outage.

    It rises from its initial output, or from a start, and then makes one corrective move.
    """
    may, stores = OnRange.of_whole(units).may, units.stores
    planned_mw, before_mw = np.zeros(may.shape), np.nan_to_num(units.initial_mw, nan=np.inf)
    was_on = units.initial_on_h > 0
    for hour in range(may.shape[1]):
        ramped_mw = np.maximum(np.where(was_on, before_mw + units.ramp_up_mw, 0.0), units.startup_ramp_mw)
        planned_mw[:, hour] = before_mw = ramped_mw
        was_on = may[:, hour]
    first_hour = may & ~np.column_stack([units.initial_on_h > 0, may[:, :-1]])
    most_mw = planned_mw + np.where(first_hour, 0.0, units.corrective_up_mw[:, None])
    most_mw[stores.unit] = (stores.discharge_efficiency * (stores.energy_mwh - stores.min_mwh))[:, None]
    return np.where(may, np.minimum(most_mw, units.available_mw), 0.0)


def is_kind(units: Units, *kinds: str) -> Bools:
    return np.array([kind in kinds for kind in units.kind], dtype=bool)


def holds_reserve(units: Units) -> Bools:
    """The units whose headroom counts as spinning reserve."""
    return is_kind(units, "thermal", *STORAGE_KINDS)


def is_load(units: Units) -> Bools:
    """Dispatchable loads, which are units that only draw power."""
    return (units.p_max_mw <= 0) & (units.p_min_mw < 0) & is_kind(units, "thermal")


def starts(units: Units, on: Bools) -> Bools:
    on = either_fuel(units, on)
    return on & ~np.column_stack([units.initial_on_h > 0, on[:, :-1]])


def stops(units: Units, on: Bools) -> Bools:
    on = either_fuel(units, on)
    return ~on & np.column_stack([units.initial_on_h > 0, on[:, :-1]])


def _ramped_down_mw(units: Units) -> Floats:
    """NaN where the initial output is unknown."""
    return units.initial_mw[:, None] - np.cumsum(fall_limit_mw(units), axis=1)
