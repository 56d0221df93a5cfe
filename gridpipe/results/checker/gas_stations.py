"""Checks each station against the rules of its mode, and works out its power and fuel."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridpipe.cases.arrays import Floats, Ints
from gridpipe.cases.gas.case import BYPASSED, CLOSED, RUNNING
from gridpipe.results.checker.core import Checks
from gridpipe.results.checker.gas_states import States
from gridpipe.results.files import DamagedFile, read_table

POWER_SHARE = 1e-4
"""Of a compressor's power limit."""
_MODES = {"closed": CLOSED, "open": BYPASSED, "bypassed": BYPASSED, "running": RUNNING}


@dataclass(frozen=True)
class StationStates:
    """Station by state."""

    mode: Ints
    running_kg_s: Floats
    power_w: Floats
    fuel_kg_s: Floats
    noise_w: Floats  # what the tolerances on pressure and flow are worth in power

    @classmethod
    def read(cls, folder: Path, states: States) -> "StationStates":
        is_stated = states.version > 1
        return cls.of(
            _stated_modes(folder / "stations.csv", states) if is_stated else _implied_modes(states), states
        )

    @classmethod
    def of(cls, mode: Ints, states: States) -> "StationStates":
        case, stations = states.case, states.case.stations
        running = states.station_flow.clip(min=0.0) * (mode == RUNNING)
        ratio = states.pressure[stations.to_node] / states.pressure[stations.from_node].clip(min=1.0)
        exponent = (case.heat_capacity_ratio - 1) / case.heat_capacity_ratio
        j_per_kg = case.sound_speed_m_s**2 / stations.efficiency[:, None]
        power = running * j_per_kg * (ratio.clip(min=1.0) ** exponent - 1) / exponent
        drive = stations.drive_efficiency[:, None]
        burnt = np.where(drive > 0, power / (drive * case.heating_value_j_per_kg), 0.0)
        noise = j_per_kg * (1e-6 * running + states.kg_s)
        return cls(mode, running, power, stations.fuel_fraction[:, None] * running + burnt, noise)


def _stated_modes(path: Path, states: States) -> Ints:
    table, names = read_table(path), states.case.stations.names
    if missing := {"station", "hour", "mode"} - table.keys():
        raise DamagedFile(path, f"the column {min(missing)} is missing")
    stated = dict(zip(zip(table["station"], table["hour"], strict=True), table["mode"], strict=True))
    modes = np.zeros((len(names), states.case.hours), dtype=np.int64)
    for row, hour in np.ndindex(modes.shape):
        if (word := stated.get((names[row], str(hour + 1)))) not in _MODES:
            raise DamagedFile(path, f"the mode of {names[row]} in hour {hour + 1} is missing or not known")
        modes[row, hour] = _MODES[word]
    return modes[:, states.hour]


def _implied_modes(states: States) -> Ints:
    """Tables of version 1 state no modes. No station could close, and only backward flow took a bypass."""
    stations, flow = states.case.stations, states.station_flow
    level = np.abs(states.pressure[stations.to_node] - states.pressure[stations.from_node]) <= states.pa
    idle_bypass = (np.abs(flow) <= states.kg_s) & (stations.flow_min_kg_s[:, None] < 0) & level
    return np.where((flow < -states.kg_s) | idle_bypass, BYPASSED, RUNNING)


def check_stations(states: States, found: StationStates, checks: Checks) -> None:
    stations = states.case.stations
    rules = states.rules(checks, "station", states.case.stations.names)
    if states.version > 1:
        allowed = np.take_along_axis(stations.allowed[:, :, states.hour], found.mode[None], axis=0)[0]
        rules.never("in a mode that its inputs do not allow", ~allowed)

    def by_mode(closed: Floats | float, bypassed: Floats | float, running: Floats) -> Floats:
        return np.choose(found.mode, [np.reshape(x, (-1, 1)) for x in (closed, bypassed, running)])

    least, most = stations.flow_min_kg_s, stations.flow_max_kg_s
    flows = by_mode(0.0, least, least.clip(min=0.0)), by_mode(0.0, stations.bypass_max_kg_s, most)
    states.within(rules, "flow", states.station_flow, flows, states.kg_s, "kg/s")
    inlet, outlet = states.pressure[stations.from_node], states.pressure[stations.to_node]
    ratios = by_mode(-np.inf, 1.0, stations.ratio_min), by_mode(np.inf, 1.0, stations.ratio_max)
    base = inlet.clip(min=1e-9)
    states.within(
        rules,
        "outlet pressure for its inlet's",
        outlet,
        (base * ratios[0], base * ratios[1]),
        states.pa,
        "Pa",
    )
    for end, pressure, low, high in (
        ("inlet", inlet, stations.inlet_min_pa, stations.inlet_max_pa),
        ("outlet", outlet, stations.outlet_min_pa, stations.outlet_max_pa),
    ):
        # The node's own limits are checked elsewhere, and a network may still be returning to them.
        nodes = stations.from_node if end == "inlet" else stations.to_node
        low = np.where(low > states.case.nodes.p_min_pa[nodes], low, -np.inf)
        high = np.where(high < states.case.nodes.p_max_pa[nodes], high, np.inf)
        limits = by_mode(-np.inf, -np.inf, low), by_mode(np.inf, np.inf, high)
        states.within(rules, f"{end} pressure while it runs", pressure, limits, states.pa, "Pa")
    most_w = stations.power_max_w[:, None]
    states.within(rules, "power", found.power_w, (0.0, most_w * (1 + POWER_SHARE)), found.noise_w, "W")
