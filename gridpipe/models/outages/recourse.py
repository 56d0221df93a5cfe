"""What the units and loads can do within one hour, and what it costs. Equations (46) to (57)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridpipe.cases.arrays import Bools, Complexes, Floats, Ints
from gridpipe.cases.power.case import PowerCase, Units
from gridpipe.cases.power.rules import (
    STORAGE_KINDS,
    OnRange,
    floor_mw,
    is_kind,
    is_load,
    output_range_mw,
    reach_mw,
)
from gridpipe.models.outages.damage import Damage
from gridpipe.models.power import links
from gridpipe.models.power.costs import (
    fall_cost_per_mwh,
    load_value_per_mwh,
    rise_cost_per_mwh,
    second_fuel_per_mwh,
)
from gridpipe.models.power.network import IMBALANCE_FACTOR
from gridpipe.models.power.plan import DOWN, ON, UP, Dispatch, P
from gridpipe.models.power.polar import payment

MOVES = RISE, FALL, TRIP_UP, TRIP_DOWN, REACTIVE = range(5)
NO_ROOM_MW = 1e-6


@dataclass(frozen=True, eq=False)
class Leeway:
    """The moves that each unit has. The room for each is linear in the dispatch, which makes cuts linear."""

    case: PowerCase
    room: Floats  # move by input by unit by hour: MW of room for each unit of `Dispatch.inputs`
    cost_per_mwh: Floats  # move by unit by hour
    lowest_mvar: Floats  # of each unit that is on; the reactive move starts from here
    linked: bool = False  # whether a converter's move draws on the far end of its link

    @classmethod
    def after_outage(cls, case: PowerCase) -> Self:
        """A unit moves within its corrective ramps, and beyond them it can trip as far as 0 MW.

        For one that can both give and draw power the room to trip is not linear, so it gets the straight
        line between the rooms at its two extremes. A unit that trips gives no reactive power, so its range
        includes 0. A dispatchable load that draws less is lost at its value. Storage and DC links have no
        moves beyond their room, and a link's move is paid for at both ends.
        """
        units = case.units
        bottom, top = output_range_mw(units)
        lowest_mvar, highest_mvar = _reactive_range(units)
        lowest_mvar, highest_mvar = np.minimum(lowest_mvar, 0.0), np.maximum(highest_mvar, 0.0)
        giving = np.divide(top, top - bottom, out=np.ones_like(top), where=top > bottom)
        room, cost = _no_moves(case)
        room[RISE, UP] = room[FALL, DOWN] = 1.0
        room[TRIP_DOWN, [ON, P, DOWN]] = -giving * bottom, giving, -giving
        room[TRIP_UP, [ON, P, UP]] = (1 - giving) * top, giving - 1, giving - 1
        room[REACTIVE, ON] = (highest_mvar - lowest_mvar)[:, None]
        cost[[RISE, TRIP_UP]] = rise_cost_per_mwh(units)
        cost[[FALL, TRIP_DOWN]] = fall_cost_per_mwh(units)[:, None]
        cost[[TRIP_UP, TRIP_DOWN]] += case.trip_cost_per_mwh
        cost[[RISE, TRIP_UP]] = np.where(
            is_load(units)[:, None], load_value_per_mwh(units), cost[[RISE, TRIP_UP]]
        )
        room[TRIP_UP : TRIP_DOWN + 1, :, never_trips(units)] = 0.0
        cost[:REACTIVE, links.converters(units)] *= 1 + links.sent_per_received(units)[:, None]
        return cls(case, room, cost, lowest_mvar, linked=bool(units.links.names))

    @classmethod
    def within_limits(cls, case: PowerCase, rise_per_mwh: float | None, fall_per_mwh: float) -> Self:
        """A running unit may fall to its floor and, if rising has a price, rise to what is available."""
        (room, cost), (lowest_mvar, highest_mvar) = _no_moves(case), _reactive_range(case.units)
        room[FALL, P], room[FALL, ON], cost[FALL] = 1.0, -floor_mw(case.units), fall_per_mwh
        if rise_per_mwh is not None:
            room[RISE, P], room[RISE, ON], cost[RISE] = -1.0, case.units.available_mw, rise_per_mwh
        room[REACTIVE, ON] = (highest_mvar - lowest_mvar)[:, None]
        return cls(case, room, cost, lowest_mvar)

    @property
    def direction(self) -> Complexes:
        """Move by unit: what one MW of it adds to the unit's complex output."""
        active = 1 + 1j * np.nan_to_num(self.case.units.mvar_per_mw)
        return np.stack([active, -active, active, -active, np.full_like(active, 1j)])

    @cached_property
    def second_fuel(self) -> tuple[Floats, Floats]:
        return second_fuel_per_mwh(self.case.units)

    def switch_prices(self, damage: Damage) -> tuple[Floats, Floats]:
        """By snapshot: what switched units pay for each MWh of output, and save on each MWh of a rise."""
        fuel, gas = (damage.switched * price[:, damage.hour] for price in self.second_fuel)
        return fuel, gas

    def with_far_ends(self, change: Complexes) -> Complexes:
        """What moves, unit by column, do to all outputs."""
        if self.linked:
            units, change = self.case.units, change.copy()
            sent = links.sent_per_received(units)[:, None] * change.real[links.converters(units)]
            change[links.far_ends(units)] -= sent
        return change

    def paid(self, price: Complexes) -> Complexes:
        """What each unit's moves are paid, at each row of prices: a converter pays for what it draws."""
        if self.linked:
            units, price = self.case.units, price.copy()
            sent = links.sent_per_received(units) * price.real[:, links.far_ends(units)]
            price[:, links.converters(units)] -= sent
        return price

    def at(self, dispatch: Dispatch) -> "Recourse":
        room_mw = np.einsum("miuh,iuh->muh", self.room, dispatch.inputs)
        start_mva = (
            self.direction[RISE, :, None] * dispatch.p_mw + 1j * self.lowest_mvar[:, None] * dispatch.on
        )
        return Recourse(self, dispatch.on, start_mva, room_mw * (room_mw > NO_ROOM_MW), self.cost_per_mwh)

    def at_best(self, rise_per_mwh: float = 0.0) -> "Recourse":
        """Every unit that may be on is, at any output that it could reach, which no schedule can beat."""
        units = self.case.units
        on, loads = OnRange.of_whole(units).may.astype(float), is_load(units)[:, None]
        on[units.dual_fuel.second] = 0.0
        bottom = on * np.minimum(units.minimum_mw, 0.0)
        top = on * np.maximum(reach_mw(units), 0.0)
        if self.linked:
            bottom[links.converters(units)] = links.idle_mw(units)
            top[links.converters(units)] = units.available_mw[links.converters(units)]
        room_mw, cost = np.zeros((2, *self.cost_per_mwh.shape))
        room_mw[RISE], room_mw[REACTIVE] = top - bottom, on * self.room[REACTIVE, ON]
        cost[RISE] = np.where(loads, self.cost_per_mwh[RISE], rise_per_mwh)
        start_mva = self.direction[RISE, :, None] * bottom + 1j * self.lowest_mvar[:, None] * on
        return Recourse(self, on, start_mva, room_mw, cost)

    def earnings_slopes(self, price: Complexes, hour: Ints) -> Floats:
        """What the units would earn at each row of prices in its hour, for each unit of `Dispatch.inputs`.

        A solver's own multiplier for a move without room, as at a unit that is off, can be any large number.
        The move's gain at the nodal price is the smallest valid one, and so makes the strongest cut.
        """
        direction = self.direction
        gain = (
            payment(self.paid(price)[:, None], direction) - self.cost_per_mwh.transpose(2, 0, 1)[hour]
        ).clip(0)
        slopes = np.einsum("cmu,cmiu->ciu", gain, self.room.transpose(3, 0, 1, 2)[hour])
        slopes[:, P] += payment(price, direction[RISE])
        slopes[:, ON] += price.imag * self.lowest_mvar
        return slopes


