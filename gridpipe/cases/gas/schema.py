"""The settings and tables of a gas case."""

from math import inf, nan

from gridpipe.cases.tables.after import AFTER
from gridpipe.cases.tables.draft import FILE_FIELDS
from gridpipe.cases.tables.quantities import (
    ATMOSPHERE_PA,
    CONDUCTANCE,
    FLOW,
    GAS_PRICE,
    HEATING_VALUE,
    LENGTH,
    LINEPACK,
    MASS,
    PRESSURE,
    PRESSURE_DIFFERENCE,
    SHAFT_POWER,
    USUAL_HEATING_VALUE_J_PER_KG,
)
from gridpipe.cases.tables.rows import Row
from gridpipe.cases.tables.schema import IN_SERVICE, NAME, PROBABILITY, Derived, Field, Table, same_as

STANDARD_DENSITY_KG_M3 = 0.735  # specific gravity 0.6, at 15 °C and one atmosphere
SOUND_SPEED_M_S = 350.0
HEAT_CAPACITY_RATIO = 1.3
_RATIOS = {"compressor": (1.0, 2.0), "regulator": (0.0, 1.0)}


def _usual_mode(station: Row) -> str:
    may_idle = station["flow_min_kg_s"] <= 0 <= station["flow_max_kg_s"]
    return "auto" if may_idle and station["kind"] in _RATIOS else "open"


SETTINGS = Table(
    "settings",
    "setting",
    "The keys of a gas case file.",
    (
        Field("network", "A matgas or GasLib `.net` file. The tables amend it and add to it.", None, "path"),
        Field(
            "nomination",
            "The `.scn` file of a GasLib network.",
            Derived("the one beside it with the same name"),
            "path",
        ),
        Field("time_series", "The time-series CSV of a matgas network.", None, "path"),
        *FILE_FIELDS,
        AFTER,
        Field(
            "standard_density_kg_m3",
            "Turns standard volumes (m³, kcf) into mass.",
            Derived(f"the network's, or {STANDARD_DENSITY_KG_M3}"),
            positive=True,
        ),
        Field(
            "sound_speed_m_s",
            "The isothermal speed of sound, for pipes given by geometry, elevation and compressor power.",
            Derived(f"the network's, or {SOUND_SPEED_M_S:g}"),
            positive=True,
        ),
        Field(
            "heating_value_j_per_kg",
            "Turns energy (MMBtu, therms, MWh) into mass, and compressor power into fuel.",
            Derived(f"the network's, or {USUAL_HEATING_VALUE_J_PER_KG / 1e6:g} MJ/kg"),
            quantity=HEATING_VALUE,
            least=1e6,
            most=2e8,
        ),
        Field(
            "heat_capacity_ratio",
            "The isentropic exponent, for compressor power.",
            Derived(f"the network's, or {HEAT_CAPACITY_RATIO}"),
            least=1.01,
            most=2,
        ),
        Field(
            "compressor_drive_efficiency",
            "The `drive_efficiency` of compressors that give none.",
            0.0,
            least=0,
            most=1,
        ),
        Field(
            "compressor_fuel_fraction",
            "The `fuel_fraction` of compressors that give none.",
            0.0,
            least=0,
            most=0.5,
        ),
        Field("load_profile", "The profile of every constant load that names none.", None, "name"),
        Field("load_scale", "Multiplies every load.", 1.0, least=0),
        Field("price_scale", "Multiplies every well's costs.", 1.0, least=0),
        Field("supply_scale", "Multiplies every well's limits.", 1.0, least=0),
        Field(
            "unserved_cost_per_kg",
            "The cost of shed firm load.",
            Derived("20, or 10 times the dearest well's price if that is more"),
            quantity=GAS_PRICE,
            positive=True,
        ),
        Field(
            "bid_per_kg",
            "The `bid_per_kg` of loads that have a range and give none.",
            Derived("twice the dearest well's price"),
            quantity=GAS_PRICE,
        ),
        Field(
            "pressure_tolerance_pa",
            "How far a pressure may leave its limits between the time steps. `inf` only reports it.",
            5_000.0,
            quantity=PRESSURE_DIFFERENCE,
            least=100,
            unlimited=True,
        ),
        Field(
            "segment_m",
            "Longer pipes are split into equal segments no longer than this.",
            50_000.0,
            quantity=LENGTH,
            positive=True,
            unlimited=True,
        ),
        Field(
            "steps_per_hour", "Time steps of the dynamic model in each hour.", 1, "whole", least=1, most=60
        ),
    ),
)

_LOAD = (
    Field("load_kg_s", "Firm load.", 0.0, "hourly", FLOW, least=0),
    Field("profile", "A profile that multiplies the load.", Derived("`load_profile`"), "name"),
)
_NODE = Field("node", "Where it is.", kind="name", refers_to="nodes")


def _may_fail(default: object = True) -> Field:
    return Field(
        "may_fail", "Whether it can fail as an hour begins, if `outages` has `gas`.", default, "hourly flag"
    )


