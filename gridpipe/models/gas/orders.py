"""The questions that the gas operator puts to its network, as variables and costs on the GFUs' side.

Variables are shares of a given amount, so that they stay near 1 and keep room to move where that amount is 0.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.gfus import Penalty, Schedule
from gridpipe.models.gas.limit import Limit
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.program import Square
from gridpipe.models.gfus import GfuVariables
from gridpipe.solvers.terms import Terms, total

CEILING_RANK = 0.05
"""Backing a MW of ceiling is worth this share of delivering a MW."""
SURPLUS_RANK = 10.0
"""Burning a MW that nobody asked for is this many times worse than cutting one."""


@dataclass(frozen=True)
class Order:
    gfus: GfuVariables
    terms: Terms
    squares: tuple[Square, ...] = ()

    @property
    def cost(self) -> float:
        """In the last solve, in $."""
        return float(cp.sum(self.terms.cost).value) + sum(square.value for square in self.squares)


class Offer:
    """A `Penalty` as parameters, so that one compiled model answers a whole negotiation."""

    def __init__(self, mesh: Mesh) -> None:
        shape = (len(mesh.agreement.gfus) * (1 + mesh.agreement.backs_reserves), mesh.time.hours)
        self.price, self.half_weight, self.anchor = (cp.Parameter(shape) for _ in range(3))

    def set(self, penalty: Penalty) -> None:
        self.price.value, self.anchor.value = penalty.price, penalty.anchor
        self.half_weight.value = penalty.weight / 2


def firm_load_only(mesh: Mesh) -> Order:
    """GFUs burn only what could go nowhere else."""
    capacity, share = _capacity(mesh), cp.Variable(_capacity(mesh).shape, nonneg=True)
    cost = total(SURPLUS_RANK * _dire_per_mw(mesh) * capacity, share)
    return Order(GfuVariables(cp.multiply(capacity, share), share, None), Terms(cost, [share <= 1]))


def no_load_only(mesh: Mesh, on: Bools) -> Order:
    """As many of the running units as possible get their no-load fuel. `gfus.on` says how much of it."""
    cut, output = (cp.Variable(on.shape, nonneg=True) for _ in range(2))
    no_load, capacity = on * mesh.agreement.fuel.no_load, on * _capacity(mesh)
    cost = total(mesh.dire_price * no_load / mesh.unit_kg_s, cut)
    gfus = GfuVariables(cp.multiply(capacity, output), on - cp.multiply(no_load > 0, cut), None)
    return Order(gfus, Terms(cost, [cut <= 1, output <= 1]))


def priced(mesh: Mesh, offer: Offer, on: Bools | None) -> Order:
    capacity = _capacity(mesh) if on is None else _capacity(mesh) * on
    output, headroom = (cp.Variable(capacity.shape, nonneg=True) for _ in range(2))
    backed = mesh.agreement.backs_reserves
    top = output + headroom if backed else output
    gfus = GfuVariables(
        mw=cp.multiply(capacity, output),
        on=output if on is None else cp.Constant(on.astype(float)),
        ceiling_mw=cp.multiply(capacity, top) if backed else None,
    )
    terms = Terms(cp.sum(cp.multiply(offer.price, gfus.stacked)), [top <= 1])
    return Order(gfus, terms, (Square(offer.half_weight, gfus.stacked - offer.anchor),))


def scheduled(mesh: Mesh, schedule: Schedule) -> Order:
    """The schedule, less what cannot be had, and plus what could go nowhere else."""
    cut, forced = (cp.Variable(schedule.mw.shape, nonneg=True) for _ in range(2))
    price, room = _dire_per_mw(mesh), np.maximum(_capacity(mesh) - schedule.mw, 0.0) * schedule.on
    mw, ceiling = cp.multiply(schedule.mw, 1 - cut) + cp.multiply(room, forced), None
    cost = total(price * schedule.mw, cut) + total(SURPLUS_RANK * price * room, forced)
    terms = Terms(cost, [cut <= 1, forced <= 1])
    if schedule.ceiling_mw is not None:
        lowered = cp.Variable(schedule.mw.shape, nonneg=True)
        ceiling = cp.multiply(schedule.ceiling_mw, 1 - lowered) + cp.multiply(room, forced)
        headroom = Limit(ceiling - mw, np.where(schedule.ceiling_mw > 0, 0.0, -np.inf), np.inf)
        cost = total(CEILING_RANK * price * schedule.ceiling_mw, lowered)
        terms += Terms(cost, [lowered <= 1, *headroom.constraints])
    return Order(GfuVariables(mw, cp.Constant(schedule.on.astype(float)), ceiling), terms)


def _capacity(mesh: Mesh) -> Floats:
    return np.repeat(mesh.agreement.capacity_mw, mesh.time.hours, axis=1)


def _dire_per_mw(mesh: Mesh) -> Floats:
    """The same for every unit, so that scarce gas goes where it makes the most power."""
    slope = mesh.agreement.fuel.slope(mesh.agreement.capacity_mw)
    return mesh.dire_price * slope.max(initial=0.0) / mesh.unit_kg_s
