"""Modes, compressor power and elevation, against paper and pencil, brute force and pandapipes."""

import itertools
import shutil
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import gridpipe
from gridpipe.algorithms.gas.scheduler import GasScheduler
from gridpipe.cases.gfus import Schedule
from gridpipe.errors import InfeasibleError, InputError, SolveError
from gridpipe.solvers.journal import listening
from tests.builders import agreement, gas_case, solved
from tests.cases.support import problems, written
from tests.gas.networks import switchable_network
from tests.gas.test_network import delivered

STEADY = agreement(k=0, gas_model="steady")
MATGAS = "mgc.gas_specific_gravity = 0.6; mgc.temperature = 288.15; mgc.units = 'si';"
BYPASS_VALVE = f"""{MATGAS}
mgc.junction = [1 3e6 7e6 3.5e6 1 1; 2 3e6 7e6 5e6 0 1; 3 4.5e6 7e6 5e6 0 1];
mgc.pipe = [1 2 3 0.5 20000 0.01 1e5 9e6 1];
mgc.compressor = [1 1 2 1 2 1e9 0 100 1e5 9e6 1e5 9e6 1];
mgc.valve = [1 1 2 1];
mgc.receipt = [1 1 0 100 0 1 1 0.1];
mgc.delivery = [1 3 0 10 10 0 1];"""
LOW_SOURCE = f"""{MATGAS}
mgc.junction = [1 1e6 7e6 7e6 0 1; 2 1e6 7e6 5e6 0 1; 3 1e6 3e6 3e6 0 1; 4 2.5e6 7e6 5e6 0 1];
mgc.pipe = [1 1 2 0.6 10000 0.01 1e6 7e6 1; 2 2 4 0.3 50000 0.01 1e6 7e6 1];
mgc.regulator = [1 3 2 0 1 0 100 1];
mgc.receipt = [1 1 0 100 0 1 1 0.1; 2 3 0 100 0 1 1 0.1];
mgc.delivery = [1 4 20 20 20 0 1];"""


def modes(run):
    return list(run.table("gas/stations")["mode"])


def booster(folder, load_kg_s=20, p_bar=60, terms=STEADY, **station):
    """A compressor from a well at 40 bar to a load, whose shortfall a dear well makes up."""
    case = gas_case(
        terms,
        nodes=[
            dict(name="A", p_min_bar=40, p_max_bar=40),
            dict(name="B", p_min_bar=p_bar, p_max_bar=p_bar, load_kg_s=load_kg_s),
        ],
        stations=[dict(name="C", from_node="A", to_node="B") | station],
        wells=[dict(name="cheap", node="A", cost_per_kg=0.1), dict(name="dear", node="B", cost_per_kg=1)],
        heating_value_mj_per_kg=50,
    )
    return delivered(folder, case, terms, [])


J_PER_KG = 350**2 * 1.3 / 0.3 * (1.5 ** (0.3 / 1.3) - 1) / 0.8


@pytest.mark.parametrize("mode", ["decentralized", "centralized"])
def test_the_valve_beside_a_compressor_closes(tmp_path, mode):
    power = dict(
        buses=[dict(name="1", load_mw=40)],
        units=[dict(name="G", bus="1", p_max_mw=60), dict(name="oil", bus="1", p_max_mw=60, cost_per_mwh=90)],
    )
    gfus = [dict(name="G", capacity_mw=60, kg_s_per_mw=0.05, delivery_point="3")]
    gas = dict(network=str(written(tmp_path / "net.m", BYPASS_VALVE)))
    run = solved(tmp_path, power, gas, hours=3, gfus=gfus, mode=mode)
    assert run.summary["total_cost"] == pytest.approx(12 * 10_800 * 0.1, rel=1e-4)
    assert modes(run) == ["running"] * 3 + ["closed"] * 3


