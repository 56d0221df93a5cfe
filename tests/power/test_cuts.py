"""What one hour teaches is applied to all, so it must hold in all."""

from dataclasses import replace

import numpy as np
import pytest

import gridpipe
from gridpipe.algorithms.outages.assessment import aftermaths
from gridpipe.algorithms.outages.interior_point import InteriorPoint
from gridpipe.algorithms.power.supply import Quote, Supply
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.algorithms.tuning import SUPPLY
from gridpipe.cases.power.outages import Contingency
from gridpipe.cases.power.read import read_power
from tests.builders import agreement
from tests.outages.plans import cheapest


def day(power_flow, units):
    """The 30-bus grid, and plans with some units off: at the peak only, and all day."""
    scenario = gridpipe.load("ieee30-gas10").with_settings(power_flow=power_flow)
    case, plans = read_power(scenario.power, scenario.agreement), []
    for hours in (slice(17, 19), slice(None)):
        on = np.ones((7, 24), dtype=bool)
        on[units, hours] = False
        plans.append(cheapest(case, scenario.agreement, on))
    return PowerSystem.of(case, scenario.agreement), *plans


@pytest.mark.parametrize(("power_flow", "within"), [("relaxed", 1e-5), ("ac", 0.01)])
def test_an_outages_prices_at_the_peak_bound_other_hours_from_below(power_flow, within):
    system, taught, other = day(power_flow, (1,))
    system.security.secure([Contingency.named(system.case, ["4-12"])])
    system.security.refine(taught, 1.0, None)
    (truth,) = aftermaths(system.security.scorer, other, system.security.outages)
    assert 0.5 * truth.score < system.security.scores(other).sum() <= truth.score * (1 + within)


def test_no_hours_answer_depends_on_which_others_are_solved_with_it():
    system, plan, _ = day("ac", (1,))
    scorer, outages = (
        system.security.scorer,
        [Contingency.named(system.case, [name]) for name in ("4-12", "25-26")],
    )
    wanted, recourse = [(outage, hour) for outage in outages for hour in (3, 18)], scorer.leeway.at(plan)
    together = scorer.redispatcher.solve(recourse, wanted, None).flows.voltage
    apart = [scorer.redispatcher.solve(recourse, [one], None).flows.voltage for one in wanted]
    assert np.array_equal(together, np.hstack(apart))


def test_an_hour_that_the_solver_gives_up_leaves_the_cuts_of_the_others(monkeypatch):
    system, plan, _ = day("ac", (1,))
    system.security.secure([Contingency.named(system.case, ["4-12"])])
    whole, solve = system.copy(), InteriorPoint.solve
    whole.security.refine(plan, 1.0, None)

    def but_the_first(self, snapshots):
        flows = solve(self, snapshots)
        return replace(flows, solved=flows.solved & (np.arange(len(flows.solved)) > 0))

    monkeypatch.setattr(InteriorPoint, "solve", but_the_first)
    system.security.refine(plan, 1.0, None)
    assert system.security.scores(plan)[0, 1:].sum() == pytest.approx(
        whole.security.secured.solved.score[0, 1:].sum(), rel=0.01
    )


@pytest.mark.parametrize("power_flow", ["relaxed", "ac"])
def test_the_networks_prices_at_the_peak_bound_the_load_lost_in_other_hours(power_flow):
    system, taught, other = day(power_flow, (0, 4, 5))
    system.network.refine(taught, 0.01)
    expected = system.network.lost_cost(other)
    assert (expected > 1000).sum() > 2
    assert expected.sum() <= system.network.refine(other, 0.01).lost_cost * 1.001


def test_a_long_run_of_high_quotes_does_not_push_out_the_usual_price():
    terms, supply = agreement(gfus=[dict(name="G", capacity_mw=100)]), None
    for mw, price in [(10, 30), *((50, 1000 + count) for count in range(2 * SUPPLY.most_hourly_planes))]:
        slope = np.array([[price], [0.0]])
        supply = Supply.quoted(supply, Quote(np.array([[mw], [1.0]]), slope, slope), terms)
    assert len(supply.hourly.slope) == SUPPLY.most_hourly_planes
    assert supply.hourly.slope[:, 0].min() == 30


def test_fewer_cuts_of_an_outage_still_cover_every_hour():
    system, *plans = day("ac", (1,))
    system.security.secure([Contingency.named(system.case, ["4-12"])])
    for plan in plans:
        system.security.refine(plan, 1.0, None)
    every, latest = system.security.cuts(), system.security.cuts(1)
    assert set(latest.key) < set(every.key)
    assert sorted(latest.cell) == sorted(set(every.cell))
