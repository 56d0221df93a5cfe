"""A local search over the discrete choices: which way stations run, and when storages fill, draw or rest."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.newton import Outcome
from gridpipe.models.gas.solution import Modes

Solve = Callable[[Outcome, Modes], Outcome]
"""Solves the problem in hand for other modes, starting from an outcome."""

IDLE = 1e-6
MOST_TURNS = 6


def first_modes(mesh: Mesh) -> Modes:
    """Stations run forward, and a storage with a minimum rate rests."""
    backward = (mesh.case.stations.flow_max_kg_s[:, None] <= 0) & _reversible(mesh)
    fill_min, fill_max, draw_min, draw_max = _rates(mesh)
    free = (fill_min == 0) & (draw_min == 0)
    low, high = np.where(free, -fill_max, 0.0), np.where(free, draw_max, 0.0)
    return Modes(np.repeat(backward, mesh.time.hours, axis=1), low, high)


def improve(mesh: Mesh, best: Outcome, solve: Solve) -> Outcome:
    """Every change is solved exactly, and kept only if it is better."""
    for _ in range(MOST_TURNS):
        trials = (solve(best, modes) for modes in _turns(mesh, best))
        better = next((trial for trial in trials if trial.beats(best)), None)
        if better is None:
            break
        best = better
    fill_min, fill_max, draw_min, draw_max = _rates(mesh)
    if fill_min.any() or draw_min.any():
        relaxed = solve(best, replace(best.modes, draw_low=-fill_max, draw_high=draw_max))
        for threshold in (0.5, 0.0):
            if relaxed.beats(best):
                trial = _dive(mesh, relaxed, solve, threshold)
                best = trial if trial.beats(best) else best
    return best


def _turns(mesh: Mesh, outcome: Outcome) -> Iterator[Modes]:
    """Turn the idle stations that have dearer gas behind them than ahead: all together, then one by one."""
    stations, spread = mesh.case.stations, mesh.time.spread
    solution, backward = outcome.solution, outcome.modes.backward
    price = solution.price @ spread.T
    uphill = price[stations.to_node] - price[stations.from_node]
    toll = (
        stations.fuel_fraction[:, None] * price[stations.fuel_node]
        + stations.cost_per_kg[:, None] * mesh.unit_kg
    )
    gain = np.where(backward, uphill - toll, -uphill)
    idle = (np.abs(solution.station_flow) < IDLE) @ spread.T > 0
    turn = idle & (gain > 1e-3 * mesh.usual_price) & _reversible(mesh) & (stations.flow_max_kg_s[:, None] > 0)
    rows = np.flatnonzero(turn.any(axis=1))
    if len(rows):
        yield replace(outcome.modes, backward=backward ^ turn)
    for row in rows if len(rows) > 1 else ():
        yield replace(outcome.modes, backward=backward ^ (turn & (np.arange(len(turn)) == row)[:, None]))


def _dive(mesh: Mesh, outcome: Outcome, solve: Solve, threshold: float) -> Outcome:
    """Settle the hours that run below a minimum rate, a few at a time, so that others can make up.

    An hour runs at its minimum or more if it had reached `threshold` of it, and rests otherwise.
    """
    fill_min, _, draw_min, _ = _rates(mesh)
    while True:
        draw = outcome.solution.draw
        least = np.where(draw > 0, draw_min, fill_min)
        short = (np.abs(draw) > IDLE) & (np.abs(draw) < least - IDLE)
        if not short.any() or not outcome.feasible:
            everywhere = np.broadcast_to((fill_min + draw_min).any(axis=1, keepdims=True), draw.shape)
            return solve(outcome, _settled(mesh, outcome, everywhere, np.abs(draw) > IDLE))
        share = np.abs(draw) / np.where(short, least, np.inf)
        doubt = np.where(short, np.minimum(share, 1 - share) if threshold else 1 - share, np.inf)
        surest = np.argsort(doubt, axis=None, kind="stable")[: 1 + short.sum() // 3]
        chosen = np.isin(np.arange(draw.size), surest).reshape(draw.shape)
        outcome = solve(outcome, _settled(mesh, outcome, chosen, share > threshold))


def _settled(mesh: Mesh, outcome: Outcome, where: Bools, runs: Bools) -> Modes:
    """The outcome's modes, with the chosen hours held to the way that they run, or to rest."""
    fill_min, fill_max, draw_min, draw_max = _rates(mesh)
    modes, draws = outcome.modes, outcome.solution.draw > 0
    low = np.where(runs, np.where(draws, draw_min, -fill_max), np.where(fill_min > 0, 0.0, -fill_max))
    high = np.where(runs, np.where(draws, draw_max, -fill_min), np.where(draw_min > 0, 0.0, draw_max))
    return Modes(modes.backward, np.where(where, low, modes.draw_low), np.where(where, high, modes.draw_high))


def _reversible(mesh: Mesh) -> Bools:
    return (mesh.case.stations.flow_min_kg_s[:, None] < 0) & ~mesh.passive


def _rates(mesh: Mesh) -> list[Floats]:
    """The least and most that a storage fills, then the least and most that it draws, by hour."""
    storages = mesh.case.storages
    rates = storages.fill_min_kg_s, storages.fill_max_kg_s, storages.draw_min_kg_s, storages.draw_max_kg_s
    return [np.repeat(rate[:, None] / mesh.unit_kg_s, mesh.time.hours, axis=1) for rate in rates]
