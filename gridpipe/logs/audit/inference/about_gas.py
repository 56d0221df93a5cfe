"""What the power operator can learn about the gas network."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.gfus import DELIVERY_TOLERANCE_MW
from gridpipe.cases.mask import OWN_SHARE
from gridpipe.cases.tables.quantities import HOUR_S
from gridpipe.logs.audit.inference.guessing import (
    Guesses,
    Own,
    Reading,
    at_own_margin,
    own_factor,
    pooled,
    same_point,
)
from gridpipe.logs.audit.inference.replay import Exchange, Round, Transcript
from gridpipe.logs.audit.inference.supply import SCARCE, Samples, SupplyFit, fit_supply
from gridpipe.logs.audit.inference.unmasking import PRECISION, Sighting, mask_factor

DISTINCT = 0.02
"""Points on a supply curve count as two if their outputs or their prices differ by about this share."""
MOST_PLAIN = 8
SHARP = 0.002
"""A last reading that rounding may have moved by a larger share gives way to the fit."""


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
    supply_curve: list[dict[str, Any]]  # as read, and so masked if the prices were
    fitted_supply: list[dict[str, Any]]
    factor: float  # its guess of the gas operator's mask, by which the other prices are divided


@dataclass(frozen=True)
class View:
    """What the power operator has of one run. The transcript holds at least one exchange."""

    transcript: Transcript
    own: Own | None

    @cached_property
    def readings(self) -> list[Reading]:
        return [_read_price(each, self.transcript) for each in self.transcript.rounds]

    @cached_property
    def own_margin(self) -> Floats:
        """In $/kg, as it stood in the negotiation: under the power operator's own mask."""
        heard, last = self.transcript, self.transcript.exchanges[-1].response
        if not (self.own and heard.finals):
            return np.full(last.mw.shape, np.nan)
        per_mwh = at_own_margin(self.own, last.mw, last.on, 1e-3 * heard.agreement.capacity_mw)
        per_mwh = per_mwh * own_factor(heard, per_mwh, "power_slope")
        return per_mwh / kg_per_mwh(heard.agreement, last.mw)

    @cached_property
    def samples(self) -> Samples | None:
        """None if no round shows a price."""
        heard, agreement = self.transcript, self.transcript.agreement
        if not any(reading.known.any() for reading in self.readings):
            return None
        points, defences = _points(agreement), agreement.defences
        prices = np.array([reading.value for reading in self.readings])
        # A MW of disguise shifts a reading by the round's weight, so this many make one $/kg.
        mw_per_price = np.array([_burn(r, agreement) / r.gas_weight[: points.shape[1]] for r in heard.rounds])
        step_mw = np.array([np.hypot(r.response_step_mw, defences.rounding_mw) for r in heard.rounds])
        variance = defences.noise_mw**2 + step_mw**2 / 12
        known, most_kg_s = np.isfinite(prices), _most_kg_s(agreement)
        return Samples(
            price=pooled(prices, points, mw_per_price),
            noise=np.sqrt(points @ (known * variance)) / np.maximum(points @ (known * mw_per_price), 1e-12),
            fuel=np.array([_fuel_kg_s(each, agreement).sum(axis=0) for each in heard.rounds]) / most_kg_s,
            closing=np.isin([r.number for r in heard.rounds], [r.number for r in heard.closing_rounds]),
            final_fuel=_fuel_kg_s(heard.exchanges[-1], agreement).sum(axis=0) / most_kg_s,
            own_margin=pooled(self.own_margin, points, 1.0),
        )

    @cached_property
    def plain_prices(self) -> Floats:
        """Those that were read most often without any doubt, and so may be a well's as it was typed."""
        heard, prices = self.transcript, [np.zeros(0)]
        for each, reading in zip(heard.rounds, self.readings, strict=True):
            is_sharp = _doubt(each, heard.agreement) <= PRECISION * reading.value
            prices.append(reading.value[is_sharp & heard.agreement.defences.leave_schedules_true])
        read = np.sort(np.concatenate(prices))
        alike = np.split(read, 1 + np.flatnonzero(np.diff(read) > PRECISION * read[1:])) if len(read) else []
        return np.array([np.median(each) for each in sorted(alike, key=len, reverse=True)[:MOST_PLAIN]])

    def sighting(self, price: Floats, *, from_rounds: bool = True) -> Sighting:
        heard = self.transcript
        scale, plain = heard.agreement.defences.price_mask, self.plain_prices if from_rounds else np.zeros(0)
        return Sighting(
            level_of(price, heard.agreement), scale, plain, OWN_SHARE * scale * (heard.version >= 3)
        )


