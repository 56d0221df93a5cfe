"""Commitment data in the JSON of PGLib-UC or UnitCommitment.jl, laid over a grid.

The file's units replace those of the grid, and take reactive limits from the units they replace.
"""

import math
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.cases.files.documents import read_json
from gridpipe.cases.files.entries import Entry
from gridpipe.cases.findings import counted, listed
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.profiles import hourly_means
from gridpipe.cases.tables.quantities import HOUR_S
from gridpipe.cases.tables.rows import Row
from gridpipe.cases.tables.schema import name_key
from gridpipe.errors import InputError


def import_commitment(path: Path, draft: Draft) -> None:
    root = Entry(str(path), read_json(path, draft.findings))
    if "thermal_generators" in root:
        reader: _Reader = _Pglib(root, draft)
    elif "Generators" in root:
        reader = _UnitCommitmentJl(root, draft)
    else:
        raise InputError(
            f"{path}: has neither thermal_generators (PGLib-UC) nor Generators (UnitCommitment.jl). "
            "Check that it is the right file."
        )
    earlier = len(draft.findings.problems)
    draft.rows["costs"] = []
    reader.read()
    if len(draft.findings.problems) > earlier:
        draft.findings.raise_problems()
    reader.replace_fleet()
    if left_out := sorted(reader.left_out | set(root.unread())):
        draft.findings.notice(str(path), f"left out: {listed(left_out, 20)}.")


class _Reader:
    """What the two formats have in common."""

    def __init__(self, root: Entry, draft: Draft) -> None:
        self.root = root
        self.draft = draft
        self.steps_per_hour = 1.0
        self.units: list[Row] = []
        self.left_out: set[str] = set()

    def read(self) -> None:
        raise NotImplementedError

    def series(self, entry: Entry, key: str, default: float | None = None) -> Floats:
        values = entry.numbers(key) if default is None else entry.numbers(key, default)
        if len(values) == 1:
            return np.full(self.draft.hours, values[0])
        step_s = HOUR_S / self.steps_per_hour
        return hourly_means(values, step_s, self.draft.hours, self.root.place, self.draft.findings)

    def add_thermal(self, name: str, entry: Entry, curve: list[tuple[float, float]], **values: Any) -> None:
        given = {key: value for key, value in values.items() if value is not None}
        self.units.append(Row(entry.place, {"name": name, **given}))
        self.draft.rows["costs"] += [
            Row(entry.place, {"unit": name, "p_mw": p, "cost_per_h": c}) for p, c in curve
        ]
        self.left_out.update(entry.unread())

    def add_renewable(self, name: str, entry: Entry, low: str, high: str, **values: Any) -> None:
        available_mw = self.series(entry, high)
        if self.series(entry, low, 0.0).any():
            self.left_out.add("the minimum output of renewable units")
        kind = "solar" if re.search("pv|solar|csp", name, re.IGNORECASE) else "wind"
        values |= {"kind": kind, "p_max_mw": float(entry.numbers(high).max()), "available_mw": available_mw}
        self.units.append(
            Row(entry.place, {"name": name, **{k: v for k, v in values.items() if v is not None}})
        )
        self.left_out.update(entry.unread())

    def startup_cost(self, costs: list[tuple[float, float]], initial_on_h: float) -> float:
        """Of the costs by hours off, that of a start in hour 1. A unit that is on gets the hottest."""
        if len({cost for _, cost in costs}) > 1:
            self.left_out.add("all but one start-up cost of each unit")
        costs = sorted(costs) or [(0.0, 0.0)]
        return [costs[0][1], *(cost for lag_h, cost in costs if lag_h <= -initial_on_h)][-1]

    def require_reserve(self, mw: Floats) -> None:
        if self.draft.settings["spinning_reserve_mw"] is None:
            self.draft.settings["spinning_reserve_mw"] = mw

    def replace_fleet(self) -> None:
        at_bus = defaultdict(list)
        for old in self.draft.rows["units"]:
            at_bus[old["bus"]].append(old)
        for unit in self.units:
            if candidates := at_bus[unit.get("bus")] if "kind" not in unit else None:
                old = min(candidates, key=lambda old: _distance(old, unit))
                candidates.remove(old)
                unit.update(q_min_mvar=old["q_min_mvar"], q_max_mvar=old["q_max_mvar"])
        taken = {name_key(unit["name"]) for unit in self.units}
        unmatched = [old for rest in at_bus.values() for old in rest if old["in_service"]]
        condensers = [old for old in unmatched if old["p_max_mw"] == 0 and name_key(old["name"]) not in taken]
        if dropped := [old["name"] for old in unmatched if old not in condensers]:
            self.draft.findings.notice(
                self.root.place,
                f"has no counterpart for {counted(len(dropped), 'unit')} of the network, left out: "
                f"{listed(dropped)}.",
            )
        self.draft.rows["units"] = self.units + condensers


