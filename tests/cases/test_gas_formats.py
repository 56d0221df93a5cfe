import csv
import json
import math

import numpy as np
import pytest

from tests.builders import gas_case
from tests.cases.support import (
    PIPELINES,
    PUBLIC,
    SAMPLES,
    assert_same,
    edited,
    needs_public_data,
    noticed,
    problems,
    written,
)

SOUTH = SAMPLES / "south.net"


def read(network, **document):
    return gas_case(network=str(network), **document)


def one_pipe(folder, units, pressure, diameter, length, flow):
    text = f"""mgc.gas_specific_gravity = 0.6; mgc.temperature = 288.7; mgc.sound_speed = 350; {units}
        mgc.junction = [1 0 {pressure} 0 0 1; 2 0 {pressure} 0 0 1];
        mgc.pipe = [1 1 2 {diameter} {length} 0.01 0 {pressure} 1];
        mgc.receipt = [1 1 0 {flow} 0 1 1]; mgc.delivery = [1 2 0 {flow} {flow} 0 1];"""
    return read(written(folder / "pipe.m", text))


def test_si_customary_and_per_unit_files_of_one_pipe_agree(tmp_path):
    # 1000 psi, 24 inches, 10 miles, and 100 MMSCFD at 0.7335 kg/m³
    si = one_pipe(tmp_path, "mgc.units = 'si';", 6894757, 0.6096, 16093.44, 24.04)
    assert_same(one_pipe(tmp_path, "mgc.units = 'usc';", 1000, 24, 10, 100), si, rtol=1e-4)
    bases = "mgc.base_pressure = 3447378.5; mgc.base_length = 1609.344; mgc.base_flow = 48.08;"
    assert_same(
        one_pipe(tmp_path, f"mgc.units = 'si'; mgc.is_per_unit = 1; {bases}", 2, 0.6096, 10, 0.5), si, 1e-9
    )


def test_matgas_columns_may_stand_in_the_order_that_a_comment_names(tmp_path):
    header = ("id junction_id injection_min injection_max", "junction_id id injection_max injection_min")
    path = edited(
        PIPELINES, tmp_path, ("% " + header[0], "%column_names% " + header[1]), ("1  1  0  25", "1  1  25  0")
    )
    assert_same(read(path), read(PIPELINES))


def test_a_switched_off_junction_takes_all_that_touches_it(tmp_path):
    case = read(
        edited(
            PIPELINES, tmp_path, ("4  3000000  6000000  4000000  0  1", "4  3000000  6000000  4000000  0  0")
        )
    )
    assert (case.nodes.names, case.pipes.names, case.nodes.load_kg_s.sum()) == (
        ("1", "2", "3"),
        ("pipe_1",),
        15,
    )
    assert noticed(case, "junction 4, pipe 2, delivery 2")


def test_a_matgas_time_series_is_averaged_along_straight_lines():
    case = read(PIPELINES, hours=3, time_series=str(SAMPLES / "series.csv"))
    assert case.nodes.load_kg_s[2] == pytest.approx([11.5, 11.5, 9.5])
    assert case.wells.price_per_kg.tolist() == [[0.2] * 3]


@pytest.mark.parametrize("start", ["2030-03-01 01:00", "01:00", 2])
def test_start_picks_the_hours_of_a_matgas_time_series(start):
    case = read(PIPELINES, hours=2, time_series=str(SAMPLES / "series.csv"), start=start)
    assert case.nodes.load_kg_s[2] == pytest.approx([11.5, 9.5])


def test_start_picks_the_hours_of_a_gas_profile(tmp_path):
    profile = written(tmp_path / "day.csv", "hour,day\n1,1\n2,0.5\n3,2\n")
    case = read(PIPELINES, hours=2, profiles=str(profile), load_profile="day", start=2)
    assert list(case.nodes.load_kg_s[2]) == [7.5, 30]


