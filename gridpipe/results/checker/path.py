"""That a response to an outage is one path through the day, which the equipment can follow."""

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.power.case import Units
from gridpipe.results.checker.core import Checks, Rules
from gridpipe.results.checker.equipment import levels_mwh
from gridpipe.results.checker.redispatch import Redispatch
from gridpipe.results.checker.units import LIMIT_PU, an_hour_ago, both_fuels, held_h, is_out


def check_path(redispatch: Redispatch, p_mw: Floats, lit: Bools, prefix: str, checks: Checks) -> None:
    """`lit` is by bus."""
    units, on = redispatch.case.units, redispatch.on
    rules, tolerance = checks.of(f"{prefix}unit", units.names), LIMIT_PU * redispatch.case.base_mva
    rules.never("runs after the outage though the plan has it off", on & ~redispatch.plan.running)
    rules.never("runs though it has failed or has no gas", on & ~redispatch.working)
    rules.never("counts as running in the dark", on & ~lit[units.bus])
    rules.equal("gives power after the outage though it is not running", p_mw, 0.0, tolerance, "MW", ~on)

    generator = (np.isin(units.kind, "thermal") & ~redispatch.is_load)[:, None]
    for rule, value, limit in (
        ("runs below its minimum after the outage", units.minimum_mw, p_mw),
        ("rises further than it can after the outage", p_mw, redispatch.plan.p_mw + redispatch.plan.up_mw),
    ):
        rules.at_most(rule, value, limit, tolerance, "MW", generator & on)

    _check_ramps(redispatch, p_mw * generator, on & generator, rules, tolerance)
    _check_down_times(units, both_fuels(units, on & generator), rules)
    _check_levels(redispatch, p_mw, prefix, tolerance, checks)


def _check_ramps(redispatch: Redispatch, p_mw: Floats, on: Bools, rules: Rules, tolerance: float) -> None:
    """The move into the outage's first hour is the corrective one, and a trip is instant."""
    units = redispatch.case.units
    at_gas_limit = p_mw >= redispatch.most_mw - tolerance
    p_mw, on, planned = (both_fuels(units, each) for each in (p_mw, on, redispatch.plan.running))
    was_on, rise = an_hour_ago(on, units.initial_on_h > 0), np.diff(p_mw, prepend=p_mw[:, :1])
    steady = was_on & on & (np.arange(p_mw.shape[1]) != redispatch.first_hour)
    derated = an_hour_ago(units.available_mw, units.p_max_mw) - units.available_mw
    stops_next = np.pad((~planned & ~is_out(units))[:, 1:], ((0, 0), (0, 1)))
    for rule, change, ramp, applies in (
        ("rises faster than its ramp", rise, units.ramp_up_mw[:, None], steady),
        (
            "falls faster than its ramp",
            -rise,
            np.maximum(units.ramp_down_mw[:, None], derated),
            steady & ~at_gas_limit,
        ),
        ("starts above its start-up ramp", p_mw, units.startup_ramp_mw[:, None], on & ~was_on),
        ("stops from above its shut-down ramp", p_mw, units.shutdown_ramp_mw[:, None], on & stops_next),
    ):
        rules.at_most(f"{rule} after the outage", change, ramp, tolerance, "MW", applies)


def _check_down_times(units: Units, on: Bools, rules: Rules) -> None:
    starts = on & ~an_hour_ago(on, units.initial_on_h > 0)
    rule = "comes back within its minimum down time after the outage"
    rules.at_least(rule, held_h(units, on), units.min_down_h[:, None], 0, "h", starts)


def _check_levels(
    redispatch: Redispatch, p_mw: Floats, prefix: str, tolerance: float, checks: Checks
) -> None:
    """Self-discharge alone may take a level below its minimum, so only what is drawn counts."""
    units, drawn_mw = redispatch.case.units, p_mw.copy()
    stores, dual = units.stores, units.dual_fuel
    drawn_mw[dual.second] += (p_mw * redispatch.switched)[dual.unit]
    level, mw = levels_mwh(units, drawn_mw)[:, 1:], drawn_mw[stores.unit]
    slack = tolerance + 1e-6 * abs(mw).cumsum(axis=1)  # the set-points have seven digits
    overdrawn = np.minimum(stores.min_mwh[:, None] - level, mw / stores.discharge_efficiency[:, None])
    rules = checks.of(f"{prefix}unit", [units.names[unit] for unit in stores.unit])
    rules.at_most("level below its minimum after the outage", overdrawn, 0.0, slack, "MWh")
    rules.at_most(
        "level above what it holds after the outage", level, stores.energy_mwh[:, None], slack, "MWh"
    )
