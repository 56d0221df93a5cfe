"""Numbers and lists as a person would write them."""

import math
from collections.abc import Iterable, Sequence
from itertools import groupby

LEVELS = {"no_messages": "No message", "final_schedule": "Final schedule", "all_messages": "All messages"}
"""What an observer in the audit may know."""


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


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(items: Sequence[str], most: int = 6) -> str:
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)


def hour_spans(hours: Iterable[int]) -> str:
    """Such as "hours 3 and 17–20"."""
    ordered = sorted(hours)
    runs = [[hour for _, hour in run] for _, run in groupby(enumerate(ordered), lambda at: at[1] - at[0])]
    spans = [f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return f"hour{'s' * (len(ordered) > 1)} {listed(spans)}"
