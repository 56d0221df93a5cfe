"""Single hours of a grid that may have lost lines, as independent optimal power flows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gridpipe.cases.arrays import Bools, Complexes, Floats, Ints

IMBALANCES = np.array([1, -1, 1j, -1j])
"""The ways in which a bus can be out of balance."""


@dataclass(frozen=True)
class Columns:
    """Arrays whose last axis runs over snapshots, and further such bundles."""

    def where(self, kept: Bools | Ints | slice | np.bool_) -> Self:
        return self._mapped([self], lambda arrays: arrays[0][..., kept])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return parts[0]._mapped(parts, lambda arrays: np.concatenate(arrays, axis=-1))

    def patched(self, columns: Bools, other: Self) -> Self:
        """With these columns replaced by the other's."""
        source = np.where(columns, len(columns) + np.cumsum(columns) - 1, np.arange(len(columns)))
        return self.joined([self, other]).where(source)

    def _mapped(self, parts: Sequence[Self], change: Callable[[list[np.ndarray]], np.ndarray]) -> Self:
        changed: dict[str, Any] = {}
        for name, value in vars(self).items():
            values = [getattr(part, name) for part in parts]
            if isinstance(value, Columns):
                changed[name] = value._mapped(values, change)
            elif isinstance(value, np.ndarray):
                changed[name] = change(values)
        return replace(self, **changed)


@dataclass(frozen=True)
class Snapshots(Columns):
    """Take a share between 0 and 1 of each supply, at the least cost, so that the grid meets every need.

    A supply is anything that changes a bus's balance: a unit's move, or load that is shed.
    """

    closed: Bools  # the lines that carry power
    lit: Bools  # the buses that have a voltage
    cut_off: Bools  # those of them that are split from their main grid
    reference: Bools  # one bus of each island
    rating_mva: Floats
    need_mva: Complexes  # at each bus, before any supply is taken
    supply_bus: tuple[int, ...]
    supply_mva: Complexes  # what the whole of each supply adds
    supply_cost: Floats  # what the whole of it costs, in $
    far_supply: tuple[int, ...]  # the supplies that come over a DC link
    far_bus: tuple[int, ...]  # the bus at its other end
    far_mw: Floats  # what the whole of each adds there
    start_voltage: Complexes  # a guess, or NaN
    angle_limits: bool  # whether they hold


@dataclass(frozen=True)
class Flows(Columns):
    """The answers to `Snapshots`."""

    solved: Bools
    optimal: Bools  # whether a least cost was sought; else there are no prices
    share: Floats  # of each supply
    imbalance_mva: Complexes  # what each bus still lacks
    price: Complexes  # at each bus, in $/MWh; the imaginary part is that of reactive power
    state: Floats  # see `Grid`
    voltage: Complexes  # in p.u.; NaN on the relaxation, which has no angles
    limit_price: Floats  # in $ for the whole of each rating, then of each lowest and each highest voltage
