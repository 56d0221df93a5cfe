"""Storage, tanks and DC links, worked out again from the units' outputs."""

from pathlib import Path

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.power.case import PowerCase, Units
from gridpipe.results.checker.core import Checks, Rules
from gridpipe.results.hourly import Hourly


def check_equipment(folder: Path, case: PowerCase, p_mw: Floats, tolerance: float, checks: Checks) -> None:
    units, links, stores = case.units, case.units.links, case.units.stores
    if names := [units.names[unit] for unit in stores.unit]:
        rules = checks.of("unit", names)
        level = levels_mwh(units, p_mw)[:, 1:]
        mw = p_mw[stores.unit]
        rules.at_least("level below its minimum", level, stores.min_mwh[:, None], tolerance, "MWh")
        rules.at_most("level above what it holds", level, stores.energy_mwh[:, None], tolerance, "MWh")
        rules.at_least("ends below its final level", level[:, -1], stores.final_mwh, tolerance, "MWh")
        table = Hourly(folder / "storage_units.csv", "unit", names, case.hours)
        for column, expected in (
            ("level_mwh", level),
            ("discharge_mw", mw.clip(0)),
            ("charge_mw", -mw.clip(max=0)),
        ):
            rules.equal(f"{column} does not follow from its output", table[column], expected, tolerance)
    if links.names:
        rules = checks.of("DC link", links.names)
        table = Hourly(folder / "dc_links.csv", "line", links.names, case.hours)
        flow_mw, loss_mw = check_link_losses(units, p_mw, True, tolerance, rules)
        rules.at_least("flow below its minimum", flow_mw, links.min_mw, tolerance, "MW")
        rules.at_most("flow above its maximum", flow_mw, links.max_mw, tolerance, "MW")
        rules.equal("flow_mw does not follow from its ends", table["flow_mw"], flow_mw, tolerance, "MW")
        rules.equal("loss_mw does not follow from its ends", table["loss_mw"], loss_mw, tolerance, "MW")


def check_link_losses(
    units: Units, p_mw: Floats, working: Bools | bool, tolerance: float, rules: Rules
) -> tuple[Floats, Floats]:
    """Returns each link's flow and loss."""
    links = units.links
    from_mw, to_mw, fixed_mw = p_mw[links.from_unit], p_mw[links.to_unit], links.loss_mw[:, None]
    flow_mw, loss_mw = np.where(from_mw < 0, -from_mw, to_mw + fixed_mw), -from_mw - to_mw
    expected_mw = fixed_mw + links.loss_fraction[:, None] * abs(flow_mw)
    rules.equal("its ends do not differ by its losses", loss_mw, expected_mw, tolerance, "MW", working)
    return flow_mw, loss_mw


def levels_mwh(units: Units, p_mw: Floats) -> Floats:
    """Before hour 1, and after each. With one output in an hour, no unit charges as it discharges."""
    stores, mw = units.stores, p_mw[units.stores.unit]
    level = np.repeat(stores.initial_mwh[:, None], mw.shape[1] + 1, axis=1)
    gain = (
        -mw.clip(max=0) * stores.charge_efficiency[:, None]
        - mw.clip(0) / stores.discharge_efficiency[:, None]
    )
    for hour in range(mw.shape[1]):
        level[:, hour + 1] = level[:, hour] * (1 - stores.loss_per_h) + gain[:, hour]
    return level


def backed_room_mw(units: Units, p_mw: Floats) -> tuple[Floats, Floats]:
    """How far each unit's equipment lets it rise and fall. For a converter, that is of what it receives."""
    (up, down), stores, links = np.full((2, *p_mw.shape), np.inf), units.stores, units.links
    kept, mw = levels_mwh(units, p_mw)[:, :-1].T * (1 - stores.loss_per_h), p_mw[stores.unit].T
    up[stores.unit] = (((kept - stores.min_mwh) * stores.discharge_efficiency - mw) / stores.reserve_h).T
    down[stores.unit] = (((stores.energy_mwh - kept) / stores.charge_efficiency + mw) / stores.reserve_h).T
    for end, most_mw, fixed_mw in (
        (links.from_unit, -links.min_mw, 0.0),
        (links.to_unit, links.max_mw, links.loss_mw[:, None]),
    ):
        down[end] = (p_mw[end] + fixed_mw).clip(0)
        up[end] = (1 - links.loss_fraction[:, None]) * most_mw.clip(0) - down[end]
    return up.clip(0), down.clip(0)
