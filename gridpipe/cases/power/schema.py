"""The settings and tables of a power case."""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np

from gridpipe.cases.power.rules import STORAGE_KINDS
from gridpipe.cases.tables.after import AFTER
from gridpipe.cases.tables.draft import FILE_FIELDS
from gridpipe.cases.tables.quantities import ANGLE, APPARENT_POWER, ENERGY, POWER, REACTIVE_POWER
from gridpipe.cases.tables.schema import IN_SERVICE, NAME, PROBABILITY, Derived, Field, Table, same_as

SETTINGS = Table(
    "settings",
    "setting",
    "The keys of a power case file.",
    (
        Field(
            "network",
            "A MATPOWER, PSS/E or pandapower file, or a PyPSA folder. The tables amend it and add to it.",
            None,
            "path",
        ),
        Field(
            "commitment", "A PGLib-UC or UnitCommitment.jl JSON file, laid over the network.", None, "path"
        ),
        *FILE_FIELDS,
        AFTER,
        Field(
            "base_mva", "The base of per-unit impedances.", Derived("the network's, or 100"), positive=True
        ),
        Field("load_profile", "The profile of every constant load that names none.", None, "name"),
        Field("load_scale", "Multiplies every load.", 1.0, least=0),
        Field("price_scale", "Multiplies every unit's running, start-up and shut-down costs.", 1.0, least=0),
        Field(
            "spinning_reserve_mw",
            "Spinning reserve to hold.",
            Derived("the commitment file's, or 0"),
            "hourly",
            POWER,
            least=0,
        ),
        Field(
            "spinning_reserve_fraction", "More reserve, as a share of each hour's load.", 0.0, least=0, most=1
        ),
        Field("candidate_lines", "If given, only these lines and DC links may fail.", None, "names"),
        Field("excluded_lines", "Lines and DC links that never fail.", None, "names"),
        Field(
            "emergency_rating_factor", "Emergency over normal rating, for lines that give none.", 1.0, least=1
        ),
        Field(
            "unserved_cost_per_mwh",
            "The cost of shed load.",
            Derived("1000, or 10 times the dearest unit's marginal cost if that is more"),
            positive=True,
        ),
        Field(
            "sheds_as_last_resort",
            "Whether units are started to serve all load, even where shedding it would cost less.",
            Derived("true unless `unserved_cost_per_mwh` is given"),
            "flag",
        ),
        Field(
            "reserve_shortfall_cost_per_mwh",
            "The cost of missing spinning reserve.",
            Derived("half of `unserved_cost_per_mwh`"),
            least=0,
        ),
        Field(
            "trip_cost_per_mwh",
            "The extra cost of output dropped beyond the corrective ramp.",
            100.0,
            least=0,
        ),
    ),
)

_LOAD = (
    Field("load_mw", "Active load.", 0.0, "hourly", POWER),
    Field("load_mvar", "Reactive load.", 0.0, "hourly", REACTIVE_POWER),
    Field("profile", "A profile that multiplies both loads.", Derived("`load_profile`"), "name"),
)

BUSES = Table(
    "buses",
    "bus",
    "One row for each bus.",
    (
        NAME,
        Field("v_min_pu", "Lowest voltage.", 0.9, least=0),
        Field("v_max_pu", "Highest voltage.", 1.1, positive=True),
        Field("shunt_mw", "Drawn by the shunt at 1 p.u.", 0.0, quantity=POWER),
        Field("shunt_mvar", "Injected by the shunt at 1 p.u.", 0.0, quantity=REACTIVE_POWER),
        *_LOAD,
        IN_SERVICE,
    ),
    ordered=(("v_min_pu", "v_max_pu"),),
)

LOADS = Table(
    "loads",
    "load",
    "Further loads, added to those of their buses.",
    (
        Field("name", "A unique name.", None, "name"),
        Field("bus", "Where it is.", kind="name", refers_to="buses"),
        *_LOAD,
        IN_SERVICE,
    ),
)