_ENDS = (
    Field("name", "A unique name.", Derived("`1-2`, then `1-2_2`"), "name"),
    Field("from_node", "Where forward flow enters.", kind="name", refers_to="nodes"),
    Field("to_node", "Where it leaves.", kind="name", refers_to="nodes"),
)

NODES = Table(
    "nodes",
    "node",
    "One row for each node.",
    (
        NAME,
        Field("p_min_pa", "Lowest pressure.", ATMOSPHERE_PA, quantity=PRESSURE, least=0),
        Field("p_max_pa", "Highest pressure.", quantity=PRESSURE, positive=True),
        Field(
            "initial_pressure_pa",
            "Pressure at the start of the horizon. It may lie outside the limits.",
            Derived("left to the schedule", lambda _: nan),
            quantity=PRESSURE,
            positive=True,
        ),
        Field("elevation_m", "Height, from any one level.", 0.0, quantity=LENGTH, least=-2e4, most=2e4),
        *_LOAD,
        IN_SERVICE,
    ),
    ordered=(("p_min_pa", "p_max_pa"),),
)

LOADS = Table(
    "loads",
    "load",
    "Further loads, added to those of their nodes. What lies between the firm load and `max_kg_s` is served "
    "when it pays.",
    (
        Field("name", "A unique name.", None, "name"),
        _NODE,
        *_LOAD,
        Field("max_kg_s", "The most that it takes.", Derived("the firm load"), "hourly", FLOW, least=0),
        Field(
            "bid_per_kg",
            "What it pays for gas beyond the firm load.",
            Derived("the setting `bid_per_kg`"),
            "hourly",
            GAS_PRICE,
        ),
        IN_SERVICE,
    ),
    ordered=(("load_kg_s", "max_kg_s"),),
)

PIPES = Table(
    "pipes",
    "pipe",
    "Give length and diameter, or the conductance. With a conductance alone the row is a resistor, which "
    "holds no gas.",
    (
        *_ENDS,
        Field("length_m", "Length.", 0.0, quantity=LENGTH, least=0),
        Field(
            "diameter_m",
            "Inner diameter.",
            Derived("from conductance, length and friction"),
            quantity=LENGTH,
            positive=True,
        ),
        Field("friction", "Darcy friction factor.", 0.01, positive=True),
        Field(
            "conductance_kg_s_per_pa",
            "The Weymouth constant C: flow squared is C² times the fall in squared pressure.",
            Derived("from the geometry"),
            quantity=CONDUCTANCE,
            positive=True,
        ),
        Field(
            "linepack_kg_per_pa",
            "Gas held for each unit of mean pressure.",
            Derived("from the geometry"),
            quantity=LINEPACK,
            least=0,
        ),
        Field("one_way", "Whether flow may not reverse.", False, "flag"),
        _may_fail(),
        PROBABILITY,
        IN_SERVICE,
    ),
)

STATIONS = Table(
    "stations",
    "station",
    "Compressors, regulators, short pipes and valves. None holds gas. In each hour a station is closed, "
    "bypassed at equal pressures, or running.",
    (
        *_ENDS,
        Field(
            "kind",
            "What it is.",
            "compressor",
            "name",
            choices=("compressor", "regulator", "short_pipe", "valve"),
        ),
        Field(
            "bypass",
            "Which way gas may pass at equal pressures, without fuel or cost.",
            Derived(
                "`both` for a valve or short pipe without fuel or cost. Where `flow_min_kg_s` is below 0, "
                "`both` for a compressor and `backward` for the rest. Else `none`"
            ),
            "name",
            choices=("none", "backward", "both"),
        ),
        Field(
            "ratio_min",
            "Lowest outlet over inlet pressure while it runs.",
            Derived("0 for a regulator, else 1", lambda row: _RATIOS.get(row["kind"], (1.0, 1.0))[0]),
            least=0,
        ),
        Field(
            "ratio_max",
            "Highest such ratio.",
            Derived("2 for a compressor, else 1", lambda row: _RATIOS.get(row["kind"], (1.0, 1.0))[1]),
            positive=True,
        ),
        Field(
            "flow_min_kg_s",
            "Lowest flow unless it is closed. Below 0, gas may flow back through its bypass.",
            Derived(
                "0 for a compressor or regulator, else no limit",
                lambda row: 0.0 if row["kind"] in _RATIOS else -inf,
            ),
            quantity=FLOW,
            unlimited=True,
        ),
        Field("flow_max_kg_s", "Highest flow.", inf, quantity=FLOW, unlimited=True),
        Field(
            "mode",
            "`auto` leaves the mode to the schedule, and `open` allows any but closed.",
            Derived(
                "`open` for a short pipe, a valve of these tables, and flow limits that exclude 0. "
                "Else `auto`",
                _usual_mode,
            ),
            "name",
            choices=("auto", "open", "running", "bypassed", "closed"),
        ),
        Field("available", "`false` in the hours in which it must be closed.", True, "hourly flag"),
        *(
            Field(
                f"{end}_{side}_pa",
                f"{word} {end} pressure while it runs.",
                default,
                quantity=PRESSURE,
                least=0,
                unlimited=side == "max",
            )
            for end in ("inlet", "outlet")
            for side, word, default in (("min", "Lowest", 0.0), ("max", "Highest", inf))
        ),
        Field(
            "power_max_w",
            "A compressor's highest shaft power.",
            inf,
            quantity=SHAFT_POWER,
            least=0,
            unlimited=True,
        ),
        Field("efficiency", "A compressor's isentropic efficiency.", 0.8, least=0.05, most=1),
        Field(
            "drive_efficiency",
            "Shaft power over the heat of the gas that is burnt for it. 0 burns none: an electric drive.",
            Derived("`compressor_drive_efficiency`"),
            least=0,
            most=1,
        ),
        Field("power_cost_per_mwh", "Cost of shaft energy, such as that of an electric drive.", 0.0, least=0),
        Field(
            "fuel_fraction",
            "The share of the flow that is burnt while it runs, whatever the ratio.",
            Derived("`compressor_fuel_fraction` for a compressor, else 0"),
            least=0,
            most=0.5,
        ),
        Field("fuel_node", "Where fuel is taken.", same_as("from_node"), "name", refers_to="nodes"),
        Field("cost_per_kg", "Cost of the flow while it runs.", 0.0, quantity=GAS_PRICE, least=0),
        _may_fail(Derived("true for a compressor", lambda row: row["kind"] == "compressor")),
        PROBABILITY,
        IN_SERVICE,
    ),
    ordered=(
        ("ratio_min", "ratio_max"),
        ("flow_min_kg_s", "flow_max_kg_s"),
        ("inlet_min_pa", "inlet_max_pa"),
        ("outlet_min_pa", "outlet_max_pa"),
    ),
)

