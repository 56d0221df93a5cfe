"""Checks the gas operator's hourly tables, loads, storage and costs. Physics is in `gas_states`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gas.case import GasCase
from gridpipe.results.checker.core import Checks
from gridpipe.results.checker.final_state import check_final_state
from gridpipe.results.checker.gas_outages import check_gas_outages, counts_firm_gas
from gridpipe.results.checker.gas_pressures import check_pressures
from gridpipe.results.checker.gas_states import States, check_states, checked_draw_kg_s
from gridpipe.results.checker.gas_stations import StationStates, check_stations
from gridpipe.results.folders import read_summary
from gridpipe.results.gfus import schedule_table
from gridpipe.results.hourly import Hourly

COST_SHARE = 1e-6


def check_gas(folder: Path, case: GasCase, agreement: Agreement, checks: Checks) -> None:
    def table(element: str, names: Sequence[str]) -> Hourly:
        return Hourly(folder / f"{element}s.csv", element, names, case.hours)

    summary, gfus = read_summary(folder), schedule_table(folder, agreement)
    states = States(folder, case, agreement, summary.get("gas_tables_version", 1))
    nodes, storages = table("node", case.nodes.names), table("storage", case.storages.names)
    stations, served = StationStates.read(folder, states), _checked_bids(folder, states, checks)
    demand = _checked_burn_kg_s(states, agreement, gfus, checks)
    demand += (case.nodes.load_kg_s - nodes["unserved_kg_s"])[:, states.hour]
    draw = checked_draw_kg_s(states, storages["draw_kg_s"] - storages["fill_kg_s"], checks)
    np.subtract.at(demand, case.storages.node, draw)
    np.add.at(demand, case.stations.fuel_node, stations.fuel_kg_s)
    np.add.at(demand, case.bids.node, served[:, states.hour])
    check_states(states, demand, checks)
    check_pressures(states, stations.mode, summary, checks)
    check_stations(states, stations, checks)
    _check_nodes(states, nodes, checks)
    _check_storages(states, storages, checks)
    _check_pipe_table(states, table("pipe", case.pipes.names), checks)
    _check_station_table(states, stations, table("station", case.stations.names), checks)
    supply = states.by_hour(states.supply).mean(axis=2)
    _check_column(checks, "well", case.wells.names, table("well", case.wells.names), "supply_kg_s", supply)
    _check_gfu_prices(case, agreement, nodes, gfus, checks)
    stocks = "storages", "initial_kg", case.storages.names, storages["level_kg"][:, -1], 3600 * states.kg_s
    pressures = "nodes", "initial_pressure_pa", case.nodes.names, nodes["pressure_pa"][:, -1], states.pa
    with checks.reading():
        check_final_state(folder, [stocks, pressures] if states.dynamic else [stocks], checks)
    if agreement.gas_may_fail or counts_firm_gas(folder, summary):
        with checks.reading():
            check_gas_outages(folder, states, nodes["unserved_kg_s"], agreement, checks)

    cost = _cost(states, stations, nodes, storages, served)
    checks.figure(summary, "gas_cost", cost, COST_SHARE * abs(cost) + 0.01, "$")
    checks.figure(summary, "unserved_gas_kg", 3600 * nodes["unserved_kg_s"].sum(), unit="kg")
    if states.version > 1:
        checks.figure(
            summary, "unserved_bids_kg", 3600 * (case.bids.max_kg_s - served).sum(), 3600 * states.kg_s, "kg"
        )
    checks.figure(summary, "mean_gas_price_per_kg", nodes["price_per_kg"].mean(), unit="$/kg")


def _curves(agreement: Agreement) -> Floats:
    """No-load, linear and quadratic coefficients, each as a column."""
    rows = [(gfu.no_load_kg_s, gfu.kg_s_per_mw, gfu.kg_s_per_mw2) for gfu in agreement.gfus]
    return np.array(rows).reshape(-1, 3).T[:, :, None]


def _checked_burn_kg_s(states: States, agreement: Agreement, gfus: Hourly, checks: Checks) -> Floats:
    """The GFUs' fuel, node by state."""
    case, mw = states.case, gfus["p_mw"]
    no_load, linear, quadratic = _curves(agreement)
    burn = (no_load * gfus["on"] + linear * mw + quadratic * mw**2)[:, states.hour]
    if agreement.backs_reserves:
        ceiling = gfus["ceiling_mw"]
        extra = linear * (ceiling - mw) + quadratic * (ceiling**2 - mw**2)
        burn += extra[:, states.called_hour] * states.share
    meters, behind, most_kg_s = case.meters
    limits = -np.inf, most_kg_s[:, None]
    states.within(states.rules(checks, "meter", meters), "flow", behind @ burn, limits, states.kg_s, "kg/s")
    by_node = np.zeros((len(case.nodes.names), len(states.hour)))
    np.add.at(by_node, case.gfu_node, burn)
    return by_node


def _checked_bids(folder: Path, states: States, checks: Checks) -> Floats:
    """What each bid is served, by hour."""
    bids = states.case.bids
    if states.version == 1:
        return 0 * bids.max_kg_s
    table = Hourly(folder / "bids.csv", "load", bids.names, states.case.hours)
    rules = checks.of("load", bids.names)
    _check_column(checks, "load", bids.names, table, "max_kg_s", bids.max_kg_s)
    rules.at_least("served below zero", table["served_kg_s"], 0.0, states.kg_s, "kg/s")
    rules.at_most("served above its maximum", table["served_kg_s"], bids.max_kg_s, states.kg_s, "kg/s")
    return table["served_kg_s"]