LINES = Table(
    "lines",
    "line",
    "Lines and transformers in the π model, with the tap on the from side.",
    (
        Field("name", "A unique name.", Derived("`12-13`, then `12-13_2`"), "name"),
        Field("from_bus", "One end.", kind="name", refers_to="buses"),
        Field("to_bus", "The other end.", kind="name", refers_to="buses"),
        Field("r_pu", "Series resistance.", 0.0),
        Field("x_pu", "Series reactance."),
        Field("b_pu", "Total charging susceptance.", 0.0),
        Field("tap", "Off-nominal turns ratio.", 1.0, positive=True),
        Field("shift_rad", "Phase shift.", 0.0, quantity=ANGLE),
        Field(
            "rating_mva", "Limit at each end.", inf, quantity=APPARENT_POWER, positive=True, unlimited=True
        ),
        Field(
            "emergency_rating_mva",
            "Limit after an outage.",
            Derived("`rating_mva` × `emergency_rating_factor`"),
            quantity=APPARENT_POWER,
            positive=True,
            unlimited=True,
        ),
        Field("rating_share", "Multiplies `rating_mva`, as the weather does.", 1.0, "hourly", positive=True),
        Field(
            "emergency_rating_share",
            "Multiplies `emergency_rating_mva`.",
            same_as("rating_share"),
            "hourly",
            positive=True,
        ),
        Field(
            "angle_min_rad",
            "Lowest angle of the from bus over the to bus.",
            -inf,
            quantity=ANGLE,
            unlimited=True,
        ),
        Field("angle_max_rad", "Highest such angle.", inf, quantity=ANGLE, unlimited=True),
        Field("may_fail", "Whether the adversary may take it out.", True, "flag"),
        PROBABILITY,
        IN_SERVICE,
    ),
    ordered=(("angle_min_rad", "angle_max_rad"),),
)


def _ramp(name: str, help: str, default: object = inf) -> Field:
    return Field(name, help, default, quantity=POWER, least=0, unlimited=True)


UNITS = Table(
    "units",
    "unit",
    "Generating units. One that the agreement names is a GFU, and its costs here leave out fuel. One that "
    "can only draw power is a dispatchable load: it asks for minus `minimum_mw`, and its cost is its value.",
    (
        NAME,
        Field(
            "kind",
            "Wind and solar units are always on and can be curtailed to 0.",
            "thermal",
            "name",
            choices=("thermal", "wind", "solar"),
        ),
        Field("bus", "Where it is.", kind="name", refers_to="buses"),
        Field("p_min_mw", "Lowest output when on.", 0.0, quantity=POWER),
        Field("p_max_mw", "Capacity.", quantity=POWER),
        Field(
            "minimum_mw",
            "Lowest output when on, in each hour. It is never below `p_min_mw`.",
            Derived("`p_min_mw`"),
            "hourly",
            POWER,
        ),
        Field(
            "available_mw",
            "Highest output in each hour. It is capped at `p_max_mw`. Below the minimum, the unit is off.",
            same_as("p_max_mw"),
            "hourly",
            POWER,
        ),
        Field(
            "profile",
            "A profile that multiplies `available_mw`, or a dispatchable load's demand.",
            Derived("none; for a dispatchable load, `load_profile`"),
            "name",
        ),
        Field(
            "must_run",
            "Whether it must be on while it is available.",
            Derived("true if it has no positive capacity, as a condenser", lambda row: row["p_max_mw"] <= 0),
            "hourly flag",
        ),
        Field("must_be_off", "Whether it is out, as for maintenance.", False, "hourly flag"),
        Field(
            "q_min_mvar",
            "Lowest reactive output when on.",
            Derived("−0.5 × `p_max_mw`", lambda row: -0.5 * abs(row["p_max_mw"])),
            quantity=REACTIVE_POWER,
        ),
        Field(
            "q_max_mvar",
            "Highest reactive output when on.",
            Derived("0.5 × `p_max_mw`", lambda row: 0.5 * abs(row["p_max_mw"])),
            quantity=REACTIVE_POWER,
        ),
        Field(
            "mvar_per_mw",
            "If given, reactive output is this times active output, in place of its limits.",
            None,
        ),
        Field("no_load_cost_per_h", "Cost of each hour on.", 0.0),
        Field("cost_per_mwh", "Linear cost.", 0.0),
        Field("hourly_cost_per_mwh", "More linear cost, such as the price of an import.", 0.0, "hourly"),
        Field("cost_per_mw2h", "Quadratic cost.", 0.0, least=0),
        Field("startup_cost", "Cost of each start, unless `startups` gives a higher one.", 0.0, least=0),
        Field("shutdown_cost", "Cost of each stop.", 0.0, least=0),
        Field("min_up_h", "Fewest hours on after a start.", 1, "whole", least=0, most=1e6),
        Field("min_down_h", "Fewest hours off after a stop.", 1, "whole", least=0, most=1e6),
        Field(
            "initial_on_h",
            "Hours on before the horizon; negative for hours off.",
            Derived("on for long enough to stop", lambda row: max(row["min_up_h"], 1)),
            "whole",
            least=-1e6,
            most=1e6,
        ),
        Field(
            "initial_mw",
            "Output in the hour before the horizon.",
            Derived("0 if off; else unknown, so no ramp limit holds in hour 1"),
            quantity=POWER,
        ),
        _ramp("ramp_up_mw", "Most rise from one hour to the next."),
        _ramp("ramp_down_mw", "Most fall from one hour to the next.", same_as("ramp_up_mw")),
        _ramp(
            "startup_ramp_mw",
            "Most output in the first hour on.",
            Derived(
                "the larger of `ramp_up_mw` and `p_min_mw`",
                lambda row: max(row["ramp_up_mw"], row["p_min_mw"]),
            ),
        ),
        _ramp(
            "shutdown_ramp_mw",
            "Most output in the last hour on.",
            Derived(
                "the larger of `ramp_down_mw` and `p_min_mw`",
                lambda row: max(row["ramp_down_mw"], row["p_min_mw"]),
            ),
        ),
        _ramp(
            "corrective_up_mw", "Most rise after an outage, and most spinning reserve.", same_as("ramp_up_mw")
        ),
        _ramp("corrective_down_mw", "Most fall after an outage.", same_as("ramp_down_mw")),
        Field(
            "redispatch_cost_per_mwh",
            "Cost of each MWh moved after an outage, up or down.",
            Derived("its fuel for a rise, and 10 for a fall"),
            least=0,
        ),
        Field(
            "may_fail",
            "Whether the adversary may take it out, if `outages` has `units`.",
            Derived(
                "true, but for a dispatchable load", lambda row: not row["p_min_mw"] < 0 >= row["p_max_mw"]
            ),
            "flag",
        ),
        PROBABILITY,
        IN_SERVICE,
    ),
    ordered=(("p_min_mw", "p_max_mw"), ("minimum_mw", "p_max_mw"), ("q_min_mvar", "q_max_mvar")),
)