@dataclass(frozen=True, eq=False)
class Recourse:
    """Each unit starts from `start_mva` and makes any part of each of its moves."""

    leeway: Leeway
    on: Floats
    start_mva: Complexes  # unit by hour
    room_mw: Floats  # move by unit by hour
    cost_per_mwh: Floats

    @property
    def can_give(self) -> Bools:
        """Unit by hour: whether it could keep an island alive."""
        return self.start_mva.real + self.room_mw[RISE] + self.room_mw[TRIP_UP] > NO_ROOM_MW

    def after(self, damage: Damage) -> Self:
        """With a column for each snapshot. A unit that is beyond its new limits starts from the nearest."""
        leeway, hours = self.leeway, damage.hour
        start_mva, room_mw = self.start_mva[:, hours], self.room_mw[..., hours]
        if np.isfinite(damage.most_mw).any() or np.isfinite(damage.least_mw).any():
            is_converter = is_kind(leeway.case.units, "converter")[:, None]
            planned_mw = np.where(is_converter, room_mw[FALL], start_mva.real)
            lowest, highest = damage.least_mw - planned_mw, damage.most_mw - planned_mw
            forced_mw = np.clip(0.0, lowest, highest)
            start_mva = start_mva + leeway.with_far_ends(leeway.direction[RISE, :, None] * forced_mw)
            for sign, moves in ((1, [RISE, TRIP_UP]), (-1, [FALL, TRIP_DOWN])):
                reached_mw = np.clip(sign * room_mw[moves].cumsum(axis=0), lowest, highest)
                room_mw[moves] = abs(np.diff(reached_mw, axis=0, prepend=forced_mw[None]))
            room_mw[room_mw <= NO_ROOM_MW] = 0.0
        start_mva[damage.stopped], room_mw[:, damage.stopped] = 0.0, 0.0
        on, cost = self.on[:, hours], self.cost_per_mwh[..., hours]
        if damage.switched.any():
            fuel, gas = leeway.switch_prices(damage)
            cost += leeway.direction.real[..., None] * fuel
            cost[RISE] -= gas
        return replace(self, on=on, start_mva=start_mva, room_mw=room_mw, cost_per_mwh=cost)

    def far_ends(self, lit: Bools) -> tuple[Ints, Ints, Floats]:
        """The `supplies` that come over a DC link, the bus at its other end, and what each adds there."""
        units, moves = self.leeway.case.units, np.array([RISE, FALL])
        ends = links.converters(units)
        sent_mw = (
            self.room_mw[moves][:, ends] * lit[units.bus[ends]] * links.sent_per_received(units)[:, None]
        )
        adds_mw = np.vstack([-sent_mw[0], sent_mw[1]]) * self.leeway.linked
        return (
            (moves[:, None] * len(units.bus) + ends).ravel(),
            np.tile(units.bus[links.far_ends(units)], 2),
            adds_mw,
        )

    def supplies(self, lit: Bools, hours: Ints) -> tuple[Complexes, Ints, Complexes, Floats]:
        """What each lit bus needs in each column, whose hours these are. And all that can meet it, which is
        each move of each unit and then shedding each bus's load: its bus, and what the whole of it adds and
        costs."""
        case, units = self.leeway.case, self.leeway.case.units
        need_mva, sheddable_mva = load_mva(case)[:, hours], sheddable(case)[:, hours] * lit
        np.subtract.at(need_mva, units.bus, self.start_mva)
        room_mw = self.room_mw * lit[units.bus]
        moves = (room_mw * self.leeway.direction[..., None], room_mw * self.cost_per_mwh)
        sheds = (sheddable_mva, case.unserved_cost_per_mwh * sheddable_mva.real)
        adds, costs = (np.vstack([*move, shed]) for move, shed in zip(moves, sheds, strict=True))
        return (
            need_mva * lit,
            np.concatenate([np.tile(units.bus, len(MOVES)), np.arange(len(lit))]),
            adds,
            costs,
        )

    def cost_of(self, p_mw: Floats, damage: Damage) -> Floats:
        """What it costs each unit to reach each column of outputs."""
        hours, (fuel, gas) = damage.hour, self.leeway.switch_prices(damage)
        change = p_mw - self.start_mva.real[:, hours]
        cost = fuel * p_mw - gas * change.clip(0)
        for left, moves in ((change.clip(0), (RISE, TRIP_UP)), ((-change).clip(0), (FALL, TRIP_DOWN))):
            for move in moves:
                moved = np.minimum(left, self.room_mw[move][:, hours])
                cost, left = cost + self.cost_per_mwh[move][:, hours] * moved, left - moved
        units = self.leeway.case.units
        flat = units.redispatch_cost_per_mwh[:, None] * abs(change)
        return np.where(never_trips(units)[:, None], flat, cost) * ~damage.failed

    def earnings(self, price: Complexes) -> Floats:
        """The most that the units earn in each hour, at each row of prices."""
        move, unit = np.nonzero(self.room_mw.any(axis=2))
        room_mw, cost = self.room_mw[move, unit], self.cost_per_mwh[move, unit]
        paid = payment(self.leeway.paid(price)[:, unit], self.leeway.direction[move, unit])
        steady = (cost == cost[:, :1]).all(axis=1)
        earned = (price.conj() @ self.start_mva).real + (paid - cost[:, 0]).clip(0)[:, steady] @ room_mw[
            steady
        ]
        return earned + ((paid[:, ~steady, None] - cost[~steady]).clip(0) * room_mw[~steady]).sum(axis=1)


