"""Checks the gas network's physics in every time step of the plan and of each reserve call."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gas.case import GasCase
from gridpipe.results.checker.core import Checks, Rules
from gridpipe.results.hourly import Hourly

FLOW_EQUATION_SHARE = 1e-3
"""Of a pipe's capacity."""
PRESSURE_SHARE = 1e-6
"""Of the highest pressure limit."""
FLOW_SHARE = 4e-6
"""Of peak demand, with every GFU at full output."""
LEAST_FLOW_KG_S = 5e-5
PLAN, SUSTAINED = -1, -2


class States:
    """The tables under steps/, as arrays of element by state."""

    def __init__(self, folder: Path, case: GasCase, agreement: Agreement, version: int) -> None:
        self.version = version
        self.case, self.dynamic = case, agreement.gas_model == "dynamic"
        self.per_hour = case.steps_per_hour if self.dynamic else 1
        self.steps = case.hours * self.per_hour
        self._list_states(agreement)
        self._list_segments()
        self.tables = {
            "point": self._table(folder, "point", self.points, first=0 if self.dynamic else 1),
            "segment": self._table(folder, "segment", self.segments),
            "station": self._table(folder, "station", list(case.stations.names)),
            "well": self._table(folder, "well", list(case.wells.names)),
        }
        if version > 1:
            self.tables["storage"] = self._table(folder, "storage", list(case.storages.names))
        self.history = self.tables["point"]["pressure_pa"]  # with linepack, the initial state comes first
        self.pressure = self.history[:, -len(self.hour) :]
        self.inflow, self.outflow = (self.tables["segment"][end] for end in ("inflow_kg_s", "outflow_kg_s"))
        self.station_flow = self.tables["station"]["flow_kg_s"]
        self.supply = self.tables["well"]["supply_kg_s"]
        full_burn = sum(gfu.kg_s_per_mw * gfu.capacity_mw for gfu in agreement.gfus)
        bids = min(case.bids.max_kg_s.sum(axis=0).max(), case.wells.max_kg_s.sum(axis=0).max())
        peak_kg_s = max(case.nodes.load_kg_s.sum(axis=0).max() + full_burn, bids)
        self.kg_s = max(FLOW_SHARE * peak_kg_s, LEAST_FLOW_KG_S)
        self.pa = PRESSURE_SHARE * case.nodes.p_max_pa.max()

    def linepack_kg(self, pressure: Floats) -> Floats:
        per_pa = (self.case.pipes.linepack_kg_per_pa / self.pieces)[self.pipe, None]
        return per_pa * (pressure[self.start] + pressure[self.end]) / 2

    def by_hour(self, by_state: Floats) -> Floats:
        """The plan's states, as element by hour by step."""
        return by_state[:, : self.steps].reshape(len(by_state), self.case.hours, self.per_hour)

    @property
    def point_names(self) -> list[str]:
        return [point.replace(":", " ", 1) for point in self.points]

    def rules(self, checks: Checks, kind: str, names: Sequence[str]) -> Rules:
        return checks.of(kind, names, list(self.hour + 1))

    def within(
        self,
        rules: Rules,
        what: str,
        value: Floats,
        limits: tuple[Floats | float, Floats | float],
        tolerance: Floats | float,
        unit: str,
    ) -> None:
        for words, where in (
            ("", self.call == PLAN),
            (" in a reserve call", self.call >= 0),
            (" in the sustained call", self.call == SUSTAINED),
        ):
            rules.at_least(f"{what} too low{words}", value, limits[0], tolerance, unit, where)
            rules.at_most(f"{what} too high{words}", value, limits[1], tolerance, unit, where)

    def _list_states(self, agreement: Agreement) -> None:
        """`before` is a column of `history`. `share` is how much of the step a call lasts."""
        states = [(step, step, PLAN, 0.0) for step in range(self.steps)]
        backed = agreement.backs_reserves and bool(agreement.gfus)
        for call in range(self.case.hours) if backed else ():
            step = before = call * self.per_hour
            left = agreement.reserve_hours * self.per_hour
            while left > 1e-9 and step < self.steps:
                states.append((step, before, call, min(left, 1.0) if self.dynamic else 1.0))
                step, before, left = step + 1, len(states), left - 1
        for step in range(self.steps) if backed and self.dynamic and self.version > 1 else ():
            states.append((step, len(states) if step else 0, SUSTAINED, 1.0))
        self.step, self.before, self.call, self.share = (
            np.array(field) for field in zip(*states, strict=True)
        )
        self.hour = self.step // self.per_hour
        self.called_hour = np.where(self.call < 0, self.hour, self.call)
        late = np.clip(self.step + 1 - agreement.reserve_hours * self.per_hour, 0.0, 1.0)
        self.helped = late * (self.call == SUSTAINED)  # the share of the step in which supplies may change

    def _list_segments(self) -> None:
        pipes = self.case.pipes
        wanted = np.ceil(pipes.length_m / self.case.segment_m - 1e-9).astype(int) * self.dynamic
        self.pieces = np.maximum(wanted, 1)
        self.points, self.segments = [f"node:{name}" for name in self.case.nodes.names], []
        rows = []
        for pipe, (name, pieces) in enumerate(zip(pipes.names, self.pieces, strict=True)):
            joints = range(len(self.points), len(self.points) + pieces - 1)
            along = [pipes.from_node[pipe], *joints, pipes.to_node[pipe]]
            self.points += [f"joint:{name}:{number}" for number in range(1, pieces)]
            self.segments += [f"{name}:{number}" for number in range(1, pieces + 1)]
            rows += [(pipe, along[at], along[at + 1]) for at in range(pieces)]
        self.pipe, self.start, self.end = np.array(rows, dtype=int).reshape(-1, 3).T

    def _table(self, folder: Path, element: str, names: list[str], first: int = 1) -> Hourly:
        count = len(self.hour) + 1 - first
        return Hourly(
            folder / "steps" / f"{element}s.csv", element, names, count, period="state", first=first
        )


