"""Each documented field of a gas format is changed in turn. The case must change, or a notice name it."""

import json

import pytest

from gridpipe.cases.findings import Findings
from gridpipe.cases.links import read_links
from tests.builders import gas_case
from tests.cases.support import SAMPLES, assert_same, edited, noticed, written

# GasModels' data-format.md. A modelled field has its value in the base case and another. The rest are absent.
ENDS = dict(id=(1, 9), fr_junction=(1, 3), to_junction=(2, 3), status=(1, 0))
WITHDRAWAL = dict(
    id=(1, 9), junction_id=(2, 3), withdrawal_min=(1, 2), withdrawal_max=(9, 8), withdrawal_nominal=(5, 4),
    is_dispatchable=(1, 0), status=(1, 0), bid_price=(1, 2),
)  # fmt: skip
MATGAS = {
    "junction": dict(
        id=(4, 9), p_min=(2e6, 3e6), p_max=(7e6, 6e6), p_nominal=(5e6, 4e6), junction_type=(0, 1),
        status=(1, 0), elevation=(0, 50),
    ),
    "pipe": ENDS | dict(
        diameter=(0.5, 0.6), length=(1e4, 2e4), friction_factor=(0.01, 0.02), p_min=(1e6, 3e6),
        p_max=(9e6, 6e6), is_bidirectional=(1, 0),
    ),
    "compressor": ENDS | dict(
        c_ratio_min=(1, 1.1), c_ratio_max=(2, 3), power_max=(1e6, 2e6), flow_min=(-9, -8), flow_max=(9, 8),
        inlet_p_min=(1e6, 3e6), inlet_p_max=(9e6, 6e6), outlet_p_min=(1e6, 3e6), outlet_p_max=(9e6, 6e6),
        directionality=(2, 1),
    ),
    "short_pipe": ENDS | dict(is_bidirectional=(1, 0)),
    "resistor": ENDS | dict(drag=(1, 2), diameter=(0.5, 0.6), is_bidirectional=(1, 0)),
    "loss_resistor": ENDS | dict(p_loss=(0, 1e4), is_bidirectional=(1, 0)),
    "regulator": ENDS | dict(
        reduction_factor_min=(0, 0.5), reduction_factor_max=(1, 0.9), flow_min=(-9, -8), flow_max=(9, 8),
        is_bidirectional=(1, 0),
    ),
    "valve": ENDS,
    "receipt": dict(
        id=(1, 9), junction_id=(1, 3), injection_min=(0, 1), injection_max=(90, 80),
        injection_nominal=(0, 50), is_dispatchable=(1, 0), status=(1, 0), offer_price=(0.1, 0.2),
    ),
    "delivery": WITHDRAWAL,
    "transfer": WITHDRAWAL | dict(withdrawal_min=(-1, -2), offer_price=(3, 4)),
    "storage": dict(
        id=(1, 9), junction_id=(2, 3), well_diameter=(0, 1), well_depth=(0, 1), well_friction_factor=(0, 1),
        reservoir_p_max=(0, 1), base_gas_capacity=(1, 2), total_field_capacity=(90, 80),
        initial_field_capacity_percent=(0.5, 0.6), reduction_factor_max=(0, 1), c_ratio_max=(0, 1),
        status=(1, 0), flow_injection_rate_min=(0, 1), flow_injection_rate_max=(9, 8),
        flow_withdrawal_rate_min=(0, 1), flow_withdrawal_rate_max=(9, 8),
    ),
}  # fmt: skip
CONTRACT = "name company_name daily_scheduled_flow design_capacity operating_capacity is_firm edi_id"
MATGAS_FURTHER = {
    "junction": "pipeline_name edi_id lat lon",
    "pipe": "pipeline_name num_spatial_discretization_points flow_direction",
    "compressor": "operating_cost compressor_station_name pipeline_name total_installed_power "
    "num_compressor_units compressor_type design_suction_pressure design_discharge_pressure "
    "max_compressed_volume design_fuel_required design_electric_power_required num_units_for_peak_service "
    "peak_year flow_direction",
    "short_pipe": "pipeline_name flow_direction",
    "resistor": "pipeline_name flow_direction",
    "loss_resistor": "flow_direction",
    "regulator": "discharge_coefficient design_flow_rate design_inlet_pressure design_outlet_pressure "
    "pipeline_name",
    "valve": "flow_coefficient pipeline_name",
    "receipt": CONTRACT,
    "delivery": CONTRACT,
    "transfer": "exchange_point_name pipeline_name other_pipeline_name design_pressure meter_capacity "
    "daily_scheduled_flow",
    "storage": "pressure_nominal capacity name owner_name storage_type daily_withdrawal_max "
    "seasonal_withdrawal_max working_gas_capacity edi_id",
}
CONSTANTS = dict(
    gas_specific_gravity=0.7, specific_heat_capacity_ratio=1.2, temperature=300, sound_speed=340, R=8.0,
    gas_molar_mass=0.02, compressibility_factor=0.9, base_pressure=1e6, base_length=10, base_flow=10,
    base_time=2, name="'x'", year=2030, energy_factor=2.5e-8, economic_weighting=0.9,
)  # fmt: skip


def modelled_or_named(base, changed, field):
    try:
        assert_same(changed, base)
    except AssertionError:
        return True
    return noticed(changed, field.lower()) or noticed(changed, field)


