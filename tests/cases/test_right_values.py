"""Small files of other tools, run from end to end. The costs are worked out by hand, or are PYPOWER's."""

import json

import pytest

from gridpipe.scenarios.opf import opf
from tests.builders import hourly, solved
from tests.cases.support import written

BUSES = "1 3 0 0 0 0 1 1 0 230 1 1.05 0.95; 2 1 {} 0 0 0 1 1 0 230 1 1.05 0.95"
SLACK = "1 0 0 100 -100 1 100 1 200 0"


def matpower(folder, **tables):
    text = "".join(f"mpc.{name} = [{rows}];\n" for name, rows in tables.items())
    return written(folder / "grid.m", f"mpc.baseMVA = 100;\n{text}")


def test_a_dispatchable_load_keeps_its_power_factor(tmp_path):
    path = matpower(
        tmp_path,
        bus=BUSES.format(0),
        gen=f"{SLACK}; 2 -100 -75 0 -75 1 100 1 0 -100",
        branch="1 2 0.01 0.1 0 80 80 80 0 0 1",
        gencost="2 0 0 2 10 0; 2 0 0 2 100 0",
    )
    assert opf(path)["ac_cost"] == pytest.approx(-5461.67, abs=0.5)


def test_a_dispatchable_load_follows_the_load_profile(tmp_path):
    path = matpower(
        tmp_path,
        bus=BUSES.format(0),
        gen=f"{SLACK}; 2 -100 0 0 0 1 100 1 0 -100",
        branch="1 2 0 0.01 0 0 0 0 0 0 1",
        gencost="2 0 0 2 10 0; 2 0 0 2 5000 0",
    )
    run = solved(tmp_path, dict(network=str(path), profiles={"p": [0.5, 1, 0.5]}, load_profile="p"), hours=3)
    assert hourly(run.dispatch, "p_mw").loc["G2"].tolist() == pytest.approx([-50, -100, -50], abs=0.01)


def test_limits_of_a_billion_megawatts_are_no_limits(tmp_path):
    path = matpower(
        tmp_path,
        bus=BUSES.format(0) + "; 3 1 150 30 0 0 1 1 0 230 1 1.05 0.95",
        gen="1 0 0 1e9 -1e9 1 100 1 1e9 -1e9; 2 0 0 100 -100 1 100 1 200 0",
        branch=";".join(f"{ends} 0.01 0.1 0 500 500 500 0 0 1" for ends in ("1 2", "2 3", "1 3")),
        gencost="2 0 0 2 40 0; 2 0 0 2 30 0",
    )
    assert opf(path)["ac_cost"] == pytest.approx(4082.58, abs=0.05)


@pytest.mark.parametrize("flows", ["100 5 -100 0", "-100 -5 100 0"])
@pytest.mark.parametrize(
    "form", ["mpc.version = '1';\n{}", "{}", "function [baseMVA, bus, gen, branch, gencost] = old\n{}"]
)
def test_the_solved_flows_of_version_1_are_no_angle_limits(tmp_path, form, flows):
    branch = f"1 2 0 0.05 0 0 0 0 0 0 1 {flows}"
    path = matpower(tmp_path, bus=BUSES.format(100), gen=SLACK, branch=branch, gencost="2 0 0 2 10 0")
    text = path.read_text().replace("mpc.", "" if "function" in form else "mpc.")
    assert opf(written(path, form.format(text)))["ac_cost"] == pytest.approx(1000, abs=0.01)


def test_an_emergency_rating_holds_on_a_line_without_a_normal_one(tmp_path):
    branch = "1 2 0 0.05 0 0 60 60 0 0 1;" * 2
    path = matpower(tmp_path, bus=BUSES.format(100), gen=SLACK, branch=branch, gencost="2 0 0 2 10 0")
    run = solved(tmp_path, dict(network=str(path)), hours=1, k=1)
    assert run.summary["unavoidable_mwh"] == pytest.approx(40, abs=0.1)


def thermal(mw, cost, bus="b1", **keys):
    curve = {"Production cost curve (MW)": mw, "Production cost curve ($)": cost}
    return {"Bus": bus, "Initial status (h)": 1, **curve, **keys}


def profiled(low, high, cost):
    limits = {"Minimum power (MW)": low, "Maximum power (MW)": high}
    return {"Bus": "b1", "Type": "Profiled", "Cost ($/MW)": cost, **limits}


def line(**keys):
    return {
        "Transmission lines": {"l1": {"Source bus": "b1", "Target bus": "b2", "Susceptance (S)": 1, **keys}}
    }


CHEAP = thermal([0, 200], [0, 2000])
RESERVE = {"Reserves": {"r1": {"Type": "spinning", "Amount (MW)": 20, "Shortfall penalty ($/MW)": 5}}}
DAYS = {
    "weak susceptance": ([100], [CHEAP], line(), 1000),
    "hourly line limit": ([100, 40], [CHEAP], line(**{"Normal flow limit (MW)": [200, 50]}), 1400),
    "hourly must-run": (
        [100, 100],
        [CHEAP, thermal([50, 100], [5000, 10000], **{"Must run?": [True, False]})],
        {},
        5000 + 500 + 1000,
    ),
    "hourly price": ([100, 100], [CHEAP, profiled(0, 100, [0, 100])], {}, 1000),
    "hourly curve": ([100, 100], [CHEAP, thermal([0, [10, 8]], [0, 0])], {}, 900 + 920),
    "reserve penalty": ([100], [thermal([0, 100], [0, 1000])], RESERVE, 1000 + 20 * 5),
    "commitment status": (
        [80] * 4,
        [
            CHEAP | {"Commitment status": [True, False, False, None]},
            thermal([0, 100], [0, 10000]),
            profiled(10, 10, 200),
        ],
        {},
        8000 + 1400 + 14000,
    ),
}


@pytest.mark.parametrize("name", DAYS)
def test_a_unitcommitment_jl_day_costs_what_its_format_means(tmp_path, name):
    load_mw, units, sections, cost = DAYS[name]
    loads = {"b1": 0, "b2": load_mw} if "Transmission lines" in sections else {"b1": load_mw}
    document = sections | {
        "Buses": {bus: {"Load (MW)": mw} for bus, mw in loads.items()},
        "Generators": {f"g{number}": unit for number, unit in enumerate(units)},
    }
    path = written(tmp_path / "day.json", json.dumps(document))
    run = solved(tmp_path, dict(commitment=str(path)), hours=len(load_mw), mode="centralized")
    assert run.summary["total_cost"] == pytest.approx(cost, abs=0.5)
