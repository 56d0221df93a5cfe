"""Schedules on a link. One with ceilings travels as two messages in a row."""

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gfus import FuelNeed, Schedule
from gridpipe.transport.link import Link
from gridpipe.transport.messages import GfuSchedule, Phase


def send_schedule(
    link: Link, agreement: Agreement, phase: Phase, schedule: Schedule, counters: tuple[int, int]
) -> None:
    """`counters` are the outage iteration and the round."""
    link.send(GfuSchedule(phase, agreement.gfu_names, schedule.mw, schedule.on, *counters))
    if schedule.ceiling_mw is not None:
        link.send(
            GfuSchedule(Phase.RESERVE, agreement.gfu_names, schedule.ceiling_mw, schedule.on, *counters)
        )


def finish_schedule(link: Link, agreement: Agreement, first: GfuSchedule) -> Schedule:
    """The schedule that a message begins, with its ceilings if the agreement says that they follow."""
    ceiling_mw = link.receive(GfuSchedule, Phase.RESERVE).mw if agreement.backs_reserves else None
    return Schedule(first.mw, first.on, ceiling_mw)


def fuel_need_message(agreement: Agreement, need: FuelNeed, counters: tuple[int, int]) -> GfuSchedule:
    """The question for gas outages: the minimums, and below them the needs."""
    mw = np.vstack([need.minimum_mw, need.needed_mw])
    return GfuSchedule(Phase.OUTAGES, agreement.gfu_names * 2, mw, mw > 0, *counters)


def fuel_need(agreement: Agreement, message: GfuSchedule) -> FuelNeed:
    return FuelNeed(*message.mw.reshape(2, len(agreement.gfus), agreement.hours))


def gas_outage_message(agreement: Agreement, gas_mw: Floats, counters: tuple[int, int]) -> GfuSchedule:
    """The schedules of all gas outages, one below the other."""
    mw = gas_mw.reshape(-1, agreement.hours)
    return GfuSchedule(Phase.OUTAGES, agreement.gfu_names * len(gas_mw), mw, mw > 0, *counters)


def gas_outage_schedules(agreement: Agreement, message: GfuSchedule) -> Floats:
    """Outage by GFU by hour."""
    return message.mw.reshape(-1, len(agreement.gfus), agreement.hours)


def done(counters: tuple[int, int]) -> GfuSchedule:
    return GfuSchedule(Phase.DONE, (), np.zeros((0, 0)), np.zeros((0, 0), dtype=bool), *counters)