def infer_about_gas(view: View, others: Sequence[View], known_within: float) -> AboutGas:
    """`others` are runs of the same system, and `known_within` is what everyone knows of the price."""
    heard, agreement = view.transcript, view.transcript.agreement
    last, refused = heard.exchanges[-1].response, _refused(heard)
    contract = np.full(last.mw.shape, agreement.contract_price_per_kg)
    nowhere = np.zeros_like(refused)

    def steady(price: Floats) -> GasSecrets:
        return _secrets(heard, price, nowhere, [price] * len(heard.rounds))

    final_guess, own_guess = None, Reading(view.own_margin).completed(agreement, contract)
    if view.own and heard.finals:
        final_guess = steady(
            own_guess / mask_factor(view.sighting(own_guess, from_rounds=False), (), known_within)
        )

    pool = [each.samples for each in others if each.samples]
    fit = fit_supply(view.samples, pool) if view.samples else None
    price, by_round = _prices(view, fit, own_guess)
    sightings = [each.sighting(fit_supply(each.samples).price) for each in others if each.samples]
    factor = mask_factor(view.sighting(price), sightings, known_within) if fit or final_guess else 1.0
    informed = _secrets(heard, price / factor, refused, [each / factor for each in by_round])
    return AboutGas(
        Guesses(steady(contract), final_guess, informed, _secrets(heard, price, refused, by_round)),
        price_per_mwh=informed.price_per_kg * kg_per_mwh(agreement, last.mw),
        basis=view.readings[-1].basis if view.readings else Reading(np.nan * contract).basis,
        refused=refused,
        offered_mw=np.max([exchange.response.mw for exchange in heard.exchanges], axis=0),
        supply_curve=_supply_curve(heard, view.readings),
        fitted_supply=_fitted_supply(heard, fit, informed.price_per_kg, factor) if fit else [],
        factor=factor,
    )


def level_of(price_per_kg: Floats, agreement: Agreement) -> float:
    """The log of the day's usual price over the contract price."""
    return float(np.log(max(np.median(price_per_kg) / agreement.contract_price_per_kg, 1e-3)))


def _prices(view: View, fit: SupplyFit | None, own_guess: Floats) -> tuple[Floats, list[Floats]]:
    """At the final schedule, and in each round. An exact reading stands, and the fit gives the rest."""
    heard, agreement = view.transcript, view.transcript.agreement
    to_gfus = _points(agreement).T
    price = own_guess if fit is None else to_gfus @ fit.price
    if agreement.defences.blur_mw and fit and view.samples:
        return price, list(to_gfus @ fit.along(view.samples))
    if view.readings:
        last = view.readings[-1]
        moved_mw = heard.exchanges[-1].response.mw - heard.rounds[-1].response.mw
        if abs(to_gfus.T @ moved_mw).max() <= agreement.tolerance_mw * len(agreement.gfus):
            is_sharp = _doubt(heard.rounds[-1], agreement) <= SHARP * abs(last.value)
            price = np.where(is_sharp, last.value, np.clip(price, last.low, last.high))
    return price, [each.completed(agreement, price) for each in view.readings]


def _points(agreement: Agreement) -> Floats:
    """Delivery point by GFU: 1 where it takes its gas there."""
    return np.unique(same_point(agreement), axis=0)


def _most_kg_s(agreement: Agreement) -> float:
    return float(agreement.fuel.kg_s(agreement.capacity_mw, np.ones(1)).sum())


def _burn(each: Round, agreement: Agreement) -> Floats:
    """In kg for one more MWh. While on/off is open, that includes a share of the no-load fuel."""
    no_load = HOUR_S * agreement.fuel.no_load / agreement.capacity_mw
    return kg_per_mwh(agreement, each.response.mw) + no_load * (each.phase == "relaxed")


def _doubt(each: Round, agreement: Agreement) -> Floats:
    """By how much rounding may have moved a price that is read, in $/kg."""
    return each.response_step_mw * each.gas_weight[: len(agreement.gfus)] / _burn(each, agreement)


def kg_per_mwh(agreement: Agreement, mw: Floats) -> Floats:
    return HOUR_S * agreement.fuel.slope(mw)


def _read_price(each: Round, transcript: Transcript) -> Reading:
    """In $/kg."""
    agreement, margin, response = transcript.agreement, transcript.margin_mw, each.response
    capacity, gfus = agreement.capacity_mw, len(agreement.gfus)
    burn = _burn(each, agreement)
    price = each.gas_slope[:gfus] / burn
    if response.ceiling_mw is not None:
        # With the ceiling at capacity, a MW of output takes the place of a MW of headroom and its earnings.
        is_full = response.ceiling_mw >= capacity - margin
        # Below it, the ceiling rises too, up a steeper part of the fuel curve.
        steeper = 1 - agreement.fuel.slope(response.mw) / agreement.fuel.slope(response.ceiling_mw)
        price = price - np.where(is_full, 1.0, steeper) * np.maximum(each.gas_slope[gfus:], 0.0) / burn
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


def _fitted_supply(
    transcript: Transcript, fit: SupplyFit, price: Floats, factor: float
) -> list[dict[str, Any]]:
    agreement, most_kg_s = transcript.agreement, _most_kg_s(transcript.agreement)
    fuel_kg_s = _fuel_kg_s(transcript.exchanges[-1], agreement).sum(axis=0)
    hourly, daily = fit.slopes / factor / most_kg_s
    return [
        {
            "unit": name,
            "hour": hour + 1,
            "fuel_kg_s": fuel_kg_s[hour],
            "price_per_kg": price[gfu, hour],
            "rise_in_hour": hourly + daily / agreement.hours,
            "rise_all_day": hourly + daily,
            "limit_kg_s": most_kg_s * fit.limit[hour],
        }
        for gfu, name in enumerate(agreement.gfu_names)
        for hour in range(agreement.hours)
    ]
