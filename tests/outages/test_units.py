"""Outages of units, and the user's own contingencies, against paper and pencil."""

import pytest

import gridpipe
from tests.builders import hourly, solved, worst_only
from tests.outages.plans import small_grid, verdict
from tests.outages.test_adversary import TWO, town
from tests.results.known_plan import alter


def three_units(**a):
    """The load is 80 MW. A costs $10/MWh, B $30 and $100 to be on, and C $40 and $150."""
    units = [
        dict(name="A", bus="1", p_max_mw=100, cost_per_mwh=10) | a,
        dict(name="B", bus="1", p_max_mw=100, cost_per_mwh=30, no_load_cost_per_h=100),
        dict(name="C", bus="1", p_max_mw=100, cost_per_mwh=40, no_load_cost_per_h=150),
    ]
    return dict(buses=[dict(name="1", load_mw=80)], units=units)


SITE = dict(contingencies=[dict(name="site", units="A"), dict(name="site", units="B")])


@pytest.mark.parametrize(
    ("power", "terms", "on", "security_cost"),
    [
        (three_units(), dict(outages=["units"]), [1, 1, 0], 800),
        pytest.param(
            three_units(),
            dict(outages=["units"], mode="centralized", power_flow="relaxed"),
            [1, 1, 0],
            800,
            marks=pytest.mark.slow,
        ),
        pytest.param(
            three_units(),
            dict(outages=["units"], k=2, adversary_sees="dispatch"),
            [1, 1, 1],
            800,
            marks=pytest.mark.slow,
        ),
        (three_units(may_fail=False), dict(outages=["units"]), [1, 0, 0], 0),
        (three_units() | SITE, dict(mode="isolated"), [1, 0, 1], 800),
    ],
)
def test_a_unit_is_kept_on_for_the_loss_of_others(tmp_path, power, terms, on, security_cost):
    run = worst_only(tmp_path, power, **dict(hours=1, k=1) | terms)
    assert list(run.dispatch.on) == on
    assert run.summary["security_cost"] == pytest.approx(security_cost, abs=0.5)
    assert run.summary["worst_case"] == "proven"


def test_two_circuits_on_one_tower_fail_together_although_k_is_1(tmp_path):
    power = town(TWO, local=dict(corrective_up_mw=10), contingencies=[dict(name="tower", lines=["L1", "L2"])])
    run = worst_only(tmp_path, power, hours=1, k=1)
    assert run.summary["worst_outages"] == ["tower"]
    assert hourly(run.dispatch, "p_mw").loc["A", 1] == pytest.approx(10, abs=0.05)


def test_a_line_and_a_unit_fail_together_and_the_checker_holds_the_unit_to_it(tmp_path):
    """Without B and one line the town gets 50 of its 80 MW, whatever the plan. So A comes down by 30."""
    power = town(TWO, local=dict(name="L1"))
    power["units"][0]["may_fail"] = False
    run = solved(tmp_path, power, hours=1, k=2, outages=["lines", "units"])
    shed = run.table("power/outages").set_index("outage").shed_mwh
    assert (len(shed), shed["L2 + unit L1"]) == (6, pytest.approx(30, abs=0.01))
    alter(run.folder / "power/inputs/units.csv", 0, "may_fail", lambda _: "true")
    assert "unit A: may fail but was not solved" in str(gridpipe.verify(run))


def test_the_search_finds_the_worst_pair_of_lines_and_units():
    day = small_grid(1, 2, outages=["lines", "units"])
    searched, enumerated = (verdict(*day, method).ranking for method in ("search", "enumerate"))
    assert len(enumerated) == 10 + 45
    assert searched[0].outage == enumerated[0].outage


def test_an_hourly_rating_holds_in_the_plan_and_after_an_outage(tmp_path):
    power = town([line | dict(rating_share=[1, 0.6]) for line in TWO])
    run = worst_only(tmp_path, power, hours=2, k=1)
    assert list(hourly(run.dispatch, "p_mw").loc["A"]) == pytest.approx([80, 60], abs=0.05)
    assert list(hourly(run.table("power/outage_units"), "p_mw").loc["A"]) == pytest.approx([50, 30], abs=0.05)