def test_centralized_mode_closes_a_regulator_that_only_the_gfu_minds(tmp_path):
    power = dict(
        buses=[dict(name="1", load_mw=400)],
        units=[
            dict(name="G", bus="1", p_max_mw=400),
            dict(name="oil", bus="1", p_max_mw=400, cost_per_mwh=90),
        ],
    )
    gfus = [dict(name="G", capacity_mw=400, kg_s_per_mw=0.05, delivery_point="4")]
    gas = dict(network=str(written(tmp_path / "net.m", LOW_SOURCE.replace("20 20 20", "0 0 0"))))
    run = solved(tmp_path, power, gas, hours=1, gfus=gfus, mode="centralized", gas_model="steady")
    assert run.summary["total_cost"] == pytest.approx(7200, rel=1e-4)


def test_a_valve_that_must_stay_open_is_named_by_the_check(tmp_path):
    network = str(written(tmp_path / "net.m", BYPASS_VALVE))
    (problem,) = problems(gas_case, network=network, stations=[dict(name="valve_1", mode="open")])
    assert "valve valve_1, which stays open, then allows 35 bar at node 2" in problem


def test_a_valve_of_our_own_tables_stays_open_and_is_named_where_it_shorts_a_compressor(tmp_path):
    def case(**valve):
        return gas_case(
            STEADY,
            nodes=[dict(name="A", p_max_bar=50), dict(name="B", p_max_bar=70, load_kg_s=5)],
            stations=[
                dict(name="C", from_node="A", to_node="B", ratio_min=1.2, mode="running"),
                dict(name="V", from_node="A", to_node="B", kind="valve") | valve,
            ],
            wells=[dict(name="W", node="A", cost_per_kg=0.1)],
        )

    with pytest.raises(InputError, match="valve V"):
        delivered(tmp_path, case(), STEADY, [])
    assert modes(delivered(tmp_path, case(mode="auto"), STEADY, [])) == ["running", "closed"]


def test_a_run_names_the_station_that_keeps_gas_from_leaving(tmp_path):
    case = gas_case(
        STEADY,
        nodes=[dict(name="A", p_max_bar=50), dict(name="B", p_max_bar=50, load_kg_s=9)],
        stations=[dict(name="R", from_node="A", to_node="B", kind="regulator", flow_max_kg_s=5)],
        wells=[dict(name="W", node="A", min_kg_s=9, cost_per_kg=0.1)],
    )
    with pytest.raises(InfeasibleError, match="the maximum flow of regulator R in hour 1"):
        delivered(tmp_path, case, STEADY, [])


def test_a_regulator_from_a_low_source_stays_shut(tmp_path):
    case = gas_case(STEADY, network=str(written(tmp_path / "net.m", LOW_SOURCE)))
    run = delivered(tmp_path, case, STEADY, [])
    assert (run.summary["gas_cost"], modes(run)) == (pytest.approx(7200), ["closed"])


def test_idle_two_way_regulators_do_not_add_a_solve_each():
    def solves(spurs):
        nodes = [dict(name=f"{x}{n}", p_min_bar=30, p_max_bar=70) for n in range(spurs + 1) for x in "ts"]
        case = gas_case(
            STEADY,
            nodes=nodes,
            loads=[dict(node=f"t{n + 1}", load_kg_s=1) for n in range(spurs)],
            pipes=[
                dict(from_node=f"t{n}", to_node=f"t{n + 1}", length_km=5, diameter_m=0.9)
                for n in range(spurs)
            ],
            stations=[
                dict(from_node=f"t{n}", to_node=f"s{n}", kind="regulator", flow_min_kg_s=-100)
                for n in range(spurs + 1)
            ],
            wells=[dict(name="W", node="t0", cost_per_kg=0.15)],
        )
        noted = []
        with listening(noted.append):
            plan = GasScheduler(case, STEADY).deliver(Schedule(np.zeros((0, 1)), np.zeros((0, 1), bool)))
        assert plan.cost == pytest.approx(spurs * 3600 * 0.15)
        assert plan.price_per_kg == pytest.approx(0.15, rel=1e-3)
        return len(noted)

    assert solves(40) <= solves(4) + 5


