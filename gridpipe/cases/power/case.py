"""A power case. Arrays have one entry per element unless their comment says "by hour". No limit is `inf`."""

from dataclasses import dataclass

from gridpipe.cases.arrays import Bools, Floats, Ints, Names


@dataclass(frozen=True)
class Buses:
    names: Names
    v_min_pu: Floats
    v_max_pu: Floats
    shunt_mw: Floats  # drawn at 1 p.u.
    shunt_mvar: Floats  # injected at 1 p.u.
    load_mw: Floats  # by hour
    load_mvar: Floats  # by hour


@dataclass(frozen=True)
class Lines:
    """Lines and transformers in MATPOWER's π model, with the tap on the from side."""

    names: Names
    from_bus: Ints
    to_bus: Ints
    r_pu: Floats
    x_pu: Floats
    b_pu: Floats
    tap: Floats
    shift_rad: Floats
    rating_mva: Floats
    emergency_rating_mva: Floats  # holds after an outage
    rating_share: Floats  # by hour; multiplies `rating_mva`
    emergency_rating_share: Floats  # by hour; multiplies `emergency_rating_mva`
    angle_min_rad: Floats
    angle_max_rad: Floats
    may_fail: Bools  # the adversary's candidates
    outage_probability: Floats  # NaN unless it has its own


@dataclass(frozen=True)
class Pieces:
    """Convex piecewise costs: a unit that has pieces pays the largest `intercept + slope * mw` when on."""

    unit: Ints
    intercept_per_h: Floats
    slope_per_mwh: Floats
    applies: Bools  # by hour; in each hour a unit that has pieces has one or more that apply


@dataclass(frozen=True)
class ColdStarts:
    """A start after `after_off_h` or more hours off costs `cost` in place of the unit's `startup_cost`.

    A unit's costs never fall with the time off, so it pays the largest that applies.
    """

    unit: Ints
    after_off_h: Ints
    cost: Floats


@dataclass(frozen=True)
class Stores:
    """The energy behind a unit: a battery's charge, an upper reservoir, or a tank of a second fuel."""

    unit: Ints
    min_mwh: Floats
    energy_mwh: Floats  # the most that it holds
    initial_mwh: Floats
    final_mwh: Floats  # the least at the end of the horizon
    charge_efficiency: Floats
    discharge_efficiency: Floats
    loss_per_h: Floats  # as a share of the level
    reserve_h: Floats  # for how long it must be able to keep up a move after an outage


@dataclass(frozen=True)
class Links:
    """DC links. Each end is a unit of the kind "converter", whose output is what it gives its bus."""

    names: Names
    from_unit: Ints
    to_unit: Ints
    min_mw: Floats  # by hour; a flow is what the sending end takes, and negative if that is the to end
    max_mw: Floats  # by hour
    loss_fraction: Floats  # of the flow
    loss_mw: Floats  # at the to end, whatever the flow


@dataclass(frozen=True)
class DualFuel:
    """Units that can switch fuel. The second fuel is a unit of its own, and at most one of the two is on.

    The first's minimum times, ramps and start-up costs hold for both together.
    """

    unit: Ints
    second: Ints


@dataclass(frozen=True)
class Units:
    """All that gives or draws power at the operator's word: generators, then storage, converters and second
    fuels. A GFU is a unit that the agreement names, and its costs here leave out fuel."""

    names: Names
    kind: Names  # "thermal", "wind", "solar", "battery", "pumped_storage" or "converter"
    bus: Ints
    must_run: Bools
    must_be_on: Bools  # by hour; every hour of a unit that must run
    must_be_off: Bools  # by hour; never together with `must_be_on`
    p_min_mw: Floats
    p_max_mw: Floats
    minimum_mw: Floats  # by hour, at least p_min_mw: the lowest output when on
    available_mw: Floats  # by hour, at most p_max_mw
    q_min_mvar: Floats  # finite
    q_max_mvar: Floats  # finite
    mvar_per_mw: Floats  # NaN unless reactive output follows active output, in place of its limits
    no_load_cost_per_h: Floats
    cost_per_mwh: Floats
    hourly_cost_per_mwh: Floats  # by hour, on top of `cost_per_mwh`
    cost_per_mw2h: Floats
    pieces: Pieces
    startup_cost: Floats
    cold_starts: ColdStarts
    shutdown_cost: Floats
    min_up_h: Ints
    min_down_h: Ints
    initial_on_h: Ints  # hours on before the horizon; negative for hours off
    initial_mw: Floats  # NaN if on at an unknown output, which frees the first hour from ramp limits
    ramp_up_mw: Floats  # from one hour to the next
    ramp_down_mw: Floats
    startup_ramp_mw: Floats  # the most in the first hour on
    shutdown_ramp_mw: Floats  # the most in the last hour on
    corrective_up_mw: Floats  # after an outage; also the most spinning reserve it can hold
    corrective_down_mw: Floats
    redispatch_cost_per_mwh: Floats  # for each MWh moved, up or down, after an outage; NaN if not given
    gas_cost_per_mwh: Floats  # by hour: a GFU's fuel at the contract price, on average above its minimum
    may_fail: Bools
    outage_probability: Floats  # NaN unless it has its own
    stores: Stores
    links: Links
    dual_fuel: DualFuel


@dataclass(frozen=True)
class Group:
    """Lines and units that the user says can fail together."""

    name: str
    lines: tuple[int, ...]
    units: tuple[int, ...]  # with both ends of a DC link, and both fuels of a unit
    probability: float | None = None


@dataclass(frozen=True)
class PowerCase:
    base_mva: float
    buses: Buses
    lines: Lines
    units: Units
    spinning_reserve_mw: Floats  # one entry per hour
    unserved_cost_per_mwh: float
    reserve_shortfall_cost_per_mwh: float
    trip_cost_per_mwh: float  # on top of redispatch, for output dropped beyond the corrective ramp
    contingencies: tuple[Group, ...] = ()
    sheds_as_last_resort: bool = False  # so a start comes first, whatever it costs
    notices: tuple[str, ...] = ()  # what its reader assumed or left out

    @property
    def hours(self) -> int:
        return self.buses.load_mw.shape[1]
