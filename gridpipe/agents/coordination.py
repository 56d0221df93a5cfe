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

ROUGH_SHARE = 0.03
"""Schedules that differ by no more than this share of the largest GFU give roughly the right prices."""
SAME_PRICE = 0.01
"""Marginal values have met if they differ by no more than this share of their hour's highest price."""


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
        self.usual_price = float(self.price.max(initial=1.0))
        self.noise_mw = agreement.finest_mw + agreement.defences.blur_mw
        self.price_gap: Floats = np.zeros_like(self.price)  # between the operators' marginal values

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
        # Power's marginal value follows from gas's last answer, and gas's from its new one.
        highest = abs(self.price).max(axis=0, initial=self.usual_price)
        self.price_gap = self.weight * (abs(movement) - self.noise_mw).clip(0) / highest
        self.adjust(target - response, movement)

    @abstractmethod
    def adjust(self, mismatch: Floats, movement: Floats) -> None:
        """Set `price` and `weight` for the next round, from target minus response and the response's move."""


class Admm(CoordinationRule):
    """The alternating direction method of multipliers, with a weight of its own for each GFU and hour.

    A weight is in proportion to its hour's highest price, since scarce gas can cost fifty times the usual.
    It doubles while its mismatch outweighs its movement, and halves in the opposite case. It also doubles
    while the mismatch swings from side to side, as it does where the cost of gas bends the wrong way. On
    costs that are nearly linear the schedules then still circle the optimum for a long time. So once the
    prices are about right, the weights grow until the mismatch closes. They then halve only where they hold a
    schedule back although the operators value it differently. That hour's price has overshot, so its weights
    grow more slowly from then on, and ADMM is sure to converge only under weights that come to rest.
    """

    BALANCE = 3.0
    SOFTEST, STIFFEST = 0.2, 1000.0
    SWINGS: float = 3  # in a row, none of which has halved the mismatch
    HELD_BACK = SAME_PRICE
    CALMING = 0.8  # the power to which the growth then falls

    def __init__(self, agreement: Agreement) -> None:
        super().__init__(agreement)
        self.near_mw = ROUGH_SHARE * float(agreement.capacity_mw.max(initial=0.0))
        self.quiet_mw = max(0.1 * agreement.tolerance_mw, agreement.defences.blur_mw / 2)
        self.penalty_scale = np.ones_like(self.price)  # the weight, in those that suit the hour's prices
        self.rounds_near = 0
        self.last_mismatch, self.swings = np.zeros((2, *self.price.shape))
        self.growth = np.full(agreement.hours, 2.0)

    def adjust(self, mismatch: Floats, movement: Floats) -> None:
        assert self.response is not None
        self.price = self.price + self.weight * mismatch
        penalty_scale, apart, moved = self.penalty_scale, abs(mismatch), abs(movement)
        swung = (mismatch * self.last_mismatch < 0) & (2 * apart > abs(self.last_mismatch))
        self.last_mismatch, self.swings = mismatch, (self.swings + 1) * (swung & (apart > self.quiet_mw))
        if np.isfinite(self.movement_mw):
            # Under a stiff weight a small move shows a large error in the price.
            self.movement_mw = float(np.sqrt(np.mean((moved * penalty_scale) ** 2)))
        near = self.mismatch_mw <= self.near_mw and (self.rounds_near or self.movement_mw <= self.near_mw / 2)
        if self.rounds_near and not near:  # a new commitment or outage has opened the question again
            penalty_scale = np.minimum(penalty_scale, 2.0)
        self.rounds_near = self.rounds_near + 1 if near else 0
        if self.rounds_near > 1:
            held_back = (self.price_gap > self.HELD_BACK) & (moved > apart)
            self.growth = self.growth ** np.where(held_back.any(axis=0), self.CALMING, 1.0)
            apart_still = apart > max(self.tolerance_mw / 2, self.quiet_mw)
            factor = np.select([held_back, apart_still], [0.5, self.growth], 1.0)
            # What still drifts under these weights would take dozens of rounds to save some 0.02%.
            self.movement_mw = min(self.movement_mw, self.BALANCE * float(moved.max()))
        else:
            stiffer = (apart > np.maximum(self.BALANCE * moved, self.quiet_mw)) | (self.swings >= self.SWINGS)
            softer = moved > np.maximum(self.BALANCE * apart, self.quiet_mw / np.maximum(penalty_scale, 1))
            factor = np.select([stiffer, softer], [self.growth, 0.5], 1.0)
        self.penalty_scale = np.clip(penalty_scale * factor, self.SOFTEST, self.STIFFEST)
        highest = np.where(self.response > self.quiet_mw, self.price, 0.0).max(
            axis=0, initial=self.usual_price
        )
        self.weight = self.first_weight * highest / self.usual_price * self.penalty_scale


class AdmmBefore3(Admm):
    """The rule that made the logs of protocol versions 1 and 2."""

    SWINGS = HELD_BACK = np.inf


class NestedLoops(CoordinationRule):
    """The paper's analytical target cascading. Loop I trades schedules at fixed prices until they stop
    moving; loop II then updates the prices by (87) and stiffens the penalty by (88)."""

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
