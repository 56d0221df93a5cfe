import json
from dataclasses import replace

import numpy as np
import pytest
from pypower.api import ppoption, runpf
from typer.testing import CliRunner

import gridpipe
from benchmarks.pglib import published
from gridpipe.algorithms.power.opf import optimal_flow
from gridpipe.cases.power.matpower import read_matpower
from gridpipe.cases.power.read import read_power
from gridpipe.cli import app
from gridpipe.scenarios.opf import opf
from tests.builders import hourly, scenario, solved, verified
from tests.cases.support import GRID, edited

PUBLISHED = published()
QUICK = ("case14_ieee", "case30_ieee", "case118_ieee")


@pytest.mark.parametrize(
    "name",
    [
        name if name in QUICK else pytest.param(name, marks=pytest.mark.slow)
        for name in PUBLISHED
        if "__" not in name
    ],
)
def test_one_hour_costs_what_pglib_publishes(name):
    path, soc_cost, ac_cost = PUBLISHED[name]
    ours = opf(path)
    assert ours["soc_cost"] == pytest.approx(soc_cost, rel=5e-4)
    assert ours["ac_cost"] == pytest.approx(ac_cost, rel=5e-3)
    assert ours["mismatch_pu"] < 1e-5


@pytest.mark.parametrize(
    ("name", "base_mva"), [("case39_epri", 10), ("case57_ieee__api", 1), ("case240_pserc__sad", 100)]
)
def test_flows_of_a_hundred_per_unit_settle_at_the_published_optimum(name, base_mva):
    path, soc_cost, ac_cost = PUBLISHED[name]
    case = read_matpower(path)
    lines, ratio = case.lines, base_mva / case.base_mva
    lines = replace(lines, r_pu=lines.r_pu * ratio, x_pu=lines.x_pu * ratio, b_pu=lines.b_pu / ratio)
    case = replace(case, base_mva=base_mva, lines=lines)
    assert optimal_flow(case, exact=True).cost == pytest.approx(ac_cost, rel=1e-4)
    assert optimal_flow(case, exact=False).cost == pytest.approx(soc_cost, rel=5e-4)


def test_opf_names_the_line_that_keeps_a_load_from_being_served(tmp_path):
    weak = [(f"{ends}  0.01  0.08  0.02  120", f"{ends}  0.01  0.08  0.02  30") for ends in ("2  3", "3  4")]
    result = CliRunner().invoke(app, ["opf", str(edited(GRID, tmp_path, *weak)), "--json"])
    answer = json.loads(result.stdout)
    assert (result.exit_code, answer["status"], answer["ac_cost"]) == (1, "infeasible", None)
    assert "bus 3 is short" in answer["notes"][0]
    assert "the rating of line 2-3 (30 MVA)" in answer["notes"][0]


def pypower_voltages(case, p_mw, v_pu, on, shed_mw, hour):
    """From a flat start, given only the running units' output and voltage, and the load that is shed."""
    buses, lines, units = case.buses, case.lines, case.units
    bus, gen, branch = (
        np.zeros(shape) for shape in ((len(buses.names), 13), (on.sum(), 21), (len(lines.names), 13))
    )
    bus[:, [0, 2, 3, 4, 5]] = np.column_stack(
        [
            np.arange(len(bus)),
            buses.load_mw[:, hour],
            buses.load_mvar[:, hour],
            buses.shunt_mw,
            buses.shunt_mvar,
        ]
    )
    bus[:, 2:4] *= 1 - (shed_mw / np.maximum(bus[:, 2], 1e-9))[:, None]
    bus[:, [1, 6, 7, 9]] = 1
    bus[units.bus[on], 1] = 2
    bus[units.bus[on][0], 1] = 3
    gen[:, [0, 1, 5]] = np.column_stack([units.bus[on], p_mw[on], v_pu[units.bus[on]]])
    gen[:, [3, 4, 7]] = 999, -999, 1
    branch[:, [0, 1, 2, 3, 4, 8, 9]] = np.column_stack(
        [
            lines.from_bus,
            lines.to_bus,
            lines.r_pu,
            lines.x_pu,
            lines.b_pu,
            lines.tap,
            np.degrees(lines.shift_rad),
        ]
    )
    branch[:, 10] = 1
    flow, converged = runpf(
        dict(version="2", baseMVA=case.base_mva, bus=bus, gen=gen, branch=branch),
        ppoption(VERBOSE=0, OUT_ALL=0),
    )
    assert converged
    return flow["bus"][:, 7] * np.exp(1j * np.radians(flow["bus"][:, 8] - flow["bus"][0, 8]))


@pytest.mark.parametrize(
    ("name", "k"), [("ieee30-gas10", 1), pytest.param("ieee118-gas10", 0, marks=pytest.mark.slow)]
)
def test_pypower_reproduces_our_voltages_from_our_set_points(finished, name, k):
    run, source = verified(gridpipe.Run(finished(name, k=k))), gridpipe.load(name)
    case = read_power(source.power, source.agreement)
    p_mw, on = (hourly(run.dispatch, column).to_numpy() for column in ("p_mw", "on"))
    v_pu, angle, shed = (hourly(run.buses, name).to_numpy() for name in ("v_pu", "angle_deg", "unserved_mw"))
    ours = v_pu * np.exp(1j * np.radians(angle - angle[0]))
    for hour in range(24):
        theirs = pypower_voltages(case, p_mw[:, hour], v_pu[:, hour], on[:, hour] > 0, shed[:, hour], hour)
        assert abs(theirs - ours[:, hour]).max() < 1e-4


def test_the_relaxed_answer_is_there_by_a_flag_and_the_real_one_states_its_distance(tmp_path):
    path, soc_cost, ac_cost = PUBLISHED["case30_ieee"]
    relaxed, exact = (
        solved(tmp_path / model, dict(network=str(path)), hours=1, power_flow=model)
        for model in ("relaxed", "ac")
    )
    assert relaxed.summary["power_cost"] == pytest.approx(soc_cost, rel=5e-4)
    assert relaxed.buses.angle_deg.isna().all()
    assert exact.summary["power_cost"] == pytest.approx(ac_cost, rel=5e-4)
    assert exact.summary["relaxed_cost"] == pytest.approx(soc_cost, rel=5e-4)
    assert exact.summary["relaxation_gap"] == pytest.approx(0.1884, abs=5e-4)


def test_a_surplus_that_only_the_relaxation_can_burn_is_not_passed_off_as_a_power_flow(tmp_path):
    power = dict(
        buses=[dict(name="1"), dict(name="2", load_mw=[60, 40])],
        lines=[dict(from_bus="1", to_bus="2", r_pu=0.05, x_pu=0.05)],
        units=[dict(name="A", bus="1", p_min_mw=50, p_max_mw=100, must_run=True)],
    )
    assert solved(tmp_path / "cone", power, hours=2, power_flow="relaxed").converged
    run = gridpipe.run(scenario(tmp_path, power, hours=2), tmp_path / "run", in_process=True)
    assert run.summary["status"] == "no_power_flow"
    assert run.summary["notes"][0].startswith("No power flow was found in hour 2: bus")
    assert not gridpipe.verify(run.folder).passed
