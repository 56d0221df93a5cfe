"""For each format: a written case reads back the same, and damaged text gives our error or a case."""

import contextlib
import json
import os
import re

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridpipe.cases.agreement_file import read_agreement, write_agreement
from gridpipe.cases.findings import Findings
from gridpipe.cases.gas.read import read_gas
from gridpipe.cases.gas.write import write_gas
from gridpipe.cases.links import read_links
from gridpipe.cases.power.read import read_power
from gridpipe.cases.power.write import write_power
from gridpipe.cases.source import CaseSource
from gridpipe.cases.tables.schema import name_key
from gridpipe.errors import InputError
from gridpipe.scenarios.check import check
from gridpipe.scenarios.scenario import BUNDLED
from tests.builders import agreement, gas_case, power_case
from tests.cases.support import GRID, PIPELINES, SAMPLES, assert_same, written

EFFORT = int(os.environ.get("GRIDPIPE_TEST_EFFORT", "1"))
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=25 * EFFORT)
HOURS = 3

amounts = st.floats(1, 1000)
series = st.lists(amounts, min_size=HOURS, max_size=HOURS)
labels = (
    st.text("aZ0 1.,;'\"#-_/éß中", min_size=1, max_size=6)
    .map(lambda text: " ".join(text.split()))
    .filter(bool)
)
names = st.lists(labels, min_size=2, max_size=4, unique_by=name_key)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@seeded
@given(names=names, load=series, available=series, a=amounts, b=amounts, flag=st.booleans())
def test_a_written_power_case_reads_back_bit_for_bit(folder, names, load, available, a, b, flag):
    terms = agreement(HOURS, [dict(name=names[0], capacity_mw=a + b)])
    case = power_case(
        terms,
        buses=[dict(name=name, load_mw=load, load_mvar=-a, shunt_mvar=b) for name in names],
        lines=[
            dict(from_bus=names[0], to_bus=end, x_pu=1 / a, shift_deg=b, may_fail=flag)
            for end in names[1:] * 2
        ],
        units=[
            dict(
                name=names[0],
                bus=names[1],
                p_min_mw=a,
                p_max_mw=a + b,
                ramp_up_mw=b,
                initial_on_h=2 if flag else -2,
            ),
            dict(name=names[1], bus=names[0], kind="wind", p_max_mw=a, available_mw=available),
        ],
        costs=[dict(unit=names[0], p_mw=mw, cost_per_h=b * mw**2) for mw in (0, a, a + b)],
        spinning_reserve_fraction=0.1 * flag,
        price_scale=b,
    )
    write_power(case, folder)
    assert_same(read_power(CaseSource(folder / "case.toml"), terms), case)


@seeded
@given(names=names, load=series, supply=series, a=amounts, b=amounts, flag=st.booleans())
def test_a_written_gas_case_and_agreement_read_back_bit_for_bit(folder, names, load, supply, a, b, flag):
    terms = agreement(HOURS, [dict(name=names[0], capacity_mw=a)], gas_reserves=flag, tolerance_mw=b)
    case = gas_case(
        terms,
        nodes=[dict(name=name, p_max_psig=a, load_kcf_h=load) for name in names],
        pipes=[
            dict(from_node=names[0], to_node=end, length_mi=b, diameter_in=a, one_way=flag)
            for end in names[1:]
        ],
        stations=[dict(from_node=names[0], to_node=names[1], kind="valve" if flag else "compressor")],
        wells=[dict(name=names[0], node=names[0], max_m3_h=supply), dict(name=names[1], node=names[1])],
        storages=[dict(name="S", node=names[1], max_t=a, fill_max_kg_s=b)] * flag,
        gfus=[dict(name=names[0], node=names[-1])],
    )
    write_gas(case, terms, folder)
    write_agreement(terms, folder / "agreement.toml")
    assert read_agreement(folder / "agreement.toml") == terms
    assert_same(read_gas(CaseSource(folder / "case.toml"), terms), case)


def matlab(structure, gap, **tables):
    rows = {name: ";\n".join(gap.join(map(repr, row)) for row in table) for name, table in tables.items()}
    return "".join(f"{structure}.{name} = [ % {name}\n{text}\n];\n" for name, text in rows.items())


