"""What outages count for in the objective, and in prices."""

import numpy as np
import pytest

import gridpipe
from gridpipe.algorithms.outages.interior_point import InteriorPoint
from tests.builders import all_in_cost, flat_priced, hourly, power_case, scenario, solved
from tests.outages.test_faults import gfus, one_node
from tests.outages.test_whole_day import BATTERY, behind_two_lines, local


def town(**line):
    """Without either line, 40 MW move for $20 each. To move them in the plan costs $40 each."""
    power = flat_priced(behind_two_lines(100, local()))
    power["lines"][0] |= line
    return power


@pytest.mark.parametrize(
    ("line", "terms", "weights", "cost"),
    [
        ({}, dict(outage_weight=0), [0, 0], 1000 + 800),
        ({}, dict(outage_weight=0.1), [0.1, 0.1], 1000 + 800 * 1.2),
        (dict(outage_probability=0.02), {}, [0.02, 0.5], 1000 + 800 * 1.52),
        (dict(outage_probability=0.3), dict(outage_weight=0), [0.3, 0], 1000 + 800 * 1.3),
        ({}, dict(outage_weight=1), [1, 1], 1000 + 1600),
    ],
)
def test_each_outage_counts_by_its_probability_or_else_by_the_weight(tmp_path, line, terms, weights, cost):
    run = solved(tmp_path, town(**line), hours=1, k=1, **terms)
    assert list(run.table("power/outages").sort_values("outage").weight) == weights
    assert all_in_cost(run) == pytest.approx(cost, abs=1)


def test_a_listed_contingency_has_one_probability():
    rows = [dict(name="tower", lines=["L1"]), dict(name="tower", lines=["L2"], outage_probability=0.1)]
    assert power_case(**town(), contingencies=rows).contingencies[0].probability == 0.1
    rows[0]["outage_probability"] = 0.2
    with pytest.raises(gridpipe.InputError, match=r"an earlier row of this contingency has 0\.2"):
        power_case(**town(), contingencies=rows)


def test_under_a_mask_a_rise_is_stated_at_its_true_fuel(tmp_path):
    """A must-run unit of $50/MWh stands in for one that fails and is paid $60/MWh to run."""
    units = [
        dict(name="paid", bus="a", p_max_mw=100, cost_per_mwh=-60),
        local(bus="a", p_max_mw=100, may_fail=False),
    ]
    power = dict(buses=[dict(name="a", load_mw=100)], units=units)
    masked = scenario(tmp_path, power, hours=1, k=1, outages=["units"], defences=dict(price_mask=0.2))
    run = gridpipe.run(masked.with_settings({"power.noise_seed": 1}), tmp_path / "run", in_process=True)
    assert gridpipe.verify(run).passed
    assert run.summary["security_cost"] == pytest.approx(100 * 50, abs=0.5)
    assert run.table("power/outages").score[0] == pytest.approx(100 * 50, abs=0.5)


@pytest.mark.parametrize(
    ("power", "price"),
    [
        # One more MWh of coal, which after an outage comes down for $10 and is replaced for $10.
        (flat_priced(behind_two_lines([100, 100], local())), 10 + 1.2 * 20),
        # The battery is spent, so after an outage that MWh is shed.
        (behind_two_lines([100, 100], storage_units=[BATTERY]), 10 + 1.2 * (10 + 1000)),
    ],
    ids=["moved", "shed"],
)
def test_a_price_counts_the_load_after_an_outage_too(tmp_path, power, price):
    power["buses"][1]["load_mw"] = [90, 90]
    run = solved(tmp_path, power, hours=2, k=1, outage_weight=0.1)
    assert hourly(run.buses, "price_per_mwh").to_numpy() == pytest.approx(
        np.c_[[10, price]].repeat(2, 1), abs=0.1
    )


def test_load_beyond_a_slow_units_reach_is_unavoidable(tmp_path):
    """It starts at 10 MW and gains 10 an hour, and 5 more at once. So it reaches 10, 25 and 35 of 50 MW."""
    power = behind_two_lines([50] * 3, local(initial_on_h=-1, ramp_up_mw=10, corrective_up_mw=5))
    power["lines"].pop()
    assert solved(tmp_path, power, hours=3, k=1).summary["unavoidable_mwh"] == pytest.approx(80, abs=0.01)


def test_an_island_that_the_solver_gives_up_darkens_no_other(tmp_path, monkeypatch):
    power = behind_two_lines(50)
    power["buses"].append(dict(name="c", load_mw=5))
    power["lines"].append(dict(name="spur", from_bus="a", to_bus="c", x_pu=0.01))
    power["units"].append(local(bus="c", must_run=True))
    solve = InteriorPoint.solve

    def but_the_spur(self, snapshots):
        flows = solve(self, snapshots)
        flows.solved[snapshots.lit[2] & snapshots.cut_off[2]] = False
        return flows

    monkeypatch.setattr(InteriorPoint, "solve", but_the_spur)
    shed = solved(tmp_path, power, hours=1, k=1).table("power/outages").set_index("outage").shed_mwh
    assert shed["spur"] == pytest.approx(5, abs=0.01)


def test_load_beyond_a_start_is_unavoidable_in_the_negotiation_too(tmp_path):
    """The local unit starts at no more than 10 MW, so a town that is cut off loses 40 MW under any plan."""
    power = behind_two_lines(
        [50], local(initial_on_h=-1, startup_ramp_mw=10), dict(name="G", bus="a", p_max_mw=50)
    )
    power["lines"].pop()
    run = solved(tmp_path, power, one_node(), hours=1, k=1, gfus=gfus(50, "G"))
    assert run.converged
    assert run.summary["rounds"] < 20
    assert run.summary["unavoidable_mwh"] == pytest.approx(40, abs=0.01)


def test_the_worst_outage_may_cut_off_a_bus_without_a_unit(tmp_path):
    """Its 10 MW are lost whatever the schedule, and the unit backs down by as much at $10/MWh."""
    power = dict(
        buses=[dict(name="a", load_mw=50), dict(name="b", load_mw=10)],
        lines=[dict(name="spur", from_bus="a", to_bus="b", x_pu=0.01)],
        units=[dict(name="coal", bus="a", p_max_mw=100, cost_per_mwh=20)],
    )
    worst = solved(tmp_path, power, hours=1, k=1).table("power/outages").iloc[0]
    assert (worst.score, worst.cost) == pytest.approx((100, 10_100), abs=1)
