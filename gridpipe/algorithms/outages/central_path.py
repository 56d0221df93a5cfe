"""One attempt of the interior-point method: Mehrotra's predictor and corrector, from a start to the
optimum."""

import numpy as np

from gridpipe.algorithms.outages import newton
from gridpipe.algorithms.outages.newton import (
    ACTIVE,
    ANGLE,
    REACTIVE,
    VOLTAGE,
    Conditions,
    Network,
    Point,
    Problem,
    Supplies,
    System,
)
from gridpipe.algorithms.tuning import Attempt, Convergence
from gridpipe.cases.arrays import Complexes, Floats
from gridpipe.solvers.compiled import compiled, kernel


@compiled
def _start(network: Network, problem: Problem, guess: Complexes, barrier: float) -> Point:
    """At the first price no supply pays, so that all can start near 0."""
    supplies, (near, far, _, _) = problem.supplies, network.ends
    angles, tops, bottoms, shares, rests = newton.first_rows(network, supplies)
    x, slack, price = np.zeros((len(guess), 4)), np.full(2 * rests - shares, 0.5), 0.0
    for supply, cost in enumerate(supplies.cost):
        if cost < 0:
            price = max(price, 1.2 * cost / supplies.amount[supply].real)
    for supply, cost in enumerate(supplies.cost):
        slack[shares + supply] = 1 / (2 + abs(cost - price * supplies.amount[supply].real) / barrier)
        slack[rests + supply] = 1 - slack[shares + supply]
    for bus in range(len(x)):
        x[bus, ANGLE], x[bus, VOLTAGE], x[bus, ACTIVE] = guess[bus].imag, guess[bus].real, price
        slack[tops + bus] = max(network.highest[bus] - x[bus, VOLTAGE], 0.01)
        slack[bottoms + bus] = max(x[bus, VOLTAGE] - network.lowest[bus], 0.01)
    for row, end in enumerate(network.limited):
        slack[angles + row] = max(network.widest[row] - x[near[end], ANGLE] + x[far[end], ANGLE], 0.01)
    multiplier = np.empty(len(slack))
    for row in range(len(slack)):
        multiplier[row] = barrier / slack[row]
    return Point(x, slack, multiplier)


@compiled
def _infeasibility(at: Conditions) -> float:
    squared = 0.0
    for bus in range(len(at.residual)):
        squared = max(squared, at.residual[bus, ACTIVE] ** 2 + at.residual[bus, REACTIVE] ** 2)
    for excess in at.excess:
        squared = max(squared, excess**2)
    return np.sqrt(squared)


@compiled
def _dual_error(network: Network, point: Point, at: Conditions, reach: float) -> float:
    """What the errors in the prices and multipliers could be worth."""
    gradient, shares, error = newton.residual_with(network, at, point.multiplier), len(at.excess), 0.0
    for bus in range(len(gradient)):
        error += reach * (abs(gradient[bus, ANGLE]) + abs(gradient[bus, VOLTAGE]))
    for supply, gain in enumerate(at.gain):
        net = point.multiplier[shares + supply] - point.multiplier[shares + len(at.gain) + supply]
        error = max(error, abs(gain + net))
    return error


@compiled
def _length(value: Floats, change: Floats, share: float) -> float:
    """The step that takes these this share of the way to 0, or else the whole."""
    length = 1 / share
    for row in range(len(value)):
        if value[row] + length * change[row] < 0:
            length = -value[row] / change[row]
    return share * length


@compiled
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for row in range(len(one)):
        total += one[row] * other[row]
    return total


@compiled
def _advance(point: Point, step: Point, primal: float, dual: float) -> None:
    for bus in range(len(point.x)):
        for unknown, length in enumerate((primal, primal, dual, dual)):
            point.x[bus, unknown] += length * step.x[bus, unknown]
    for row in range(len(point.slack)):
        point.slack[row] += primal * step.slack[row]
        point.multiplier[row] += dual * step.multiplier[row]


@compiled
def _longest_move(network: Network, step: Point) -> float:
    longest = 1e-9
    for end, bus in enumerate(network.ends.near):
        across, own, _ = newton.local(step.x, bus, network.ends.far[end])
        longest = max(longest, max(abs(across), abs(own)))
    return longest


@compiled
def _mehrotra(
    network: Network,
    supplies: Supplies,
    point: Point,
    at: Conditions,
    system: System,
    attempt: Attempt,
    least_gap: float,
) -> Point:
    """The predictor shows how far the barrier can fall, and what the corrector must make up for."""
    _, slack, multiplier = point
    target, gap, left = np.zeros(len(slack)), _dot(slack, multiplier), 0.0
    step = newton.step(network, supplies, point, at, system, target)
    primal, dual = _length(slack, step.slack, 1.0), _length(multiplier, step.multiplier, 1.0)
    for row in range(len(slack)):
        left += (slack[row] + primal * step.slack[row]) * (multiplier[row] + dual * step.multiplier[row])
    centring = min(max((left / gap) ** 2, attempt.least_centring), 0.9)
    barrier = max(centring * gap, least_gap) / len(slack)
    for row in range(len(slack)):
        target[row] = barrier - primal * dual * step.slack[row] * step.multiplier[row]
    return newton.step(network, supplies, point, at, system, target)


@kernel
def followed(
    network: Network,
    problem: Problem,
    guess: Complexes,
    attempt: Attempt,
    rules: Convergence,
    last_barrier: float,
) -> tuple[bool, Floats, Floats, Floats]:
    """From a guess at the voltages' logarithms. Returns whether it converged, and the last point."""
    point, supplies = _start(network, problem, guess, attempt.barrier), problem.supplies
    x, slack, multiplier = point
    shares, never_pays = newton.first_rows(network, supplies)[3], True
    for cost in supplies.cost:
        never_pays &= cost >= 0
    damping, settling = 0.0, 0  # the steps in a row at which the barrier was low enough
    for steps in range(attempt.iterations):
        at = newton.conditions(network, problem, point)
        gap, objective = _dot(slack, multiplier), _dot(supplies.cost, slack[shares:])
        if not np.isfinite(gap):
            break
        costless = never_pays and objective < rules.gap
        enough = rules.gap + rules.relative_gap * abs(objective) + 5 * last_barrier * len(slack)
        settling = min(settling + 1, rules.settling_steps) if costless or gap < enough else 0
        if settling and _infeasibility(at) < rules.mismatch_pu:
            good_as_it_is = costless or settling == rules.settling_steps
            if good_as_it_is or _dual_error(network, point, at, rules.reach) < enough:
                return True, x, slack, multiplier

        # Where power is free nothing curves the problem, and undamped steps would wander.
        damped = damping + rules.least_damping + rules.barrier_damping * gap / len(slack)
        damped += rules.settling_damping * 10.0**settling if settling else 0.0
        system = newton.system(network, problem, point, at, damped, attempt.regularisation)
        if not system.convex:  # the step might lead to a maximum
            damping = rules.damping_growth * damped
            continue
        step = _mehrotra(network, supplies, point, at, system, attempt, enough / 5)
        most = rules.longest_step / _longest_move(network, step)
        primal = min(_length(slack, step.slack, attempt.to_boundary), most)
        _advance(point, step, primal, min(_length(multiplier, step.multiplier, attempt.to_boundary), most))
        if primal < rules.short_step:  # it was barely convex, so the step went far astray
            damping *= rules.damping_growth
        elif steps < attempt.patience:
            damping /= rules.damping_decay
    return False, x, slack, multiplier
