"""How far each guess is from the truth. The smaller the error, the more was given away."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.logs.audit.inference.about_gas import GasSecrets
from gridpipe.logs.audit.inference.about_power import PowerSecrets
from gridpipe.logs.audit.inference.adversary import AdversaryLink
from gridpipe.logs.audit.inference.guessing import Guesses
from gridpipe.logs.audit.truth import Books, PowerBooks


@dataclass(frozen=True)
class Score:
    """An error is NaN where there was nothing to guess, or nothing to guess from."""

    observer: str
    key: str
    secret: str
    error_in: str  # "%" or "MW"
    no_messages: float
    final_schedule: float
    all_messages: float
    best: float  # of the inferences that use messages


Measure = tuple[str, str, str, Callable[[Any], float]]
"""A score's key, secret and unit, and the error of a guess."""


def score_about_gas(guesses: Guesses[GasSecrets], books: Books[GasSecrets]) -> list[Score]:
    truth, between = books.secrets, books.between_limits
    return _scored(
        "power",
        guesses,
        (
            "gas_price_worst",
            "Gas price between limits, at worst",
            "%",
            lambda guess: _worst_percent(guess.price_per_kg, truth.price_per_kg, between),
        ),
        (
            "gas_price_between",
            "Gas price between limits",
            "%",
            lambda guess: _percent(guess.price_per_kg[between], truth.price_per_kg[between]),
        ),
        (
            "gas_price",
            "Gas price, all GFU-hours",
            "%",
            lambda guess: _percent(guess.price_per_kg, truth.price_per_kg),
        ),
        (
            "gas_price_level",
            "Gas price, the day's median",
            "%",
            lambda guess: _percent(*(np.array([np.median(each.price_per_kg)]) for each in (guess, truth))),
        ),
        ("congestion", "Hours of congestion", "%", lambda guess: _wrong(guess.congested, truth.congested)),
        ("delivery_limit", "Delivery limits", "MW", lambda guess: _mean(guess.limit_mw - truth.limit_mw)),
        (
            "supply_curve",
            "Cost along the supply curve",
            "%",
            lambda guess: _percent(guess.cost_change, truth.cost_change),
        ),
    )


def score_about_power(guesses: Guesses[PowerSecrets], books: PowerBooks, agreement: Agreement) -> list[Score]:
    truth, between = books.secrets, books.between_limits
    measures: list[Measure] = [
        (
            "power_value_between",
            "Value of power between limits",
            "%",
            lambda guess: _percent(guess.value_per_mwh[between], truth.value_per_mwh[between]),
        ),
        (
            "power_value",
            "Value of power, all GFU-hours",
            "%",
            lambda guess: _percent(guess.value_per_mwh, truth.value_per_mwh),
        ),
        ("commitment", "GFU commitment", "%", lambda guess: _wrong(guess.on, truth.on)),
        (
            "load_shape",
            "Shape of the load",
            "%",
            lambda guess: 100 * _mean(guess.load_shape - truth.load_shape),
        ),
    ]
    if agreement.k:
        measures.append(
            (
                "vulnerable_hours",
                "Vulnerable hours",
                "%",
                lambda guess: _wrong(guess.vulnerable, truth.vulnerable),
            )
        )
    return _scored("gas", guesses, *measures)


def score_adversary_link(link: AdversaryLink, books: PowerBooks, agreement: Agreement) -> list[Score]:
    """For a reader of the link who lacks the grid, and so can only take the units that it lists."""
    truth = np.array(list(books.output_mw.values()))

    def error(shown: dict[str, Floats]) -> float:
        return _percent(np.array([shown.get(unit, 0 * mw) for unit, mw in books.output_mw.items()]), truth)

    gfus = {name: books.output_mw[name] for name in agreement.gfu_names}
    guesses = Guesses({}, gfus, link.output_mw)
    return _scored("eavesdropper", guesses, ("dispatch", "Output of every unit", "%", error))


def _scored(observer: str, guesses: Guesses[Any], *measures: Measure) -> list[Score]:
    levels = (guesses.no_messages, guesses.final_schedule, guesses.all_messages, guesses.face_value)
    scores = []
    for key, secret, unit, error in measures:
        blind, final, informed, at_face = (np.nan if guess is None else error(guess) for guess in levels)
        if np.isfinite(informed):
            best = float(np.nanmin([final, informed, at_face]))
            scores.append(Score(observer, key, secret, unit, blind, final, informed, best))
    return scores


def _percent(guess: Floats, truth: Floats) -> float:
    """The sum of the errors over the sum of the true figures, which a true figure near zero cannot upset."""
    if guess.shape != truth.shape or not (size := np.nansum(abs(truth))):
        return np.nan
    return float(100 * np.nansum(abs(guess - truth)) / size)


def _worst_percent(guess: Floats, truth: Floats, where: Bools) -> float:
    """Gas that is all but free is measured against a hundredth of the mean price."""
    size = np.maximum(abs(truth), max(0.01 * _mean(truth), 1e-9))
    return float(100 * (abs(guess - truth) / size)[where].max()) if where.any() else np.nan


def _wrong(guess: Bools, truth: Bools) -> float:
    return float(100 * np.mean(guess != truth))


def _mean(amounts: Floats) -> float:
    return float(np.mean(abs(amounts)))
