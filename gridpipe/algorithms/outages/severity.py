"""The hours in which an outage is most likely to hurt, by line outage distribution factors."""

from functools import cached_property

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.cases.power.outages import Contingency
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.network import ratings_mva
from gridpipe.models.power.plan import Dispatch
from gridpipe.models.power.shift_factors import ShiftFactors


class Severity:
    def __init__(self, grid: Grid, dispatch: Dispatch) -> None:
        case = grid.case
        self._p_mw = dispatch.p_mw
        self._factors = ShiftFactors(case)
        self._rating_mva = ratings_mva(case.lines, emergency=True)
        self._flow_mw = self._factors.flow_mw(grid.unit_at_bus @ dispatch.p_mw - case.buses.load_mw)
        load_mw = case.buses.load_mw.sum(axis=0)
        running_mw = (dispatch.on * case.units.p_max_mw[:, None]).sum(axis=0)
        self._telling = [
            int(load_mw.argmax()),
            int((load_mw / np.maximum(running_mw, 1e-9)).argmax()),
            int(load_mw.argmin()),
        ]

    def hours(self, outage: Contingency, count: int, first: int | None) -> tuple[int, ...]:
        """The first if there is one, the hour of the worst overload, the peak, the hour with the fewest units
        for its load, the trough, and then the others by their overload."""
        if count >= self._flow_mw.shape[1]:
            return tuple(range(self._flow_mw.shape[1]))
        worst, *others = np.argsort(-self._overload_mw(outage), kind="stable").tolist()
        return tuple(dict.fromkeys([*([] if first is None else [first]), worst, *self._telling, *others]))[
            :count
        ]

    def _overload_mw(self, outage: Contingency) -> Floats:
        """What lost units gave counts too. What lost lines carried counts a little, and decides where they
        split the grid."""
        lost, missing_mw = list(outage.lines), abs(self._p_mw[list(outage.units)]).sum(axis=0)
        if not lost:
            return missing_mw
        moved = self._transfers[:, lost]
        sent_mw = np.linalg.lstsq(np.eye(len(lost)) - moved[lost], self._flow_mw[lost], rcond=1e-6)[0]
        excess_mw = (abs(self._flow_mw + moved @ sent_mw) - self._rating_mva).clip(0)
        return (
            missing_mw
            + np.delete(excess_mw, lost, axis=0).sum(axis=0)
            + 0.1 * abs(self._flow_mw[lost]).sum(axis=0)
        )

    @cached_property
    def _transfers(self) -> Floats:
        return self._factors.transfers()