def test_a_compressor_burns_fuel_for_its_power(tmp_path):
    run = booster(tmp_path, drive_efficiency=0.25, power_cost_per_mwh=7)
    station, fuel_kg_s = run.table("gas/stations").iloc[0], 20 * J_PER_KG / 0.25 / 50e6
    assert (station.power_mw, station.fuel_kg_s) == pytest.approx((20 * J_PER_KG / 1e6, fuel_kg_s))
    assert run.summary["gas_cost"] == pytest.approx(360 * (20 + fuel_kg_s) + 7 * station.power_mw)


def test_the_power_limit_caps_the_flow(tmp_path):
    assert booster(tmp_path, power_max_kw=500).table("gas/stations").flow_kg_s[0] == pytest.approx(
        5e5 / J_PER_KG
    )


@pytest.mark.parametrize(
    ("station", "p_bar", "mode"),
    [
        (dict(inlet_min_bar=45), 60, "closed"),
        (dict(outlet_max_bar=55), 60, "closed"),
        (dict(ratio_max=1.4), 60, "closed"),
        (dict(inlet_min_bar=45, bypass="both"), 40, "bypassed"),
        (dict(fuel_fraction=0.01, bypass="both"), 40, "bypassed"),
        (dict(fuel_fraction=0.01), 40, "running"),
        (dict(fuel_fraction=0.01, bypass="both", mode="running"), 40, "running"),
        (dict(mode="closed"), 60, "closed"),
    ],
    ids=str,
)
def test_a_compressor_takes_the_cheapest_mode_that_is_allowed(tmp_path, station, p_bar, mode):
    run = booster(tmp_path, p_bar=p_bar, **station)
    cost = {"closed": 72_000, "bypassed": 7_200, "running": 7_272}[mode]
    assert (modes(run), run.summary["gas_cost"]) == ([mode], pytest.approx(cost, rel=1e-5))


def test_a_station_is_closed_in_the_hours_in_which_it_is_not_available(tmp_path):
    run = booster(tmp_path, terms=agreement(3, k=0), available=[True, False, True])
    assert modes(run) == ["running", "closed", "running"]


@pytest.mark.parametrize(
    ("table", "column", "value", "rule"),
    [
        ("stations", "mode", "closed", "flow too high"),
        ("stations", "mode", "bypassed", "in a mode that its inputs do not allow"),
        ("stations", "power_mw", 1, "power_mw is not what its flow and ratio take"),
        ("inputs/stations", "power_max_w", 1e6, "power too high"),
        ("inputs/stations", "drive_efficiency", 0.5, "gas arriving for what leaves too high"),
    ],
)
def test_verify_finds_a_station_that_breaks_its_rules(tmp_path, powered, table, column, value, rule):
    path = shutil.copytree(powered, tmp_path / "gas") / f"{table}.csv"
    pd.read_csv(path).assign(**{column: value}).to_csv(path, index=False)
    assert rule in str(gridpipe.verify(tmp_path / "gas"))


@pytest.fixture(scope="module")
def powered(tmp_path_factory):
    return booster(tmp_path_factory.mktemp("powered"), drive_efficiency=0.25).folder


@pytest.mark.parametrize(
    "seed", [8, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (27, *range(100, 130)))]
)
def test_the_chosen_modes_cost_no_more_than_the_best_of_all_fixed_ones(tmp_path, seed):
    tables, costs, nothing = switchable_network(seed), [], np.zeros((0, 1))
    choices = [
        ("open", "closed") if x["kind"] == "valve" else ("running", "bypassed", "closed")
        for x in tables["stations"]
    ]
    for fixed in itertools.product(*choices):
        stations = [
            station | dict(mode=mode) for station, mode in zip(tables["stations"], fixed, strict=True)
        ]
        with suppress(InputError, SolveError):  # modes that allow no flow
            network = GasScheduler(gas_case(STEADY, **tables | dict(stations=stations)), STEADY)
            costs.append(network.deliver(Schedule(nothing, nothing > 0)).cost)
    assert delivered(tmp_path, gas_case(STEADY, **tables), STEADY, []).summary["gas_cost"] <= 1.005 * min(
        costs
    )


