"""What the power operator can learn about the gas network."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.gfus import DELIVERY_TOLERANCE_MW
from gridpipe.logs.audit.inference.guessing import (
    Guesses,
    Own,
    Reading,
    at_own_margin,
    averaged,
    pooled,
    same_point,
)
from gridpipe.logs.audit.inference.replay import Exchange, Round, Transcript

HOUR_S = 3600
SCARCE = 1.25
"""A price this many times the day's lowest is taken as a sign that no more gas can get through."""
DISTINCT = 0.02
"""Points on a supply curve count as two if their outputs or their prices differ by about this share."""


@dataclass(frozen=True)
class GasSecrets:
    """GFU by hour, apart from the last."""

    price_per_kg: Floats
    congested: Bools
    limit_mw: Floats  # the most that the network delivers, given the rest of the schedule
    cost_change: Floats  # the cost of gas at each negotiated response, less that at the last one


@dataclass(frozen=True)
class AboutGas:
    guesses: Guesses[GasSecrets]
    price_per_mwh: Floats
    basis: np.ndarray  # of each price: "read", "bounded" or "guessed"
    refused: Bools  # where the gas operator cut a final schedule, which shows a limit outright
    offered_mw: Floats  # the most that it offered in any round
    supply_curve: list[dict[str, Any]]


def infer_about_gas(transcript: Transcript, own: Own | None) -> AboutGas:
    """The transcript must hold at least one exchange."""
    agreement, last = transcript.agreement, transcript.exchanges[-1].response
    contract = np.full(last.mw.shape, agreement.contract_price_per_kg)
    readings = [_read_price(each, transcript) for each in transcript.rounds]
    closing = [_read_price(each, transcript) for each in transcript.closing_rounds]
    reading = averaged(closing) if closing else Reading(np.nan * contract)

    final_guess, fallback, nowhere = None, contract, np.zeros(last.mw.shape, dtype=bool)
    if own and transcript.finals:
        per_mwh = at_own_margin(own, last.mw, last.on, 1e-3 * agreement.capacity_mw)
        fallback = Reading(per_mwh / kg_per_mwh(agreement, last.mw)).completed(agreement, contract)
        final_guess = _secrets(transcript, fallback, nowhere, [fallback] * len(readings))

    price, refused = reading.completed(agreement, fallback), _refused(transcript)
    by_round = [each.completed(agreement, price) for each in readings]
    return AboutGas(
        Guesses(
            _secrets(transcript, contract, nowhere, [contract] * len(readings)),
            final_guess,
            _secrets(transcript, price, refused, by_round),
        ),
        price_per_mwh=price * kg_per_mwh(agreement, last.mw),
        basis=reading.basis,
        refused=refused,
        offered_mw=np.max([exchange.response.mw for exchange in transcript.exchanges], axis=0),
        supply_curve=_supply_curve(transcript, readings),
    )


def kg_per_mwh(agreement: Agreement, mw: Floats) -> Floats:
    return HOUR_S * agreement.fuel.slope(mw)


def _read_price(each: Round, transcript: Transcript) -> Reading:
    """In $/kg."""
    agreement, margin, response = transcript.agreement, transcript.margin_mw, each.response
    capacity, gfus = agreement.capacity_mw, len(agreement.gfus)
    burn = kg_per_mwh(agreement, response.mw)
    if each.phase == "relaxed":
        burn = burn + HOUR_S * agreement.fuel.no_load / capacity
    price = each.gas_slope[:gfus] / burn
    if response.ceiling_mw is not None:
        # With the ceiling at capacity, a MW of output takes the place of a MW of headroom and its earnings.
        is_full = response.ceiling_mw >= capacity - margin
        price = price - is_full * np.maximum(each.gas_slope[gfus:], 0.0) / burn
    asked = each.target.on | (each.phase == "relaxed")
    empty, full = asked & (response.mw <= margin), asked & (response.mw >= capacity - margin)
    value = np.where(asked & ~empty & ~full, price, np.nan)
    if not agreement.defences.leave_schedules_true:
        # GFUs at one point pay one price. With these weights, MW that were moved between them cancel out.
        shared = pooled(value, same_point(agreement), burn / each.gas_weight[:gfus])
        value = np.where(np.isfinite(value), shared, np.nan)
    highest = each.gas_slope[:gfus] / burn
    return Reading(value, np.where(empty, price, -np.inf), np.where(full, highest, np.inf))


def _refused(transcript: Transcript) -> Bools:
    refused = np.zeros(transcript.exchanges[-1].target.mw.shape, dtype=bool)
    for final in transcript.finals:
        refused |= final.target.mw - final.response.mw > DELIVERY_TOLERANCE_MW
    return refused


def _secrets(transcript: Transcript, price: Floats, refused: Bools, by_round: list[Floats]) -> GasSecrets:
    agreement, last = transcript.agreement, transcript.exchanges[-1].response
    congested = refused | (price > SCARCE * abs(price.min()))
    limit_mw = np.where(congested & last.on, last.mw, agreement.capacity_mw)
    return GasSecrets(price, congested, limit_mw, _cost_change(transcript, by_round))


def _cost_change(transcript: Transcript, prices: list[Floats]) -> Floats:
    """The area under the supply curve, along the path that the responses took."""
    if not prices:
        return np.zeros(0)
    fuel_kg = HOUR_S * np.array([_fuel_kg_s(each, transcript.agreement) for each in transcript.rounds])
    steps = np.diff(fuel_kg, axis=0) * (np.array(prices[1:]) + prices[:-1]).reshape(-1, *prices[0].shape) / 2
    climbed = np.concatenate([[0.0], np.cumsum(steps.sum(axis=(1, 2)))])
    return climbed - climbed[-1]


def _fuel_kg_s(exchange: Exchange, agreement: Agreement) -> Floats:
    mw = exchange.response.mw
    on = mw / agreement.capacity_mw if exchange.phase == "relaxed" else exchange.response.on
    return agreement.fuel.kg_s(mw, on)


def _supply_curve(transcript: Transcript, readings: list[Reading]) -> list[dict[str, Any]]:
    """Rounds that settle repeat themselves, so only the last of several points that lie together is kept."""
    agreement, points = transcript.agreement, {}
    for each, reading in zip(transcript.rounds, readings, strict=True):
        mw, fuel = each.response.mw, _fuel_kg_s(each, agreement)
        across = np.rint(mw / agreement.capacity_mw / DISTINCT)
        up = np.rint(np.log(np.fmax(reading.value, 1e-9)) / DISTINCT)
        for gfu, hour in zip(*np.nonzero(reading.known), strict=True):
            points[gfu, hour, across[gfu, hour], up[gfu, hour]] = {
                "unit": agreement.gfus[gfu].name,
                "hour": int(hour) + 1,
                "round": each.number,
                "p_mw": mw[gfu, hour],
                "fuel_kg_s": fuel[gfu, hour],
                "price_per_kg": reading.value[gfu, hour],
            }
    return [points[place] for place in sorted(points)]
