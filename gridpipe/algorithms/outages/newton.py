"""The optimality conditions of one AC optimal power flow at a point, and the Newton step that they call for.

The inequalities are, in order: the line ends' ratings, their angle limits, the highest and the lowest
voltages, and each supply's share above 0 and below 1. So the shares are among the slacks. They and the other
slacks are eliminated, which leaves four unknowns at each bus.

These are loops over scalars, since they are compiled. Power is in per unit, and cost in that of shedding 1
p.u.
"""

from typing import NamedTuple

import numpy as np

from gridpipe.cases.arrays import Bools, Complexes, Floats, Ints
from gridpipe.models.power import polar
from gridpipe.models.power.polar import payment
from gridpipe.solvers import ldl
from gridpipe.solvers.compiled import compiled

ANGLE, VOLTAGE, ACTIVE, REACTIVE = range(4)
"""A bus's unknowns: its angle, the logarithm of its voltage, and its two prices."""


class Network(NamedTuple):
    """What all snapshots share."""

    ends: polar.Ends
    pattern: ldl.Pattern
    place: Ints  # of each end in the pattern
    limited: Ints  # the ends whose angle has a limit
    widest: Floats  # those limits
    highest: Floats  # of the log-voltages
    lowest: Floats


class Supplies(NamedTuple):
    bus: Ints
    amount: Complexes  # what the whole of each adds there
    cost: Floats
    linked: Ints  # those that come over a DC link
    far_bus: Ints  # at its other end
    far_amount: Floats
    far_place: Ints  # of the link in the pattern


class Problem(NamedTuple):
    closed: Bools  # by end
    tightness: Floats  # by end: 1 / rating²
    shunt: Complexes
    need: Complexes
    anchored: Bools  # the reference buses, and those that are dark
    supplies: Supplies


class Point(NamedTuple):
    """Or a step."""

    x: Floats  # bus by unknown
    slack: Floats
    multiplier: Floats


class Conditions(NamedTuple):
    terms: Complexes  # end by `polar.terms`
    loading_slopes: Floats  # end by local variable
    drawn: Complexes  # by the shunts
    residual: Floats  # by bus: the gradient of the worth of what it withdraws, and the power that it lacks
    excess: Floats  # of each limit plus its slack
    gain: Floats  # of the whole of each supply


class System(NamedTuple):
    factors: Floats
    weight: Floats  # multiplier / slack
    give: Floats  # how far each supply's share moves with its gain
    convex: bool  # along the balances, as the inertia shows


@compiled
def first_rows(network: Network, supplies: Supplies) -> tuple[int, int, int, int, int]:
    """Of the angle limits, the highest and lowest voltages, the shares and what they lack to 1."""
    angles, buses = len(network.place), len(network.highest)
    tops = angles + len(network.limited)
    return angles, tops, tops + buses, tops + 2 * buses, tops + 2 * buses + len(supplies.bus)


@compiled
def conditions(network: Network, problem: Problem, point: Point) -> Conditions:
    (x, slack, _), (near, far, own, mutual), supplies = point, network.ends, problem.supplies
    angles, tops, bottoms, shares, _ = first_rows(network, supplies)
    voltage, drawn = np.empty(len(x), np.complex128), np.empty(len(x), np.complex128)
    terms, loading_slopes = np.empty((angles, 2), np.complex128), np.empty((angles, 3))
    residual, excess = np.empty(x.shape), np.empty(shares)
    for bus in range(len(x)):
        size = np.exp(x[bus, VOLTAGE])
        voltage[bus] = complex(size * np.cos(x[bus, ANGLE]), size * np.sin(x[bus, ANGLE]))
        drawn[bus] = problem.shunt[bus] * size**2
        lack = drawn[bus] + problem.need[bus]
        residual[bus, ANGLE], residual[bus, VOLTAGE] = 0.0, 2 * payment(_price(x, bus), drawn[bus])
        residual[bus, ACTIVE], residual[bus, REACTIVE] = lack.real, lack.imag
        excess[tops + bus] = x[bus, VOLTAGE] - network.highest[bus] + slack[tops + bus]
        excess[bottoms + bus] = network.lowest[bus] - x[bus, VOLTAGE] + slack[bottoms + bus]
    for end in range(angles):
        bus, other, tightness = near[end], far[end], problem.tightness[end]
        both = polar.terms(own[end], mutual[end], voltage[bus] if problem.closed[end] else 0j, voltage[other])
        power, slopes, price = both[0] + both[1], polar.slopes(*both), _price(x, bus)
        terms[end, 0], terms[end, 1] = both
        residual[bus, ACTIVE] += power.real
        residual[bus, REACTIVE] += power.imag
        _spread(
            residual,
            bus,
            other,
            payment(price, slopes[0]),
            payment(price, slopes[1]),
            payment(price, slopes[2]),
        )
        excess[end] = tightness * payment(power, power) - 1 + slack[end]
        for local in range(3):
            loading_slopes[end, local] = 2 * tightness * payment(power, slopes[local])
    for row, end in enumerate(network.limited):
        across = x[near[end], ANGLE] - x[far[end], ANGLE]
        excess[angles + row] = across - network.widest[row] + slack[angles + row]
    _take_supplies(supplies, slack[shares:], residual)
    gain = _earned(supplies, x)
    for supply in range(len(gain)):
        gain[supply] -= supplies.cost[supply]
    return Conditions(terms, loading_slopes, drawn, residual, excess, gain)


