"""Storage, DC links and contingencies from other tools' files."""

import json
import shutil

import pytest

from gridpipe.cases.power.matpower import read_matpower
from gridpipe.scenarios.opf import opf
from tests.builders import power_case
from tests.cases.support import SAMPLES, noticed, written

TWO_GRIDS = """
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  1 3 0 0 0 0 1 1 0 230 1 1.05 0.95; 2 1 20 5 0 0 1 1 0 230 1 1.05 0.95;
  3 3 0 0 0 0 1 1 0 230 1 1.05 0.95; 4 1 100 20 0 0 1 1 0 230 1 1.05 0.95;
];
mpc.gen = [1 0 0 100 -100 1 100 1 200 0; 3 0 0 100 -100 1 100 1 200 0];
mpc.branch = [1 2 0 0.1 0 500 500 500 0 0 1 -360 360; 3 4 0 0.1 0 500 500 500 0 0 1 -360 360];
mpc.gencost = [2 0 0 3 0 10 0; 2 0 0 3 0 50 0];
mpc.dcline = [2 4 {} 80 80 0 0 1 1 0 80 -20 20 -20 20 {}];
"""


@pytest.mark.parametrize(
    ("status", "losses", "cost"), [(1, "0 0", 2000), (1, "1 0.05", 1000 + 25 * 50), (0, "0 0", 5200)]
)
def test_a_matpower_dc_line_carries_cheap_power(tmp_path, status, losses, cost):
    answer = opf(written(tmp_path / "grid.m", TWO_GRIDS.format(status, losses)))
    assert (answer["ac_cost"], answer["soc_cost"]) == pytest.approx((cost, cost), abs=0.05)


def test_pypsa_brings_storage_units_and_links(tmp_path):
    folder = shutil.copytree(SAMPLES / "pypsa", tmp_path / "net")
    written(
        folder / "storage_units.csv",
        "name,bus,carrier,p_nom,max_hours,efficiency_store,state_of_charge_initial,inflow\n"
        "lake,mid,PHS,5,6,0.8,7,1\n",
    )
    written(
        folder / "links.csv",
        "name,bus0,bus1,carrier,p_nom,p_min_pu,efficiency\n"
        "cable,north,south,DC,40,-0.5,0.97\npump,north,mid,heat,1,0,3\n",
    )
    case = power_case(hours=2, network=str(folder))
    stores, links = case.units.stores, case.units.links
    assert case.units.kind[stores.unit[0]] == "pumped_storage"
    assert (stores.energy_mwh[0], stores.initial_mwh[0], stores.charge_efficiency[0]) == (30, 7, 0.8)
    assert (links.names, links.min_mw[0, 0], links.max_mw[0, 0]) == (("cable",), -20, 40)
    assert links.loss_fraction == pytest.approx([0.03])
    assert noticed(case, "inflow") and noticed(case, "no DC link, left out (pump)")


def test_pandapower_brings_storage_and_dc_lines(tmp_path):
    net = json.loads((SAMPLES / "pandapower.json").read_text())
    tables = dict(
        dcline=dict(
            from_bus=0, to_bus=2, p_mw=1.0, loss_percent=2.0, loss_mw=0.1, max_p_mw=3.0, in_service=True
        ),
        storage=dict(
            bus=2, p_mw=0.0, max_p_mw=1.0, min_p_mw=-2.0, max_e_mwh=8.0, soc_percent=25.0, controllable=True
        ),
    )
    for name, row in tables.items():
        frame = dict(columns=list(row), index=[0], data=[list(row.values())])
        net["_object"][name] = net["_object"]["bus"] | {"_object": json.dumps(frame), "dtype": {}}
    units = read_matpower(written(tmp_path / "net.json", json.dumps(net))).units
    assert units.names[3:] == ("storage_0", "dcline_0:from", "dcline_0:to")
    assert (units.p_min_mw[3], units.p_max_mw[3], units.stores.initial_mwh[0]) == (-1, 2, 2)
    assert (units.links.max_mw[0, 0], units.links.loss_fraction[0], units.links.loss_mw[0]) == (3, 0.02, 0.1)


def test_unitcommitment_jl_brings_storage_and_contingencies(tmp_path):
    document = json.loads((SAMPLES / "unitcommitment.json").read_text())
    document["Storage units"] = {
        "s1": {
            "Bus": "b1",
            "Maximum level (MWh)": 10,
            "Initial level (MWh)": 3,
            "Charge efficiency": 0.9,
            "Maximum charge rate (MW)": [5, 4, 3],
            "Maximum discharge rate (MW)": 2,
            "Minimum charge rate (MW)": 1,
        }
    }
    document["Contingencies"] = {
        "c1": {"Affected lines": ["l1"]},
        "c2": {"Affected lines": ["l1", "l2"], "Affected generators": ["g1"]},
    }
    case = power_case(hours=3, commitment=str(written(tmp_path / "day.json", json.dumps(document))))
    stores, (group,) = case.units.stores, case.contingencies
    assert (stores.initial_mwh[0], stores.final_mwh[0], stores.charge_efficiency[0]) == (3, 0, 0.9)
    assert list(case.units.minimum_mw[stores.unit[0]]) == [-5, -4, -3]
    assert (group.name, group.lines, group.units) == ("c2", (0, 1), (0,))
    assert noticed(case, "Minimum charge rate (MW)")