def _distance(old: Row, new: Row) -> tuple[bool, float]:
    return name_key(old["name"]) != name_key(new["name"]), abs(old["p_max_mw"] - new["p_max_mw"])


def _constant(row: Row, column: str) -> float:
    return float(np.mean(row.get(column, 0.0)))


class _Pglib(_Reader):
    """It has no network. Demand is spread like the grid's loads, and `115_STEAM_1` stands at bus 115."""

    def read(self) -> None:
        rows = self.draft.rows
        rows["buses"] = rows["buses"] or [Row(self.root.place, {"name": "1", "load_mw": 1.0})]
        self._buses = {bus.get("name") for bus in rows["buses"]}
        self.root.raw("time_periods", None)
        self._spread(self.series(self.root, "demand"))
        self.require_reserve(self.series(self.root, "reserves", 0.0))
        for name, entry in self.root.members("thermal_generators"):
            with self.draft.findings.collecting():
                self._thermal(name, entry)
        for name, entry in self.root.members("renewable_generators", {}):
            with self.draft.findings.collecting():
                entry.raw("name", None)
                self.add_renewable(
                    name, entry, "power_output_minimum", "power_output_maximum", bus=self._bus(name)
                )

    def _bus(self, unit: str) -> str | None:
        if len(self._buses) == 1:
            return next(iter(self._buses))
        return prefix if (prefix := unit.partition("_")[0]) in self._buses else None

    def _spread(self, demand_mw: Floats) -> None:
        loads = [
            row for row in self.draft.rows["buses"] + self.draft.rows["loads"] if row.get("in_service", True)
        ]
        total_mw = sum(_constant(row, "load_mw") for row in loads)
        if total_mw <= 0:
            raise InputError(
                f"{self.root.place}: the grid has no loads to spread this demand over. Give it some."
            )
        for row in loads:
            row.pop("profile", None)
            row.update({key: _constant(row, key) * demand_mw / total_mw for key in ("load_mw", "load_mvar")})

    def _thermal(self, name: str, entry: Entry) -> None:
        entry.raw("name", None)
        p_min_mw = entry.number("power_output_minimum")
        up_mw, down_mw = entry.number("ramp_up_limit"), entry.number("ramp_down_limit")
        up_h, down_h = entry.number("time_up_t0"), entry.number("time_down_t0")
        on_h = max(up_h, 1) if entry.number("unit_on_t0") else -max(down_h, 1)
        starts = [(start.number("lag"), start.number("cost")) for _, start in entry.members("startup")]
        self.add_thermal(
            name,
            entry,
            [
                (point.number("mw"), point.number("cost"))
                for _, point in entry.members("piecewise_production")
            ],
            bus=self._bus(name),
            must_run=bool(entry.number("must_run", 0)),
            p_min_mw=p_min_mw,
            p_max_mw=entry.number("power_output_maximum"),
            ramp_up_mw=up_mw,
            ramp_down_mw=down_mw,
            # PGLib's hourly ramps also hold for the output above the minimum in a first or last hour.
            startup_ramp_mw=min(entry.number("ramp_startup_limit"), p_min_mw + up_mw),
            shutdown_ramp_mw=min(entry.number("ramp_shutdown_limit"), p_min_mw + down_mw),
            min_up_h=entry.number("time_up_minimum"),
            min_down_h=entry.number("time_down_minimum"),
            initial_on_h=on_h,
            initial_mw=entry.number("power_output_t0"),
            startup_cost=self.startup_cost(starts, on_h),
        )


