"""An operator's own results: the figures that it brings to an inference, and the secrets that it keeps."""

from dataclasses import dataclass
from pathlib import Path
from typing import Generic

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Floats, Names
from gridpipe.cases.gas.case import GasCase
from gridpipe.cases.gas.read import read_gas
from gridpipe.cases.power.read import read_power
from gridpipe.cases.source import CaseSource
from gridpipe.cases.tables.quantities import HOUR_S
from gridpipe.logs.audit.inference.about_gas import GasSecrets
from gridpipe.logs.audit.inference.about_power import PowerSecrets, shape_of
from gridpipe.logs.audit.inference.guessing import Own, Secrets
from gridpipe.logs.audit.limits import Corner, gas_corners, power_corners
from gridpipe.results.files import DamagedFile, read_table
from gridpipe.results.gfus import schedule_table
from gridpipe.results.hourly import Hourly

PREMIUM = 1.05
"""A GFU is congested when its gas costs this many times the dearest that a well supplies that day."""
NOTICEABLE_MW = 0.1
"""An hour is vulnerable if the worst outage moves the units by more than this and the day's mean."""


@dataclass(frozen=True)
class Books(Generic[Secrets]):
    """One operator's side of a finished run."""

    own: Own
    secrets: Secrets
    between_limits: Bools  # where a GFU runs, clear of the limits that this operator's model gives it
    corners: list[Corner]


@dataclass(frozen=True)
class PowerBooks(Books[PowerSecrets]):
    output_mw: dict[str, Floats]  # of every unit


def open_gas_books(folder: Path, agreement: Agreement) -> Books[GasSecrets]:
    case, gfus = read_gas(_inputs(folder), agreement), schedule_table(folder, agreement)
    nodes = Hourly(folder / "nodes.csv", "node", case.nodes.names, agreement.hours)
    price = nodes["price_per_kg"][case.gfu_node]
    congested = price > PREMIUM * _dearest_supply_per_kg(folder, case)
    limit_mw = np.where(congested & (gfus["on"] > 0), gfus["p_mw"], agreement.capacity_mw)
    capacity_mw = agreement.capacity_mw
    own = Own(gfus["price_per_mwh"], 0 * capacity_mw, capacity_mw, case.nodes.load_kg_s.sum(axis=0))
    secrets = GasSecrets(price, congested, limit_mw, _cost_change(folder))
    return Books(own, secrets, _between_limits(gfus, own, agreement), gas_corners(case))


def open_power_books(folder: Path, agreement: Agreement) -> PowerBooks:
    case, gfus = read_power(_inputs(folder), agreement), schedule_table(folder, agreement)
    units, load_mw = case.units, case.buses.load_mw.sum(axis=0)
    rows = [units.names.index(name) for name in agreement.gfu_names]
    output_mw = Hourly(folder / "dispatch.csv", "unit", units.names, agreement.hours)["p_mw"]
    own = Own(gfus["price_per_mwh"], units.p_min_mw[rows, None], units.available_mw[rows], load_mw)
    secrets = PowerSecrets(
        own.price_per_mwh, gfus["on"] > 0, shape_of(load_mw), _vulnerable(folder, units.names, output_mw)
    )
    between = _between_limits(gfus, own, agreement)
    return PowerBooks(
        own, secrets, between, power_corners(case, agreement), dict(zip(units.names, output_mw, strict=True))
    )


def _inputs(folder: Path) -> CaseSource:
    return CaseSource(folder / "inputs" / "case.toml")


def _between_limits(gfus: Hourly, own: Own, agreement: Agreement) -> Bools:
    """The operators agree only to a tolerance, so an output that close to a limit may have been at it."""
    mw, margin_mw = gfus["p_mw"], 1e-3 * agreement.capacity_mw + agreement.tolerance_mw
    return (gfus["on"] > 0) & (mw > own.low_mw + margin_mw) & (mw < own.high_mw - margin_mw)


def _dearest_supply_per_kg(folder: Path, case: GasCase) -> float:
    wells = case.wells
    supply = Hourly(folder / "wells.csv", "well", wells.names, case.hours)["supply_kg_s"]
    marginal = wells.cost_per_kg[:, None] + 2 * wells.cost_per_kg_s2_h[:, None] * supply / HOUR_S
    return marginal[supply > 1e-4 * supply.sum(axis=0)].max(initial=0.0)


def _cost_change(folder: Path) -> Floats:
    path = folder / "rounds.csv"
    cells = read_table(path).get("gas_cost", []) if path.exists() else []
    try:
        cost = np.array([float(cell) for cell in cells if cell])
    except ValueError:
        raise DamagedFile(path, "the column gas_cost holds text") from None
    return cost - cost[-1:]


def _vulnerable(folder: Path, units: Names, output_mw: Floats) -> Bools:
    hours = output_mw.shape[1]
    if not (folder / "outage_units.csv").exists():
        return np.zeros(hours, dtype=bool)
    after_mw = Hourly(folder / "outage_units.csv", "unit", units, hours)["p_mw"]
    moved_mw = abs(after_mw - output_mw).sum(axis=0)
    return moved_mw > max(NOTICEABLE_MW, moved_mw.mean())
