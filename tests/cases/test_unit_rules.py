"""Hourly unit rules: how they are read, written back, and found to contradict each other."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from gridpipe.cases.power.conflicts import unit_conflicts
from gridpipe.cases.power.read import read_power
from gridpipe.cases.power.write import write_power
from gridpipe.cases.source import CaseSource
from tests.builders import agreement, power_case
from tests.cases.support import GRID, assert_same, noticed, problems


def one_unit(hours=4, **unit):
    row = dict(name="G", bus=1, p_min_mw=20, p_max_mw=100) | unit
    return power_case(hours=hours, buses=[dict(name=1, load_mw=50)], units=[row])


def every_rule(**settings):
    points = [(30, 600, True), (150, 3000, "early"), (150, 4200, "late")]
    return power_case(
        hours=3,
        network=str(GRID),
        profiles=dict(early=[1, 1, 0], late=[0, 0, 1], day=[0.5, 1.25, 1]),
        load_profile="day",
        lines=[dict(name="1-2", rating_share=[1, 0.7, 0.9]), dict(name="2-3", emergency_rating_share=1.1)],
        units=[
            dict(name="G1", must_run="early", minimum_mw=[30, 50, 30], shutdown_cost=70),
            dict(name="G2", must_run=True, must_be_off=[False, True, False], hourly_cost_per_mwh=[1, 2, 3]),
            dict(name="W", kind="wind", bus=3, p_max_mw=40, minimum_mw=[0, 5, 0], must_be_off="late"),
            dict(name="mill", bus=3, p_min_mw=-40, p_max_mw=0, mvar_per_mw=0.3, cost_per_mwh=90),
            dict(name="slack", bus=4, p_min_mw=-1e9, p_max_mw=1e9),
        ],
        costs=[dict(unit="G1", p_mw=mw, cost_per_h=cost, applies=when) for mw, cost, when in points],
        startups=[dict(unit="G2", after_off_h=8, cost=900), dict(unit="G2", after_off_h=3, cost=400)],
        **settings,
    )


def test_hourly_rules_come_from_lists_and_profiles():
    case = every_rule()
    units = case.units
    assert units.must_be_on[:2].tolist() == [[True, True, False], [True, False, True]]
    assert units.must_run.tolist() == [False, False, False, False, True, False]
    assert units.minimum_mw[[0, 3, 4]].tolist() == [[30, 50, 30], [0, 5, 0], [-20, -50, -40]]
    assert (units.p_min_mw[4], units.mvar_per_mw[4]) == (-50, 0.3)
    assert units.pieces.slope_per_mwh.tolist() == [20, 30]
    assert units.pieces.applies.tolist() == [[True, True, False], [False, False, True]]
    assert (units.cold_starts.after_off_h.tolist(), units.cold_starts.cost.tolist()) == ([3, 8], [400, 900])
    assert case.lines.emergency_rating_share[:2].tolist() == [[1, 0.7, 0.9], [1.1] * 3]
    assert noticed(case, "off while unavailable (G2 in hour 2, W in hour 3)")


def test_price_scale_reaches_every_cost():
    units = every_rule(price_scale=2).units
    assert (units.shutdown_cost[0], units.cold_starts.cost.tolist()) == (140, [800, 1800])
    assert units.hourly_cost_per_mwh[1].tolist() == [2, 4, 6]


def test_hourly_rules_are_written_back_bit_for_bit(tmp_path):
    case = every_rule(price_scale=1 / 3, load_scale=1.1)
    write_power(case, tmp_path)
    assert_same(read_power(CaseSource(tmp_path / "case.toml"), agreement(3)), case)


@pytest.mark.parametrize(
    "unit",
    [
        dict(must_run=True, available_mw=[100, 10, 100, 100]),
        dict(must_be_off=[1, 0, 0, 0], initial_on_h=1, min_up_h=4, initial_mw=100, ramp_up_mw=5),
        dict(must_run=True, initial_mw=100, ramp_up_mw=5, available_mw=[100, 30, 30, 0]),
    ],
)
def test_an_outage_or_derating_overrides_must_run_ramps_and_the_initial_time_up(unit):
    assert unit_conflicts(one_unit(**unit).units) == []


@pytest.mark.parametrize(
    ("unit", "cause"),
    [
        (
            dict(must_run=[0, 0, 0, 1], must_be_off=[0, 0, 1, 0], min_down_h=5),
            "must be on in hour 4, but it stops for hour 3 and min_down_h is 5",
        ),
        (
            dict(must_run=True, initial_mw=20, ramp_up_mw=10, minimum_mw=[20, 20, 60, 20]),
            "hour 3, but with ramp_up_mw of 10 it cannot rise from 40 MW to its minimum of 60 MW",
        ),
        (
            dict(must_run=[1, 0, 0, 0], must_be_off=[0, 0, 1, 0], initial_on_h=-1, min_up_h=3),
            "unavailable in hour 3, but it starts for hour 1 and min_up_h is 3",
        ),
    ],
)
def test_a_contradiction_is_refused_with_its_unit_hour_and_limits(unit, cause):
    (problem,) = problems(one_unit, **unit)
    assert "(G): " in problem
    assert cause in problem


def has_schedule(units, on):
    """Whether this one pattern keeps the rules, with its outputs left to a linear program."""
    low, high, initial_h = units.minimum_mw[0], units.available_mw[0], units.initial_on_h[0]
    out = units.must_be_off[0] | (high < low)
    if (on & out).any() or (~on & units.must_be_on[0] & ~out).any():
        return False
    history = [initial_h > 0] * abs(initial_h) + on.tolist()
    runs = [(state, len(list(run))) for state, run in itertools.groupby(history)]
    end = -abs(initial_h)
    for number, (state, length) in enumerate(runs[:-1]):
        end += length
        if length < (units.min_up_h if state else units.min_down_h)[0] and not (
            state and number == 0 and out[end]
        ):
            return False
    was, mw, rows = history[-len(on) - 1 : -1], np.eye(len(on) + 1), []
    for hour, before in enumerate([units.p_max_mw[0], *high[:-1]]):
        if was[hour] and on[hour]:
            rows.append((mw[hour + 1] - mw[hour], units.ramp_up_mw[0]))
            rows.append((mw[hour] - mw[hour + 1], max(units.ramp_down_mw[0], before - high[hour])))
        elif on[hour]:
            rows.append((mw[hour + 1], units.startup_ramp_mw[0]))
        elif was[hour] and not out[hour]:
            rows.append((mw[hour], units.shutdown_ramp_mw[0]))
    bounds = [(units.initial_mw[0],) * 2, *zip(low * on, high * on, strict=True)]
    return not rows or linprog(0 * mw[0], *zip(*rows, strict=True), bounds=bounds).success


def test_conflicts_are_found_exactly_where_brute_force_finds_no_schedule():
    random, plain, verdicts = np.random.default_rng(3), one_unit().units, []
    for _ in range(200):
        off, initial_h = random.random((1, 4)) < 0.15, random.choice([-2, -1, 1, 2], 1)
        units = replace(
            plain,
            must_be_off=off,
            must_be_on=(random.random((1, 4)) < 0.4) & ~off,
            minimum_mw=random.choice([20.0, 20, 45, 70], (1, 4)),
            available_mw=random.choice([100.0, 100, 50, 10], (1, 4)),
            initial_on_h=initial_h,
            initial_mw=random.choice([20.0, 90], 1) * (initial_h > 0),
            **{key: random.integers(1, 4, 1) for key in ("min_up_h", "min_down_h")},
            **{key: random.choice([10.0, 40], 1) for key in ("ramp_up_mw", "ramp_down_mw")},
            **{key: random.choice([20.0, 60], 1) for key in ("startup_ramp_mw", "shutdown_ramp_mw")},
        )
        patterns = map(np.array, itertools.product([False, True], repeat=4))
        verdicts.append(any(has_schedule(units, on) for on in patterns))
        assert verdicts[-1] == (not unit_conflicts(units)), units
    assert 50 < sum(verdicts) < 150
