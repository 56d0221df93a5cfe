"""The JSON of UnitCommitment.jl, versions 0.2 to 0.4. Its costs and ramps are for one time step."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.files.entries import Entry
from gridpipe.cases.findings import counted
from gridpipe.cases.power.fleet import Fleet
from gridpipe.cases.tables.rows import Row
from gridpipe.cases.tables.schema import name_key
from gridpipe.errors import InputError

_ANGLE_RAD = 0.02  # so small that the AC flow is the DC flow that the file means, and needs hardly any Mvar


def read_unitcommitment_jl(root: Entry, fleet: Fleet) -> None:
    root.raw("SOURCE", None)  # the credits
    _parameters(root.section("Parameters", {}), fleet)
    entries, has_network = dict(root.members("Buses")), bool(fleet.draft.rows["buses"])
    if has_network:
        buses = _match_buses(list(entries), fleet)
    else:
        buses = {name: Row(entry.place, {"name": name}) for name, entry in entries.items()}
        fleet.draft.rows["buses"] = list(buses.values())
    for name, entry in entries.items():
        with fleet.findings.collecting():
            _load(buses[name], fleet.series(entry, "Load (MW)"), fleet)
    reserves = _reserves(root.section("Reserves", {}), fleet)
    for section in ("Generators", "Price-sensitive loads"):
        for name, entry in root.members(section, {}):
            with fleet.findings.collecting():
                bus = entry.text("Bus")
                bus = buses[bus].get("name", bus) if bus in buses else bus
                if section != "Generators":
                    _price_sensitive_load(name, entry, bus, fleet)
                elif entry.text("Type", "Thermal").lower() == "profiled":
                    limits = "Minimum power (MW)", "Maximum power (MW)"
                    fleet.add_renewable(name, entry, *limits, bus=bus, **_price(entry, "Cost ($/MW)", fleet))
                else:
                    _thermal(name, entry, bus, fleet)
                    _compare_eligibility(name, entry, reserves, fleet)
    for name, entry in root.members("Storage units", {}):
        with fleet.findings.collecting():
            bus = entry.text("Bus")
            _storage(name, entry, buses[bus].get("name", bus) if bus in buses else bus, fleet)
    if not has_network:
        _lines(dict(root.members("Transmission lines", {})), fleet)
    _contingencies(root, has_network, fleet)


def _parameters(entry: Entry, fleet: Fleet) -> None:
    if (version := entry.text("Version", "0.4"))[:3] not in ("0.2", "0.3", "0.4"):
        fleet.findings.notice(fleet.where, f"its version is {version[:20]}, and it is read as version 0.4.")
    step_min = entry.number("Time step (min)", 60)
    if not 1 <= step_min <= 60:
        raise InputError(f"{entry.place}: Time step (min) is {step_min:g}. Give a divisor of 60.")
    if step_min != 60:
        fleet.findings.notice(
            fleet.where,
            f"its steps of {step_min:g} minutes are averaged onto hours, and a status in any step holds for "
            "the whole hour.",
        )
    fleet.steps_per_hour = 60 / step_min
    for key, per_hour in (("Time horizon (h)", 1), ("Time (h)", 1), ("Time horizon (min)", 60)):
        if key in entry:
            fleet.compare_horizon(entry.number(key) / per_hour)
    key = "Power balance penalty ($/MW)"
    if key in entry or fleet.draft.settings["unserved_cost_per_mwh"] is None:
        if (penalty := _largest(entry.numbers(key, 1000.0), key, fleet)) > 0:
            fleet.offer("unserved_cost_per_mwh", penalty * fleet.steps_per_hour)
        else:
            fleet.findings.left_out(fleet.where, key)


def _largest(values: Floats, key: str, fleet: Fleet) -> float:
    if np.ptp(values):
        fleet.findings.notice(
            fleet.where, f"{key} runs from {values.min():g} to {values.max():g}, and the largest is taken."
        )
    return float(values.max())


def _match_buses(names: list[str], fleet: Fleet) -> dict[str, Row]:
    """`b7` is the bus of that name, or bus 7, or else the seventh."""
    grid = {name_key(bus.get("name") or ""): bus for bus in fleet.draft.rows["buses"]}
    for keys in ([name_key(name) for name in names], [name_key(name).removeprefix("b") for name in names]):
        if all(key in grid for key in keys):
            return {name: grid[key] for name, key in zip(names, keys, strict=True)}
    if len(names) != len(grid):
        raise InputError(
            f"{fleet.where}: its {counted(len(names), 'bus')} match the network's {len(grid)} "
            "neither by name nor in number. Use the network that it was made for."
        )
    fleet.findings.notice(fleet.where, "its buses are matched to the network's by their order.")
    return dict(zip(names, grid.values(), strict=True))


def _load(bus: Row, load_mw: Floats, fleet: Fleet) -> None:
    """The bus keeps its power factor."""
    if before_mw := fleet.nominal(bus, "load_mw"):
        bus["load_mvar"] = fleet.nominal(bus, "load_mvar") / before_mw * load_mw
    bus["load_mw"] = load_mw


def _reserves(section: Entry, fleet: Fleet) -> set[str]:
    """Spinning reserves are added up. Returns their names."""
    if "Spinning (MW)" in section:
        fleet.offer("spinning_reserve_mw", fleet.series(section, "Spinning (MW)"))
        return set()
    spinning = {}
    for name in section.unread():
        if (kind := (entry := section.section(name)).text("Type")).lower() == "spinning":
            spinning[name] = entry
        else:
            entry.leave_out(f"the {kind[:20]} reserve {name}")
    if not spinning:
        return set()
    if len(spinning) > 1:
        fleet.findings.notice(fleet.where, f"its {len(spinning)} spinning reserves are held as one.")
    amounts_mw = [fleet.series(entry, "Amount (MW)") for entry in spinning.values()]
    fleet.offer("spinning_reserve_mw", np.sum(amounts_mw, axis=0))
    key = "Shortfall penalty ($/MW)"
    penalties = np.concatenate([entry.numbers(key, -1) for entry in spinning.values()])
    if penalties.min() >= 0:
        fleet.offer("reserve_shortfall_cost_per_mwh", _largest(penalties, key, fleet) * fleet.steps_per_hour)
    else:
        fleet.findings.notice(
            fleet.where,
            "its reserve must always be met, but may fall short at reserve_shortfall_cost_per_mwh.",
        )
    return set(spinning)


def _compare_eligibility(name: str, entry: Entry, reserves: set[str], fleet: Fleet) -> None:
    eligible = entry.raw("Reserve eligibility", [])
    if not reserves <= set(map(str, eligible if isinstance(eligible, list) else [eligible])):
        fleet.findings.tally(fleet.where, "unit", "taken to hold reserve without Reserve eligibility", name)


def _price(entry: Entry, key: str, fleet: Fleet) -> dict[str, Any]:
    per_mwh = fleet.series(entry, key) * fleet.steps_per_hour
    return {"hourly_cost_per_mwh": per_mwh} if np.ptp(per_mwh) else {"cost_per_mwh": float(per_mwh[0])}


def _price_sensitive_load(name: str, entry: Entry, bus: str, fleet: Fleet) -> None:
    demand_mw = fleet.series(entry, "Demand (MW)")
    limits = {"p_min_mw": -float(demand_mw.max()), "p_max_mw": 0.0, "minimum_mw": -demand_mw}
    fleet.add(name, entry, bus=bus, **limits, **_price(entry, "Revenue ($/MW)", fleet))


def _thermal(name: str, entry: Entry, bus: str, fleet: Fleet) -> None:
    entry.expect("Provides spinning reserves?", True)
    if (kind := entry.text("Type", "Thermal")).lower() != "thermal":
        fleet.findings.tally(fleet.where, "unit", f"of the unknown type {kind[:20]}, taken as thermal", name)
    mw, per_step = (entry.nested(f"Production cost curve ({unit})") for unit in ("MW", "$"))
    delays_h, starts = entry.numbers("Startup delays (h)", 1), entry.numbers("Startup costs ($)", 0)
    if len(mw) != len(per_step) or len(delays_h) != len(starts):
        raise InputError(f"{entry.place}: the two lists of a cost differ in length. Give them equal lengths.")
    hourly_mw = np.array([fleet.hourly(point) for point in mw])
    hourly_cost = np.array([fleet.hourly(point) for point in per_step]) * fleet.steps_per_hour
    must_run = _any_step(entry.numbers("Must run?", 0) != 0, fleet)
    status = entry.numbers("Commitment status", math.nan, null=math.nan)
    fleet.add(
        name,
        entry,
        bus=bus,
        must_run=on if (on := must_run | _any_step(status > 0, fleet)).any() else None,
        must_be_off=_any_step(status == 0, fleet),
        p_min_mw=float(mw[0].min()),
        p_max_mw=float(mw[-1].max()),
        minimum_mw=hourly_mw[0] if len(mw[0]) > 1 else None,
        available_mw=hourly_mw[-1] if len(mw[-1]) > 1 else None,
        ramp_up_mw=entry.number("Ramp up limit (MW)", math.inf) * fleet.steps_per_hour,
        ramp_down_mw=entry.number("Ramp down limit (MW)", math.inf) * fleet.steps_per_hour,
        startup_ramp_mw=entry.number("Startup limit (MW)", math.inf),
        shutdown_ramp_mw=entry.number("Shutdown limit (MW)", math.inf),
        min_up_h=math.ceil(entry.number("Minimum uptime (h)", 1)),
        min_down_h=math.ceil(entry.number("Minimum downtime (h)", 1)),
        initial_on_h=entry.number("Initial status (h)", None),
        initial_mw=entry.number("Initial power (MW)", None),
    )
    fleet.add_startups(name, entry, list(zip(delays_h.tolist(), starts.tolist(), strict=True)))
    curves, curve_of_hour = np.unique(np.stack([hourly_mw, hourly_cost]).T, axis=0, return_inverse=True)
    for number, curve in enumerate(curves):
        fleet.add_curve(name, entry, curve, curve_of_hour.ravel() == number)


def _storage(name: str, entry: Entry, bus: str, fleet: Fleet) -> None:
    def steady(key: str, *default: float, pick: Callable[[Floats], Any] = np.mean) -> float:
        if np.ptp(values := entry.numbers(key, *default)):
            fleet.findings.tally(fleet.where, "storage unit", f"with one {key} for all hours", name)
        return float(pick(values))

    entry.expect("Allow simultaneous charging and discharging", False)
    row, steps = Row(entry.place, {"name": name, "bus": bus}), fleet.steps_per_hour
    row["energy_mwh"] = steady("Maximum level (MWh)", pick=np.min)
    row["min_mwh"] = steady("Minimum level (MWh)", 0, pick=np.max)
    row["initial_mwh"] = float(
        np.clip(entry.number("Initial level (MWh)", 0), row["min_mwh"], row["energy_mwh"])
    )
    if row["initial_mwh"] != entry.number("Initial level (MWh)", 0):
        fleet.findings.tally(
            fleet.where, "storage unit", "with an initial level moved within its limits", name
        )
    row["final_mwh"] = entry.number("Last period minimum level (MWh)", row["min_mwh"])
    row["loss_per_h"] = 1 - (1 - steady("Loss factor", 0)) ** steps
    for way in ("charge", "discharge"):
        entry.expect(f"Minimum {way} rate (MW)", 0)
        row[f"{way}_mw"] = fleet.series(entry, f"Maximum {way} rate (MW)")
        row[f"{way}_efficiency"] = steady(f"{way.capitalize()} efficiency", 1)
        row[f"{way}_cost_per_mwh"] = steady(f"{way.capitalize()} cost ($/MW)", 0) * steps
    fleet.draft.rows["storage_units"].append(row)


def _contingencies(root: Entry, has_network: bool, fleet: Fleet) -> None:
    """One of a single line says nothing new. With a network, the file's names for lines mean nothing."""
    for name, entry in root.members("Contingencies", {}):
        lines, units = (entry.raw(f"Affected {kind}", []) for kind in ("lines", "generators"))
        if not isinstance(lines, list) or not isinstance(units, list):
            raise InputError(f"{entry.place}: what it affects is not a list. Put the names in brackets.")
        if len(lines) <= 1 and not units:
            entry.leave_out("Contingencies of one line")
        elif lines and has_network:
            entry.leave_out("Contingencies of the file's own lines")
        else:
            members = {"lines": list(map(str, lines)), "units": list(map(str, units))}
            fleet.draft.rows["contingencies"].append(Row(entry.place, {"name": name, **members}))


