"""What goes into a solve of the gas model, apart from the case, and what comes out, in the mesh's units."""

from dataclasses import dataclass

from gridpipe.cases.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Modes:
    """The discrete choices, by hour. A compiled model is found again by their identity."""

    station: Ints  # CLOSED, BYPASSED or RUNNING
    draw_low: Floats  # the range that is left to each storage; filling is negative
    draw_high: Floats


@dataclass(frozen=True)
class Shedding:
    """Where and when firm load may go unserved, how much of it in all, and at what price."""

    allowed: Bools
    most: float
    price: float


@dataclass(frozen=True)
class Peak:
    """A limit on the pressure within a step, node by step of the plan. It is infinite if not needed."""

    when: Floats  # as a share of the step
    limit: Floats


@dataclass(frozen=True, eq=False)
class Restrictions:
    """The limits that the operator sets itself.

    Pressure limits are point by column. They are wider than the case's while the network returns from a
    start outside them, and narrower by a margin where pressures would leave them between the time steps.
    """

    shedding: Shedding
    p_low: Floats
    p_high: Floats
    peaks: tuple[Peak, Peak]  # limits from below, then from above
    breach_price: float = 0.0  # per unit of pressure outside the case's limits in the first step; it grows


@dataclass(frozen=True)
class GasSolution:
    """Arrays are by column of the timeline, unless their comment says otherwise."""

    initial_pressure: Floats  # a single column
    pressure: Floats
    flow: Floats  # the mean of each segment's inflow and outflow
    packing: Floats  # inflow minus outflow
    station_flow: Floats
    running_flow: Floats  # the same, but 0 in a bypass
    power: Floats  # as linearised, and 0 where it has no limit, fuel or cost
    supply: Floats
    draw: Floats
    hourly_draw: Floats  # the plan's
    shed: Floats  # by hour
    served: Floats  # of each bid, by hour
    mw: Floats  # by hour
    on: Floats  # by hour
    ceiling_mw: Floats  # by hour
    shadow_price: dict[str, Floats]  # of each family of limits
    cost: float  # in $
    slack: float  # by how much an elastic model broke its limits

    @property
    def price(self) -> Floats:
        """Of gas at each point, in $ per unit of gas. A column has its share of its hour's price."""
        return self.shadow_price["balance"]
