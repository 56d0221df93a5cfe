"""The grid in one hour of a finished run, as planned or after an outage."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import networkx as nx
import numpy as np

from gridpipe.cases.agreement_file import stored_agreement
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.findings import nearest
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.outages import INTACT, Contingency
from gridpipe.cases.power.read import read_power
from gridpipe.cases.source import CaseSource
from gridpipe.cases.tables.schema import name_key
from gridpipe.errors import InputError
from gridpipe.results.checker.claims import Claims
from gridpipe.results.checker.set_points import StoredOutages
from gridpipe.results.files import DamagedFile, read_json
from gridpipe.results.folders import SUMMARY, evidence_folder, party_folders, require_finished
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
    """`outage` is "worst", or an outage's name as the tables give it."""
    require_finished(folder)
    folders = party_folders(folder)
    if (own := folders.get("power")) is None:
        raise InputError(f"{folder} holds no results of the power operator, so there is no grid to export.")
    case = read_power(
        CaseSource(own / "inputs/case.toml"), agreement := stored_agreement(own / "agreement.toml")
    )
    if not 1 <= hour <= case.hours:
        raise InputError(
            f"--hour is {hour}, but the run has the hours 1 to {case.hours}. Choose one of them."
        )
    if outage is None:
        return _from_tables(own, case, hour, INTACT)
    claims = Claims.read(own, case, agreement)
    worst = read_json(own / SUMMARY).get("worst_outages")
    worst = worst if isinstance(worst, list) and (own / "outage_buses.csv").exists() else []
    if worst and (outage == "worst" or _parts(outage) == _parts(" + ".join(map(str, worst)))):
        return _from_tables(own, case, hour, Contingency.named(case, worst, claims.gas_outages))
    if outage != "worst" and (stored := evidence_folder(folders)) and (stored / "set_points.npz").exists():
        return _from_set_points(StoredOutages(own, stored, claims), hour, outage)
    if not worst:
        raise InputError(f"{own} holds no outage: k was 0, or none costs anything. Leave out --outage.")
    raise InputError(
        f"--outage is {outage}, but {folder} has the flows of only the worst outage, {' + '.join(worst)}. "
        "The others need exact AC, and before 0.3 the adversary's folder. Give --outage worst."
    )


def _from_tables(own: Path, case: PowerCase, hour: int, lost: Contingency) -> Snapshot:
    def column(table: Hourly, name: str) -> Floats:
        if not np.isfinite(values := table[name][:, hour - 1]).all():
            raise DamagedFile(table.path, f"a cell of {name} in hour {hour} is not a number")
        return values

    prefix = "outage_" if lost.size else ""
    plan = Hourly(own / "dispatch.csv", "unit", case.units.names, case.hours)
    units = Hourly(own / "outage_units.csv", "unit", case.units.names, case.hours) if lost.size else plan
    buses = Hourly(own / f"{prefix}buses.csv", "bus", case.buses.names, case.hours)
    lines = Hourly(own / f"{prefix}lines.csv", "line", case.lines.names, case.hours)
    if "product_real_pu" in lines:
        across = np.angle(column(lines, "product_real_pu") + 1j * column(lines, "product_imag_pu"))
    else:
        angle = np.radians(column(buses, "angle_deg"))
        across = angle[case.lines.from_bus] - angle[case.lines.to_bus]
    output = column(units, "p_mw") + 1j * column(units, "q_mvar")
    shed_mw = column(buses, "shed_mw" if lost.size else "unserved_mw")
    on = column(units if "on" in units else plan, "on") > 0.5
    return _snapshot(case, hour, lost, on, output, column(buses, "v_pu"), across, shed_mw)


def _from_set_points(stored: StoredOutages, hour: int, asked: str) -> Snapshot:
    """The units of a bus share its reactive power, each at the same point of its range."""
    case, at, titles = stored.case, hour - 1, [outage.title for outage in stored.outages]
    if (
        number := next((n for n, title in enumerate(titles) if _parts(title) == _parts(asked)), None)
    ) is None:
        remedy = nearest(asked, titles, "Name one of those in outages_by_hour.csv.")
        raise InputError(
            f"--outage is {asked}, but no outage of that name has its set-points stored. {remedy}"
        )
    lost, state, bus = stored.outages[number], stored.state(number), case.units.bus
    redispatch = stored.redispatch(number)
    lowest, highest = (mvar[:, at] for mvar in redispatch.reactive_range(state.p_mw))
    least, span = (np.bincount(bus, mvar, len(state.lit)) for mvar in (lowest, highest - lowest))
    share = (state.lacking_mva.imag[:, at] - least) / np.where(span > 0, span, np.inf)
    output = state.p_mw[:, at] + 1j * (lowest + share[bus] * (highest - lowest))
    voltage = state.voltage[:, at]
    across = np.angle(voltage[case.lines.from_bus] * voltage[case.lines.to_bus].conj())
    output *= state.lit[bus, at]
    return _snapshot(
        case, hour, lost, redispatch.on[:, at], output, np.abs(voltage), across, state.shed_mw[:, at]
    )


def _snapshot(
    case: PowerCase,
    hour: int,
    lost: Contingency,
    on: Bools,
    output_mva: np.ndarray,
    v_pu: Floats,
    across: Floats,
    shed_mw: Floats,
) -> Snapshot:
    live = v_pu > 0
    starved = [unit for unit, most_mw in lost.most_mw.items() if most_mw[hour - 1] == 0]
    running = on & live[case.units.bus] & ~np.isin(np.arange(len(on)), [*lost.units, *starved])
    running |= abs(output_mva) > 1e-3  # a unit that was started after the outage
    in_service = (
        ~np.isin(np.arange(len(across)), lost.lines) & live[case.lines.from_bus] & live[case.lines.to_bus]
    )
    angle_rad, references = _angles(case, across, in_service, running)
    load = case.buses.load_mw[:, hour - 1] + 1j * case.buses.load_mvar[:, hour - 1]
    served = load * live * (1 - shed_mw / np.where(load.real > 0, load.real, np.inf))
    voltage = v_pu * np.exp(1j * angle_rad)
    return Snapshot(
        case, hour, lost.names, voltage, served, output_mva * running, running, in_service, references
    )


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
