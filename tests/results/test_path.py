"""The checker's rules and prices for a response to an outage, on days that are worked out on paper."""

from dataclasses import replace

import numpy as np
import pytest

from gridpipe.cases.power.outages import INTACT, Contingency, Event, Kind
from gridpipe.results.checker.claims import Claims
from gridpipe.results.checker.core import Checks
from gridpipe.results.checker.path import check_path
from gridpipe.results.checker.redispatch import Redispatch
from gridpipe.results.checker.units import StoredDispatch
from tests.builders import agreement, power_case

HOURS, INF = 4, np.inf
OIL = dict(dual_fuel=[dict(unit="G", cost_per_mwh=300, no_load_cost_per_h=200, tank_mwh=100)])
LIT = np.ones((1, HOURS), dtype=bool)


def response(planned, given, unit=(), *, most_mw=None, switched=False, **tables):
    """Outputs have a row for each unit, of which the first is the GFU G. None is not running."""
    gfus = [dict(name="G", capacity_mw=100, kg_s_per_mw2=1e-4)]
    terms = agreement(HOURS, gfus, contract_price_per_kg=0.1)
    units = [dict(name="G", bus="1", p_max_mw=100) | dict(unit)]
    case = power_case(terms, buses=[dict(name="1")], units=units, **tables)
    planned, given = (np.array(mw, dtype=float).reshape(-1, HOURS) for mw in (planned, given))
    on, p_mw = 1.0 * ~np.isnan(planned), np.nan_to_num(planned)
    up, down = on * (case.units.available_mw - p_mw), on * (p_mw - case.units.minimum_mw)
    plan = StoredDispatch(on, p_mw, 0 * on, up, down, 0 * on)
    gas = Event(Kind.GAS, 1, "gas outage 1", most_mw=((0, most_mw),))
    outage = Contingency((gas,)) if most_mw else INTACT.plus(Event(Kind.GROUP, 0, "elsewhere"))
    claims = Claims(case, terms, plan, (), np.full((1, 1, HOURS), switched, dtype=bool), True, True)
    return Redispatch(claims, outage, ~np.isnan(given)), np.nan_to_num(given)


def broken(*day, **settings):
    checks = Checks()
    check_path(*response(*day, **settings), LIT, "", checks)
    return [(each.hour, each.rule.removesuffix(" after the outage")) for each in checks.violations]


STEADY, SLOW = [50] * HOURS, dict(ramp_up_mw=10, ramp_down_mw=10, initial_mw=50)


@pytest.mark.parametrize(
    ("planned", "given", "unit", "expected"),
    [
        (STEADY, [90, 100, 90, 80], SLOW, []),
        (STEADY, [50, 61, 61, 61], SLOW, [(2, "rises faster than its ramp")]),
        (STEADY, [50, 50, 39, 39], SLOW, [(3, "falls faster than its ramp")]),
        (STEADY, [90, 100, 60, 60], SLOW | dict(available_mw=[100, 100, 60, 60]), []),
        (STEADY, [90, 100, None, None], SLOW | dict(shutdown_ramp_mw=10), []),
        (STEADY, [50, 39, 40, 40], dict(p_min_mw=40), [(2, "runs below its minimum")]),
        (STEADY, [50, None, None, 50], dict(min_down_h=2), []),
        (STEADY, [None, 50, 50, 50], dict(min_down_h=2), [(2, "comes back within its minimum down time")]),
        (STEADY, [None, 50, None, 50], dict(min_up_h=3), []),
        (STEADY, [50, None, 31, 50], dict(startup_ramp_mw=30), [(3, "starts above its start-up ramp")]),
        (
            [50, 30, None, None],
            [50, 31, None, None],
            dict(shutdown_ramp_mw=30),
            [(2, "stops from above its shut-down ramp")],
        ),
        ([50, 50, None, None], [50, 90, None, None], dict(shutdown_ramp_mw=30, must_be_off=[0, 0, 1, 1]), []),
        ([50, 50, 50, None], [50, 50, 50, 0], {}, [(4, "runs after the outage though the plan has it off")]),
    ],
)
def test_a_generator_keeps_its_rules_from_hour_to_hour(planned, given, unit, expected):
    assert broken(planned, given, unit) == expected


