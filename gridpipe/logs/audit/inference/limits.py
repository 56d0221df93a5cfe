"""The figures at which an operator's schedules stand still. Each is likely to be one of its private limits.

A best schedule often lies at a corner: the GFUs serve the whole load, or all that a line cannot bring, or
burn all that the cheap wells give. The final schedule can stand at any such corner. In the rounds a corner
shows as a total that comes up more than once, or in the first target above 0, which no penalty
draws off it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.gfus import Schedule
from gridpipe.logs.audit.inference.guessing import same_point
from gridpipe.logs.audit.inference.replay import Exchange, Transcript


@dataclass(frozen=True)
class Stands:
    """Totals of some GFUs, by sighting and hour. They are NaN where nothing stood."""

    gfus: Bools
    total: Floats  # in MW for power's schedules, and in kg/s for gas's
    within: Floats  # what rounding leaves open
    final: Bools  # by sighting


def infer_limits(heard: Transcript, sender: str) -> list[Stands]:
    """For each GFU, each delivery point, and all GFUs together."""
    count = len(heard.agreement.gfus)
    groups = np.unique(np.vstack([np.eye(count), same_point(heard.agreement), np.ones(count)]), axis=0) > 0
    seen = [(each, *figures) for each in heard.exchanges for figures in _figures(heard, each, sender)]
    final = np.array([each is heard.exchanges[-1] and each.phase == "final" for each, _, _ in seen])
    opening = next((each for each in heard.exchanges[:2] if each.target.mw.any()), None)
    first = np.array([each is opening and sender == "power" for each, _, _ in seen])
    number = np.array([each.number for each, _, _ in seen]).repeat(heard.agreement.hours)
    found = []
    for gfus in groups:
        total, within = np.array([figures for _, *figures in seen])[:, :, gfus].sum(axis=2).swapaxes(0, 1)
        stands = (final | first)[:, None] | _recurs(total.ravel(), within.ravel(), number).reshape(
            total.shape
        )
        found.append(Stands(gfus, np.where(stands & (total > 0), total, np.nan), within, final))
    return found


def _figures(heard: Transcript, each: Exchange, sender: str) -> Iterator[tuple[Floats, Floats]]:
    """Outputs and ceilings, each with how far off it may be."""
    agreement, fuel = heard.agreement, heard.agreement.fuel
    schedule: Schedule = each.target if sender == "power" else each.response
    within_mw = (each.target_step_mw if sender == "power" else each.response_step_mw) / 2
    within_mw = within_mw + agreement.defences.blur_mw / 2 * (each.phase != "final")
    for mw in (schedule.mw, *([] if schedule.ceiling_mw is None else [schedule.ceiling_mw])):
        on = mw / agreement.capacity_mw if each.phase == "relaxed" else schedule.on
        yield (mw, within_mw) if sender == "power" else (fuel.kg_s(mw, on), fuel.slope(mw) * within_mw)


def _recurs(total: Floats, within: Floats, number: np.ndarray) -> Bools:
    """Whether another round has the same figure."""
    order, recurs = np.argsort(total, kind="stable"), np.zeros(len(total), dtype=bool)
    apart = np.diff(total[order]) - within[order[1:]] - within[order[:-1]] - 1e-5 * total[order[1:]]
    kind = np.append(0, np.cumsum(apart > 0))
    rounds = np.unique([kind, number[order]], axis=1)[0]
    recurs[order] = np.bincount(rounds)[kind] > 1
    return recurs
