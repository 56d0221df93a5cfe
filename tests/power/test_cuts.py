"""What one hour teaches is applied to all, so it must hold in all."""

from dataclasses import replace

import numpy as np
import pytest

import gridpipe
from gridpipe.cases.gfus import Penalty
from gridpipe.cases.power.outages import outages_named
from gridpipe.cases.power.read import read_power
from gridpipe.models.outages.assessment import assess
from gridpipe.models.outages.security import SecurityCuts
from gridpipe.models.power.fleet import OnRange
from gridpipe.models.power.fuel import Priced
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.scheduler import Detail, PowerScheduler
from gridpipe.models.power.supply import MOST_PLANES, Supply
from gridpipe.models.power.walls import network_cuts


@pytest.fixture(scope="module")
def day():
    """The 30-bus grid, and plans with G2, or three large units, off: at the peak only, and all day."""
    scenario = gridpipe.load("ieee30-gas10").with_settings(power_flow="relaxed")
    grid, terms = Grid(read_power(scenario.power, scenario.agreement)), scenario.agreement
    scheduler, plans = PowerScheduler(grid, terms, SecurityCuts(grid)), {}
    for units in ((1,), (0, 4, 5)):
        for hours in (slice(17, 19), slice(None)):
            on = np.ones((7, 24), dtype=bool)
            on[units, hours] = False
            solution = scheduler.converge(OnRange.exactly(on), Priced.by_contract(terms), Detail.SKETCH)
            plans.setdefault(units, []).append(solution.plan)
    return grid, terms, plans


def test_an_outages_lessons_from_the_peak_bound_other_hours_from_below(day):
    grid, terms, plans = day
    taught, other = (plan.dispatch for plan in plans[1,])
    security = SecurityCuts(grid)
    security.secure(outages_named(grid.case.lines, [["4-12"]]))
    security.refine(taught, 1.0)
    before = security.estimate(other)
    security.recall(other)
    truth = assess(grid, terms, other, security.outages).security_cost
    assert before + 100 < security.estimate(other) <= truth + 0.1


def test_a_wall_from_the_peak_bounds_the_load_lost_in_other_hours(day):
    grid, _, plans = day
    taught, other = plans[0, 4, 5]
    _, shared, *_ = network_cuts(grid.case, taught)
    supplied = shared.p_price * other.dispatch.p_mw + shared.on_price * other.dispatch.on
    expected = shared.need - supplied.sum(axis=0)
    lost = grid.case.unserved_cost_per_mwh * other.network.unserved_mw.sum(axis=0)
    assert (expected <= lost + 1).all()
    assert (expected > 1000).sum() > 2


def test_a_long_run_of_high_quotes_does_not_push_out_the_usual_price():
    one = np.ones((1, 1))
    usual = Priced(Penalty(30 * one, 0 * one, 10 * one), 100 * one, 0 * one)
    supply = Supply.quoted(None, usual, one)
    for count in range(2 * MOST_PLANES):
        scarce = replace(usual, penalty=Penalty((1000 + count) * one, 0 * one, 50 * one))
        supply = Supply.quoted(supply, scarce, one)
    assert len(supply.slope) == MOST_PLANES
    assert supply.slope[:, 0].min() == 30
