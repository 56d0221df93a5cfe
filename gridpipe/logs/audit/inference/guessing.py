"""What both directions of inference share: three levels of knowledge, and filling the gaps in a reading."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.logs.audit.inference.replay import Transcript

Secrets = TypeVar("Secrets")


@dataclass(frozen=True)
class Guesses(Generic[Secrets]):
    """One observer's best guess at three levels of knowledge."""

    no_messages: Secrets
    final_schedule: Secrets | None  # None unless the run finished and the observer's own results are at hand
    all_messages: Secrets
    face_value: Secrets | None = None  # from all messages, but trusting nothing that is said to be public


@dataclass(frozen=True)
class Own:
    """What an observer takes from its own folder. Arrays are GFU by hour."""

    price_per_mwh: Floats  # its own marginal figure at the final schedule
    low_mw: Floats  # the limits that it knows a running GFU to have
    high_mw: Floats
    load: Floats  # on its own network, one entry per hour


@dataclass(frozen=True)
class Reading:
    """A marginal figure by GFU and hour. Where a limit holds the GFU it is NaN, and at best bounded."""

    value: Floats
    low: Floats | float = -np.inf
    high: Floats | float = np.inf

    @property
    def known(self) -> Bools:
        return np.isfinite(self.value)

    @property
    def basis(self) -> np.ndarray:
        bounded = np.isfinite(self.low) | np.isfinite(self.high)
        return np.where(self.known, "read", np.where(bounded, "bounded", "guessed"))

    def completed(self, agreement: Agreement, default: Floats | float) -> Floats:
        """A gap takes the figure of its delivery point, else of its hour, else of the hours around it."""
        value = self.value
        if self.known.any():
            for neighbours in (same_point(agreement), np.ones((len(value), len(value)))):
                value = np.where(np.isfinite(value), value, pooled(self.value, neighbours, 1.0))
            hours, seen = np.arange(agreement.hours), self.known.any(axis=0)
            value = np.array([np.interp(hours, hours[seen], row[seen]) for row in value])
        guess = np.clip(np.where(np.isfinite(value), value, default), self.low, self.high)
        return np.where(self.known, self.value, guess)


def same_point(agreement: Agreement) -> Floats:
    """GFU by GFU: 1 where the agreement puts both at one delivery point."""
    points = [gfu.delivery_point or row for row, gfu in enumerate(agreement.gfus)]
    return np.array([[one == other for other in points] for one in points], dtype=float)


def pooled(values: Floats, neighbours: Floats, weights: Floats | float) -> Floats:
    """Each row's weighted mean over its neighbours that have a value, or NaN if none has."""
    weights = np.where(np.isfinite(values), weights, 0.0)
    total = neighbours @ weights
    return neighbours @ (weights * np.nan_to_num(values)) / np.where(total > 0, total, np.nan)


def averaged(readings: list[Reading]) -> Reading:
    """The mean value wherever the last reading has one, with the last reading's bounds."""
    last, values = readings[-1], np.array([reading.value for reading in readings])
    count = np.where(last.known, np.isfinite(values).sum(axis=0), np.nan)
    return Reading(np.nansum(values, axis=0) / count, last.low, last.high)


def at_own_margin(own: Own, mw: Floats, on: Bools, margin_mw: Floats) -> Floats:
    """An efficient schedule equates both operators' marginal figures wherever no limit holds a GFU."""
    free = on & (mw > own.low_mw + margin_mw) & (mw < own.high_mw - margin_mw)
    return np.where(free, own.price_per_mwh, np.nan)


def own_factor(transcript: Transcript, own_figure: Floats, slope: str) -> float:
    """The observer's own mask, which it knows. Its results do not hold it, so it is taken from how its true
    marginal figure compares with the `slope` that it sent in the last round."""
    if not (transcript.agreement.defences.price_mask and transcript.rounds and (own_figure > 0).any()):
        return 1.0
    sent = getattr(transcript.rounds[-1], slope)[: len(own_figure)]
    return float(np.median(sent[own_figure > 0] / own_figure[own_figure > 0]))