def test_a_gas_limit_overrides_the_down_ramp_only_for_a_unit_that_is_at_it():
    most_mw = (INF, 50, 20, 20)
    assert broken(STEADY, [50, 50, 20, 20], SLOW, most_mw=most_mw) == []
    assert broken(STEADY, [50, 50, 19, 19], SLOW, most_mw=most_mw) == [(3, "falls faster than its ramp")]


def test_a_gas_outage_begins_with_its_first_cut():
    most_mw = (INF, INF, 40, 40)
    assert broken(STEADY, [50, 50, 10, 10], SLOW, most_mw=most_mw) == []
    assert broken(STEADY, [50, 35, 40, 40], SLOW, most_mw=most_mw) == [(2, "falls faster than its ramp")]


def test_both_fuels_ramp_as_one_unit():
    planned = [[30, 30, None, None], [None, None, 30, 30]]
    assert broken(planned, [[30, 40, None, None], [None, None, 50, 50]], SLOW, **OIL) == []
    too_fast = [[30, 30, None, None], [None, None, 41, 41]]
    assert broken(planned, too_fast, SLOW, **OIL) == [(3, "rises faster than its ramp")]


def test_switched_hours_draw_on_the_same_tank_as_planned_ones():
    planned, gas = (
        [[30, 30, 30, None], [None, None, None, 30]],
        dict(most_mw=(50, 50, 20, INF), switched=[1, 1, 0, 0]),
    )
    assert broken(planned, [[35, 35, 20, None], [None, None, None, 30]], **gas, **OIL) == []
    overdrawn = [[36, 35, 20, None], [None, None, None, 30]]
    assert broken(planned, overdrawn, **gas, **OIL) == [(4, "level below its minimum")]


@pytest.mark.parametrize(
    ("given", "store", "expected"),
    [
        ([20, 20, -25, 16], {}, []),
        ([20, 20, -25, 17], {}, [(4, "level below its minimum")]),
        ([0, 0, -12.5, -1], {}, [(4, "level above what it holds")]),
        ([0, 0, 0, 0], dict(min_mwh=40, loss_per_h=0.1), []),
        ([0, 0, 0, 1], dict(min_mwh=40, loss_per_h=0.1), [(4, "level below its minimum")]),
    ],
)
def test_a_batterys_level_follows_the_response(given, store, expected):
    efficiencies = dict(charge_efficiency=0.8, discharge_efficiency=0.8)
    battery = dict(name="B", bus="1", discharge_mw=40, energy_mwh=60, initial_mwh=50, **efficiencies, **store)
    assert broken([STEADY, [0] * HOURS], [STEADY, given], storage_units=[battery]) == expected


def costs(*day, price=np.nan, lit=LIT, has_state=LIT[0], **settings):
    redispatch, p_mw = response(*day, trip_cost_per_mwh=7, **settings)
    case, prices = redispatch.case, np.full(len(p_mw), price)
    redispatch.case = replace(case, units=replace(case.units, redispatch_cost_per_mwh=prices))
    return redispatch.costs(p_mw, lit, has_state)[0]


CURVE = dict(p_min_mw=20, cost_per_mwh=5, cost_per_mw2h=0.1)
SLOPE, GAS = 5 + 0.1 * (20 + 100), 3600 * 0.1 * (0.05 + 1e-4 * (20 + 100))


def test_a_rise_costs_its_fuel_unless_the_case_prices_it():
    day = STEADY, [60, 40, None, 50], CURVE
    assert costs(*day) == pytest.approx([10 * (SLOPE + GAS), 10 * 10, 50 * 10 + 20 * 7, 0])
    assert costs(*day, price=3) == pytest.approx([30, 30, 50 * 3 + 20 * 7, 0])


def test_a_switched_hour_pays_for_all_of_its_second_fuel_and_for_no_gas():
    day, oil = ([STEADY, [None] * HOURS], [[60, 50, 60, 50], [None] * HOURS], CURVE), 300 + 200 / 100
    assert costs(*day, most_mw=(60, 60, INF, INF), switched=[1, 1, 0, 0], **OIL) == pytest.approx(
        [60 * oil + 10 * SLOPE, 50 * oil, 10 * (SLOPE + GAS), 0]
    )


def test_a_move_in_the_dark_is_free_only_in_an_hour_without_a_state():
    lit, has_state = np.array([[0, 0, 1, 1]], dtype=bool), np.array([0, 1, 0, 1], dtype=bool)
    assert costs(STEADY, [None, None, 40, 40], lit=lit, has_state=has_state) == pytest.approx(
        [0, 500, 100, 100]
    )
