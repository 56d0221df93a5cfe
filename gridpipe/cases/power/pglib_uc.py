"""PGLib-UC has no network. Demand is spread like the grid's loads, and `115_STEAM_1` stands at bus 115."""

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.cases.files.entries import Entry
from gridpipe.cases.power.fleet import Fleet
from gridpipe.cases.tables.rows import Row
from gridpipe.errors import InputError


def read_pglib(root: Entry, fleet: Fleet) -> None:
    rows = fleet.draft.rows
    rows["buses"] = rows["buses"] or [Row(root.place, {"name": "1", "load_mw": 1.0})]
    buses = {bus.get("name") for bus in rows["buses"]}
    fleet.compare_horizon(root.number("time_periods", None))
    _spread(fleet.series(root, "demand"), fleet)
    fleet.offer("spinning_reserve_mw", fleet.series(root, "reserves", 0.0))
    for name, entry in root.members("thermal_generators"):
        with fleet.findings.collecting():
            _thermal(name, entry, _bus(name, buses), fleet)
    for name, entry in root.members("renewable_generators", {}):
        with fleet.findings.collecting():
            entry.expect("name", name)
            limits = "power_output_minimum", "power_output_maximum"
            fleet.add_renewable(name, entry, *limits, bus=_bus(name, buses))


def _bus(unit: str, buses: set[str | None]) -> str | None:
    if len(buses) == 1:
        return next(iter(buses))
    return prefix if (prefix := unit.partition("_")[0]) in buses else None


def _spread(demand_mw: Floats, fleet: Fleet) -> None:
    rows = fleet.draft.rows
    loads = [row for row in rows["buses"] + rows["loads"] if row.get("in_service", True)]
    total_mw = sum(fleet.nominal(row, "load_mw") for row in loads)
    if total_mw <= 0:
        raise InputError(f"{fleet.where}: the grid has no loads to spread this demand over. Give it some.")
    for row in loads:
        row.update({key: fleet.nominal(row, key) * demand_mw / total_mw for key in ("load_mw", "load_mvar")})


def _thermal(name: str, entry: Entry, bus: str | None, fleet: Fleet) -> None:
    entry.expect("name", name)
    p_min_mw = entry.number("power_output_minimum")
    up_mw, down_mw = entry.number("ramp_up_limit"), entry.number("ramp_down_limit")
    is_on = entry.number("unit_on_t0")
    entry.expect("time_down_t0" if is_on else "time_up_t0", 0)
    fleet.add(
        name,
        entry,
        bus=bus,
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
        initial_on_h=max(entry.number("time_up_t0"), 1) if is_on else -max(entry.number("time_down_t0"), 1),
        initial_mw=entry.number("power_output_t0"),
    )
    starts = [(start.number("lag"), start.number("cost")) for _, start in entry.members("startup")]
    fleet.add_startups(name, entry, starts)
    points = [
        (point.number("mw"), point.number("cost")) for _, point in entry.members("piecewise_production")
    ]
    fleet.add_curve(name, entry, np.array(points))
