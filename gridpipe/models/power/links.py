"""DC links: two converters, of which one gives what the other takes, less the losses.

A converter's room to rise and to fall is that of the power that it receives. Arrays are link by hour.
"""

import cvxpy as cp
import numpy as np

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.power.case import Units
from gridpipe.models.power.two_way import TwoWay
from gridpipe.models.power.units import UnitVariables


class DcLinks:
    def __init__(self, units: Units, x: UnitVariables, ways: Ints) -> None:
        self.units, self.x, links = units, x, units.links
        self._most_mw = links.max_mw.clip(0), (-links.min_mw).clip(0)
        self.flow = TwoWay.within(*self._most_mw, links.loss_fraction > 0, ways[links.from_unit], x.base)

    @staticmethod
    def rows_of(units: Units) -> Ints:
        return converters(units)

    def within_hours(self) -> list[cp.Constraint]:
        links, x, flow = self.units.links, self.x, self.flow
        kept, limits = 1 - links.loss_fraction[:, None], list(flow.limits)
        for end, inflow_mw, outflow_mw, most_mw, least_mw, lost_mw in (
            (links.to_unit, flow.forward_mw, flow.backward_mw, self._most_mw[0], links.min_mw, links.loss_mw),
            (
                links.from_unit,
                flow.backward_mw,
                flow.forward_mw,
                self._most_mw[1],
                -links.max_mw,
                0 * links.loss_mw,
            ),
        ):
            received_mw = cp.multiply(kept, inflow_mw)
            limits += [
                (received_mw - outflow_mw - lost_mw[:, None] - x.p_mw[end]) / x.base == 0,
                *x.at_most(least_mw, inflow_mw, least_mw > 0),
                *x.at_most(x.up_mw[end], kept * most_mw - received_mw, x.limited_up[end]),
                *x.at_most(x.down_mw[end], received_mw, x.limited_down[end]),
            ]
        return limits

    def across_hours(self) -> list[cp.Constraint]:
        return []

    @staticmethod
    def room_mw(units: Units, p_mw: Floats) -> tuple[Floats, Floats]:
        """How much more and less each converter can receive."""
        ends, lost_mw = converters(units), _fixed_loss_mw(units)
        received_mw = (p_mw[ends] + lost_mw).clip(0)
        return units.available_mw[ends] + lost_mw - received_mw, received_mw


def converters(units: Units) -> Ints:
    """The from ends, then the to ends."""
    return np.append(units.links.from_unit, units.links.to_unit)


def far_ends(units: Units) -> Ints:
    """Of `converters`."""
    return np.append(units.links.to_unit, units.links.from_unit)


def sent_per_received(units: Units) -> Floats:
    return np.tile(1 / (1 - units.links.loss_fraction), 2)


def idle_mw(units: Units) -> Floats:
    """What each of the `converters` gives without a flow."""
    return -_fixed_loss_mw(units)


def against_the_flow(units: Units, p_mw: Floats, noise_mw: float) -> Bools:
    """By `converters`: the sending ends of links that lose more than their flow explains, since they carry
    power both ways."""
    from_mw, to_mw = np.split(p_mw[converters(units)] + _fixed_loss_mw(units), 2)
    wasteful = from_mw + to_mw - units.links.loss_fraction[:, None] * np.minimum(from_mw, to_mw) < -noise_mw
    return np.vstack([wasteful & (from_mw <= to_mw), wasteful & (from_mw > to_mw)])


def _fixed_loss_mw(units: Units) -> Floats:
    return np.append(0 * units.links.loss_mw, units.links.loss_mw)[:, None]
