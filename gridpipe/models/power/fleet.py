"""The units together with the equipment behind some of them, as the algorithms see them.

A new kind of equipment is a class like `Storage`, and an entry in `KINDS`.
"""

import cvxpy as cp
import numpy as np

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.power.case import PowerCase, Units
from gridpipe.cases.power.rules import OnRange
from gridpipe.models.power.links import DcLinks
from gridpipe.models.power.storage import Storage
from gridpipe.models.power.two_way import EITHER, ways_of
from gridpipe.models.power.units import UnitVariables, commitment_rules, hourly_rules
from gridpipe.solvers.terms import Terms, cells

KINDS: tuple[type[Storage | DcLinks], ...] = (Storage, DcLinks)


class FleetVariables(UnitVariables):
    """`ways` says, unit by hour, which way a two-way flow has been told to go."""

    def __init__(
        self, case: PowerCase, allowed: OnRange, gfus: Ints, ways: Ints | None, *, reserves: bool
    ) -> None:
        units, ways = case.units, undecided(case) if ways is None else ways
        rows = [kind.rows_of(units) for kind in KINDS]
        super().__init__(case, allowed, gfus, np.concatenate(rows), reserves=reserves)
        self.equipment = [kind(units, self, ways) for kind, own in zip(KINDS, rows, strict=True) if len(own)]

        # Of the flows whose way is open: the binaries, forward then backward flows, and unit and hour.
        flows = [each.flow for each in self.equipment if each.flow.open.any()]
        self.is_forward = [cells(flow.is_forward, flow.open) for flow in flows]
        self.two_way_mw = [cells(flow.forward_mw, flow.open) for flow in flows]
        self.two_way_mw += [cells(flow.backward_mw, flow.open) for flow in flows]
        places = [
            (each.rows_of(units)[row], hour)
            for each in self.equipment
            for hour, row in np.argwhere(each.flow.open.T)
        ]
        self.open_ways = np.array(places, dtype=int).reshape(-1, 2).T

    def ways_taken(self, two_way_mw: Floats) -> tuple[Ints, Bools]:
        """From the values of `two_way_mw`: the way of each open flow, and whether it goes both ways."""
        forward_mw, backward_mw = np.split(two_way_mw, 2)
        return ways_of(forward_mw, backward_mw, 2e-6 * self.base / self.on.shape[1])


def undecided(case: PowerCase) -> Ints:
    return np.full(case.units.available_mw.shape, EITHER)


def unit_problem(case: PowerCase, x: FleetVariables) -> Terms:
    """All but the curved part of the running cost, and reactive power."""
    return within_hours(case, x).summed() + across_hours(case.units, x)


def within_hours(case: PowerCase, x: FleetVariables) -> Terms:
    """What ties no hour to another, with a cost for each hour."""
    return hourly_rules(case, x) + Terms(
        0.0, [limit for each in x.equipment for limit in each.within_hours()]
    )


def across_hours(units: Units, x: FleetVariables) -> Terms:
    limits: list[cp.Constraint] = [limit for each in x.equipment for limit in each.across_hours()]
    return commitment_rules(units, x) + Terms(0.0, limits)


def limit_room(units: Units, p_mw: Floats, up_mw: Floats, down_mw: Floats) -> None:
    """Cut each unit's room to move down to what its equipment allows."""
    for kind in (kind for kind in KINDS if len(kind.rows_of(units))):
        rows = kind.rows_of(units)
        for room_mw, most_mw in zip((up_mw, down_mw), kind.room_mw(units, p_mw), strict=True):
            room_mw[rows] = np.minimum(room_mw[rows], most_mw.clip(0))