def _any_step(flags: Bools, fleet: Fleet) -> Bools:
    return fleet.hourly(flags.astype(float)) > 1e-9


def _lines(entries: dict[str, Entry], fleet: Fleet) -> None:
    lines = [
        Row(e.place, {"name": name, "from_bus": e.text("Source bus"), "to_bus": e.text("Target bus")})
        for name, e in entries.items()
    ]
    if not lines:
        return
    fleet.findings.notice(
        fleet.where, "without a network, the lines are lossless and the loads have no reactive part."
    )
    reactances_pu = _reactances_pu(lines, list(entries.values()), fleet)
    for line, entry, x_pu in zip(lines, entries.values(), reactances_pu.tolist(), strict=True):
        line["x_pu"] = x_pu
        for column, key in (("rating", "Normal"), ("emergency_rating", "Emergency")):
            if f"{key} flow limit (MW)" in entry:
                limit_mw = fleet.series(entry, f"{key} flow limit (MW)")
                line[f"{column}_mva"] = top_mw = float(limit_mw.max())
                line[f"{column}_share"] = limit_mw / top_mw if top_mw > 0 else 1.0
        if "emergency_rating_factor" not in fleet.draft.settings.typed:
            line.setdefault("emergency_rating_mva", math.inf)
    fleet.draft.rows["lines"] += lines