def matgas(folder, table=None, field=None, constants=""):
    """Each table has a row that stays as it is, and one that may change."""
    text = f"mgc.units = 'si'; mgc.gas_specific_gravity = 0.6; mgc.temperature = 288; {constants}\n"
    for name, fields in MATGAS.items():
        usual = {key: pair[0] for key, pair in fields.items()}
        row = usual | ({field: fields.get(field, (0, 1))[1]} if name == table else {})
        rows = [
            dict.fromkeys(row, 0) | usual | dict(id=n) for n in ((1, 2, 3) if name == "junction" else (2,))
        ]
        rows += [row] + [rows[0] | dict(id=3, to_junction=3)] * (name == "pipe")
        cells = ";".join(" ".join(map(str, row.values())) for row in rows)
        text += f"%column_names% {' '.join(row)}\nmgc.{name} = [{cells}];\n"
    return gas_case(network=str(written(folder / "net.m", text)))


@pytest.mark.parametrize("table", MATGAS)
def test_each_column_of_matgas_is_modelled_or_named(tmp_path, table):
    base, fields = matgas(tmp_path), [*MATGAS[table], *MATGAS_FURTHER[table].split()]
    assert [x for x in fields if not modelled_or_named(base, matgas(tmp_path, table, x), x)] == []
    assert not any(noticed(base, field) for field in MATGAS_FURTHER[table].split())


def test_each_constant_of_matgas_is_modelled_or_named(tmp_path):
    base = matgas(tmp_path)
    changed = {
        name: matgas(tmp_path, constants=f"mgc.{name} = {value};") for name, value in CONSTANTS.items()
    }
    assert [name for name, case in changed.items() if not modelled_or_named(base, case, f"mgc.{name}")] == []


# GasLib's Gas.xsd. Each field is put first into one element of the sample, where it overrides a namesake.
NODE = dict(height=30, pressureMin=31, pressureMax=39, flowMin=1, flowMax=99)
FLOWS = dict(flowMin=-1, flowMax=99)
STATION = FLOWS | dict(pressureInMin=35, pressureOutMax=38, pressureLossIn=1, pressureLossOut=1)
STATION |= dict(dragFactorIn=1, diameterIn=1, dragFactorOut=1, diameterOut=1)
GASLIB = {
    '<source id="Süd"': NODE | dict(
        gasTemperature=300, calorificValue=38, normDensity=0.7, molarMass=17, pseudocriticalPressure=45,
        pseudocriticalTemperature=200, **{f"coefficient-{x}-heatCapacity": 1 for x in "ABC"},
    ),
    '<sink id="town"': NODE,
    '<innode id="b"': NODE,
    '<pipe id="main" from="a" to="b"': FLOWS | dict(
        length=9, diameter=0.6, roughness=1e-4, pressureMax=65, heatTransferCoefficient=2, speedLimit=20,
    ),
    '<resistor id="filter" from="b" to="c"': FLOWS | dict(dragFactor=5, diameter=0.3, pressureLoss=1),
    '<valve id="gate" from="c" to="d"': FLOWS | dict(pressureDifferentialMax=9),
    '<shortPipe id="stub" from="d" to="e"': FLOWS,
    '<controlValve id="city gate" from="e" to="town"': STATION | dict(
        pressureDifferentialMin=1, pressureDifferentialMax=9, pressureSet=20, increasedOutputTemperature=280,
    ),
    '<compressorStation id="boost" from="Süd" to="a" fuelGasVertex="a"': STATION | dict(
        cooledOutputTemperature=300,
    ),
}  # fmt: skip
ATTRIBUTES = (
    "alias x y geoWGS84Long geoWGS84Lat gasPreheaterExisting gasCoolerExisting internalBypassRequired"
)


def gaslib(folder, network=("", ""), nomination=("", "")):
    edited(SAMPLES / "south.scn", folder, nomination)
    return gas_case(network=str(edited(SAMPLES / "south.net", folder, network)))


@pytest.mark.parametrize("start", GASLIB, ids=lambda start: start.split()[0][1:])
def test_each_field_of_a_gaslib_element_is_modelled_or_named(tmp_path, start):
    base = gaslib(tmp_path)
    edits = {name: f'{start}><{name} value="{value}"/>' for name, value in GASLIB[start].items()}
    edits |= {
        name: f'{start} {name}="{int(name != "internalBypassRequired")}">' for name in ATTRIBUTES.split()
    }
    changed = {name: gaslib(tmp_path, (f"{start}>", edit)) for name, edit in edits.items()}
    kind = start.split()[0][1:]

    def named(case, field):
        groups = [notice.partition(f"{kind} (")[2].partition(")")[0] for notice in case.notices]
        return any(field.lower() in group.lower().split(", ") for group in groups)

    assert [
        x for x, case in changed.items() if not (named(case, x) or modelled_or_named(base, case, "\0"))
    ] == []


@pytest.mark.parametrize(
    ("after", "field"),
    [
        ('id="winter">', "temperatureMin"),
        ('id="winter">', "contractDate"),
        ('id="winter">', "innode"),
        ('id="winter">', "pipe"),
        ('id="town">', "contractPressureMin"),
        ('id="town">', "power"),
        ('id="Süd">', "gasTemperature"),
    ],
)
def test_further_fields_of_a_nomination_are_named(tmp_path, after, field):
    assert not noticed(gaslib(tmp_path), f"({field})")
    assert noticed(gaslib(tmp_path, nomination=(after, f'{after}<{field} value="1"/>')), f"({field})")


def test_keys_of_a_link_file_that_are_not_read_are_named(tmp_path):
    document = json.loads((SAMPLES / "links.json").read_text())
    document["gas_price_weight"] = 2
    document["it"]["gm"] = {"junction": 1}
    document["it"]["dep"]["delivery_gen"]["1"]["gen"]["bus"] = 3
    findings = Findings()
    read_links(written(tmp_path / "links.json", json.dumps(document)), findings)
    assert "left out: gas_price_weight, gm, bus" in findings.notices[0]
