"""When a storage with a minimum rate fills, draws or rests, found by diving from the relaxation."""

from dataclasses import replace

import numpy as np

from gridpipe.algorithms.gas.newton import Attempt, Newton
from gridpipe.algorithms.gas.tuning import TUNING
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.solution import Modes


def resting(mesh: Mesh) -> tuple[Floats, Floats]:
    """The least and most that each storage draws, if those with a minimum rate rest."""
    fill_min, fill_max, draw_min, draw_max = _rates(mesh)
    free = (fill_min == 0) & (draw_min == 0)
    return np.where(free, -fill_max, 0.0), np.where(free, draw_max, 0.0)


def schedule_storage(newton: Newton, best: Attempt) -> Attempt:
    fill_min, fill_max, draw_min, draw_max = _rates(newton.mesh)
    if fill_min.any() or draw_min.any():
        relaxed = newton.converge(best.point, replace(best.modes, draw_low=-fill_max, draw_high=draw_max))
        for threshold in TUNING.storage_thresholds:
            if relaxed.beats(best):
                trial = _dive(newton, relaxed, threshold)
                best = trial if trial.beats(best) else best
    return best


def _dive(newton: Newton, attempt: Attempt, threshold: float) -> Attempt:
    """Settle the hours that run below a minimum rate, a third at a time, so that others can make up.

    An hour runs at its minimum or more if it had reached `threshold` of it, and rests otherwise.
    """
    mesh = newton.mesh
    fill_min, _, draw_min, _ = _rates(mesh)
    while True:
        draw = attempt.solution.hourly_draw
        least, runs = np.where(draw > 0, draw_min, fill_min), np.abs(draw) > TUNING.idle
        short = runs & (np.abs(draw) < least - TUNING.idle)
        if not short.any() or not attempt.feasible:
            everywhere = np.broadcast_to((fill_min + draw_min).any(axis=1, keepdims=True), draw.shape)
            return newton.converge(attempt.point, _settled(mesh, attempt, everywhere, runs))
        share = np.abs(draw) / np.where(short, least, np.inf)
        doubt = np.where(short, np.minimum(share, 1 - share) if threshold else 1 - share, np.inf)
        surest = np.argsort(doubt, axis=None, kind="stable")[: 1 + short.sum() // 3]
        chosen = np.isin(np.arange(draw.size), surest).reshape(draw.shape)
        attempt = newton.converge(attempt.point, _settled(mesh, attempt, chosen, share > threshold))


def _settled(mesh: Mesh, attempt: Attempt, where: Bools, runs: Bools) -> Modes:
    """The attempt's modes, with the chosen hours held to the way that they run, or to rest."""
    fill_min, fill_max, draw_min, draw_max = _rates(mesh)
    modes, draws = attempt.modes, attempt.solution.hourly_draw > 0
    low = np.where(runs, np.where(draws, draw_min, -fill_max), np.where(fill_min > 0, 0.0, -fill_max))
    high = np.where(runs, np.where(draws, draw_max, -fill_min), np.where(draw_min > 0, 0.0, draw_max))
    return Modes(modes.station, np.where(where, low, modes.draw_low), np.where(where, high, modes.draw_high))


def _rates(mesh: Mesh) -> list[Floats]:
    """The least and most that a storage fills, then the least and most that it draws, by hour."""
    storages = mesh.case.storages
    rates = storages.fill_min_kg_s, storages.fill_max_kg_s, storages.draw_min_kg_s, storages.draw_max_kg_s
    return [np.repeat(rate[:, None] / mesh.unit_kg_s, mesh.time.hours, axis=1) for rate in rates]
