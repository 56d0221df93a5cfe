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
SUSTAINED = -2


@dataclass(frozen=True)
class Timeline:
    """The plan's steps come first. Each hour's call follows, as a branch that leaves the plan at that hour.

    With linepack the sustained call comes last: every GFU at its ceiling from the first hour to the last.
    Without linepack the hourly calls already say as much.

    Arrays have one entry per column.
    """

    hours: int
    steps_per_hour: int
    dynamic: bool
    step: Ints  # counted from the start of the horizon
    call: Ints  # the hour in which the column's call began, or PLAN, or SUSTAINED
    called_share: Floats  # how much of the step the call lasts
    helped_share: Floats  # how much of it wells and storage may differ from the plan

    @classmethod
    def of(cls, case: GasCase, agreement: Agreement) -> "Timeline":
        dynamic = agreement.gas_model == "dynamic"
        per_hour = case.steps_per_hour if dynamic else 1
        steps = case.hours * per_hour
        columns = [(step, PLAN, 0.0, 0.0) for step in range(steps)]
        duration = round(agreement.reserve_hours * per_hour, 9)
        backed = agreement.backs_reserves and bool(agreement.gfus)
        for hour in range(case.hours if backed else 0):
            first = hour * per_hour
            for step in range(first, min(first + math.ceil(duration), steps)):
                # Without linepack nothing averages a short call out over its step.
                share = min(first + duration - step, 1.0) if dynamic else 1.0
                columns.append((step, hour, share, float(not dynamic)))
        for step in range(steps if backed and dynamic else 0):
            columns.append((step, SUSTAINED, 1.0, min(max(step + 1 - duration, 0.0), 1.0)))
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
        return placement(np.where(self.call < 0, self.hour, self.call), self.hours) @ sp.diags_array(
            self.called_share
        )

    @property
    def before(self) -> Ints:
        """The state that each column starts from. The initial one is 0, and column `c` ends in `c + 1`."""
        leaves_plan = self.step == np.maximum(self.call, 0) * self.steps_per_hour
        return np.where(leaves_plan, self.step, np.arange(self.size))

    @property
    def rise(self) -> sp.csr_array:
        """Turns the initial state and a state per column into each column's rate of change per hour."""
        after, states = np.arange(self.size) + 1, self.size + 1
        return self.steps_per_hour * (placement(after, states) - placement(self.before, states))

    @cached_property
    def slots(self) -> tuple[Ints, sp.csr_array]:
        """Wells are set once per slot. Gives each slot's hour, and the matrix from slots to columns.

        The first slots are the plan's hours. Each hour in which a call gets help has one more.
        """
        helped = np.flatnonzero(self.helped_share)
        keys, slot = np.unique(np.c_[self.call, self.hour][helped], axis=0, return_inverse=True)
        own = sp.csr_array((self.helped_share[helped], (slot, helped)), shape=(len(keys), self.size))
        planned = self.spread @ sp.diags_array(1 - self.helped_share)
        return np.r_[np.arange(self.hours), keys[:, 1]], sp.csr_array(sp.vstack([planned, own]))
