"""The questions that the gas operator puts to its network, as variables and costs on the GFUs' side.

Variables are shares of a given amount, so that they stay near 1 and keep room to move where that amount is 0.
"""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from gridpipe.algorithms.gas.tuning import TUNING
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.gfus import Penalty, Schedule
from gridpipe.models.gas.limit import Limit
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.solution import GasSolution
from gridpipe.models.gfus import GfuVariables
from gridpipe.solvers.quadratic import Square
from gridpipe.solvers.terms import Terms, total


@dataclass(frozen=True)
class Order:
    gfus: GfuVariables
    terms: Terms
    wanted: Callable[[], Schedule]  # what the GFUs would take if gas were plentiful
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


def around(mesh: Mesh, solution: GasSolution) -> Penalty:
    """The GFUs' demand near a joint solution: they value fuel at its prices, and more as they get less."""
    agreement, time = mesh.agreement, mesh.time
    at_gfus = solution.price[mesh.case.gfu_node] / mesh.unit_kg_s
    price, anchor = agreement.fuel.slope(solution.mw) * (at_gfus @ time.spread.T), solution.mw
    usual = np.abs(price) + mesh.usual_price * agreement.fuel.linear / mesh.unit_kg_s
    weight = TUNING.joint_elasticity * usual / agreement.capacity_mw
    if agreement.backs_reserves:
        of_headroom = agreement.fuel.slope(solution.ceiling_mw) * (at_gfus @ time.called.T)
        price = np.vstack([price, of_headroom])
        anchor = np.vstack([anchor, solution.ceiling_mw - anchor])
        weight = np.vstack([weight, weight])
    return Penalty(-price, weight, anchor)


def dire_price(mesh: Mesh) -> float:
    """Of a unit of gas that must be delivered if it can be, in $."""
    unserved = mesh.case.unserved_cost_per_kg * mesh.unit_kg
    return max(TUNING.dire_over_usual * mesh.usual_price, TUNING.dire_over_top * mesh.top_price, unserved)


def firm_load_only(mesh: Mesh, *, may_burn: bool = True) -> Order:
    """GFUs burn only what could go nowhere else."""
    capacity, share = _capacity(mesh), cp.Variable(_capacity(mesh).shape, nonneg=True)
    cost = total(TUNING.surplus_rank * _dire_per_mw(mesh) * capacity, share)
    gfus = GfuVariables(cp.multiply(may_burn * capacity, share), may_burn * share, None)
    return Order(gfus, Terms(cost, [share <= 1]), lambda: Schedule(0 * capacity, capacity < 0))


def no_load_only(mesh: Mesh, on: Bools) -> Order:
    """As many of the running units as possible get their no-load fuel. `gfus.on` says how much of it."""
    cut, output = (cp.Variable(on.shape, nonneg=True) for _ in range(2))
    no_load, capacity = on * mesh.agreement.fuel.no_load, on * _capacity(mesh)
    cost = total(dire_price(mesh) * no_load / mesh.unit_kg_s, cut)
    gfus = GfuVariables(cp.multiply(capacity, output), on - cp.multiply(no_load > 0, cut), None)
    return Order(gfus, Terms(cost, [cut <= 1, output <= 1]), lambda: Schedule(0 * capacity, on))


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

    def wanted() -> Schedule:
        rows = len(capacity)
        price = offer.price.value[:rows] + mesh.usual_price * mesh.agreement.fuel.linear / mesh.unit_kg_s
        best_mw = offer.anchor.value[:rows] - price / np.maximum(2 * offer.half_weight.value[:rows], 1e-12)
        mw = np.clip(best_mw, 0.0, capacity)
        ceiling = np.clip(mw + offer.anchor.value[rows:], mw, capacity) if backed else None
        return Schedule(mw, mw > 0 if on is None else on, ceiling)

    span = np.tile(mesh.agreement.capacity_mw, (1 + backed, 1))
    return Order(gfus, terms, wanted, (Square(offer.half_weight, gfus.stacked - offer.anchor, span),))


def scheduled(mesh: Mesh, schedule: Schedule, rank: float = 1.0) -> Order:
    """The schedule, less what cannot be had, and plus what could go nowhere else.

    A cut costs `rank` times the dire price.
    """
    cut, forced = (cp.Variable(schedule.mw.shape, nonneg=True) for _ in range(2))
    price = rank * _dire_per_mw(mesh)
    room = np.maximum(_capacity(mesh) - schedule.mw, 0.0) * schedule.on
    mw, ceiling = cp.multiply(schedule.mw, 1 - cut) + cp.multiply(room, forced), None
    cost = total(price * schedule.mw, cut) + total(TUNING.surplus_rank * price * room, forced)
    terms = Terms(cost, [cut <= 1, forced <= 1])
    if schedule.ceiling_mw is not None:
        lowered = cp.Variable(schedule.mw.shape, nonneg=True)
        ceiling = cp.multiply(schedule.ceiling_mw, 1 - lowered) + cp.multiply(room, forced)
        headroom = Limit(ceiling - mw, np.where(schedule.ceiling_mw > 0, 0.0, -np.inf), np.inf)
        cost = total(TUNING.ceiling_rank * price * schedule.ceiling_mw, lowered)
        terms += Terms(cost, [lowered <= 1, *headroom.constraints])
    return Order(GfuVariables(mw, cp.Constant(schedule.on.astype(float)), ceiling), terms, lambda: schedule)


def confirmed(mesh: Mesh, schedule: Schedule) -> Order:
    """A schedule that was delivered. It gives way only by the noise that its delivery may have had."""
    cut = cp.Variable(schedule.mw.shape, nonneg=True)
    noise_mw = np.minimum(2 * fuel_noise_mw(mesh, schedule), schedule.mw)
    less_mw = cp.multiply(noise_mw, cut)
    ceiling = None if schedule.ceiling_mw is None else schedule.ceiling_mw - less_mw
    gfus = GfuVariables(schedule.mw - less_mw, cp.Constant(schedule.on.astype(float)), ceiling)
    return Order(gfus, Terms(total(_dire_per_mw(mesh) * noise_mw, cut), [cut <= 1]), lambda: schedule)


def fuel_noise_mw(mesh: Mesh, schedule: Schedule) -> Floats:
    return TUNING.fuel_noise * mesh.unit_kg_s / mesh.agreement.fuel.slope(schedule.mw)


def _capacity(mesh: Mesh) -> Floats:
    return np.repeat(mesh.agreement.capacity_mw, mesh.time.hours, axis=1)


def _dire_per_mw(mesh: Mesh) -> Floats:
    """The same for every unit, so that scarce gas goes where it makes the most power."""
    slope = mesh.agreement.fuel.slope(mesh.agreement.capacity_mw)
    return dire_price(mesh) * slope.max(initial=0.0) / mesh.unit_kg_s