@seeded
@given(
    ids=st.lists(st.integers(1, 10**9), min_size=2, max_size=2, unique=True),
    v=series,
    gap=st.sampled_from(" ,\t"),
)
def test_written_matpower_and_matgas_files_read_back(folder, ids, v, gap):
    buses = [[number, 1, v[0], v[1], 0, 0, 1, 1, 0, 0, 1, 1.1, 0.9] for number in ids]
    gen = [ids[1], 0, 0, v[0], -v[1], 1, 100, 1, v[2], 0]
    branch = [*ids, v[0], v[1], 0, v[2], 0, 0, 0, 0, 1]
    text = matlab(
        "mpc", gap, baseMVA=[[v[0]]], bus=buses, gen=[gen], branch=[branch], gencost=[[2, 0, 0, 3, *v]]
    )
    unit = dict(name="G1", bus=ids[1], q_max_mvar=v[0], q_min_mvar=-v[1], p_max_mw=v[2])
    expected = power_case(
        base_mva=v[0],
        buses=[dict(name=number, load_mw=v[0], load_mvar=v[1]) for number in ids],
        lines=[dict(from_bus=ids[0], to_bus=ids[1], r_pu=v[0], x_pu=v[1], rating_mva=v[2])],
        units=[unit | dict(cost_per_mw2h=v[0], cost_per_mwh=v[1], no_load_cost_per_h=v[2])],
    )
    assert_same(power_case(network=str(written(folder / "grid.m", text))), expected)

    text = "mgc.units = 'si'; mgc.sound_speed = 350; mgc.standard_density = 1;\n" + matlab(
        "mgc",
        gap,
        junction=[[number, v[0], 7e6, 0, 0, 1] for number in ids],
        pipe=[[1, *ids, *v, 0, 7e6, 1]],
        receipt=[[1, ids[0], 0, v[1], 0, 1, 1, v[2]]],
        delivery=[[1, ids[1], 0, 0, v[2], 0, 1]],
    )
    expected = gas_case(
        nodes=[dict(name=number, p_min_pa=v[0], p_max_pa=7e6) for number in ids],
        pipes=[
            dict(
                name="pipe_1", from_node=ids[0], to_node=ids[1], diameter_m=v[0], length_m=v[1], friction=v[2]
            )
        ],
        wells=[dict(name="receipt_1", node=ids[0], max_kg_s=v[1], cost_per_kg=v[2])],
        loads=[dict(node=ids[1], load_kg_s=v[2])],
    )
    assert_same(gas_case(network=str(written(folder / "gas.m", text))), expected)


@seeded
@given(v=series)
def test_values_written_into_xml_json_and_series_files_read_back(folder, v):
    network = (
        (SAMPLES / "south.net").read_text(encoding="utf-8").replace('"20" unit="km"', f'"{v[0]}" unit="km"')
    )
    nomination = (SAMPLES / "south.scn").read_text(encoding="utf-8").replace('"90"', f'"{v[1]}"')
    written(folder / "south.scn", nomination)
    gas = gas_case(network=str(written(folder / "south.net", network)))
    assert (gas.pipes.length_m[0], gas.nodes.load_kg_s.sum()) == pytest.approx((1e3 * v[0], v[1] * 0.8 / 3.6))

    rows = "".join(
        f"2030-01-01T0{hour}:00:00,delivery,2,withdrawal_nominal,{x}\n" for hour, x in enumerate(v)
    )
    path = written(folder / "series.csv", "timestamp,component_type,component_id,parameter,value\n" + rows)
    load = gas_case(hours=2, network=str(PIPELINES), time_series=str(path)).nodes.load_kg_s[3]
    assert load == pytest.approx([(v[0] + v[1]) / 2, (v[1] + v[2]) / 2])

    for sample, old in (("pglib-uc.json", "[5.0, 9.0, 7.0]"), ("unitcommitment.json", "[4.0, 8.0, 6.0]")):
        path = written(folder / sample, (SAMPLES / sample).read_text().replace(old, json.dumps(v)))
        assert power_case(hours=HOURS, commitment=str(path)).spinning_reserve_mw.tolist() == v

    text = (SAMPLES / "links.json").read_text().replace("[1000.0, 2000000.0, 5000000.0]", json.dumps(v))
    assert read_links(written(folder / "links.json", text), Findings())[0].heat_j_s == tuple(v[::-1])