COSTS = Table(
    "costs",
    "cost point",
    "Convex piecewise costs, added to those in `units` and replacing imported ones. Give two or more "
    "points for a unit.",
    (
        Field("unit", "Whose cost it is.", kind="name", refers_to="units"),
        Field("p_mw", "An output.", quantity=POWER),
        Field("cost_per_h", "The cost of an hour at that output."),
        Field(
            "slope_per_mwh",
            "If given, the row is a whole piece: the line of this slope through the point.",
            None,
        ),
        Field(
            "applies", "Whether the row is part of the curve. Each hour needs a curve.", True, "hourly flag"
        ),
    ),
)

STARTUPS = Table(
    "startups",
    "start-up cost",
    "Start-up costs that rise with the time off. A unit's rows replace imported ones.",
    (
        Field("unit", "Whose cost it is.", kind="name", refers_to="units"),
        Field(
            "after_off_h",
            "The cost holds after this many hours off, or more.",
            kind="whole",
            least=1,
            most=1e6,
        ),
        Field("cost", "The cost of such a start, in place of the unit's `startup_cost`.", least=0),
    ),
)


def _reactive_limits(end: str, size: str, size_mw: Callable[[Any], float]) -> tuple[Field, ...]:
    def limit(side: str, word: str, share: float) -> Field:
        default = Derived(f"{share} × {size}".replace("-", "−"), lambda row: share * size_mw(row))
        where = f" at the {end} end" if end else ""
        name = "_".join(filter(None, ("q", side, end, "mvar")))
        return Field(name, f"{word} reactive output{where}.", default, quantity=REACTIVE_POWER)

    return limit("min", "Lowest", -0.5), limit("max", "Highest", 0.5)


def _efficiency(name: str, help: str) -> Field:
    usual = Derived(
        "0.95, or 0.88 for pumped storage", lambda row: 0.88 if row["kind"] == "pumped_storage" else 0.95
    )
    return Field(name, help, usual, least=0.01, most=1)


def _energy(name: str, help: str, default: object) -> Field:
    return Field(name, help, default, quantity=ENERGY, least=0)