def _reactances_pu(lines: list[Row], entries: list[Entry], fleet: Fleet) -> Floats:
    """Older files also hold reactances, which are in per unit whatever their key says."""
    given_pu = np.array([entry.number("Reactance (ohms)", 0.0) for entry in entries])
    if given_pu.all() and not all("Susceptance (S)" in entry for entry in entries):
        return given_pu
    susceptance = np.array([entry.number("Susceptance (S)") for entry in entries])
    if not (sound := np.abs(susceptance) > 1e-12).all():
        raise InputError(
            f"{entries[sound.argmin()].place}: Susceptance (S) is 0. Correct it, or remove the line."
        )
    if given_pu.all() and np.allclose(given_pu * susceptance, given_pu[0] * susceptance[0], rtol=1e-3):
        return given_pu
    if given_pu.any():
        fleet.findings.left_out(fleet.where, "Reactance (ohms)")
    fleet.findings.notice(
        fleet.where,
        "only the ratios of susceptances count in this format, so they are scaled to keep the angles small.",
    )
    return _ANGLE_RAD / _widest_angle(lines, susceptance, fleet) / susceptance


def _widest_angle(lines: list[Row], susceptance: Floats, fleet: Fleet) -> float:
    """The largest angle between a bus and its neighbours, were the susceptances in per unit."""
    stiffness: Counter[str] = Counter()
    for line, size in zip(lines, np.abs(susceptance).tolist(), strict=True):
        stiffness.update({line["from_bus"]: size, line["to_bus"]: size})
    load_mw = {bus["name"]: np.abs(bus.get("load_mw", 0.0)).max() for bus in fleet.draft.rows["buses"]}
    capacity_mw, total_mw = fleet.capacity_by_bus(), max(sum(load_mw.values()), 1.0)
    most = max(
        max(load_mw.get(bus, 0.0), min(capacity_mw.get(bus, 0.0), total_mw), 1.0) / size
        for bus, size in stiffness.items()
    )
    return float(most / (fleet.draft.settings["base_mva"] or 100.0))