def _check_column(
    checks: Checks, kind: str, names: Sequence[str], table: Hourly, column: str, expected: Floats
) -> None:
    rule = f"{column} differs from what the inputs and time steps give"
    checks.of(kind, names).equal(rule, table[column], expected, 1e-9 * (np.abs(expected) + 1))


def _check_nodes(states: States, table: Hourly, checks: Checks) -> None:
    nodes = states.case.nodes
    pressure = states.by_hour(states.pressure)[: len(nodes.names), :, -1]
    _check_column(checks, "node", nodes.names, table, "pressure_pa", pressure)
    _check_column(checks, "node", nodes.names, table, "load_kg_s", nodes.load_kg_s)
    rules, unserved = checks.of("node", nodes.names), table["unserved_kg_s"]
    rules.at_least("unserved load below zero", unserved, 0.0, states.kg_s, "kg/s")
    rules.at_most("unserved load above the load", unserved, nodes.load_kg_s, states.kg_s, "kg/s")


def _check_storages(states: States, table: Hourly, checks: Checks) -> None:
    storages, kg_s, kg = states.case.storages, states.kg_s, 3600 * states.kg_s
    rules, fill, draw = checks.of("storage", storages.names), table["fill_kg_s"], table["draw_kg_s"]
    rules.at_most("fills and draws at once", np.minimum(fill, draw), 0.0, kg_s, "kg/s")
    for what, rate, least, most in (
        ("fills", fill, storages.fill_min_kg_s, storages.fill_max_kg_s),
        ("draws", draw, storages.draw_min_kg_s, storages.draw_max_kg_s),
    ):
        rules.at_least(f"{what} below its minimum rate", rate, least[:, None] * (rate > kg_s), kg_s, "kg/s")
        rules.at_most(f"{what} above its maximum rate", rate, most[:, None], kg_s, "kg/s")
    level = storages.initial_kg[:, None] + 3600 * np.cumsum(fill - draw, axis=1)
    rules.equal(
        "level does not follow its flows", table["level_kg"], level, 1e-9 * (np.abs(level) + 1e3), "kg"
    )
    rules.at_least("level below its minimum", level, storages.min_kg[:, None], kg, "kg")
    rules.at_most("level above its maximum", level, storages.max_kg[:, None], kg, "kg")
    rules.at_least("ends lower than it began", level[:, -1], storages.initial_kg, kg, "kg")


def _check_pipe_table(states: States, table: Hourly, checks: Checks) -> None:
    names, last = states.case.pipes.names, np.cumsum(states.pieces) - 1
    linepack = np.zeros(table.shape)
    np.add.at(linepack, states.pipe, states.by_hour(states.linepack_kg(states.pressure))[:, :, -1])
    for column, expected in (
        ("inflow_kg_s", states.by_hour(states.inflow)[last - states.pieces + 1].mean(axis=2)),
        ("outflow_kg_s", states.by_hour(states.outflow)[last].mean(axis=2)),
        ("linepack_kg", linepack),
    ):
        _check_column(checks, "pipe", names, table, column, expected)


def _check_station_table(states: States, found: StationStates, table: Hourly, checks: Checks) -> None:
    stations, flow = states.case.stations, states.by_hour(states.station_flow)
    pressure = states.by_hour(states.pressure)[:, :, -1]
    for column, expected in (
        ("flow_kg_s", flow.mean(axis=2)),
        ("ratio", pressure[stations.to_node] / pressure[stations.from_node].clip(min=1.0)),
    ):
        _check_column(checks, "station", stations.names, table, column, expected)
    rules = checks.of("station", stations.names)
    fuel, power, noise = (
        states.by_hour(x).mean(axis=2) for x in (found.fuel_kg_s, found.power_w, found.noise_w)
    )
    rules.equal(
        "fuel_kg_s is not what its flow and power burn", table["fuel_kg_s"], fuel, states.kg_s, "kg/s"
    )
    if states.version > 1:
        rules.equal(
            "power_mw is not what its flow and ratio take", 1e6 * table["power_mw"], power, noise, "W"
        )


def _check_gfu_prices(
    case: GasCase, agreement: Agreement, nodes: Hourly, gfus: Hourly, checks: Checks
) -> None:
    _, linear, quadratic = _curves(agreement)
    expected = nodes["price_per_kg"][case.gfu_node] * 3600 * (linear + 2 * quadratic * gfus["p_mw"])
    rule, tolerance = "price is not that of its node's gas", 1e-6 * (np.abs(expected) + 1)
    # Headroom on a bent fuel curve adds a part that the nodal price does not show.
    plain = ~(quadratic * (gfus["ceiling_mw"] - gfus["p_mw"]) > 0)
    checks.of("GFU", agreement.gfu_names).equal(
        rule, gfus["price_per_mwh"], expected, tolerance, "$/MWh", plain
    )


def _cost(states: States, stations: StationStates, nodes: Hourly, storages: Hourly, served: Floats) -> float:
    case, supply = states.case, states.by_hour(states.supply).mean(axis=2)
    pumped, power_w = (states.by_hour(x).mean(axis=2) for x in (stations.running_kg_s, stations.power_w))
    per_second = (
        (case.wells.price_per_kg * supply).sum(axis=0)
        + (case.bids.bid_per_kg * (case.bids.max_kg_s - served)).sum(axis=0)
        + case.stations.power_cost_per_mwh @ power_w / 3.6e9
        + case.stations.cost_per_kg @ pumped
        + case.storages.cost_per_kg @ (storages["fill_kg_s"] + storages["draw_kg_s"])
        + case.unserved_cost_per_kg * nodes["unserved_kg_s"].sum(axis=0)
    )
    return float(np.sum(3600 * per_second + case.wells.cost_per_kg_s2_h @ supply**2))