@compiled
def residual_with(network: Network, at: Conditions, weight: Floats) -> Floats:
    """The residual, plus the gradient of each limit times its weight."""
    residual, (near, far, _, _), slopes = at.residual.copy(), network.ends, at.loading_slopes
    angles, tops = len(near), len(near) + len(network.limited)
    for end in range(angles):
        each = weight[end]
        _spread(
            residual, near[end], far[end], each * slopes[end, 0], each * slopes[end, 1], each * slopes[end, 2]
        )
    for row, end in enumerate(network.limited):
        _spread(residual, near[end], far[end], weight[angles + row], 0.0, 0.0)
    for bus in range(len(residual)):
        residual[bus, VOLTAGE] += weight[tops + bus] - weight[tops + len(residual) + bus]
    return residual


@compiled
def system(
    network: Network, problem: Problem, point: Point, at: Conditions, damping: float, regularisation: float
) -> System:
    """`[[W, Jᵀ], [J, −D]]`, factorised."""
    (x, slack, multiplier), (near, far, _, _), supplies = point, network.ends, problem.supplies
    angles, tops, bottoms, shares, rests = first_rows(network, supplies)
    weight, give = np.empty(len(slack)), np.empty(rests - shares)
    matrix = np.zeros((len(network.pattern.row), 4, 4))
    for row in range(len(slack)):
        weight[row] = multiplier[row] / slack[row]
    for row, end in enumerate(network.limited):
        _add_hessian(
            matrix, near[end], far[end], network.place[end], (weight[angles + row], 0.0, 0.0, 0.0, 0.0, 0.0)
        )
    for end in range(angles):
        own, mutual, pull = at.terms[end, 0], at.terms[end, 1], 2 * problem.tightness[end] * multiplier[end]
        slopes = polar.slopes(own, mutual)
        bends = polar.curvature(own, mutual, _price(x, near[end]) + pull * (own + mutual))
        loading = at.loading_slopes[end, 0], at.loading_slopes[end, 1], at.loading_slopes[end, 2]
        bends = _plus_outer(bends, weight[end], *loading)
        bends = _plus_outer(bends, pull, slopes[0].real, slopes[1].real, slopes[2].real)
        bends = _plus_outer(bends, pull, slopes[0].imag, slopes[1].imag, slopes[2].imag)
        _add_hessian(matrix, near[end], far[end], network.place[end], bends)
        _add_slopes(matrix, near[end], network.place[end], slopes)
    for bus in range(len(x)):
        limiting = weight[tops + bus] + weight[bottoms + bus]
        matrix[bus, ANGLE, ANGLE] += damping + problem.anchored[bus]
        matrix[bus, VOLTAGE, VOLTAGE] += damping + 4 * payment(_price(x, bus), at.drawn[bus]) + limiting
        matrix[bus, ACTIVE, VOLTAGE] += 2 * at.drawn[bus].real
        matrix[bus, REACTIVE, VOLTAGE] += 2 * at.drawn[bus].imag
        matrix[bus, ACTIVE, ACTIVE] = matrix[bus, REACTIVE, REACTIVE] = -regularisation
    for supply in range(len(give)):
        give[supply] = 1 / (weight[shares + supply] + weight[rests + supply])
    for supply, bus in enumerate(supplies.bus):
        p, q = supplies.amount[supply].real, supplies.amount[supply].imag
        matrix[bus, ACTIVE, ACTIVE] -= give[supply] * p * p
        matrix[bus, REACTIVE, ACTIVE] -= give[supply] * p * q
        matrix[bus, REACTIVE, REACTIVE] -= give[supply] * q * q
    for link, supply in enumerate(supplies.linked):
        sent = give[supply] * supplies.far_amount[link]
        matrix[supplies.far_bus[link], ACTIVE, ACTIVE] -= sent * supplies.far_amount[link]
        ldl.add(matrix, supplies.far_place[link], ACTIVE, ACTIVE, -sent * supplies.amount[supply].real)
    factors, negative = ldl.factorise(network.pattern, matrix)
    return System(factors, weight, give, negative <= 2 * len(x))