def test_customary_prices_are_for_a_million_standard_cubic_feet(tmp_path):
    one_pipe(tmp_path, "mgc.units = 'usc'; mgc.standard_density = 1;", 1000, 24, 10, 100)
    case = read(edited(tmp_path / "pipe.m", tmp_path, ("0 1 1]", "0 1 1 3000]")))
    load_kg_s = case.nodes.load_kg_s[1, 0]
    assert load_kg_s == pytest.approx(24.04, rel=1e-3)
    assert 3600 * load_kg_s * case.wells.price_per_kg[0, 0] == pytest.approx(100 / 24 * 3000)


@pytest.mark.parametrize(
    ("delivery", "firm", "beyond", "bid"),
    [("5 20 15 1 1 0.5", 5, [15], [0.5]), ("5 20 15 1 1", 5, [10], [0.28]), ("0 20 0 1 1", 0, [], [])],
)
def test_a_dispatchable_delivery_is_firm_only_up_to_its_minimum(tmp_path, delivery, firm, beyond, bid):
    case = read(edited(PIPELINES, tmp_path, ("0  15  15  0  1", delivery)))
    assert case.nodes.load_kg_s[2, 0] == firm
    assert (list(case.bids.max_kg_s[:, 0]), list(case.bids.bid_per_kg[:, 0])) == (beyond, bid)


def test_a_load_that_the_user_types_over_a_range_is_firm(tmp_path):
    path = edited(PIPELINES, tmp_path, ("0  15  15  0  1", "5 20 15 1 1 0.5"))
    case = read(path, loads=[dict(name="delivery_1", load_kg_s=8)])
    assert (case.nodes.load_kg_s[2, 0], case.bids.names) == (8, ())


def test_a_gaslib_exit_with_a_range_is_a_bid_and_files_beside_the_network_are_named(tmp_path):
    flows = '<flow bound="lower" value="18"/><flow bound="upper" value="90"/>'
    nomination = f'<b><scenario><node type="exit" id="town">{flows}</node></scenario></b>'
    written(tmp_path / "south.scn", nomination)
    written(tmp_path / "south.cs", "<compressorStations/>")
    case = read(edited(SOUTH, tmp_path))
    assert (case.nodes.load_kg_s[-1, 0], case.bids.max_kg_s[0, 0]) == pytest.approx((4, 16))
    assert noticed(case, "1 load with a range and no price (town)")
    assert noticed(case, "south.cs")


def test_energy_is_weighed_by_the_heating_value():
    def case(**settings):
        wells = [dict(name="receipt_1", max_mmbtu_d=24_000, cost_per_therm=0.3)]
        return read(PIPELINES, wells=wells, loads=[dict(name="delivery_2", load_mwh_h=50)], **settings)

    known = case(heating_value_mj_per_kg=50)
    assert known.nodes.load_kg_s[3, 0] == pytest.approx(1)
    assert known.wells.max_kg_s[0, 0] == pytest.approx(1000 * 1055.056 / 50 / 3600)
    assert 3600 * known.wells.max_kg_s[0, 0] * known.wells.price_per_kg[0, 0] == pytest.approx(3000)
    by_volume = case(heating_value_mj_per_m3=40, standard_density_kg_m3=0.8)
    assert_same(by_volume.wells, known.wells, rtol=1e-12)
    assert (noticed(case(), "52 MJ/kg"), noticed(known, "MJ/kg")) == (True, False)


def test_a_model_too_large_for_memory_is_refused_by_its_segments_steps_and_hours():
    (problem,) = problems(read, PIPELINES, hours=3, segment_m=0.7, steps_per_hour=60)
    assert "100,001 pipe segments and stations x 60 steps per hour x 3 hours" in problem


def test_a_power_limit_that_looks_like_kilowatts_is_doubted(tmp_path):
    assert not noticed(read(PIPELINES), "can hardly compress")
    assert noticed(
        read(edited(PIPELINES, tmp_path, ("1.4  5000000", "1.4  5000"))), "can hardly compress (1)"
    )


def test_compressor_fuel_is_set_for_all_or_by_name():
    assert noticed(read(SOUTH), "no compressor fuel")
    stations = read(SOUTH, compressor_fuel_fraction=0.01).stations
    assert stations.fuel_fraction.tolist() == [0.01, 0, 0, 0]
    assert stations.fuel_node[0] == 1
    assert read(SOUTH, stations=[dict(name="boost", fuel_fraction=0.02)]).stations.fuel_fraction[0] == 0.02


