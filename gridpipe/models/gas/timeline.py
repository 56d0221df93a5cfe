"""The time steps of the plan and of the reserve calls, side by side as the columns of one model."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats, Ints
from gridpipe.cases.gas.case import GasCase
from gridpipe.solvers.terms import placement

PLAN = -1


@dataclass(frozen=True)
class Timeline:
    """The plan's steps come first. Each hour's call follows, as a branch that leaves the plan at that hour.

    Arrays have one entry per column.
    """

    hours: int
    steps_per_hour: int
    dynamic: bool
    step: Ints  # counted from the start of the horizon
    call: Ints  # the hour in which the column's call began, or PLAN
    called_share: Floats  # how much of the step the call lasts

    @classmethod
    def of(cls, case: GasCase, agreement: Agreement) -> "Timeline":
        dynamic = agreement.gas_model == "dynamic"
        per_hour = case.steps_per_hour if dynamic else 1
        steps = case.hours * per_hour
        columns = [(step, PLAN, 0.0) for step in range(steps)]
        duration = round(agreement.reserve_hours * per_hour, 9)
        for hour in range(case.hours if agreement.backs_reserves and agreement.gfus else 0):
            first = hour * per_hour
            for step in range(first, min(first + math.ceil(duration), steps)):
                # Without linepack nothing averages a short call out over its step.
                columns.append((step, hour, min(first + duration - step, 1.0) if dynamic else 1.0))
        return cls(case.hours, per_hour, dynamic, *map(np.array, zip(*columns, strict=True)))

    @property
    def size(self) -> int:
        return len(self.step)

    @property
    def plan_steps(self) -> int:
        return self.hours * self.steps_per_hour

    @property
    def hour(self) -> Ints:
        return self.step // self.steps_per_hour

    @cached_property
    def spread(self) -> sp.csr_array:
        """Turns an array by hour into one by column. Its transpose sums columns by hour."""
        return placement(self.hour, self.hours)

    @cached_property
    def called(self) -> sp.csr_array:
        """Spreads what is called for in each hour over the columns of that hour's call."""
        return placement(np.maximum(self.call, 0), self.hours) @ sp.diags_array(self.called_share)

    @property
    def rise(self) -> sp.csr_array:
        """Turns the initial state and a state per column into each column's rate of change per hour."""
        column = np.arange(self.size)
        leaves_plan = self.step == self.call * self.steps_per_hour
        before = np.where(leaves_plan, self.step, column)
        return self.steps_per_hour * (placement(column + 1, self.size + 1) - placement(before, self.size + 1))

    @property
    def well_slots(self) -> tuple[Ints, Ints]:
        """Wells are set once per slot. Gives each slot's hour, and each column's slot.

        The first slots are the plan's hours. Only steady calls have slots of their own.
        """
        return (np.arange(self.hours), self.hour) if self.dynamic else (self.hour, np.arange(self.size))