@seeded
@given(names=names, v=series)
def test_a_written_workbook_reads_back(folder, names, v):
    book = openpyxl.Workbook()
    for row in (["name", "bus", "p_max_mw"], *([name, 1, v[0]] for name in names)):
        book.active.append(row)
    book.save(folder / "units.xlsx")
    units = power_case(buses=[dict(name=1)], units=str(folder / "units.xlsx")).units
    assert (units.names, units.p_max_mw[0]) == (tuple(names), pytest.approx(v[0]))


TOKENS = re.compile(rb'"[^"\n]*"|[\w.+-]+|\s+|.', re.DOTALL)
DEBRIS = [
    *b"0 -1 1 2 0.5 1e308 1e29 1e-29 -1e29 1e-320 NaN inf -inf nan true null x".split(),
    *b'"" "x" "0" "-1" "1e29" "nan" [] {} [[]] [{}]'.split(),
    *b"[ ] { } < > ' \" , ; = % # ... / & \xff \xc3 \x00 9999999999999999999999 25:61 0001-01-01".split(),
    *(b"", b"\n", b" "),
]
OWN = {name: str(SAMPLES / f"{name}.csv") for name in ("buses", "units", "profiles")} | {
    "lines": [dict(from_bus="Mühle", to_bus=end, x_pu=0.1) for end in ("Nord", "Café Süd")]
}
READERS = {
    GRID: lambda path: power_case(network=path),
    PIPELINES: lambda path: gas_case(network=path),
    SAMPLES / "south.net": lambda path: gas_case(network=path, nomination=str(SAMPLES / "south.scn")),
    SAMPLES / "south.scn": lambda path: gas_case(network=str(SAMPLES / "south.net"), nomination=path),
    SAMPLES / "series.csv": lambda path: gas_case(hours=3, network=str(PIPELINES), time_series=path),
    SAMPLES / "pglib-uc.json": lambda path: power_case(hours=3, network=str(GRID), commitment=path),
    SAMPLES / "unitcommitment.json": lambda path: power_case(hours=3, network=str(GRID), commitment=path),
    SAMPLES / "pandapower.json": check,
    SAMPLES / "market.csv": lambda path: power_case(hours=3, start="2030-10-27", **OWN | {"profiles": path}),
    SAMPLES / "links.json": check,
    SAMPLES / "power.toml": check,
    SAMPLES / "gas.toml": check,
    BUNDLED / "tiny/scenario.toml": check,
    **{
        SAMPLES / f"{name}.csv": lambda path, name=name: power_case(hours=3, **OWN | {name: path})
        for name in list(OWN)[:3]
    },
}


def damage(data, random):
    tokens = TOKENS.findall(data)
    values = [position for position, token in enumerate(tokens) if re.search(rb"\w", token)]
    for _ in range(random.integers(1, 4)):
        position = random.choice(values) if random.random() < 0.8 else random.integers(len(tokens))
        tokens[position] = (
            DEBRIS[random.integers(len(DEBRIS))] if random.random() < 0.8 else tokens[random.choice(values)]
        )
    return b"".join(tokens[: random.integers(len(tokens)) if random.random() < 0.05 else None])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sample", READERS, ids=lambda sample: sample.name)
def test_damaged_text_gives_our_error_or_a_case(tmp_path, sample):
    READERS[sample](str(sample))
    random, refused = np.random.default_rng(6), 0
    for _ in range(150 * EFFORT):
        (path := tmp_path / sample.name).write_bytes(damage(sample.read_bytes(), random))
        for read in {READERS[sample]: None, check: None}:
            try:
                read(str(path))
            except InputError:
                refused += 1
    assert refused > 50


def test_a_damaged_workbook_gives_our_error_or_a_table(tmp_path):
    book, random = openpyxl.Workbook(), np.random.default_rng(6)
    book.active.append(["name", "p_max_mw"])
    book.save(path := tmp_path / "units.xlsx")
    whole = path.read_bytes()
    for position in random.integers(len(whole), size=40 * EFFORT):
        path.write_bytes(whole[:position] + random.bytes(3) + whole[position + 3 :])
        with contextlib.suppress(InputError):
            assert check(path).holds["table"] == {"kind": "units", "rows": 0, "columns": 2}