def check_states(states: States, demand_kg_s: Floats, checks: Checks) -> None:
    """`demand_kg_s` is node by state: all that leaves a node but through pipes and stations, less storage."""
    _check_labels(states, checks)
    check_flows(states, demand_kg_s, checks)


def check_flows(states: States, demand_kg_s: Floats, checks: Checks) -> None:
    _check_pipes(states, checks)
    _check_wells(states, checks)
    _check_balance(states, demand_kg_s, checks)


def _check_labels(states: States, checks: Checks) -> None:
    labels = {
        "hour": states.hour + 1,
        "step": states.step % states.per_hour + 1,
        "call_hour": np.where(states.call == PLAN, -1, np.maximum(states.call + 1, 0)),
    }
    for element, table in states.tables.items():
        for column, expected in labels.items():
            found = np.nan_to_num(table[column][:, -len(expected) :], nan=-1)
            checks.require(
                bool((found == expected).all()), f"steps/{element}s.csv", f"{column} does not fit state"
            )


def _check_pipes(states: States, checks: Checks) -> None:
    nodes, pipes, pressure = states.case.nodes, states.case.pipes, states.pressure
    rules = states.rules(checks, "pipe segment", states.segments)
    forward = nodes.p_max_pa[pipes.from_node] ** 2 - nodes.p_min_pa[pipes.to_node] ** 2
    backward = nodes.p_max_pa[pipes.to_node] ** 2 - nodes.p_min_pa[pipes.from_node] ** 2
    capacity = pipes.conductance_kg_s_per_pa * np.sqrt(
        np.maximum(np.maximum(forward, backward), states.pa * nodes.p_max_pa.max())
    )
    rise_m = nodes.elevation_m[pipes.to_node] - nodes.elevation_m[pipes.from_node]
    s = (2 * 9.80665 * rise_m / states.case.sound_speed_m_s**2 / states.pieces)[states.pipe, None]
    length_share = np.where(s == 0, 1.0, np.expm1(s) / s) / states.pieces[states.pipe, None]
    fall = (pressure[states.start] ** 2 - np.exp(s) * pressure[states.end] ** 2) / length_share
    driven = pipes.conductance_kg_s_per_pa[states.pipe, None] * np.sign(fall) * np.sqrt(np.abs(fall))
    mean = (states.inflow + states.outflow) / 2
    tolerance = FLOW_EQUATION_SHARE * capacity[states.pipe, None]
    states.within(rules, "flow for its pressures", mean, (driven, driven), tolerance, "kg/s")

    stored_kg_s = np.zeros_like(mean)
    if states.dynamic:
        gain_kg = states.linepack_kg(pressure) - states.linepack_kg(states.history[:, states.before])
        stored_kg_s = gain_kg * states.per_hour / 3600
    kept = states.inflow - states.outflow
    states.within(
        rules,
        "inflow less outflow for its linepack",
        kept,
        (stored_kg_s, stored_kg_s),
        states.kg_s,
        "kg/s",
    )
    floor = np.where(pipes.one_way, 0.0, -np.inf)[states.pipe, None]
    states.within(
        rules,
        "one-way flow",
        np.minimum(states.inflow, states.outflow),
        (floor, np.inf),
        states.kg_s,
        "kg/s",
    )