def never_trips(units: Units) -> Bools:
    return is_kind(units, "converter", *STORAGE_KINDS)


def load_mva(case: PowerCase) -> Complexes:
    return case.buses.load_mw + 1j * case.buses.load_mvar


def sheddable(case: PowerCase) -> Complexes:
    """Reactive load is shed in proportion to active load."""
    return load_mva(case) * (case.buses.load_mw > 0)


def lost_load_cost(case: PowerCase, shed_mw: Floats, imbalance_mva: Complexes) -> Floats:
    imbalance = abs(imbalance_mva.real) + abs(imbalance_mva.imag)
    return case.unserved_cost_per_mwh * (shed_mw + IMBALANCE_FACTOR * imbalance).sum(axis=0)


def load_payments(case: PowerCase, price: Complexes) -> Floats:
    """The least that the loads pay in each hour, at each row of prices, if they may also be shed."""
    shed_mva = sheddable(case)
    saving = payment(price[..., None], shed_mva) - case.unserved_cost_per_mwh * shed_mva.real
    return (price.conj() @ load_mva(case)).real - saving.clip(0).sum(axis=1)


def _no_moves(case: PowerCase) -> tuple[Floats, Floats]:
    shape = case.units.available_mw.shape
    return np.zeros((len(MOVES), 4, *shape)), np.zeros((len(MOVES), *shape))


def _reactive_range(units: Units) -> tuple[Floats, Floats]:
    free = np.isnan(units.mvar_per_mw)
    return units.q_min_mvar * free, units.q_max_mvar * free
