"""What generating units may do, and what they cost."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.power.case import PowerCase, Units
from gridpipe.results.checker.core import Checks, Rules
from gridpipe.results.checker.equipment import backed_room_mw, levels_mwh
from gridpipe.results.checker.final_state import Expected
from gridpipe.results.hourly import Hourly

LIMIT_PU = 1e-5
"""How far any power, voltage or angle may pass its limit, in per unit or radians."""


@dataclass(frozen=True)
class StoredDispatch:
    """dispatch.csv, unit by hour."""

    on: Floats
    p_mw: Floats
    q_mvar: Floats
    up_mw: Floats
    down_mw: Floats
    curtailed_mw: Floats

    @property
    def running(self) -> Bools:
        return self.on > 0.5


def read_dispatch(folder: Path, case: PowerCase) -> StoredDispatch:
    table = Hourly(folder / "dispatch.csv", "unit", case.units.names, case.hours)
    return StoredDispatch(*(table[column] for column in StoredDispatch.__dataclass_fields__))


def check_units(case: PowerCase, dispatch: StoredDispatch, ceiling_mw: Floats, checks: Checks) -> None:
    """`ceiling_mw` is each unit's highest output after an outage, and infinite where gas sets none."""
    units = case.units
    rules = checks.of("unit", case.units.names)
    tolerance = LIMIT_PU * case.base_mva
    rules.equal("neither on nor off", dispatch.on, dispatch.running, 1e-9)
    _check_commitment(units, _whole(units, dispatch), rules)
    _check_output(units, dispatch, rules, tolerance)
    _check_ramps(units, _whole(units, dispatch), rules, tolerance)
    _check_room(units, dispatch, ceiling_mw, rules, tolerance)


def unit_cost(units: Units, dispatch: StoredDispatch) -> float:
    on, cold = _whole(units, dispatch).running, units.cold_starts
    was_on, off_h = an_hour_ago(on, units.initial_on_h > 0), held_h(units, on)
    start_cost = np.repeat(units.startup_cost[:, None], on.shape[1], axis=1)
    for unit, after_off_h, cost in zip(cold.unit, cold.after_off_h, cold.cost, strict=True):
        start_cost[unit] = np.where(
            off_h[unit] >= after_off_h, np.maximum(start_cost[unit], cost), start_cost[unit]
        )
    switching = start_cost * (on & ~was_on) + units.shutdown_cost[:, None] * (was_on & ~on)
    return float((dispatch.running * hourly_cost(units, dispatch.p_mw) + switching).sum())


def final_state(units: Units, dispatch: StoredDispatch, tolerance: float) -> list[Expected]:
    whole, names, dual = _whole(units, dispatch), np.array(units.names), units.dual_fuel
    on_h = (
        np.where(whole.running[:, -1], 1, -1) * held_h(units, np.pad(whole.running, ((0, 0), (0, 1))))[:, -1]
    )
    own = np.isin(units.kind, ("thermal", "wind", "solar")) & ~np.isin(np.arange(len(names)), dual.second)
    level = levels_mwh(units, dispatch.p_mw)[:, -1]
    is_tank = np.isin(units.stores.unit, dual.second)
    return [
        ("units", "initial_on_h", names[own].tolist(), on_h[own].clip(-(10**6), 10**6), 0.0),
        ("units", "initial_mw", names[own].tolist(), whole.p_mw[own, -1], tolerance),
        (
            "storage_units",
            "initial_mwh",
            names[units.stores.unit[~is_tank]].tolist(),
            level[~is_tank],
            tolerance,
        ),
        ("dual_fuel", "tank_mwh", names[dual.unit].tolist(), level[is_tank], tolerance),
    ]


def hourly_cost(units: Units, p: Floats) -> Floats:
    """Of each unit, if it is on."""
    pieces = units.pieces
    cost = (
        units.no_load_cost_per_h[:, None]
        + (units.cost_per_mwh[:, None] + units.hourly_cost_per_mwh) * p
        + units.cost_per_mw2h[:, None] * p**2
    )
    for unit in np.unique(pieces.unit):
        own = pieces.unit == unit
        lines = pieces.intercept_per_h[own, None] + pieces.slope_per_mwh[own, None] * p[unit]
        cost[unit] += lines.max(axis=0, where=pieces.applies[own], initial=-np.inf)
    return cost


def both_fuels(units: Units, values: np.ndarray) -> np.ndarray:
    """With what a unit does on its second fuel counted as its own."""
    whole, dual = values.copy(), units.dual_fuel
    whole[dual.unit] += whole[dual.second]
    whole[dual.second] = 0
    return whole


