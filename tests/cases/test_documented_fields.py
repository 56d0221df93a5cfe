"""Each field that a format documents is changed in turn. Either the case or its notices must change."""

import copy
import json

import pytest

from tests.builders import power_case
from tests.cases.support import GRID, SAMPLES, assert_same, written


def differ(first, second):
    try:
        assert_same(first, second)
    except AssertionError:
        return True
    return first.notices != second.notices


# MATPOWER's manual, appendix B: each column with its value in the base case and another.
MATPOWER = {
    "bus": dict(
        BUS_I=(3, 7), BUS_TYPE=(1, 4), PD=(9, 8), QD=(2, 3), GS=(0, 1), BS=(0, 1), BUS_AREA=(1, 2),
        VM=(1, 1.02), VA=(0, 5), BASE_KV=(0, 230), ZONE=(1, 2), VMAX=(1.1, 1.05), VMIN=(0.9, 0.95),
        LAM_P=(0, 20), LAM_Q=(0, 1), MU_VMAX=(0, 1), MU_VMIN=(0, 1),
    ),
    "gen": dict(
        GEN_BUS=(1, 2), PG=(0, 5), QG=(0, 5), QMAX=(30, 20), QMIN=(-30, -20), VG=(1, 1.02), MBASE=(100, 50),
        GEN_STATUS=(1, 0), PMAX=(90, 80), PMIN=(0, 5), PC1=(0, 1), PC2=(0, 1), QC1MIN=(0, -1), QC1MAX=(0, 1),
        QC2MIN=(0, -1), QC2MAX=(0, 1), RAMP_AGC=(0, 1), RAMP_10=(0, 1), RAMP_30=(0, 1), RAMP_Q=(0, 1),
        APF=(0, 1), MU_PMAX=(0, 1), MU_PMIN=(0, 1), MU_QMAX=(0, 1), MU_QMIN=(0, 1),
    ),
    "branch": dict(
        F_BUS=(1, 3), T_BUS=(2, 3), BR_R=(0, 0.01), BR_X=(0.1, 0.2), BR_B=(0, 0.1), RATE_A=(50, 40),
        RATE_B=(50, 60), RATE_C=(70, 80), TAP=(0, 1.02), SHIFT=(0, 3), BR_STATUS=(1, 0), ANGMIN=(-360, -30),
        ANGMAX=(360, 30), PF=(0, 1), QF=(0, 1), PT=(0, 1), QT=(0, 1), MU_SF=(0, 1), MU_ST=(0, 1),
        MU_ANGMIN=(0, 1), MU_ANGMAX=(0, 1),
    ),
    "gencost": dict(
        MODEL=(2, 1), STARTUP=(0, 9), SHUTDOWN=(0, 9), NCOST=(2, 3), C1=(1, 2), C2=(20, 30), C3=(0, 50),
        C4=(0, 900),
    ),
}  # fmt: skip
RATES = {"Maximum charge rate (MW)": 5, "Maximum discharge rate (MW)": 4}
FURTHER = "areas bus_name gentype genfuel dclinecost A l u N fparm H Cw z0 zl zu reserves.req if.map"


def matpower(folder, changed=None, further=""):
    def row(table, **values):
        usual = {name: pair[(table, name) == changed] for name, pair in MATPOWER[table].items()}
        return " ".join(map(str, (usual | values).values()))

    def fixed(table, **values):
        return row(table, **{name: pair[0] for name, pair in MATPOWER[table].items()} | values)

    third = 7 if changed == ("bus", "BUS_I") else 3
    tables = dict(
        bus=[fixed("bus", BUS_I=1), fixed("bus", BUS_I=2), row("bus")],
        gen=[fixed("gen"), row("gen")],
        branch=[fixed("branch"), fixed("branch", T_BUS=third), row("branch")],
        gencost=[fixed("gencost"), row("gencost")],
    )
    text = "".join(f"mpc.{name} = [{';'.join(rows)}];\n" for name, rows in tables.items())
    return power_case(network=str(written(folder / "grid.m", f"mpc.baseMVA = 100;\n{text}{further}")))


@pytest.mark.parametrize("table", MATPOWER)
def test_each_column_of_matpower_is_modelled_or_named(tmp_path, table):
    base = matpower(tmp_path)
    assert [name for name in MATPOWER[table] if not differ(base, matpower(tmp_path, (table, name)))] == []


def test_each_further_field_of_matpower_is_modelled_or_named(tmp_path):
    base = matpower(tmp_path)
    texts = [f"mpc.{name} = [1 2];" for name in FURTHER.split()] + ["mpc.baseMVA = 50;", "mpc.version = '1';"]
    assert [text for text in texts if not differ(base, matpower(tmp_path, further=text))] == []


def silent_changes(folder, document, changes, **settings):
    """The keys, by their paths, whose change leaves both the case and its notices as they were."""

    def read(values):
        return power_case(
            hours=3, commitment=str(written(folder / "day.json", json.dumps(values))), **settings
        )

    base, silent = read(document), []
    for path, values in changes.items():
        for key, value in values.items():
            section = changed = copy.deepcopy(document)
            for step in path:
                section = section[step]
            section[key] = value
            silent += [] if differ(base, read(changed)) else [(*path, key)]
    return silent