WELLS = Table(
    "wells",
    "well",
    "Wells, terminals and other supplies.",
    (
        NAME,
        _NODE,
        Field("min_kg_s", "Lowest supply.", 0.0, "hourly", FLOW, least=0),
        Field("max_kg_s", "Highest supply.", inf, "hourly", FLOW, least=0, unlimited=True),
        Field("profile", "A profile that multiplies both limits.", None, "name"),
        Field(
            "cost_per_kg", "Price.", Derived("the agreement's `contract_price_per_kg`"), "hourly", GAS_PRICE
        ),
        Field("cost_per_kg_s2_h", "An hour at f kg/s costs this times f² on top.", 0.0, least=0),
        _may_fail(),
        PROBABILITY,
        IN_SERVICE,
    ),
    ordered=(("min_kg_s", "max_kg_s"),),
)

STORAGES = Table(
    "storages",
    "storage",
    "Each fills, draws or rests, and ends the horizon no lower than it began.",
    (
        NAME,
        _NODE,
        Field("min_kg", "Lowest stock.", 0.0, quantity=MASS, least=0),
        Field("max_kg", "Highest stock.", quantity=MASS, least=0),
        Field(
            "initial_kg",
            "Stock at the start.",
            Derived("halfway between the two", lambda row: (row["min_kg"] + row["max_kg"]) / 2),
            quantity=MASS,
            least=0,
        ),
        Field("fill_min_kg_s", "Lowest rate while it fills.", 0.0, quantity=FLOW, least=0),
        Field("fill_max_kg_s", "Highest rate of filling.", quantity=FLOW, least=0),
        Field("draw_min_kg_s", "Lowest rate while it draws.", 0.0, quantity=FLOW, least=0),
        Field("draw_max_kg_s", "Highest rate of drawing.", same_as("fill_max_kg_s"), quantity=FLOW, least=0),
        Field("cost_per_kg", "Cost of gas moved in or out.", 0.0, quantity=GAS_PRICE, least=0),
        _may_fail(),
        PROBABILITY,
        IN_SERVICE,
    ),
    ordered=(
        ("min_kg", "initial_kg", "max_kg"),
        ("fill_min_kg_s", "fill_max_kg_s"),
        ("draw_min_kg_s", "draw_max_kg_s"),
    ),
)

GFUS = Table(
    "gfus",
    "GFU",
    "Where each GFU of the agreement takes its fuel. One without a row takes it at the node named by its "
    "`delivery_point`.",
    (
        Field("name", "Its name in the agreement.", kind="name"),
        _NODE,
        Field(
            "max_kg_s", "The most fuel that its meter passes.", inf, quantity=FLOW, least=0, unlimited=True
        ),
        Field(
            "meter",
            "GFUs that name the same meter share the lowest of their limits.",
            same_as("name"),
            "name",
        ),
    ),
)

PIPE_PRESSURES = Table(
    "pipe_pressures",
    "pressure in a pipe",
    "Initial pressures inside pipes whose ends have theirs. Without any, a pipe starts with a steady flow.",
    (
        Field("pipe", "Which pipe.", kind="name", refers_to="pipes"),
        Field("share", "Where, as a share of its length from `from_node`.", least=1e-9, most=1 - 1e-9),
        Field(
            "initial_pressure_pa", "Pressure at the start of the horizon.", quantity=PRESSURE, positive=True
        ),
    ),
)

TABLES = (NODES, LOADS, PIPES, STATIONS, WELLS, STORAGES, GFUS, PIPE_PRESSURES)