def test_flows_settle_although_a_station_holds_the_pipe_beside_it_at_no_flow(tmp_path):
    terms = agreement(12, k=0)
    run = delivered(tmp_path, gas_case(terms, **switchable_network(103, hours=12)), terms, [])
    assert run.summary["unserved_gas_kg"] == pytest.approx(0, abs=1)


HEIGHTS_M = dict(A=0, B=600, C=600, D=1500, E=100)
HILL_PIPES = [("A", "B", 40, 0.5), ("C", "D", 30, 0.4), ("C", "E", 50, 0.35), ("D", "E", 20, 0.3)]
HILL_LOADS = dict(D=15, E=22)
HILL_FRICTION = {d: (2 * np.log10(d / 5e-5) + 1.14) ** -2 for *_, d in HILL_PIPES}  # Nikuradse


def hill_pressures_bar(folder):
    nodes = [
        dict(name=name, elevation_m=height, p_max_bar=100, load_kg_s=HILL_LOADS.get(name, 0))
        for name, height in HEIGHTS_M.items()
    ]
    nodes[0] |= dict(p_min_bar=50, p_max_bar=50)
    case = gas_case(
        STEADY,
        nodes=nodes,
        pipes=[
            dict(from_node=one, to_node=other, length_km=km, diameter_m=d, friction=HILL_FRICTION[d])
            for one, other, km, d in HILL_PIPES
        ],
        stations=[dict(from_node="B", to_node="C", ratio_min=1.3, ratio_max=1.3)],
        wells=[dict(name="W", node="A", cost_per_kg=0.1)],
    )
    return list(delivered(folder, case, STEADY, []).nodes.pressure_pa / 1e5)


def pandapipes_pressures_bar():
    """For an ideal gas at 350 m/s. pandapipes gives pressures above that of the air at each height."""
    pp = pytest.importorskip("pandapipes")
    from pandapipes.component_models.component_toolbox import p_correction_height_air as air_bar

    gas = pp.create_constant_fluid(
        "ideal", "gas", density=101_325 / 350**2, viscosity=1e-12, heat_capacity=2000, compressibility=1,
        der_compressibility=0, molar_mass=18,
    )  # fmt: skip
    net = pp.create_empty_network(fluid=gas)
    at = {name: pp.create_junction(net, 50, 273.15, height_m=height) for name, height in HEIGHTS_M.items()}
    pp.create_ext_grid(net, at["A"], p_bar=50 - air_bar(0), t_k=273.15)
    for one, other, km, d in HILL_PIPES:
        pp.create_pipe_from_parameters(
            net, at[one], at[other], km, inner_diameter_mm=1e3 * d, k_mm=0.05, sections=20
        )
    pp.create_compressor(net, at["B"], at["C"], pressure_ratio=1.3)
    for name, kg_s in HILL_LOADS.items():
        pp.create_sink(net, at[name], kg_s)
    pp.pipeflow(net, friction_model="nikuradse", iter=100)
    return list(net.res_junction.p_bar + air_bar(net.junction.height_m))


PANDAPIPES_BAR = [50, 43.2870, 56.2732, 49.0502, 53.6911]  # from version 0.16


def test_a_steady_state_over_a_hill_agrees_with_pandapipes(tmp_path):
    assert hill_pressures_bar(tmp_path) == pytest.approx(PANDAPIPES_BAR, rel=2e-4)


def test_pandapipes_gives_the_recorded_pressures():
    assert pandapipes_pressures_bar() == pytest.approx(PANDAPIPES_BAR, rel=1e-4)
