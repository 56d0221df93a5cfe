"""Seeded random values of a setting."""

import math
from collections.abc import Callable, Mapping
from random import Random
from statistics import NormalDist
from typing import Any

from gridpipe.cases.findings import listed, nearest, quoted
from gridpipe.errors import InputError

Quantile = Callable[[float], Any]
"""A distribution, as the value below which a given share of it lies."""

DIGITS = 6
"""Few enough that the table shows exactly what was run, and that machines agree on it."""
KINDS = ("uniform", "log_uniform", "integers", "normal")


def draw(quantile: Quantile, seed: int, setting: str, sample: int) -> Any:
    """Each value has a stream of its own, so that more samples or settings leave the others as they were."""
    return quantile(Random(f"{seed} {setting} {sample}").random())


def distribution(given: Any, where: str) -> Quantile:
    """A list to choose from, or a kind with its two numbers, such as `{ uniform = [0.9, 1.1] }`."""
    if isinstance(given, list) and given:
        return lambda share: given[int(share * len(given))]
    if not isinstance(given, Mapping) or len(given) != 1:
        raise InputError(
            f"{where} is {quoted(given)}. Give a list to choose from, or a distribution such as "
            "{ uniform = [0.9, 1.1] }."
        )
    ((kind, numbers),) = given.items()
    if kind not in KINDS:
        remedy = nearest(kind, KINDS, f"Use one of {listed(KINDS)}.")
        raise InputError(f"{where}: unknown distribution {quoted(kind)}. {remedy}")
    if demand := _unmet(kind, numbers):
        raise InputError(f"{where}: {kind} is {quoted(numbers)}. Give {demand}.")
    first, second = numbers
    quantiles: dict[str, Quantile] = {
        "uniform": lambda share: _short(first + share * (second - first)),
        "log_uniform": lambda share: _short(first * (second / first) ** share),
        "integers": lambda share: first + int(share * (second - first + 1)),
        "normal": lambda share: _short(NormalDist(first, second).inv_cdf(share)),
    }
    return quantiles[kind]


def _unmet(kind: str, numbers: Any) -> str | None:
    are_two = isinstance(numbers, list) and len(numbers) == 2 and all(map(_is_finite, numbers))
    if kind == "normal":
        return None if are_two and numbers[1] > 0 else "[mean, standard deviation], the second above 0"
    if not are_two or numbers[0] > numbers[1]:
        return "two numbers, [lowest, highest]"
    if kind == "integers" and not all(type(number) is int for number in numbers):
        return "whole numbers"
    return "numbers above 0" if kind == "log_uniform" and numbers[0] <= 0 else None


def _is_finite(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def _short(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")