def _check_wells(states: States, checks: Checks) -> None:
    wells = states.case.wells
    rules = states.rules(checks, "well", wells.names)
    limits = wells.min_kg_s[:, states.hour], wells.max_kg_s[:, states.hour]
    states.within(rules, "supply", states.supply, limits, states.kg_s, "kg/s")
    if states.dynamic:
        _check_help(states, rules, "supply", states.supply, states.by_hour(states.supply)[:, :, 0], limits)


def _check_help(
    states: States, rules: Rules, what: str, flow: Floats, hourly: Floats, limits: tuple[Floats, Floats]
) -> None:
    """A flow is as planned, but for the share of a step in which it may be anywhere within its limits."""
    planned = hourly[:, states.hour]
    low, high = (planned + states.helped * np.where(states.helped > 0, x - planned, 0.0) for x in limits)
    states.within(rules, f"{what} for the hour's plan", flow, (low, high), states.kg_s, "kg/s")


def checked_draw_kg_s(states: States, hourly_kg_s: Floats, checks: Checks) -> Floats:
    """What each storage gives in each state. `hourly_kg_s` is the plan's, and filling is negative."""
    if "storage" not in states.tables:
        return hourly_kg_s[:, states.hour]
    storages, draw = states.case.storages, states.tables["storage"]["draw_kg_s"]
    rules = states.rules(checks, "storage", storages.names)
    rates = -storages.fill_max_kg_s[:, None], storages.draw_max_kg_s[:, None]
    _check_help(states, rules, "draw", draw, hourly_kg_s, rates)
    least = np.where(draw > 0, storages.draw_min_kg_s[:, None], storages.fill_min_kg_s[:, None])
    least = least * (np.abs(draw) > states.kg_s) * (states.helped == 1)
    states.within(rules, "rate", np.abs(draw), (least, np.inf), states.kg_s, "kg/s")
    drawn_kg = np.cumsum(draw * (states.call == SUSTAINED), axis=1) * 3600 / states.per_hour
    levels = storages.min_kg[:, None], storages.max_kg[:, None]
    states.within(rules, "level", storages.initial_kg[:, None] - drawn_kg, levels, 3600 * states.kg_s, "kg")
    return draw


def _check_balance(states: States, demand_kg_s: Floats, checks: Checks) -> None:
    stations, flow = states.case.stations, states.station_flow
    net = np.zeros_like(states.pressure)
    for points, kg_s in (
        (np.arange(len(demand_kg_s)), -demand_kg_s),
        (states.case.wells.node, states.supply),
        (states.start, -states.inflow),
        (states.end, states.outflow),
        (stations.from_node, -flow),
        (stations.to_node, flow),
    ):
        np.add.at(net, points, kg_s)
    rules = states.rules(checks, "", states.point_names)
    states.within(rules, "gas arriving for what leaves", net, (0.0, 0.0), states.kg_s, "kg/s")
