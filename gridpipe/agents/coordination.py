"""How two operators who see only each other's schedules arrive at the same one.

Each operator keeps its own copy of the rule and feeds it the schedules as they were sent. So both know the
prices at all times, and no price is ever sent.
"""

from abc import ABC, abstractmethod

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gfus import Penalty
from gridpipe.errors import InputError


class CoordinationRule(ABC):
    """A round is: `power_penalty`, power's target, `gas_penalty`, gas's response, `update`.

    Arrays have the shape of a `Penalty`. A rule must be deterministic, and keep its state in attributes that
    are numbers, arrays, or lists of them.
    """

    def __init__(self, agreement: Agreement) -> None:
        fuel_price = 3600 * agreement.contract_price_per_kg * agreement.fuel.linear
        blocks = [fuel_price, 0 * fuel_price] if agreement.backs_reserves else [fuel_price]
        self.price: Floats = np.repeat(np.vstack(blocks), agreement.hours, axis=1)  # $/MWh
        # At first, missing the other side by a whole unit's capacity doubles the price.
        self.first_weight: Floats = np.vstack([fuel_price / agreement.capacity_mw] * len(blocks))
        self.weight: Floats = self.first_weight * np.ones_like(self.price)
        self.response: Floats | None = None
        self.tolerance_mw = agreement.tolerance_mw
        self.mismatch_mw = np.inf
        self.movement_mw = np.inf

    def power_penalty(self) -> Penalty:
        if self.response is None:
            return Penalty(self.price, np.zeros_like(self.price), np.zeros_like(self.price))
        return Penalty(self.price, self.weight, self.response)

    def gas_penalty(self, target: Floats) -> Penalty:
        return Penalty(-self.price, self.weight, target)

    def update(self, target: Floats, response: Floats) -> None:
        movement = response - (target if self.response is None else self.response)
        self.mismatch_mw = float(np.abs(target - response).max(initial=0.0))
        self.movement_mw = np.inf if self.response is None else float(np.abs(movement).max(initial=0.0))
        self.response = response
        self.adjust(target - response, movement)

    @abstractmethod
    def adjust(self, mismatch: Floats, movement: Floats) -> None:
        """Set `price` and `weight` for the next round, from target minus response and the response's move."""


class Admm(CoordinationRule):
    """The alternating direction method of multipliers, with a weight of its own for each GFU and hour."""

    RANGE = 1e3
    BALANCE = 3.0
    STEP = 2.0

    def adjust(self, mismatch: Floats, movement: Floats) -> None:
        self.price = self.price + self.weight * mismatch
        stiffness = self.weight / self.first_weight
        apart, moved = abs(mismatch), abs(movement)
        self.movement_mw = (
            float((moved * stiffness).max(initial=0.0)) if np.isfinite(self.movement_mw) else np.inf
        )
        quiet = 0.1 * self.tolerance_mw
        stiffer = apart > np.maximum(self.BALANCE * moved, quiet)
        softer = moved > np.maximum(self.BALANCE * apart, quiet / np.maximum(stiffness, 1))
        stiffness = stiffness * np.where(stiffer, self.STEP, np.where(softer, 1 / self.STEP, 1.0))
        self.weight = self.first_weight * np.clip(stiffness, 0.02, self.RANGE)


class NestedLoops(CoordinationRule):
    """The paper's analytical target cascading. Loop I trades schedules at fixed prices until they stop moving;
    loop II then updates the prices by (87) and stiffens the penalty by (88)."""

    GROWTH = 1.2  # γ, which scales the square root of the weight

    def adjust(self, mismatch: Floats, movement: Floats) -> None:
        if self.movement_mw <= self.tolerance_mw < self.mismatch_mw:
            self.price = self.price + self.weight * mismatch
            self.weight = self.GROWTH**2 * self.weight


RULES: dict[str, type[CoordinationRule]] = {"admm": Admm, "atc": NestedLoops}


def make_rule(agreement: Agreement, custom: type[CoordinationRule] | None = None) -> CoordinationRule:
    if custom is None and agreement.coordination not in RULES:
        raise InputError(
            'coordination = "custom" needs a rule of your own. Pass its class as rule= from Python.'
        )
    return (custom or RULES[agreement.coordination])(agreement)
