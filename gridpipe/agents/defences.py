"""What an operator does to a schedule, to give less away, before it sends it in a negotiation."""

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gfus import Schedule


def disguised(schedule: Schedule, agreement: Agreement, seed: int, round_number: int) -> Schedule:
    """Noise is a function of the private seed and the round, so a resumed run sends the same again."""
    defences, shares = agreement.defences, sharing(agreement)
    if defences.leave_schedules_true:
        return schedule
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