def test_gaslib_elements_become_pipes_and_stations():
    case = read(SOUTH)
    assert case.stations.kind == ("compressor", "valve", "short_pipe", "regulator")
    assert case.stations.ratio_max.tolist() == [68 / 40, 1, 1, 1]
    assert case.stations.flow_min_kg_s == pytest.approx([0, -80, -80, 0])
    assert case.wells.max_kg_s[0, 0] == pytest.approx(180_000 / 3600 * 0.8)
    assert case.nodes.load_kg_s[-1, 0] == pytest.approx(20)
    assert case.nodes.p_min_pa[-1] == 1_601_325
    assert noticed(case, "pipe (flowMin, flowMax), resistor (flowMax), controlValve (pressureLossIn)")


def test_a_resistor_loses_its_drag_times_the_dynamic_pressure():
    pipes = read(SOUTH, sound_speed_m_s=350).pipes
    density, area = 50e5 / 350**2, math.pi * 0.2**2
    loss_pa = 4 * density * (20 / density / area) ** 2 / 2
    squares = (50e5 + loss_pa / 2) ** 2 - (50e5 - loss_pa / 2) ** 2
    assert pipes.conductance_kg_s_per_pa[1] * math.sqrt(squares) == pytest.approx(20)
    assert (pipes.linepack_kg_per_pa[1], pipes.one_way[1]) == (0, True)


def test_xml_entities_are_refused_and_not_expanded(tmp_path):
    path = edited(
        SOUTH,
        tmp_path,
        ("<network", '<!DOCTYPE network [<!ENTITY n "Süd">]><network'),
        ('id="Süd"', 'id="&n;"'),
    )
    assert "entities, which are never expanded" in problems(read, path)[0]


def test_every_unreadable_gaslib_element_is_listed_with_its_line(tmp_path):
    path = edited(
        SOUTH, tmp_path, ('value="20" unit="km"', 'value="20" unit="furlong"'), ('value="4"', 'value="four"')
    )
    first, second = problems(read, path)
    lines = SOUTH.read_text(encoding="utf-8").splitlines()
    assert (
        f"line {1 + next(n for n, line in enumerate(lines) if 'length' in line)}: unknown unit 'furlong'"
        in first
    )
    assert "dragFactor is 'four'" in second


@needs_public_data
def test_the_published_steady_state_of_case_6_obeys_our_pipe_constants():
    case = read(PUBLIC / "gasmodels/case-6.m")
    solution = json.loads((PUBLIC / "gasmodels/case6_base_solution.json").read_text())["solution"]
    squared = np.array([solution["junction"][name]["psqr"] for name in case.nodes.names])
    flow = np.array([solution["pipe"][name.removeprefix("pipe_")]["f"] for name in case.pipes.names])
    fall = squared[case.pipes.from_node] - squared[case.pipes.to_node]
    assert case.pipes.conductance_kg_s_per_pa**2 * fall == pytest.approx(flow * abs(flow), rel=1e-4)


@needs_public_data
def test_the_published_per_unit_gaslib_11_has_the_flows_and_pipes_of_its_si_twin():
    per_unit, si = (read(PUBLIC / f"gaspowermodels/GasLib-11-{form}.m") for form in ("GPF", "SI"))
    assert_same(per_unit.pipes, si.pipes, rtol=1e-9)
    assert_same(per_unit.wells, si.wells, rtol=1e-9)


@needs_public_data
def test_gaslib_40_has_the_pipe_constants_that_others_derived_from_it():
    ours = read(PUBLIC / "gaslib/GasLib-40.net", sound_speed_m_s=350).pipes
    with (PUBLIC / "raheli/GasLib-40_IEEE24/gas/gas_pipes.csv").open() as file:
        theirs = list(csv.DictReader(file))[1]
    length, diameter, friction = (float(theirs[key]) for key in ("Length_m", "Diameter_m", "friction"))
    expected = math.sqrt(diameter / (friction * length)) * math.pi * diameter**2 / 4 / 350
    assert ours.conductance_kg_s_per_pa[np.isclose(ours.length_m, length)] == pytest.approx(
        [expected], rel=1e-3
    )
