"""The rounds of a negotiation, and the prices that both sides held in each.

An operator sends the schedule that is best for it under the round's penalty. So wherever no limit holds a
GFU, the operator's own marginal figure equals the slope of that penalty, which anyone who has the messages
can compute.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gfus import Penalty, Schedule, stacked
from gridpipe.logs.audit.messages import Message


class Rule(Protocol):
    """A coordination rule that has seen no round yet."""

    def power_penalty(self) -> Penalty: ...

    def gas_penalty(self, target: Floats) -> Penalty: ...

    def update(self, target: Floats, response: Floats) -> None: ...


@dataclass(frozen=True)
class Exchange:
    """The power operator's target, and the gas operator's response."""

    phase: str
    number: int  # of the round
    target: Schedule
    response: Schedule
    target_step_mw: Floats  # to which each output was rounded
    response_step_mw: Floats


@dataclass(frozen=True)
class Round(Exchange):
    """Arrays have the shape of a `Penalty`, in $/MWh."""

    gas_slope: Floats  # what one more MW of its response would have earned the gas operator
    gas_weight: Floats  # by how much that falls with each MW
    power_slope: Floats  # what one more MW of its target would have cost the power operator


@dataclass(frozen=True)
class Transcript:
    """All that the two operators have told each other."""

    agreement: Agreement
    exchanges: list[Exchange]
    rounds: list[Round]  # the negotiated exchanges; empty if their rule is not known
    version: int  # of the protocol

    @property
    def finals(self) -> list[Exchange]:
        return [exchange for exchange in self.exchanges if exchange.phase == "final"]

    @property
    def closing_rounds(self) -> list[Round]:
        """The rounds from which the last prices are read: one, or several to average a disguise away."""
        if self.agreement.defences.noise_mw or self.agreement.defences.rounding_mw:
            stage = [r for r in self.rounds if r.phase == self.rounds[-1].phase]
            alike = [
                r for r in stage if r.phase == "relaxed" or np.array_equal(r.target.on, stage[-1].target.on)
            ]
            return alike[len(alike) // 2 :]
        return self.rounds[-1:]

    @property
    def margin_mw(self) -> Floats:
        """An output this close to a limit may be at it, given the solver's accuracy and the disguise."""
        defences = self.agreement.defences
        return 1e-3 * self.agreement.capacity_mw + defences.rounding_mw / 2 + 3 * defences.noise_mw


def transcribe(messages: Sequence[Message], agreement: Agreement, rule: Rule | None) -> Transcript:
    """`messages` are those between the operators, from a log without a breach."""
    targets, responses = (
        _schedules([m for m in messages if m.sender == sender and m.number], agreement)
        for sender in ("power", "gas")
    )
    version, exchanges = min((m.payload["version"] for m in messages), default=3), []
    heard_mw: Floats | float = 0.0
    for (opening, target), (_, response) in zip(targets, responses, strict=False):
        is_rounded, is_coarse = (
            version >= 3 and opening.phase != "final",
            agreement.defences.leave_schedules_true,
        )
        steps_mw = (
            is_rounded * agreement.step_mw(is_coarse * abs(apart_mw))
            for apart_mw in (target.mw - heard_mw, response.mw - target.mw)
        )
        exchanges.append(Exchange(opening.phase, opening.payload["round"], target, response, *steps_mw))
        heard_mw = response.mw
    negotiated = [exchange for exchange in exchanges if exchange.phase != "final"]
    return Transcript(agreement, exchanges, [_replayed(each, rule) for each in negotiated if rule], version)


def _schedules(messages: Sequence[Message], agreement: Agreement) -> Iterator[tuple[Message, Schedule]]:
    """They end where a crash came between a schedule and its ceilings."""
    for opening, following in zip(messages, [*messages[1:], None], strict=False):
        if opening.phase in ("reserve", "done", "outages"):
            continue
        ceiling_mw = None
        if agreement.backs_reserves:
            if following is None or following.phase != "reserve":
                return
            ceiling_mw = _table(following, "mw", agreement)
        yield (
            opening,
            Schedule(_table(opening, "mw", agreement), _table(opening, "on", agreement) > 0, ceiling_mw),
        )


def _table(message: Message, field: str, agreement: Agreement) -> Floats:
    return np.array(message.payload[field], dtype=float).reshape(-1, agreement.hours)


def _replayed(exchange: Exchange, rule: Rule) -> Round:
    target, response = stacked(exchange.target), stacked(exchange.response)
    power_slope = rule.power_penalty().slope(target)
    penalty = rule.gas_penalty(target)
    gas_slope = -penalty.slope(response)
    gas_weight = np.broadcast_to(penalty.weight, response.shape).copy()
    rule.update(target, response)
    return Round(**vars(exchange), gas_slope=gas_slope, gas_weight=gas_weight, power_slope=power_slope)
