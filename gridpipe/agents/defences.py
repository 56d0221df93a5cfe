"""What an operator does to a schedule, to give less away, before it sends it in a negotiation."""

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gfus import Schedule, stacked

NOISE = 0.05
"""A solver's error, as a share of the finest step."""


def disguised(
    schedule: Schedule,
    other: Schedule | None,
    agreement: Agreement,
    seed: int,
    round_number: int,
    *,
    down: bool = False,
) -> Schedule:
    """`other` is the last one heard. Noise is a function of the private seed and the round, so a resumed run
    sends the same again."""
    if not agreement.defences.leave_schedules_true:
        return rounded(_blurred(schedule, agreement, seed, round_number), agreement)
    apart_mw = abs(stacked(schedule) - (stacked(other) if other else 0.0))
    return rounded(schedule, agreement, apart_mw, down=down)


def rounded(
    schedule: Schedule, agreement: Agreement, apart_mw: Floats | float = 0.0, *, down: bool = False
) -> Schedule:
    """To `Agreement.step_mw`. With `down` the finest figures never rise, so that gas can deliver them."""
    x, step_mw, gfus = stacked(schedule), agreement.step_mw(apart_mw), len(schedule.mw)
    nudge = np.where(down & (step_mw == agreement.finest_mw), NOISE, 0.5)
    sent = (step_mw * np.floor(x / step_mw + nudge)).clip(0).round(12)

    def within(mw: Floats, true_mw: Floats) -> Floats:
        """A GFU's capacity is public."""
        is_full = true_mw >= agreement.capacity_mw - NOISE * agreement.finest_mw
        return np.where(is_full, agreement.capacity_mw, np.minimum(mw, agreement.capacity_mw))

    mw = within(sent[:gfus], schedule.mw)
    if schedule.ceiling_mw is None:
        return Schedule(mw, schedule.on)
    return Schedule(mw, schedule.on, within((mw + sent[gfus:]).round(12), schedule.ceiling_mw))


def _blurred(schedule: Schedule, agreement: Agreement, seed: int, round_number: int) -> Schedule:
    defences, shares = agreement.defences, sharing(agreement)
    random = np.random.default_rng([seed, round_number])

    def blurred(mw: Floats) -> Floats:
        mw = shares @ mw + random.normal(0.0, defences.noise_mw, mw.shape)
        if defences.rounding_mw:
            mw = defences.rounding_mw * np.round(mw / defences.rounding_mw)
        return np.clip(mw, 0.0, agreement.capacity_mw)

    on = shares @ schedule.on > 0
    mw = blurred(schedule.mw)
    return Schedule(
        mw, on, None if schedule.ceiling_mw is None else np.maximum(blurred(schedule.ceiling_mw), mw)
    )


def sharing(agreement: Agreement) -> Floats:
    """The matrix that gives each GFU its share, by capacity, of its delivery point's total."""
    if not agreement.defences.sum_per_delivery_point:
        return np.eye(len(agreement.gfus))
    points = [gfu.delivery_point or (gfu.name,) for gfu in agreement.gfus]
    together = np.array([[mine == theirs for theirs in points] for mine in points]).reshape(len(points), -1)
    return together * agreement.capacity_mw / (together @ agreement.capacity_mw)
