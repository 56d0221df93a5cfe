"""What outages do to the units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.outages import Contingency
from gridpipe.models.outages.snapshots import Columns

OutageHour = tuple[Contingency, int]


@dataclass(frozen=True)
class Damage(Columns):
    """Unit by snapshot."""

    hour: Ints
    failed: Bools  # it gives nothing, and what it gave is not paid for as a move
    stopped: Bools  # it gives nothing: it has failed, has tripped, has no fuel, or its DC link has a dark end
    most_mw: Floats  # that it can give; for a converter, that it can receive
    least_mw: Floats  # that it must give unless it is stopped
    switched: Bools  # it burns its second fuel for lack of gas

    @classmethod
    def of(cls, case: PowerCase, wanted: Sequence[OutageHour]) -> Self:
        shape = len(case.units.names), len(wanted)
        (failed, switched), most_mw = np.zeros((2, *shape), dtype=bool), np.full(shape, np.inf)
        for column, (outage, hour) in enumerate(wanted):
            for event in outage.events:
                for unit in event.units:
                    failed[unit, column] = True
                for unit, hourly_mw in event.most_mw:
                    most_mw[unit, column] = hourly_mw[hour]
                    switched[unit, column] = (unit, hour) in event.switched
        hours = np.array([hour for _, hour in wanted])
        return cls(hours, failed, failed | (most_mw == 0), most_mw, np.full(shape, -np.inf), switched)

    def within(self, least_mw: Floats, most_mw: Floats) -> Self:
        return replace(
            self, least_mw=np.maximum(self.least_mw, least_mw), most_mw=np.minimum(self.most_mw, most_mw)
        )

    def stopping(self, units: Bools) -> Self:
        return replace(self, stopped=self.stopped | units)

    def barring(self, converters: Bools) -> Self:
        """These receive nothing."""
        return replace(self, most_mw=np.where(converters, 0.0, self.most_mw))
