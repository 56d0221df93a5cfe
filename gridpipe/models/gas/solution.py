"""What goes into a solve of the gas model, apart from the case, and what comes out, in the mesh's units."""

from dataclasses import dataclass

from gridpipe.cases.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Modes:
    """The discrete choices, by hour. A compiled model is found again by their identity."""

    backward: Bools  # stations that are bypassed
    draw_low: Floats  # the range that is left to each storage; filling is negative
    draw_high: Floats


@dataclass(frozen=True)
class Shedding:
    """Where and when firm load may go unserved, how much of it in all, and at what price."""

    allowed: Bools
    most: float
    price: float


@dataclass(frozen=True)
class Solution:
    """Arrays are by column of the timeline, unless their comment says otherwise."""

    initial_pressure: Floats  # a single column
    pressure: Floats
    flow: Floats  # the mean of each segment's inflow and outflow
    packing: Floats  # inflow minus outflow
    station_flow: Floats
    supply: Floats  # by well slot
    draw: Floats  # by hour
    column_draw: Floats
    shed: Floats  # by hour
    mw: Floats  # by hour
    on: Floats  # by hour
    ceiling_mw: Floats  # by hour
    price: Floats  # of gas at each point, in $ per unit of gas; a column's share of its hour's price
    friction_worth: Floats  # $ saved by one unit less pressure drop along a segment
    worth: dict[str, Floats]  # of each family of limits
    cost: float  # in $, of wells, stations, storage and shed load
    strain: float  # by how much an elastic model broke its limits
