"""What generating units may do, and what they cost."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.power.case import PowerCase, Units
from gridpipe.results.checker.core import Checks, Rules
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
    units, rules, tolerance = case.units, checks.of("unit", case.units.names), LIMIT_PU * case.base_mva
    _check_commitment(units, dispatch, rules)
    _check_output(units, dispatch, rules, tolerance)
    _check_ramps(units, dispatch, rules, tolerance)
    _check_room(units, dispatch, ceiling_mw, rules, tolerance)


def unit_cost(units: Units, dispatch: StoredDispatch) -> float:
    on, p, pieces = dispatch.running, dispatch.p_mw, units.pieces
    cost = (
        units.no_load_cost_per_h[:, None] * on
        + units.cost_per_mwh[:, None] * p
        + units.cost_per_mw2h[:, None] * p**2
        + units.startup_cost[:, None] * (on & ~_an_hour_ago(on, units.initial_on_h > 0))
    )
    for unit in np.unique(pieces.unit):
        own = pieces.unit == unit
        lines = pieces.intercept_per_h[own, None] + pieces.slope_per_mwh[own, None] * p[unit]
        cost[unit] += on[unit] * lines.max(axis=0)
    return float(cost.sum())


def is_thermal(units: Units) -> Bools:
    return np.array([kind == "thermal" for kind in units.kind], dtype=bool)


def _check_commitment(units: Units, dispatch: StoredDispatch, rules: Rules) -> None:
    on = dispatch.running
    rules.equal("neither on nor off", dispatch.on, on, 1e-9)
    rules.never("off though it must run", ~on & units.must_run[:, None])
    was_on = _an_hour_ago(on, units.initial_on_h > 0)
    held_h = np.empty(on.shape, dtype=int)  # how long the unit had been as it was an hour ago
    held_h[:, 0] = abs(units.initial_on_h)
    for hour in range(1, on.shape[1]):
        held_h[:, hour] = np.where(on[:, hour - 1] == was_on[:, hour - 1], held_h[:, hour - 1] + 1, 1)
    rules.at_least("stops within its minimum up time", held_h, units.min_up_h[:, None], 0, "h", was_on & ~on)
    rules.at_least(
        "starts within its minimum down time", held_h, units.min_down_h[:, None], 0, "h", on & ~was_on
    )


def _check_output(units: Units, dispatch: StoredDispatch, rules: Rules, tolerance: float) -> None:
    on, p, q = dispatch.running, dispatch.p_mw, dispatch.q_mvar
    rules.at_least("output below its minimum", p, on * units.p_min_mw[:, None], tolerance, "MW")
    rules.at_most("output above what is available", p, on * units.available_mw, tolerance, "MW")
    rules.at_least("reactive output below its minimum", q, on * units.q_min_mvar[:, None], tolerance, "Mvar")
    rules.at_most("reactive output above its maximum", q, on * units.q_max_mvar[:, None], tolerance, "Mvar")
    unused = np.where(is_thermal(units)[:, None], 0.0, units.available_mw - p)
    rules.equal("curtailed_mw is not the unused wind or sun", dispatch.curtailed_mw, unused, tolerance, "MW")


def _check_ramps(units: Units, dispatch: StoredDispatch, rules: Rules, tolerance: float) -> None:
    on, p = dispatch.running, dispatch.p_mw
    was_on, before = _an_hour_ago(on, units.initial_on_h > 0), _an_hour_ago(p, units.initial_mw)
    ran = _an_hour_ago(on, (units.initial_on_h > 0) & ~np.isnan(units.initial_mw))  # at a known output
    for rule, change, ramp, applies in (
        ("rises faster than its ramp", p - before, units.ramp_up_mw, ran & on),
        ("falls faster than its ramp", before - p, units.ramp_down_mw, ran & on),
        ("starts above its start-up ramp", p, units.startup_ramp_mw, ~was_on & on),
        ("stops from above its shut-down ramp", before, units.shutdown_ramp_mw, ran & ~on),
    ):
        rules.at_most(rule, change, ramp[:, None], tolerance, "MW", applies)


def _check_room(
    units: Units, dispatch: StoredDispatch, ceiling_mw: Floats, rules: Rules, tolerance: float
) -> None:
    on, p = dispatch.running, dispatch.p_mw
    up = np.minimum(units.corrective_up_mw[:, None], np.minimum(units.available_mw, ceiling_mw) - p)
    down = np.minimum(units.corrective_down_mw[:, None], p - units.p_min_mw[:, None])
    rules.equal("up_mw is not its room to rise", dispatch.up_mw, np.where(on, up, 0.0), tolerance, "MW")
    rules.equal("down_mw is not its room to fall", dispatch.down_mw, np.where(on, down, 0.0), tolerance, "MW")


def _an_hour_ago(values: np.ndarray, initially: np.ndarray) -> np.ndarray:
    return np.column_stack([initially, values[:, :-1]])
