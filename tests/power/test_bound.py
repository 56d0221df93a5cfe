from dataclasses import replace

import pytest

import gridpipe
from gridpipe.agents import outcome
from gridpipe.algorithms.power import bound
from gridpipe.errors import SolveError
from tests.builders import solved, worst_only


def test_the_bound_counts_an_outage_that_the_plan_has_paid_to_avoid(tmp_path, monkeypatch):
    """Losing `far` would shed load, so it stays off and its line is harmless."""
    monkeypatch.setattr(bound, "BOUND", replace(bound.BOUND, outage_buses=3))  # room for one outage
    power = dict(
        buses=[dict(name="town", load_mw=100), dict(name="a"), dict(name="b")],
        lines=[dict(from_bus=bus, to_bus="town", x_pu=0.05) for bus in "ab"],
        units=[
            dict(name="local", bus="town", p_max_mw=100, cost_per_mwh=50, corrective_up_mw=10),
            dict(name="near", bus="a", p_min_mw=5, p_max_mw=5, must_run=True),
            dict(name="far", bus="b", p_min_mw=60, p_max_mw=90, cost_per_mwh=10),
        ],
    )
    summary = worst_only(tmp_path, power, hours=1, k=1).summary
    optimum = 95 * 50 + 5 * (10 + 110)  # after the outage, `local` rises and `near` trips
    assert summary["worst_outages"] == ["a-town"]
    assert summary["power_cost"] + summary["security_cost"] == pytest.approx(optimum, rel=1e-4)
    assert 0.995 * optimum <= summary["bound"] <= optimum


@pytest.mark.parametrize("power_flow", ["ac", "relaxed"])
def test_cheap_output_behind_a_bottleneck_does_not_lower_the_bound(tmp_path, power_flow):
    power = dict(
        buses=[dict(name="dam"), dict(name="town", load_mw=100)],
        lines=[dict(from_bus="dam", to_bus="town", x_pu=0.01, rating_mva=40)],
        units=[
            dict(name="hydro", bus="dam", p_max_mw=200, cost_per_mwh=5),
            dict(name="local", bus="town", p_max_mw=100, cost_per_mwh=50, must_run=True),
        ],
    )
    summary = solved(tmp_path, power, hours=1, power_flow=power_flow).summary
    optimum = 40 * 5 + 60 * 50
    assert summary["power_cost"] == pytest.approx(optimum, rel=1e-4)
    assert 0.995 * optimum <= summary["bound"] <= summary["power_cost"]


def test_a_poor_commitment_is_warned_of_and_not_blamed_on_the_relaxation(tmp_path):
    """In isolated mode oil stays off, although gas can feed only half of the load."""
    units = [
        dict(name="G", bus="town", p_max_mw=100),
        dict(name="oil", bus="town", p_max_mw=100, cost_per_mwh=80, no_load_cost_per_h=100),
    ]
    gas = dict(nodes=[dict(name="n", p_max_bar=60)], wells=[dict(name="W", node="n", max_kg_s=2.5)])
    gfus = [dict(name="G", capacity_mw=100, kg_s_per_mw=0.05, delivery_point="n")]
    power = dict(buses=[dict(name="town", load_mw=100)], units=units)
    summary = solved(tmp_path, power, gas, hours=1, gfus=gfus, mode="isolated").summary
    assert summary["gap_dollars"] == pytest.approx(50 * (1000 - 80) - 100, abs=5)
    assert summary["gap_of_relaxation"] < 0.001
    assert "may save up to $45,9" in summary["warnings"][0]
    assert "sheds 50.00 MWh that another commitment would serve" in summary["warnings"][1]


@pytest.mark.parametrize(
    ("failing", "warning", "certainty"),
    [("lower_bound", "No lower bound", "No bound"), ("final_prices", "Prices are those", "Within")],
)
def test_a_finished_plan_outlives_a_solver_that_fails_afterwards(
    tmp_path, monkeypatch, failing, warning, certainty
):
    def give_up(*_):
        raise SolveError("The solver gave up.")

    monkeypatch.setattr(outcome, failing, give_up)
    units = [dict(name="local", bus="town", p_max_mw=200, cost_per_mwh=50)]
    run = solved(tmp_path, dict(buses=[dict(name="town", load_mw=100)], units=units), hours=1, k=0)
    assert (run.summary["status"], run.summary["power_cost"]) == ("converged", pytest.approx(5000))
    assert run.summary["mean_power_price_per_mwh"] == pytest.approx(50, rel=1e-4)
    assert (run.summary["gap"] is None) == (failing == "lower_bound")
    assert run.summary["warnings"][0].startswith(warning)
    assert certainty in gridpipe.report(run.folder).read_text()
