"""What goes into a solve of the gas model, apart from the case, and what comes out, in the mesh's units."""

from dataclasses import dataclass, replace

import numpy as np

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
class Margin:
    """Limits on one side of `Mesh.within_steps`, node by column. They are infinite where not needed."""

    end: Floats  # at the end of the step
    peak: Floats  # within it
    when: Floats  # of the peak, as a share of the step
    lever: Floats


@dataclass(frozen=True, eq=False)
class Guard:
    """Benders cuts on the firm gas that each element's failure would lose, in SI units.

    By a cut, that is at least its constant, plus its slopes times the plan's pressures as its hour begins and
    the gas that the storages have given by then.
    """

    element: Ints
    hour: Ints
    constant_kg: Floats
    kg_per_pa: Floats  # cut by point
    per_drawn: Floats  # cut by storage
    price_per_kg: Floats  # by element: its weight times the cost of shed load
    base_kg: Floats  # by element: a loss that is left out of the cost, so that relative gaps keep their sense

    def joined(self, other: "Guard") -> "Guard":
        return replace(self, **{x: np.concatenate([getattr(self, x), getattr(other, x)]) for x in _BY_CUT})

    def only(self, cuts: Ints) -> "Guard":
        return replace(self, **{x: getattr(self, x)[cuts] for x in _BY_CUT})


_BY_CUT = ("element", "hour", "constant_kg", "kg_per_pa", "per_drawn")


@dataclass(frozen=True, eq=False)
class Restrictions:
    """The limits that the operator sets itself.

    Pressure limits are point by column. They are wider than the case's while the network returns from a
    start outside them. Margins add to them where pressures would leave them between the time steps.
    """

    shedding: Shedding
    p_low: Floats
    p_high: Floats
    margins: tuple[Margin, Margin]  # from below, then from above
    breach_price: float = 0.0  # per unit of pressure outside the case's limits in the first step; it grows
    guard: Guard | None = None
    drawn: Floats | None = None  # what each storage must have given by the end of the day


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
    guard_cost: float  # in $, and no part of `cost`
    slack: float  # by how much an elastic model broke its limits

    @property
    def price(self) -> Floats:
        """Of gas at each point, in $ per unit of gas. A column has its share of its hour's price."""
        return self.shadow_price["balance"]
