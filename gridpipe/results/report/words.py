"""Numbers and lists as a person would write them."""

import math
from collections.abc import Iterable, Sequence

LEVELS = {
    "no_messages": "No message",
    "final_schedule": "Final schedule",
    "all_messages": "All messages",
    "best": "Best",
}
"""What an observer in the audit may know, and the best that it does with any message."""


def number(value: float | None, unit: str = "", digits: int = 3) -> str:
    """At least `digits` significant digits, and no exponent unless the value is minute."""
    if value is None or not math.isfinite(value):
        return "–"
    if 0 < abs(value) < 1e-4:
        text = f"{value:.1e}"
    else:
        decimals = max(digits - 1 - math.floor(math.log10(abs(value) or 1)), 0)
        text = f"{value + 0.0:,.{decimals}f}"
        text = text.rstrip("0").rstrip(".") if decimals else text
    return f"{text.replace('-', '−')}{'' if unit == '%' else ' '}{unit}".rstrip()


def reading(value: float, unit: str = "") -> str:
    """A physical quantity, without the dust that a solver leaves where it means zero."""
    return number(round(float(value), 4), unit, 4 if abs(value) >= 1 else 3)


def readings(values: Iterable[float], unit: str = "") -> list[str]:
    return [reading(value, unit) for value in values]


def dollars(amount: float) -> str:
    return f"{'−' * (round(amount) < 0)}${abs(amount):,.0f}"


def percent(share: float) -> str:
    return "under 0.001%" if abs(share) < 1e-5 else number(100 * share, "%", 2)


def percent_at_most(share: float) -> str:
    """Rounded up, as a bound must be."""
    step = 10.0 ** (math.floor(math.log10(share)) - 1) if share >= 1e-5 else 0.0
    return percent(step * math.ceil(share / step - 1e-9) if step else share)


def listed(items: Sequence[str], most: int = 6) -> str:
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)
