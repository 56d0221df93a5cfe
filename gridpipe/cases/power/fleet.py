"""The units of a commitment file. They replace those of the grid, and take over their reactive limits."""

import math
import re
from collections import defaultdict
from typing import Any

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.files.entries import Entry
from gridpipe.cases.findings import counted, listed
from gridpipe.cases.power.units import is_load
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.profiles import hourly_means
from gridpipe.cases.tables.quantities import HOUR_S
from gridpipe.cases.tables.rows import Row
from gridpipe.cases.tables.schema import name_key


class Fleet:
    def __init__(self, where: str, draft: Draft) -> None:
        self.where = where
        self.draft = draft
        self.findings = draft.findings
        self.steps_per_hour = 1.0
        self._units: list[Row] = []
        self._costs: list[Row] = []
        self._startups: list[Row] = []

    def compare_horizon(self, hours: float | None) -> None:
        if hours is not None and hours != self.draft.hours:
            self.findings.notice(
                self.where, f"it is made for {hours:g} hours, and the horizon has {self.draft.hours}."
            )

    def hourly(self, values: Floats) -> Floats:
        if len(values) == 1:
            return np.full(self.draft.hours, values[0])
        step_s = HOUR_S / self.steps_per_hour
        return hourly_means(values, step_s, self.draft.hours, self.where, self.findings)

    def series(self, entry: Entry, key: str, *default: float) -> Floats:
        return self.hourly(entry.numbers(key, *default))

    def add(self, name: str, entry: Entry, **values: Any) -> None:
        given = {key: value for key, value in values.items() if value is not None}
        self._units.append(Row(entry.place, {"name": name, **given}))

    def add_renewable(self, name: str, entry: Entry, low: str, high: str, **values: Any) -> None:
        self.add(
            name,
            entry,
            kind="solar" if re.search("pv|solar|csp", name, re.IGNORECASE) else "wind",
            p_max_mw=float(entry.numbers(high).max()),
            minimum_mw=self.series(entry, low, 0.0),
            available_mw=self.series(entry, high),
            **values,
        )

    def add_curve(self, name: str, entry: Entry, points: Floats, hours: Bools | bool = True) -> None:
        """Each row of `points` is an output and the cost of an hour at it."""
        self._costs += [
            Row(entry.place, {"unit": name, "p_mw": mw, "cost_per_h": cost, "applies": hours})
            for mw, cost in points.tolist()
        ]

    def add_startups(self, name: str, entry: Entry, costs: list[tuple[float, float]]) -> None:
        """Give the newest unit its costs by hours off."""
        (first_h, hottest), *colder = sorted(costs) or [(0.0, 0.0)]
        dearest = hottest
        for off_h, cost in colder:
            if cost < dearest:
                what = "with a start-up cost that falls with the time off, and is kept level"
                self.findings.tally(self.where, "unit", what, name)
            elif cost > dearest:
                dearest = cost
                after_off_h = max(math.ceil(off_h), 1)
                self._startups.append(
                    Row(entry.place, {"unit": name, "after_off_h": after_off_h, "cost": cost})
                )
        if first_h > max(self._units[-1]["min_down_h"], 1):
            what = "with no start-up cost for the shortest time off, for which the first is taken"
            self.findings.tally(self.where, "unit", what, name)
        self._units[-1]["startup_cost"] = hottest

    def offer(self, setting: str, value: Any) -> None:
        """The case's own setting wins."""
        if self.draft.settings[setting] is None:
            self.draft.settings[setting] = value
        elif np.any(value):
            self.findings.notice(self.where, f"the case's own {setting} replaces this file's.")

    def nominal(self, load: Row, column: str) -> float:
        """The load of a bus before this file gives it a series."""
        if load.pop("profile", None) is not None or np.ndim(load.get(column, 0.0)):
            what = "with a profile that this file's demand replaces"
            self.findings.tally(self.where, "load", what, load.get("name") or str(load.get("bus")))
        return float(np.mean(load.get(column, 0.0)))

    def capacity_by_bus(self) -> dict[str, float]:
        capacity_mw: dict[str, float] = defaultdict(float)
        for unit in self._units:
            capacity_mw[unit["bus"]] += max(unit["p_max_mw"], -unit.get("p_min_mw", 0.0))
        return capacity_mw

    def replace_that_of_the_grid(self) -> None:
        rows = self.draft.rows
        unmatched = [old for old in self._inherit_reactive_limits() if old["in_service"]]
        taken = {name_key(unit["name"]) for unit in self._units}
        kept = {
            old["name"]: old
            for old in unmatched
            if old["p_max_mw"] == 0 and name_key(old["name"]) not in taken
        }
        if dropped := [old["name"] for old in unmatched if old["name"] not in kept]:
            self.findings.notice(
                self.where,
                f"has no counterpart for {counted(len(dropped), 'unit')} of the network, left out: "
                f"{listed(dropped)}.",
            )
        rows["units"] = self._units + list(kept.values())
        rows["costs"] = self._costs + [row for row in rows["costs"] if row["unit"] in kept]
        rows["startups"] = self._startups

    def _inherit_reactive_limits(self) -> list[Row]:
        """Namesakes are paired first, then thermal units, by size. Returns the grid's units that are left."""
        at_bus = defaultdict(list)
        for old in self.draft.rows["units"]:
            at_bus[old["bus"]].append(old)
        for unit in sorted(self._units, key=lambda new: (not _namesakes(new, at_bus), "kind" in new)):
            candidates = _namesakes(unit, at_bus) or [
                old for old in at_bus[unit.get("bus")] if _may_stand_for(unit, old)
            ]
            if candidates:
                old = min(candidates, key=lambda old: abs(old["p_max_mw"] - unit["p_max_mw"]))
                at_bus[old["bus"]].remove(old)
                unit.update(q_min_mvar=old["q_min_mvar"], q_max_mvar=old["q_max_mvar"])
        return [old for rest in at_bus.values() for old in rest]


def _namesakes(new: Row, at_bus: dict[Any, list[Row]]) -> list[Row]:
    key = name_key(new["name"])
    return [
        old for old in at_bus[new.get("bus")] if key in map(name_key, (old["name"], old.get("label", "")))
    ]


def _may_stand_for(new: Row, old: Row) -> bool:
    """Commitment files make thermal units of a grid's condensers, but never wind farms."""
    return not is_load(old) and new.get("p_min_mw", 0) >= 0 and ("kind" not in new or old["p_max_mw"] > 0)
