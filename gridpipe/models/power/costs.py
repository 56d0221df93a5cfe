"""What the units' decisions cost, in numbers. Arrays are unit by hour."""

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.power.case import Units
from gridpipe.cases.power.rules import either_fuel, starts, stops

FALL_PER_MWH = 10.0
"""What it costs to back a unit down after an outage, unless the case prices its redispatch."""


def cost_per_mwh(units: Units) -> Floats:
    return units.cost_per_mwh[:, None] + units.hourly_cost_per_mwh


def output_cost(units: Units, p_mw: Floats) -> Floats:
    """In $/h, for a unit that is on."""
    smooth = (
        units.no_load_cost_per_h[:, None] + (cost_per_mwh(units) + units.cost_per_mw2h[:, None] * p_mw) * p_mw
    )
    return smooth + _piecewise(units, p_mw)[0]


def marginal_cost(units: Units, p_mw: Floats) -> Floats:
    """In $/MWh."""
    return cost_per_mwh(units) + 2 * units.cost_per_mw2h[:, None] * p_mw + _piecewise(units, p_mw)[1]


def load_value_per_mwh(units: Units) -> Floats:
    """What a dispatchable load is worth, on average over its whole demand."""
    demand_mw = np.maximum(-units.minimum_mw, 1e-9)
    return np.maximum(output_cost(units, 0 * demand_mw) - output_cost(units, -demand_mw), 0.0) / demand_mw


def rise_cost_per_mwh(units: Units) -> Floats:
    """After an outage: the case's price of redispatch, or else the unit's fuel.

    That is the mean slope of its cost curve. The slope at its planned output would make no linear cut.
    """
    span_mw, given = units.available_mw - units.minimum_mw, units.redispatch_cost_per_mwh[:, None]
    more = output_cost(units, units.available_mw) - output_cost(units, units.minimum_mw)
    slope = np.divide(more, span_mw, out=np.zeros(more.shape), where=span_mw > 0)
    return np.where(np.isnan(given), (slope + units.gas_cost_per_mwh).clip(0), given)


def fall_cost_per_mwh(units: Units) -> Floats:
    """After an outage, for each unit."""
    return np.nan_to_num(units.redispatch_cost_per_mwh, nan=FALL_PER_MWH)


def second_fuel_per_mwh(units: Units) -> tuple[Floats, Floats]:
    """For a unit that switches after a gas outage: the cost of that fuel for each MWh of its output, and the
    cost of the gas that a rise then does not burn."""
    first, second, fuel = units.dual_fuel.unit, units.dual_fuel.second, np.zeros(units.available_mw.shape)
    idle = (units.no_load_cost_per_h[second] - units.no_load_cost_per_h[first])[:, None]
    fuel[first] = (units.cost_per_mwh[second] - units.cost_per_mwh[first])[:, None]
    fuel[first] += idle / np.maximum(units.available_mw[first], 1e-9)
    gas = np.minimum(units.gas_cost_per_mwh, rise_cost_per_mwh(units))
    return fuel, gas * np.isnan(units.redispatch_cost_per_mwh)[:, None]


def switching_cost(units: Units, on: Bools) -> Floats:
    """Of starts, by how long the unit had been off, and of stops."""
    on, hour, cold = either_fuel(units, on), np.arange(on.shape[1]), units.cold_starts
    last_on = np.column_stack([np.minimum(units.initial_on_h, 0) - 1, np.where(on, hour, -np.inf)[:, :-1]])
    off_h = hour - 1 - np.maximum.accumulate(last_on, axis=1)
    start_cost = units.startup_cost[:, None] + np.zeros(on.shape)
    np.maximum.at(start_cost, cold.unit, cold.cost[:, None] * (off_h[cold.unit] >= cold.after_off_h[:, None]))
    return start_cost * starts(units, on) + units.shutdown_cost[:, None] * stops(units, on)


def _piecewise(units: Units, p_mw: Floats) -> tuple[Floats, Floats]:
    """The height and the slope of each unit's highest piece."""
    pieces, (height, slope) = units.pieces, np.zeros((2, *p_mw.shape))
    lines = pieces.intercept_per_h[:, None] + pieces.slope_per_mwh[:, None] * p_mw[pieces.unit]
    lines = np.where(pieces.applies, lines, -np.inf)
    for unit in np.unique(pieces.unit):
        own = pieces.unit == unit
        height[unit] = lines[own].max(axis=0)
        slope[unit] = pieces.slope_per_mwh[own][lines[own].argmax(axis=0)]
    return height, slope