class _UnitCommitmentJl(_Reader):
    def read(self) -> None:
        self.root.raw("SOURCE", None)
        self._parameters(self.root.section("Parameters", {}))
        buses = dict(self.root.members("Buses"))
        if self.draft.rows["buses"]:
            self._match_buses(list(buses))
        else:
            self._own_grid(buses)
        for name, entry in buses.items():
            with self.draft.findings.collecting():
                self._load(self._buses[name], self.series(entry, "Load (MW)"))
        for name, entry in self.root.members("Generators"):
            with self.draft.findings.collecting():
                self._generator(name, entry)
        reserves = self.root.section("Reserves", {})
        if "Spinning (MW)" in reserves:
            self.require_reserve(self.series(reserves, "Spinning (MW)"))
        elif spinning := [
            e for _, e in self.root.members("Reserves", {}) if e.text("Type").lower() == "spinning"
        ]:
            self.require_reserve(np.sum([self.series(entry, "Amount (MW)") for entry in spinning], axis=0))
        if len(reserves.unread()) > (0 if "Spinning (MW)" in reserves else len(spinning)):
            self.left_out.add("reserves other than spinning")

    def _parameters(self, entry: Entry) -> None:
        self.steps_per_hour = 60 / min(max(entry.number("Time step (min)", 60), 1), 60)
        penalty = float(entry.numbers("Power balance penalty ($/MW)", 1000.0).max()) * self.steps_per_hour
        if penalty > 0:
            self.draft.settings["unserved_cost_per_mwh"] = (
                self.draft.settings["unserved_cost_per_mwh"] or penalty
            )
        self.left_out.update(key for key in entry.unread() if not key.lower().startswith(("time", "version")))

    def _match_buses(self, names: list[str]) -> None:
        """`b7` is the bus of that name, or bus 7, or else the seventh."""
        grid = {name_key(bus.get("name") or ""): bus for bus in self.draft.rows["buses"]}
        for keys in (
            [name_key(name) for name in names],
            [name_key(name).removeprefix("b") for name in names],
        ):
            if all(key in grid for key in keys):
                self._buses = {name: grid[key] for name, key in zip(names, keys, strict=True)}
                return
        if len(names) != len(grid):
            raise InputError(
                f"{self.root.place}: its {counted(len(names), 'bus')} match the network's {len(grid)} "
                "neither by name nor in number. Use the network that it was made for."
            )
        self._buses = dict(zip(names, grid.values(), strict=True))
        self.draft.findings.notice(self.root.place, "its buses are matched to the network's by their order.")

    def _own_grid(self, buses: dict[str, Entry]) -> None:
        self._buses = {name: Row(entry.place, {"name": name}) for name, entry in buses.items()}
        self.draft.rows["buses"] = list(self._buses.values())
        for name, entry in self.root.members("Transmission lines", {}):
            # Whatever the keys say, these files hold per-unit reactances and 100/(x·180/π) as susceptance.
            x_pu = entry.number("Reactance (ohms)", None)
            x_pu = x_pu or math.radians(100) / (entry.number("Susceptance (S)") or math.inf)
            ends = {"from_bus": entry.text("Source bus"), "to_bus": entry.text("Target bus")}
            self.draft.rows["lines"].append(line := Row(entry.place, {"name": name, "x_pu": x_pu, **ends}))
            for column, key in (("rating_mva", "Normal"), ("emergency_rating_mva", "Emergency")):
                if f"{key} flow limit (MW)" in entry:
                    line[column] = entry.numbers(f"{key} flow limit (MW)").min()
        self.draft.findings.notice(
            self.root.place, "without a network, the lines are lossless and the loads have no reactive part."
        )

    def _load(self, bus: Row, load_mw: Floats) -> None:
        """The bus keeps its power factor."""
        if before_mw := _constant(bus, "load_mw"):
            bus["load_mvar"] = _constant(bus, "load_mvar") / before_mw * load_mw
        bus["load_mw"] = load_mw
        bus.pop("profile", None)

    def _generator(self, name: str, entry: Entry) -> None:
        bus = entry.text("Bus")
        bus = self._buses[bus].get("name", bus) if bus in self._buses else bus
        per_hour = self.steps_per_hour
        if entry.text("Type", "Thermal").lower() == "profiled":
            cost = float(entry.numbers("Cost ($/MW)").mean()) * per_hour
            self.add_renewable(
                name, entry, "Minimum power (MW)", "Maximum power (MW)", bus=bus, cost_per_mwh=cost
            )
            return
        mw, cost_per_step = (entry.numbers(f"Production cost curve ({unit})") for unit in ("MW", "$"))
        delays_h, starts = entry.numbers("Startup delays (h)", 1), entry.numbers("Startup costs ($)", 0)
        if len(mw) != len(cost_per_step) or len(delays_h) != len(starts):
            raise InputError(
                f"{entry.place}: the two lists of a cost differ in length. Give them equal lengths."
            )
        on_h = entry.number("Initial status (h)", None)
        self.add_thermal(
            name,
            entry,
            list(zip(mw.tolist(), (cost_per_step * per_hour).tolist(), strict=True)),
            bus=bus,
            must_run=bool(entry.numbers("Must run?", 0).any()) or None,
            p_min_mw=float(mw[0]),
            p_max_mw=float(mw[-1]),
            ramp_up_mw=entry.number("Ramp up limit (MW)", math.inf) * per_hour,
            ramp_down_mw=entry.number("Ramp down limit (MW)", math.inf) * per_hour,
            startup_ramp_mw=entry.number("Startup limit (MW)", math.inf),
            shutdown_ramp_mw=entry.number("Shutdown limit (MW)", math.inf),
            min_up_h=math.ceil(entry.number("Minimum uptime (h)", 1)),
            min_down_h=math.ceil(entry.number("Minimum downtime (h)", 1)),
            initial_on_h=on_h,
            initial_mw=entry.number("Initial power (MW)", None),
            startup_cost=self.startup_cost(
                list(zip(delays_h.tolist(), starts.tolist(), strict=True)), on_h or 1
            ),
        )
