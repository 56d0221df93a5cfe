"""The units that a column's name may end in. The first of each quantity is the one used inside."""

import math
from dataclasses import dataclass
from typing import Any

ATMOSPHERE_PA = 101_325.0
PSI_PA = 6_894.757293168
FOOT_M = 0.3048
INCH_M = 0.0254
MILE_M = 1_609.344
KCF_M3 = 1_000 * FOOT_M**3
HOUR_S = 3_600.0
DAY_S = 86_400.0
BTU_J = 1_055.05585262
HORSEPOWER_W = 745.69987158227
USUAL_HEATING_VALUE_J_PER_KG = 52e6  # gross; 38.2 MJ/m³ or 1,026 Btu/scf at 0.735 kg/m³


@dataclass(frozen=True)
class Unit:
    scale: float = 1.0
    offset: float = 0.0
    density_power: int = 0  # a standard volume becomes a mass through the gas's standard density
    heat_power: int = (
        0  # an energy is scaled to mass at the usual heating value, and corrected for the gas's own
    )

    def convert(self, value: Any) -> Any:
        """To the unit used inside, but for the density."""
        return value * self.scale + self.offset


Quantity = dict[str, Unit]


def _volume(scale: float, power: int = 1) -> Unit:
    return Unit(scale, density_power=power)


def _energies(suffix: str, seconds: float, *names: str) -> Quantity:
    return {name + suffix: Unit(_ENERGY_KG[name] / seconds, heat_power=1) for name in names}


def _per_pressure(quantity: Quantity) -> Quantity:
    pascals = {"pa": 1.0, "bar": 1e5, "mpa": 1e6, "psi": PSI_PA}
    return {
        f"{name}_per_{pressure}": Unit(unit.scale / size, density_power=unit.density_power)
        for name, unit in quantity.items()
        for pressure, size in pascals.items()
    }


_ENERGY_J = {"mmbtu": 1e6 * BTU_J, "dth": 1e6 * BTU_J, "therm": 1e5 * BTU_J, "mwh": 3.6e9, "gj": 1e9}
_ENERGY_KG = {name: joules / USUAL_HEATING_VALUE_J_PER_KG for name, joules in _ENERGY_J.items()}

POWER = {"mw": Unit(), "kw": Unit(1e-3), "gw": Unit(1e3)}
ENERGY = {"mwh": Unit(), "kwh": Unit(1e-3), "gwh": Unit(1e3)}
REACTIVE_POWER = {"mvar": Unit(), "kvar": Unit(1e-3)}
APPARENT_POWER = {"mva": Unit(), "kva": Unit(1e-3)}
ANGLE = {"rad": Unit(), "deg": Unit(math.pi / 180)}
LENGTH = {
    "m": Unit(),
    "km": Unit(1e3),
    "mm": Unit(1e-3),
    "mi": Unit(MILE_M),
    "ft": Unit(FOOT_M),
    "in": Unit(INCH_M),
}
PRESSURE = {
    "pa": Unit(),
    "kpa": Unit(1e3),
    "mpa": Unit(1e6),
    "bar": Unit(1e5),
    "barg": Unit(1e5, ATMOSPHERE_PA),
    "psia": Unit(PSI_PA),
    "psig": Unit(PSI_PA, ATMOSPHERE_PA),
}
FLOW = {
    "kg_s": Unit(),
    "kg_h": Unit(1 / HOUR_S),
    "m3_h": _volume(1 / HOUR_S),
    "kcf_h": _volume(KCF_M3 / HOUR_S),
    "mmscfd": _volume(1e3 * KCF_M3 / DAY_S),
}
MASS = {"kg": Unit(), "t": Unit(1e3), "m3": _volume(1.0), "kcf": _volume(KCF_M3)}
GAS_PRICE = {
    "per_kg": Unit(),
    "per_t": Unit(1e-3),
    "per_m3": _volume(1.0, -1),
    "per_kcf": _volume(1 / KCF_M3, -1),
}
CONDUCTANCE = _per_pressure(FLOW)
LINEPACK = _per_pressure(MASS)
FLOW |= _energies("_h", HOUR_S, *_ENERGY_KG) | _energies("_d", DAY_S, *_ENERGY_KG)
MASS |= _energies("", 1.0, *_ENERGY_KG)
GAS_PRICE |= {f"per_{name}": Unit(1 / kg, heat_power=-1) for name, kg in _ENERGY_KG.items()}
HEATING_VALUE = {
    "j_per_kg": Unit(),
    "mj_per_kg": Unit(1e6),
    "kwh_per_kg": Unit(3.6e6),
    "mj_per_m3": _volume(1e6, -1),
    "kwh_per_m3": _volume(3.6e6, -1),
    "btu_per_scf": _volume(BTU_J / FOOT_M**3, -1),
}
SHAFT_POWER = {"w": Unit(), "kw": Unit(1e3), "mw": Unit(1e6), "hp": Unit(HORSEPOWER_W)}
PRESSURE_DIFFERENCE = {"pa": Unit(), "kpa": Unit(1e3), "bar": Unit(1e5), "psi": Unit(PSI_PA)}