@compiled
def step(
    network: Network, supplies: Supplies, point: Point, at: Conditions, newton: System, target: Floats
) -> Point:
    """Toward the point at which each slack times its multiplier is the target."""
    weight, give, (_, _, _, shares, rests) = newton.weight, newton.give, first_rows(network, supplies)
    push, slack, force = np.empty(len(target)), np.empty(len(target)), np.empty(shares)
    for row in range(len(push)):
        push[row] = target[row] / point.slack[row]
    for row in range(shares):
        force[row] = push[row] + weight[row] * at.excess[row]
    for supply in range(len(give)):
        slack[shares + supply] = give[supply] * (
            at.gain[supply] + push[shares + supply] - push[rests + supply]
        )
    x = residual_with(network, at, force)
    _take_supplies(supplies, slack[shares:], x)
    for bus in range(len(x)):
        for unknown in range(4):
            x[bus, unknown] *= -1
    ldl.solve(network.pattern, newton.factors, x)
    _follow_limits(network, at, x, slack)
    for supply, earned in enumerate(_earned(supplies, x)):
        slack[shares + supply] += give[supply] * earned
        slack[rests + supply] = -slack[shares + supply]
    for row in range(len(push)):
        push[row] -= point.multiplier[row] + weight[row] * slack[row]
    return Point(x, slack, push)


@compiled
def _follow_limits(network: Network, at: Conditions, x: Floats, slack: Floats) -> None:
    """Fill in the steps of the limits' slacks, for this step of the unknowns."""
    (near, far, _, _), slopes = network.ends, at.loading_slopes
    angles, tops = len(near), len(near) + len(network.limited)
    for end in range(angles):
        across, own, other = local(x, near[end], far[end])
        slack[end] = -at.excess[end] - slopes[end, 0] * across - slopes[end, 1] * own - slopes[end, 2] * other
    for row, end in enumerate(network.limited):
        slack[angles + row] = -at.excess[angles + row] - x[near[end], ANGLE] + x[far[end], ANGLE]
    for bus in range(len(x)):
        slack[tops + bus] = -at.excess[tops + bus] - x[bus, VOLTAGE]
        slack[tops + len(x) + bus] = -at.excess[tops + len(x) + bus] + x[bus, VOLTAGE]


@compiled
def local(x: Floats, near: int, far: int) -> tuple[float, float, float]:
    """An end's local variables."""
    return x[near, ANGLE] - x[far, ANGLE], x[near, VOLTAGE], x[far, VOLTAGE]


@compiled
def _spread(gradient: Floats, near: int, far: int, across: float, own: float, other: float) -> None:
    """From an end's local variables to its buses."""
    gradient[near, ANGLE] += across
    gradient[far, ANGLE] -= across
    gradient[near, VOLTAGE] += own
    gradient[far, VOLTAGE] += other


@compiled
def _plus_outer(bends: polar.Bends, weight: float, a: float, n: float, f: float) -> polar.Bends:
    aa, an, af, nn, nf, ff = bends
    wa, wn = weight * a, weight * n
    return aa + wa * a, an + wa * n, af + wa * f, nn + wn * n, nf + wn * f, ff + weight * f * f


@compiled
def _add_hessian(matrix: Floats, near: int, far: int, place: int, bends: polar.Bends) -> None:
    """Of one end: `a` is the angle across it, and `n` and `f` are the near and the far voltage."""
    aa, an, af, nn, nf, ff = bends
    matrix[near, ANGLE, ANGLE] += aa
    matrix[near, VOLTAGE, VOLTAGE] += nn
    matrix[far, ANGLE, ANGLE] += aa
    matrix[far, VOLTAGE, ANGLE] -= af
    matrix[far, VOLTAGE, VOLTAGE] += ff
    ldl.add(matrix, place, ANGLE, ANGLE, -aa)
    ldl.add(matrix, place, ANGLE, VOLTAGE, af)
    matrix[near, VOLTAGE, ANGLE] += an
    ldl.add(matrix, place, VOLTAGE, ANGLE, -an)
    ldl.add(matrix, place, VOLTAGE, VOLTAGE, nf)


@compiled
def _add_slopes(matrix: Floats, near: int, place: int, slopes: tuple[complex, complex, complex]) -> None:
    a, n, f = slopes
    for row, across, own, other in ((ACTIVE, a.real, n.real, f.real), (REACTIVE, a.imag, n.imag, f.imag)):
        matrix[near, row, ANGLE] += across
        matrix[near, row, VOLTAGE] += own
        ldl.add(matrix, place, row, ANGLE, -across)
        ldl.add(matrix, place, row, VOLTAGE, other)


@compiled
def _take_supplies(supplies: Supplies, share: Floats, residual: Floats) -> None:
    for supply, bus in enumerate(supplies.bus):
        residual[bus, ACTIVE] -= share[supply] * supplies.amount[supply].real
        residual[bus, REACTIVE] -= share[supply] * supplies.amount[supply].imag
    for link, supply in enumerate(supplies.linked):
        residual[supplies.far_bus[link], ACTIVE] -= share[supply] * supplies.far_amount[link]


@compiled
def _earned(supplies: Supplies, x: Floats) -> Floats:
    """By the whole of each."""
    earned = np.empty(len(supplies.bus))
    for supply, bus in enumerate(supplies.bus):
        earned[supply] = payment(_price(x, bus), supplies.amount[supply])
    for link, supply in enumerate(supplies.linked):
        earned[supply] += x[supplies.far_bus[link], ACTIVE] * supplies.far_amount[link]
    return earned


@compiled
def _price(x: Floats, bus: int) -> complex:
    return complex(x[bus, ACTIVE], x[bus, REACTIVE])