def test_each_field_of_pglib_uc_is_modelled_or_named(tmp_path):
    document = json.loads((SAMPLES / "pglib-uc.json").read_text())
    fleet = document["thermal_generators"]
    fleet["1_STEAM_1"]["ramp_startup_limit"] = 60
    on = dict(unit_on_t0=1, time_up_t0=3, time_down_t0=0, power_output_t0=50, name="2_CT_1")
    fleet["2_CT_1"] = copy.deepcopy(fleet["1_STEAM_1"]) | on
    steam, running = (("thermal_generators", name) for name in fleet)
    changes = {
        (): dict(time_periods=2, demand=[90, 180, 130], reserves=[5, 9, 8]),
        steam: dict(
            must_run=1, power_output_minimum=45, power_output_maximum=150, ramp_up_limit=31,
            ramp_down_limit=36, ramp_startup_limit=55, ramp_shutdown_limit=45, time_up_minimum=3,
            time_down_minimum=3, time_down_t0=7, time_up_t0=2, name="other",
        ),
        running: dict(power_output_t0=60, time_up_t0=4, time_down_t0=2),
        ("thermal_generators",): {"2_CT_1": fleet["2_CT_1"] | dict(unit_on_t0=0, power_output_t0=0)},
        (*steam, "startup", 0): dict(lag=3, cost=310),
        (*steam, "startup", 2): dict(lag=13, cost=800, unheard_of=1),
        (*steam, "piecewise_production", 1): dict(mw=110, cost=2100),
        ("renewable_generators", "3_PV_1"): dict(
            power_output_minimum=[0, 5, 0], power_output_maximum=[0, 25, 11], name="other"
        ),
    }  # fmt: skip
    assert silent_changes(tmp_path, document, changes, network=str(GRID)) == []


def test_each_field_of_unitcommitment_jl_is_modelled_or_named(tmp_path):
    """The keys are those of its format page for version 0.4."""
    document = json.loads((SAMPLES / "unitcommitment.json").read_text())
    for line in document["Transmission lines"].values():
        line["Susceptance (S)"] = 1 / line.pop("Reactance (ohms)")
    document["Generators"]["pv"] = {
        "Bus": "b3",
        "Type": "Profiled",
        "Cost ($/MW)": 1,
        "Maximum power (MW)": 9,
    }
    document["Price-sensitive loads"] = {"p1": {"Bus": "b3", "Revenue ($/MW)": 40, "Demand (MW)": 5}}
    changes = {
        (): {
            "Storage units": {"s1": {"Bus": "b1", "Maximum level (MWh)": 10} | RATES},
            "Contingencies": {"c1": {"Affected lines": ["l1"]}},
        },
        ("Parameters",): {
            "Version": "0.9",
            "Time horizon (h)": 2,
            "Time horizon (min)": 120,
            "Power balance penalty ($/MW)": [2500, 2500, 900],
            "Scenario name": "s2",
            "Scenario weight": 0.5,
        },
        ("Buses", "b2"): {"Load (MW)": [20, 40, 31]},
        ("Generators", "g1"): {
            "Bus": "b2",
            "Production cost curve (MW)": [30, 90, [150, 140, 150]],
            "Production cost curve ($)": [900, [2100, 2100, 2000], 3900],
            "Startup costs ($)": [500, 900],
            "Startup delays (h)": [3, 9],
            "Minimum uptime (h)": 4,
            "Minimum downtime (h)": 4,
            "Ramp up limit (MW)": 50,
            "Ramp down limit (MW)": 50,
            "Startup limit (MW)": 50,
            "Shutdown limit (MW)": 50,
            "Initial status (h)": 3,
            "Initial power (MW)": 60,
            "Must run?": [False, False, True],
            "Reserve eligibility": ["r1"],
            "Commitment status": [None, None, False],
        },
        ("Generators", "pv"): {
            "Bus": "b4",
            "Cost ($/MW)": [1, 0, 2],
            "Minimum power (MW)": [0, 1, 0],
            "Maximum power (MW)": [9, 8, 9],
        },
        ("Price-sensitive loads", "p1"): {
            "Bus": "b4",
            "Revenue ($/MW)": [40, 30, 50],
            "Demand (MW)": [5, 4, 5],
        },
        ("Transmission lines", "l1"): {
            "Source bus": "b3",
            "Susceptance (S)": 5,
            "Normal flow limit (MW)": [120, 130, 120],
            "Emergency flow limit (MW)": 150,
            "Flow limit penalty ($/MW)": 100,
        },
        ("Transmission lines", "l2"): {"Target bus": "b4"},
        ("Generators", "g2"): {"Type": "Nuclear"},
        ("Reserves", "r1"): {"Type": "flexiramp", "Amount (MW)": [4, 8, 7], "Shortfall penalty ($/MW)": 5},
    }
    document["Transmission lines"]["l4"] = {"Source bus": "b4", "Target bus": "b1", "Susceptance (S)": 9}
    assert silent_changes(tmp_path, document, changes) == []
