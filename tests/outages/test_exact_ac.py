"""Outage costs against an independent AC model, and the faults that the cone used to hide."""

from pathlib import Path

import numpy as np
import pytest

import gridpipe
from gridpipe.cases.agreement_file import read_agreement
from gridpipe.cases.power.read import read_power
from gridpipe.cases.source import CaseSource
from tests.builders import all_in_cost, hourly, solved, verified
from tests.outages import polar

FAULTS = Path(__file__).parents[1] / "faults/security"
slow = pytest.mark.slow


def fault(name, folder, **settings):
    scenario = gridpipe.load(FAULTS / name).with_settings({"defences.price_mask": 0} | settings)
    return verified(gridpipe.run(scenario, folder, in_process=True))


def meshed(seed):
    """A ring with chords, losses, charging and tight ratings, whose cheap units are far from the load."""
    random = np.random.default_rng(seed)
    count = int(random.integers(4, 9))
    ends = [(bus, (bus + 1) % count) for bus in range(count)]
    ends += [random.choice(count, 2, replace=False) for _ in range(count // 2)]
    load = random.uniform(10, 40, (count, 1)) * random.uniform(0.7, 1.1, 3)
    peak, x_pu = load.sum(axis=0).max(), random.uniform(0.03, 0.2, len(ends))
    return dict(
        buses=[
            dict(
                name=str(bus),
                v_min_pu=0.94,
                v_max_pu=1.06,
                load_mw=mw.tolist(),
                load_mvar=(0.3 * mw).tolist(),
            )
            for bus, mw in enumerate(load)
        ],
        lines=[
            dict(
                from_bus=str(a),
                to_bus=str(b),
                x_pu=x,
                r_pu=x * random.uniform(0.1, 0.4),
                b_pu=0.03,
                rating_mva=peak * random.uniform(0.15, 0.45),
            )
            for (a, b), x in zip(ends, x_pu.tolist(), strict=True)
        ],
        units=[
            dict(
                name=f"G{bus}",
                bus=str(bus),
                p_min_mw=0.1 * peak,
                p_max_mw=0.8 * peak,
                cost_per_mwh=15 + 18 * rank,
                no_load_cost_per_h=150,
                corrective_up_mw=0.15 * peak,
                corrective_down_mw=0.3 * peak,
            )
            for rank, bus in enumerate(random.choice(count, 3, replace=False))
        ],
    )


def assert_ipopt_agrees(run, most=None):
    """On the security cost and on each outage's own. Ours may be cheaper, as `verify` confirmed it."""
    folder = run.folder / "power"
    case = read_power(CaseSource(folder / "inputs/case.toml"), read_agreement(folder / "agreement.toml"))
    ranking = run.table("power/outages")[:most]
    theirs = np.array(
        [polar.score(case, run.dispatch, [case.lines.names.index(name)]) for name in ranking.outage]
    )
    ours, stated = ranking.score.to_numpy(), run.summary["security_cost"]
    print(
        f"security cost {stated:,.2f}, Ipopt {theirs.max():,.2f}; ours less theirs from "
        f"{min(ours - theirs):,.2f} to {max(ours - theirs):,.2f}"
    )
    assert run.summary["worst_case"] == "proven"
    assert stated <= 1.02 * theirs.max() + 10
    # Where output must fall, burning it in the lines pays, and two solvers can end in different optima.
    assert (ours <= theirs + 0.02 * stated + 10).all()
    assert (abs(ours - theirs) <= 0.02 * theirs + 10).mean() >= 0.9


@pytest.mark.parametrize("seed", [seed if seed < 4 else pytest.param(seed, marks=slow) for seed in range(20)])
def test_on_a_small_meshed_grid_ipopt_finds_the_same_costs(tmp_path, seed):
    assert_ipopt_agrees(solved(tmp_path, meshed(seed), hours=3, k=1, mode="centralized"))


@slow
@pytest.mark.parametrize("settings", [{}, {"power.emergency_rating_factor": 1}], ids=str)
def test_on_the_demo_ipopt_finds_the_same_costs(finished, settings):
    assert_ipopt_agrees(verified(gridpipe.Run(finished("ieee30-gas10", k=1, **settings))))


@slow
def test_on_118_buses_ipopt_finds_the_same_costs_for_the_15_worst(finished):
    assert_ipopt_agrees(verified(gridpipe.Run(finished("ieee118-gas10", k=1))), most=15)


@pytest.mark.parametrize("mode", ["decentralized", "centralized"])
def test_flow_around_a_loop_keeps_the_gfu_on_where_the_cone_would_not(tmp_path, mode):
    exact = fault("loop-flow", tmp_path / "exact", mode=mode)
    assert hourly(exact.dispatch, "on").loc["GFU"].all()
    assert_ipopt_agrees(exact)


def test_the_relaxation_says_so_beside_its_claims(tmp_path):
    cone = fault("loop-flow", tmp_path, power_flow="relaxed")
    assert not hourly(cone.dispatch, "on").loc["GFU"].any()
    page = gridpipe.report(cone).read_text()
    assert "on the relaxation" in page and "under exact AC" not in page


def test_dispatchable_load_is_worth_keeping_a_unit_on_for(tmp_path):
    run = fault("dispatchable-load", tmp_path)
    assert hourly(run.dispatch, "on").loc["G2"].all()
    assert hourly(run.dispatch, "p_mw").loc["G2"].to_numpy() == pytest.approx(40, abs=0.05)
    assert run.summary["outage_shed_mwh"] == pytest.approx(0, abs=0.01)


def test_dispatchable_load_that_an_outage_drops_is_shed_at_its_value(tmp_path):
    """Of 100 MW worth $40/MWh, 60 still arrive. The local unit would cost more to keep on than it saves."""
    power = dict(
        buses=[dict(name="1"), dict(name="2")],
        lines=[dict(from_bus="1", to_bus="2", x_pu=0.001, rating_mva=60)] * 2,
        units=[
            dict(name="far", bus="1", p_max_mw=200, cost_per_mwh=1, redispatch_cost_per_mwh=1),
            dict(name="local", bus="2", p_max_mw=60, no_load_cost_per_h=5000),
            dict(
                name="load",
                bus="2",
                p_min_mw=-100,
                p_max_mw=0,
                minimum_mw=-100,
                available_mw=-100,
                cost_per_mwh=40,
                mvar_per_mw=0,
            ),
        ],
    )
    summary = solved(tmp_path, power, hours=1, k=1).summary
    assert summary["outage_shed_mwh"] == pytest.approx(40, abs=0.01)
    assert summary["security_cost"] == pytest.approx(40 * 40 + 40 * 1, abs=0.5)


def test_an_outage_that_exact_ac_survives_sheds_nothing(tmp_path):
    summary = fault("false-ac-shed", tmp_path).summary
    assert summary["outage_shed_mwh"] == pytest.approx(0, abs=0.01)
    assert not summary["notes"]


def test_a_negative_resistance_makes_no_power_after_an_outage(tmp_path):
    run = fault("negative-resistance", tmp_path, outage_weight=0)
    assert run.summary["security_cost"] == pytest.approx(236, abs=2)


def test_the_reported_redispatch_burns_no_more_gas_than_the_day_has(tmp_path):
    run, source = fault("one-hour-of-gas", tmp_path), gridpipe.load(FAULTS / "one-hour-of-gas")
    burnt = source.agreement.fuel.kg_s(
        hourly(run.table("power/outage_units"), "p_mw").loc[["GFU"]].to_numpy(), 1
    )
    assert (
        3600 * burnt.sum() <= 8 * 3600 * (10.65 - 10) + 0.02 * 20e5
    )  # the well's spare, and all usable linepack
    assert run.summary["outage_shed_mwh"] > 50


def test_an_hour_without_any_ac_state_is_named_and_counted_as_lost(tmp_path):
    """On one line alone the far bus's capacitor lifts its voltage too high, whatever A does."""
    power = dict(
        buses=[dict(name="1", v_min_pu=1.0, load_mw=50), dict(name="2", v_max_pu=1.05, shunt_mvar=40)],
        lines=[dict(name=name, from_bus="1", to_bus="2", x_pu=0.2) for name in "ab"],
        units=[dict(name="A", bus="1", p_max_mw=100, cost_per_mwh=10)],
    )
    run = solved(tmp_path / "bare", power, hours=2, k=1)
    assert run.summary["costliest_outage_cost"] == pytest.approx(2 * 50 * 1000)
    assert any(
        "No exact AC state was found" in note and "a in hours 1" in note for note in run.summary["notes"]
    )
    assert set(run.table("power/outages_by_hour").limit) == {"no AC state"}

    power["units"].append(
        dict(name="B", bus="2", p_max_mw=60, no_load_cost_per_h=700, cost_per_mwh=90, initial_on_h=-1)
    )
    helped = solved(tmp_path / "helped", power, hours=2, k=1)
    assert hourly(helped.dispatch, "on").loc["B"].all()
    assert helped.summary["costliest_outage_cost"] < 1


def test_an_hour_that_shedding_can_save_is_no_blackout_however_little_reactive_power_lacks(tmp_path):
    """Without b's charging, A's 1.5 Mvar carry three quarters of a load that needs 2."""
    power = dict(
        buses=[dict(name="1"), dict(name="2", load_mw=100, load_mvar=2)],
        lines=[
            dict(name=name, from_bus="1", to_bus="2", x_pu=1e-4, b_pu=b)
            for name, b in dict(a=0, b=0.02).items()
        ],
        units=[dict(name="A", bus="1", p_max_mw=150, q_min_mvar=-5, q_max_mvar=1.5)],
    )
    assert solved(tmp_path, power, hours=1, k=1).summary["costliest_outage_shed_mwh"] == pytest.approx(
        25, abs=0.3
    )


@pytest.mark.parametrize(
    "idle", [[], [dict(name="C", bus="2", p_max_mw=10, q_min_mvar=-50, startup_cost=1e6, initial_on_h=-1)]]
)
def test_a_unit_that_already_runs_is_raised_where_only_its_flow_prevents_a_blackout(tmp_path, idle):
    """On one line the capacitor lifts bus 2 too high, unless about 30 MW flow there. A can add only 5.
    C would help too, but its start costs more than the blackout."""
    steady = dict(p_max_mw=100, must_run=True)
    power = dict(
        buses=[dict(name="1", v_min_pu=1.0), dict(name="2", v_max_pu=1.05, shunt_mvar=40, load_mw=50)],
        lines=[dict(name=name, from_bus="1", to_bus="2", r_pu=0.1, x_pu=0.2) for name in "ab"],
        units=[
            dict(name="A", bus="1", cost_per_mwh=50, corrective_up_mw=5, **steady),
            dict(name="B", bus="2", cost_per_mwh=10, q_min_mvar=0, q_max_mvar=0, **steady),
            *idle,
        ],
    )
    run = solved(tmp_path, power, hours=1, k=1)
    assert run.table("power/outages_by_hour").has_state.all()
    assert 20 < hourly(run.dispatch, "p_mw").loc["A", 1] < 35


def test_the_demo_is_cheaper_than_the_plan_that_the_cone_made_and_tells_of_its_costliest_outage(finished):
    run = gridpipe.Run(finished("ieee30-gas10", k=1))
    assert all_in_cost(run) < 640_283
    assert run.summary["costliest_outages"] == ["25-26"]
    assert run.summary["costliest_outage_shed_mwh"] == pytest.approx(80, abs=1)
    assert run.table("power/outages_by_hour").shape[0] == 41 * 24
