"""The grid in one hour of a finished run, as planned or after the worst outage."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import networkx as nx
import numpy as np

from gridpipe.cases.agreement_file import read_agreement
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.read import read_power
from gridpipe.cases.source import CaseSource
from gridpipe.cases.tables.schema import name_key
from gridpipe.errors import InputError
from gridpipe.results.files import DamagedFile, read_json
from gridpipe.results.folders import SUMMARY, party_folders, require_finished
from gridpipe.results.hourly import Hourly


@dataclass(frozen=True)
class Snapshot:
    """Arrays have one entry per bus, line or unit. Powers and voltages are complex."""

    case: PowerCase
    hour: int  # from 1
    outage: tuple[str, ...]
    voltage_pu: np.ndarray  # 0 at a bus that is cut off
    load_mva: np.ndarray  # what is served
    output_mva: np.ndarray
    running: Bools
    in_service: Bools
    references: tuple[int, ...]  # a bus of each island that has a running unit

    @cached_property
    def flows_mva(self) -> tuple[np.ndarray, np.ndarray]:
        """Into each line at its from and its to end."""
        lines, scale = self.case.lines, self.case.base_mva * self.in_service
        behind_tap = self.voltage_pu[lines.from_bus] / (lines.tap * np.exp(1j * lines.shift_rad))
        far = self.voltage_pu[lines.to_bus]
        current = (behind_tap - far) / (lines.r_pu + 1j * lines.x_pu)
        return (
            scale * behind_tap * np.conj(current + 0.5j * lines.b_pu * behind_tap),
            scale * far * np.conj(0.5j * lines.b_pu * far - current),
        )

    @property
    def mismatch_mva(self) -> Floats:
        """By how much each bus fails to balance under the exact AC equations."""
        case = self.case
        lacking = (
            self.load_mva + (case.buses.shunt_mw - 1j * case.buses.shunt_mvar) * abs(self.voltage_pu) ** 2
        )
        np.add.at(lacking, case.lines.from_bus, self.flows_mva[0])
        np.add.at(lacking, case.lines.to_bus, self.flows_mva[1])
        np.subtract.at(lacking, case.units.bus, self.output_mva)
        return abs(lacking)


def read_snapshot(folder: Path, hour: int, outage: str | None = None) -> Snapshot:
    """`outage` is "worst", or that outage's name as the tables give it."""
    require_finished(folder)
    if (own := party_folders(folder).get("power")) is None:
        raise InputError(f"{folder} holds no results of the power operator, so there is no grid to export.")
    case = read_power(CaseSource(own / "inputs/case.toml"), read_agreement(own / "agreement.toml"))
    if not 1 <= hour <= case.hours:
        raise InputError(
            f"--hour is {hour}, but the run has the hours 1 to {case.hours}. Choose one of them."
        )
    lost = () if outage is None else _stored_outage(own, outage)

    def column(table: Hourly, name: str) -> Floats:
        if not np.isfinite(values := table[name][:, hour - 1]).all():
            raise DamagedFile(table.path, f"a cell of {name} in hour {hour} is not a number")
        return values

    prefix = "outage_" if lost else ""
    plan = Hourly(own / "dispatch.csv", "unit", case.units.names, case.hours)
    units = Hourly(own / "outage_units.csv", "unit", case.units.names, case.hours) if lost else plan
    buses = Hourly(own / f"{prefix}buses.csv", "bus", case.buses.names, case.hours)
    lines = Hourly(own / f"{prefix}lines.csv", "line", case.lines.names, case.hours)

    v_pu, output = column(buses, "v_pu"), column(units, "p_mw") + 1j * column(units, "q_mvar")
    live = v_pu > 0
    running = (column(plan, "on") > 0.5) & live[case.units.bus] & ~np.isin(case.units.names, lost)
    running |= abs(output) > 1e-3  # a unit that was started after the outage
    in_service = ~np.isin(case.lines.names, lost) & live[case.lines.from_bus] & live[case.lines.to_bus]
    if "product_real_pu" in lines:
        across = np.angle(column(lines, "product_real_pu") + 1j * column(lines, "product_imag_pu"))
    else:
        angle = np.radians(column(buses, "angle_deg"))
        across = angle[case.lines.from_bus] - angle[case.lines.to_bus]
    angle_rad, references = _angles(case, across, in_service, running)

    load = case.buses.load_mw[:, hour - 1] + 1j * case.buses.load_mvar[:, hour - 1]
    shed_mw = column(buses, "shed_mw" if lost else "unserved_mw")
    served = load * live * (1 - shed_mw / np.where(load.real > 0, load.real, np.inf))
    voltage = v_pu * np.exp(1j * angle_rad)
    return Snapshot(case, hour, lost, voltage, served, output * running, running, in_service, references)


def _stored_outage(own: Path, asked: str) -> tuple[str, ...]:
    worst = read_json(own / SUMMARY).get("worst_outages")
    if not worst or not isinstance(worst, list) or not (own / "outage_buses.csv").exists():
        raise InputError(f"{own} holds no outage: k was 0, or none costs anything. Leave out --outage.")
    name = " + ".join(map(str, worst))
    if asked != "worst" and _parts(asked) != _parts(name):
        raise InputError(
            f"--outage is {asked}, but {own} has the flows of only the worst outage, {name}. "
            "Give --outage worst."
        )
    return tuple(worst)


def _parts(outage: str) -> set[str]:
    return {name_key(part.strip()) for part in outage.split("+")}


def _angles(
    case: PowerCase, across: Floats, in_service: Bools, running: Bools
) -> tuple[Floats, tuple[int, ...]]:
    """Each bus's angle from those `across` the lines, walking out from its island's reference."""
    grid: nx.DiGraph[int] = nx.DiGraph()
    grid.add_nodes_from(range(len(case.buses.names)))
    for line in np.flatnonzero(in_service):
        ends: Sequence[int] = case.lines.from_bus[line], case.lines.to_bus[line]
        grid.add_edge(*ends, drop=across[line])
        grid.add_edge(*ends[::-1], drop=-across[line])
    angle_rad, references = np.full(len(grid), np.nan), []
    # The largest running unit. pandapower makes a bus's first unit the slack, even if that one is off.
    first = set(np.unique(case.units.bus, return_index=True)[1])
    for unit in sorted(
        np.flatnonzero(running), key=lambda unit: (unit not in first, -case.units.p_max_mw[unit])
    ):
        if np.isnan(angle_rad[bus := int(case.units.bus[unit])]):
            references.append(bus)
            angle_rad[bus] = 0.0
            for near, far in nx.bfs_edges(grid, bus):
                angle_rad[far] = angle_rad[near] - grid.edges[near, far]["drop"]
    return np.nan_to_num(angle_rad), tuple(references)
