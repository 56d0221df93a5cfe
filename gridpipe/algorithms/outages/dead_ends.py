"""Cuts for hours whose imbalance is only a local optimum.

Its prices can say that no schedule at all would end it, as when every unit that they ask to fall has already
tripped. Nothing would then lead the plan out, and the cut would never be seen to be too high.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridpipe.algorithms.outages.pool import Duals
from gridpipe.algorithms.outages.redispatch import BALANCED_PU, Responses
from gridpipe.algorithms.outages.scoring import Scorer
from gridpipe.cases.arrays import Complexes, Floats
from gridpipe.cases.power.outages import Contingency
from gridpipe.models.outages.recourse import Recourse
from gridpipe.models.power.polar import payment


def without_dead_ends(
    duals: Duals,
    responses: Responses,
    recourse: Recourse,
    scorer: Scorer,
    outages: Sequence[Contingency],
    tolerance: float,
) -> Duals:
    """A cut of the score that stays above the tolerance under the best schedule imaginable is wrong. In its
    place comes one that falls to 0 where the units can reach the state which that schedule has."""
    hour, columns = responses.hour, np.arange(len(responses.hour))
    noise_mva = BALANCED_PU * scorer.case.base_mva
    lacking = ~responses.found | (abs(responses.imbalance_mva).max(axis=0) > noise_mva)
    (dead,) = np.nonzero(lacking & (duals.values(scorer.best_recourse)[hour, columns] > tolerance))
    if not len(dead):
        return duals
    best = scorer.at_best([(outages[duals.owner[each]], int(hour[each])) for each in dead])
    away_mva = _beyond_reach(best.output_mva, recourse.after(best.damage))
    # The old prices still tell which units matter.
    old = duals.price[:, dead]
    price = abs(old.real) * np.sign(away_mva.real) + 1j * abs(old.imag) * np.sign(away_mva.imag)
    distance = payment(price, away_mva).sum(axis=0)
    leads_out = best.found & (distance > tolerance)
    dead, score = dead[leads_out], duals.values(recourse)[hour, columns][dead[leads_out]]
    prices, constant = duals.price.copy(), duals.constant.copy()
    prices[:, dead] = price[:, leads_out] * score / distance[leads_out]
    constant[:, dead] = -np.inf
    constant[hour[dead], dead] = score + recourse.earnings(prices.T[dead])[np.arange(len(dead)), hour[dead]]
    return replace(duals, price=prices, constant=constant)


def _beyond_reach(output_mva: Complexes, recourse: Recourse) -> Complexes:
    moves = recourse.leeway.direction[..., None] * recourse.room_mw

    def beyond(wanted: Floats, each: Floats) -> Floats:
        return np.asarray(wanted - wanted.clip(each.clip(max=0).sum(axis=0), each.clip(0).sum(axis=0)))

    change = output_mva - recourse.start_mva
    return beyond(change.real, moves.real) + 1j * beyond(change.imag, moves.imag)