STORAGE_UNITS = Table(
    "storage_units",
    "storage unit",
    "Batteries and pumped storage. In each hour one charges, discharges or rests.",
    (
        NAME,
        Field("kind", "It sets the usual efficiencies.", "battery", "name", choices=STORAGE_KINDS),
        Field("bus", "Where it is.", kind="name", refers_to="buses"),
        Field("discharge_mw", "The most that it gives the grid.", kind="hourly", quantity=POWER, least=0),
        Field("charge_mw", "The most that it takes.", same_as("discharge_mw"), "hourly", POWER, least=0),
        Field("energy_mwh", "The most that it holds.", quantity=ENERGY, positive=True),
        _energy("min_mwh", "The least that it holds.", 0.0),
        _energy(
            "initial_mwh",
            "Its level before hour 1.",
            Derived("halfway between those", lambda row: (row["min_mwh"] + row["energy_mwh"]) / 2),
        ),
        _energy("final_mwh", "Its lowest level after the last hour.", same_as("initial_mwh")),
        _efficiency("charge_efficiency", "Energy stored over energy taken."),
        _efficiency("discharge_efficiency", "Energy given over energy drawn from the store."),
        Field("loss_per_h", "The share of its level that it loses in an hour.", 0.0, least=0, most=1),
        Field("charge_cost_per_mwh", "Wear for each MWh taken.", 0.0, least=0),
        Field("discharge_cost_per_mwh", "Wear for each MWh given.", 0.0, least=0),
        Field("reserve_h", "For how long its level must back its reserve.", 1.0, positive=True),
        _ramp("corrective_up_mw", "Most rise after an outage, and most spinning reserve."),
        _ramp("corrective_down_mw", "Most fall after an outage."),
        Field("redispatch_cost_per_mwh", "Cost of each MWh moved after an outage.", 10.0, least=0),
        *_reactive_limits("", "`discharge_mw`", lambda row: np.max(row["discharge_mw"])),
        Field("may_fail", "Whether the adversary may take it out, if `outages` has `units`.", True, "flag"),
        PROBABILITY,
        IN_SERVICE,
    ),
    ordered=(
        ("min_mwh", "initial_mwh", "energy_mwh"),
        ("final_mwh", "energy_mwh"),
        ("q_min_mvar", "q_max_mvar"),
    ),
)


def _largest_flow_mw(link: Any) -> float:
    return float(max(np.max(link["max_mw"]), -np.min(link["min_mw"])))


DC_LINKS = Table(
    "dc_links",
    "DC link",
    "A link's flow is what its sending end takes from the grid, and is negative if that is the to end.",
    (
        NAME,
        Field("from_bus", "One end.", kind="name", refers_to="buses"),
        Field("to_bus", "The other end.", kind="name", refers_to="buses"),
        Field("max_mw", "Highest flow.", kind="hourly", quantity=POWER),
        Field("min_mw", "Lowest flow.", Derived("−`max_mw`", lambda row: -row["max_mw"]), "hourly", POWER),
        Field("loss_fraction", "The share of the flow that is lost.", 0.0, least=0, most=0.9),
        Field("loss_mw", "Lost at the to end, whatever the flow.", 0.0, quantity=POWER, least=0),
        *_reactive_limits("from", "its largest flow", _largest_flow_mw),
        *_reactive_limits("to", "its largest flow", _largest_flow_mw),
        Field(
            "redispatch_cost_per_mwh", "Cost of each MWh moved after an outage, at each end.", 5.0, least=0
        ),
        Field("may_fail", "Whether the adversary may take it out, if `outages` has `lines`.", True, "flag"),
        PROBABILITY,
        IN_SERVICE,
    ),
    ordered=(
        ("min_mw", "max_mw"),
        ("q_min_from_mvar", "q_max_from_mvar"),
        ("q_min_to_mvar", "q_max_to_mvar"),
    ),
)

DUAL_FUEL = Table(
    "dual_fuel",
    "second fuel",
    "Units that can switch to a second fuel, hour by hour. Fuel is measured by the power that it makes.",
    (
        Field("unit", "Which unit. It is usually a GFU.", kind="name", refers_to="units"),
        Field("fuel", "What results call it: `G2:oil` is G2 on that fuel.", "oil", "name"),
        Field("cost_per_mwh", "The cost of the fuel, on top of the unit's own costs.", least=0),
        Field("no_load_cost_per_h", "More cost for each hour on it.", 0.0, least=0),
        Field("tank_mwh", "What the tank holds before hour 1.", quantity=ENERGY, least=0),
        _energy("keep_mwh", "What the plan must leave in it, for a gas outage or the next day.", 0.0),
        IN_SERVICE,
    ),
)

CONTINGENCIES = Table(
    "contingencies",
    "contingency",
    "Equipment that can fail together, such as two circuits on one tower. Rows of one name are one "
    "contingency, so a CSV file gives a row to each element.",
    (
        Field("name", "What results call it.", kind="name"),
        Field("lines", "Lines and DC links.", None, "names"),
        Field("units", "Units and storage units.", None, "names"),
        PROBABILITY,
        IN_SERVICE,
    ),
)

TABLES = (BUSES, LOADS, LINES, UNITS, COSTS, STARTUPS, STORAGE_UNITS, DC_LINKS, DUAL_FUEL, CONTINGENCIES)
