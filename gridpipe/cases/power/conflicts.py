"""Rules of one unit that no schedule can meet together, found by following every state that it can reach."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridpipe.cases.arrays import Bools
from gridpipe.cases.power.case import Units

SLACK_MW = 1e-6


def unit_conflicts(units: Units) -> list[str]:
    """A sentence for each unit that has no schedule, whatever the grid and the other units do."""
    return [f"{units.names[unit]}: {conflict}" for unit, conflict in conflicts_by_unit(units).items()]


def conflicts_by_unit(units: Units) -> dict[int, str]:
    # Any other unit can stay as it is until it is unavailable, and then stay off.
    bound = units.must_be_on.any(axis=1) | (units.minimum_mw > units.p_min_mw[:, None]).any(axis=1)
    found = {unit: _Rules(units, unit).conflict() for unit in np.flatnonzero(bound).tolist()}
    return {unit: conflict for unit, conflict in found.items() if conflict}


class _State(NamedTuple):
    on: bool
    held_h: int  # further hours for which a minimum time keeps it so
    low_mw: float = 0.0
    high_mw: float = 0.0
    is_initial: bool = False  # it has not switched since before the horizon


class _Rules:
    def __init__(self, units: Units, unit: int) -> None:
        self.units, self.unit = units, unit
        self.minimum_mw: list[float] = units.minimum_mw[unit].tolist()
        self.available_mw: list[float] = units.available_mw[unit].tolist()
        self.unavailable = units.must_be_off[unit] | (
            units.available_mw[unit] < units.minimum_mw[unit] - SLACK_MW
        )
        self.required = units.must_be_on[unit] & ~self.unavailable
        self.min_up_h, self.min_down_h = int(units.min_up_h[unit]), int(units.min_down_h[unit])

    def conflict(self) -> str | None:
        states = {self._initial()}
        for hour in range(len(self.minimum_mw)):
            steps = [step for state in sorted(states) for step in self._steps(state, hour)]
            states = {step for step in steps if isinstance(step, _State)}
            if not states:
                obstacles = list(dict.fromkeys(map(str, steps)))[:3]
                return f"{self._demand(hour)}, but {', and '.join(obstacles)}. Ease one of these."
        return None

    def _initial(self) -> _State:
        on_h, mw = int(self.units.initial_on_h[self.unit]), float(self.units.initial_mw[self.unit])
        if on_h < 0:
            return _State(False, max(self.min_down_h + on_h, 0), is_initial=True)
        low_mw, high_mw = (-math.inf, math.inf) if math.isnan(mw) else (mw, mw)
        return _State(True, max(self.min_up_h - on_h, 0), low_mw, high_mw, is_initial=True)

    def _demand(self, hour: int) -> str:
        if self.unavailable[hour]:
            return f"the unit is unavailable in hour {hour + 1}"
        return f"the unit must be {'on' if self.required[hour] else 'on or off'} in hour {hour + 1}"

    def _steps(self, state: _State, hour: int) -> Iterator[_State | str]:
        """Each state that may follow, or what stands in its way."""
        if not self.unavailable[hour]:
            yield self._run(state, hour) if state.on else self._start(state, hour)
        if not self.required[hour]:
            yield self._stop(state, hour) if state.on else state._replace(held_h=max(state.held_h - 1, 0))

    def _run(self, state: _State, hour: int) -> _State | str:
        before_mw = self.available_mw[hour - 1] if hour else self.units.p_max_mw[self.unit]
        fall_mw = max(self.units.ramp_down_mw[self.unit], before_mw - self.available_mw[hour])
        rise_mw = self.units.ramp_up_mw[self.unit]
        if state.high_mw + rise_mw < self.minimum_mw[hour] - SLACK_MW:
            return (
                f"with ramp_up_mw of {rise_mw:g} it cannot rise from {state.high_mw:g} MW to its minimum of "
                f"{self.minimum_mw[hour]:g} MW"
            )
        return state._replace(
            held_h=max(state.held_h - 1, 0),
            low_mw=max(state.low_mw - fall_mw, self.minimum_mw[hour]),
            high_mw=min(state.high_mw + rise_mw, self.available_mw[hour]),
        )

    def _start(self, state: _State, hour: int) -> _State | str:
        ramp_mw = self.units.startup_ramp_mw[self.unit]
        if state.held_h:
            since = (
                f"initial_on_h is {self.units.initial_on_h[self.unit]}"
                if state.is_initial
                else f"it stops{_by_last(self.unavailable[:hour])}"
            )
            return f"{since} and min_down_h is {self.min_down_h}, so it cannot start in hour {hour + 1}"
        if ramp_mw < self.minimum_mw[hour] - SLACK_MW:
            return (
                f"with startup_ramp_mw of {ramp_mw:g} it cannot start at its minimum of "
                f"{self.minimum_mw[hour]:g} MW"
            )
        return _State(True, self.min_up_h - 1, self.minimum_mw[hour], min(ramp_mw, self.available_mw[hour]))

    def _stop(self, state: _State, hour: int) -> _State | str:
        ramp_mw = self.units.shutdown_ramp_mw[self.unit]
        if state.held_h and not (state.is_initial and self.unavailable[hour]):
            since = (
                f"initial_on_h is {self.units.initial_on_h[self.unit]}"
                if state.is_initial
                else f"it starts{_by_last(self.required[:hour])}"
            )
            return f"{since} and min_up_h is {self.min_up_h}, so it cannot stop"
        if state.low_mw > ramp_mw + SLACK_MW and not self.unavailable[hour]:
            return f"with shutdown_ramp_mw of {ramp_mw:g} it cannot stop from {state.low_mw:g} MW"
        return _State(False, self.min_down_h - 1)


def _by_last(forced: Bools) -> str:
    return f" for hour {np.flatnonzero(forced)[-1] + 1}" if forced.any() else " shortly before"