def _whole(units: Units, dispatch: StoredDispatch) -> StoredDispatch:
    on, p_mw = (both_fuels(units, each) for each in (dispatch.running.astype(float), dispatch.p_mw))
    return replace(dispatch, on=on, p_mw=p_mw)


def _check_commitment(units: Units, dispatch: StoredDispatch, rules: Rules) -> None:
    on = dispatch.running
    rules.never("burns two fuels at once", dispatch.on > 1.5)
    rules.never("off though it must run", ~on & units.must_be_on & ~is_out(units))
    rules.never("on though it must be off", on & units.must_be_off)
    was_on, for_h = an_hour_ago(on, units.initial_on_h > 0), held_h(units, on)
    excused = is_out(units) & np.logical_and.accumulate(was_on, axis=1)  # from a time begun before hour 1
    stopping = was_on & ~on & ~excused
    rules.at_least("stops within its minimum up time", for_h, units.min_up_h[:, None], 0, "h", stopping)
    rules.at_least(
        "starts within its minimum down time", for_h, units.min_down_h[:, None], 0, "h", on & ~was_on
    )


def _check_output(units: Units, dispatch: StoredDispatch, rules: Rules, tolerance: float) -> None:
    on, p, q = dispatch.running, dispatch.p_mw, dispatch.q_mvar
    rules.at_least("output below its minimum", p, on * units.minimum_mw, tolerance, "MW")
    rules.at_most("output above what is available", p, on * units.available_mw, tolerance, "MW")
    tied = units.mvar_per_mw[:, None] * p
    lowest, highest = (
        np.where(np.isnan(tied), on * q[:, None], tied) for q in (units.q_min_mvar, units.q_max_mvar)
    )
    rules.at_least("reactive output below its minimum", q, lowest, tolerance, "Mvar")
    rules.at_most("reactive output above its maximum", q, highest, tolerance, "Mvar")
    unused = np.where(np.isin(units.kind, ("wind", "solar"))[:, None], units.available_mw - p, 0.0)
    rules.equal("curtailed_mw is not the unused wind or sun", dispatch.curtailed_mw, unused, tolerance, "MW")


def _check_ramps(units: Units, dispatch: StoredDispatch, rules: Rules, tolerance: float) -> None:
    on, p = dispatch.running, dispatch.p_mw
    was_on, before = an_hour_ago(on, units.initial_on_h > 0), an_hour_ago(p, units.initial_mw)
    ran = an_hour_ago(on, (units.initial_on_h > 0) & ~np.isnan(units.initial_mw))  # at a known output
    derated = an_hour_ago(units.available_mw, units.p_max_mw) - units.available_mw
    for rule, change, ramp, applies in (
        ("rises faster than its ramp", p - before, units.ramp_up_mw[:, None], ran & on),
        (
            "falls faster than its ramp",
            before - p,
            np.maximum(units.ramp_down_mw[:, None], derated),
            ran & on,
        ),
        ("starts above its start-up ramp", p, units.startup_ramp_mw[:, None], ~was_on & on),
        (
            "stops from above its shut-down ramp",
            before,
            units.shutdown_ramp_mw[:, None],
            ran & ~on & ~is_out(units),
        ),
    ):
        rules.at_most(rule, change, ramp, tolerance, "MW", applies)


def _check_room(
    units: Units, dispatch: StoredDispatch, ceiling_mw: Floats, rules: Rules, tolerance: float
) -> None:
    on, p = dispatch.running, dispatch.p_mw
    up = np.minimum(units.corrective_up_mw[:, None], np.minimum(units.available_mw, ceiling_mw) - p)
    down = np.minimum(units.corrective_down_mw[:, None], p - units.minimum_mw)
    up, down = map(np.minimum, (up, down), backed_room_mw(units, p))
    rules.equal("up_mw is not its room to rise", dispatch.up_mw, np.where(on, up, 0.0), tolerance, "MW")
    rules.equal("down_mw is not its room to fall", dispatch.down_mw, np.where(on, down, 0.0), tolerance, "MW")


def is_out(units: Units) -> Bools:
    return units.must_be_off | (units.available_mw < units.minimum_mw - 1e-6)


def held_h(units: Units, on: Bools) -> np.ndarray:
    """For how long each unit had been as it was an hour ago."""
    was_on, for_h = an_hour_ago(on, units.initial_on_h > 0), np.empty(on.shape, dtype=int)
    for_h[:, 0] = abs(units.initial_on_h)
    for hour in range(1, on.shape[1]):
        for_h[:, hour] = np.where(on[:, hour - 1] == was_on[:, hour - 1], for_h[:, hour - 1] + 1, 1)
    return for_h


def an_hour_ago(values: np.ndarray, initially: np.ndarray) -> np.ndarray:
    return np.column_stack([initially, values[:, :-1]])
