"""The units' prices: what `price_scale` multiplies, and what a price mask hides."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.mask import PriceMask
from gridpipe.cases.power.case import ColdStarts, Pieces, PowerCase, Units
from gridpipe.cases.power.rules import is_kind, is_load

PRICES = (
    "no_load_cost_per_h",
    "cost_per_mwh",
    "hourly_cost_per_mwh",
    "cost_per_mw2h",
    "startup_cost",
    "shutdown_cost",
)
USUAL_PER_MWH, USUAL_UNSERVED_PER_MWH = 30.0, 1000.0


def scaled(units: Units, factor: float) -> Units:
    pieces, starts = units.pieces, units.cold_starts
    plain: dict[str, Any] = {name: factor * getattr(units, name) for name in PRICES}
    return replace(
        units,
        pieces=replace(
            pieces,
            intercept_per_h=factor * pieces.intercept_per_h,
            slope_per_mwh=factor * pieces.slope_per_mwh,
        ),
        cold_starts=replace(starts, cost=factor * starts.cost),
        **plain,
    )


def masked(units: Units, mask: PriceMask) -> Units:
    """What a dispatchable load is worth stays as it is, like the cost of shed load."""
    loads = is_load(units)
    plain: dict[str, Any] = {}
    for kind in (*PRICES, "redispatch_cost_per_mwh"):
        plain[kind] = mask(kind, units.names, true := getattr(units, kind))
        plain[kind][loads] = true[loads]
    starts = _masked_starts(units, plain["startup_cost"], mask)
    return replace(units, pieces=_masked_pieces(units, mask), cold_starts=starts, **plain)


def unpriced(case: PowerCase) -> PowerCase:
    """For a model that may show nothing of the prices. All fuel costs the same, and a little more at full
    output, so that the units share the load."""
    units, loads = case.units, is_load(case.units)
    per_mwh = USUAL_PER_MWH * is_kind(units, "thermal") * ~(loads | units.gas_cost_per_mwh.any(axis=1))
    per_mwh[units.dual_fuel.second] = USUAL_PER_MWH
    units = replace(
        scaled(units, 0.0),
        cost_per_mwh=np.where(loads, USUAL_UNSERVED_PER_MWH / 2, per_mwh),
        cost_per_mw2h=per_mwh / np.maximum(10 * units.p_max_mw, 1.0),
        redispatch_cost_per_mwh=0 * units.redispatch_cost_per_mwh + USUAL_PER_MWH,
        pieces=_pieces([], units),
    )
    unserved = USUAL_UNSERVED_PER_MWH
    return replace(
        case, units=units, unserved_cost_per_mwh=unserved, reserve_shortfall_cost_per_mwh=unserved / 2
    )


def _masked_starts(units: Units, warm: Floats, mask: PriceMask) -> ColdStarts:
    """A unit's costs still never fall with the time off."""
    starts, highest = units.cold_starts, warm.copy()
    cost = mask("cold start", [units.names[unit] for unit in starts.unit], starts.cost)
    for row, unit in enumerate(starts.unit):
        cost[row] = highest[unit] = max(cost[row], highest[unit])
    return replace(starts, cost=cost)


def _masked_pieces(units: Units, mask: PriceMask) -> Pieces:
    """A curve keeps its kinks. Its prices are its slopes, and its cost at 0 MW."""
    rows: list[tuple[int, float, float, Bools]] = []
    for unit, hours, intercept, slope in _curves(units.pieces):
        if not is_load(units)[unit]:
            name, at_zero = [units.names[unit]], intercept.max(keepdims=True)
            kinks_mw, slope = _envelope(intercept, slope)
            kinks_mw = kinks_mw.clip(min(units.p_min_mw[unit], 0), max(units.p_max_mw[unit], 0)).round(3)
            slope = np.sort(mask("slope", name, slope[None])[0])
            intercept = np.append(0.0, -np.cumsum(np.diff(slope) * kinks_mw))
            intercept += mask("intercept", name, at_zero) - intercept.max()
        rows += [(unit, *line, hours) for line in zip(intercept, slope, strict=True)]
    return _pieces(rows, units)


def _curves(pieces: Pieces) -> Iterator[tuple[int, Bools, Floats, Floats]]:
    """Each unit's lines, for each group of hours in which the same ones apply."""
    for unit in np.unique(pieces.unit).tolist():
        by_hour = (pieces.applies & (pieces.unit == unit)[:, None]).T
        for lines in {lines.tobytes(): lines for lines in by_hour}.values():
            hours = (by_hour == lines).all(axis=1)
            yield unit, hours, pieces.intercept_per_h[lines], pieces.slope_per_mwh[lines]


def _envelope(intercept: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """The kinks of the highest of some lines, and its slopes between them."""
    hull: list[tuple[float, float, float]] = []  # from where on a line is the highest, and that line
    for row in np.lexsort((intercept, slope)):
        start = -np.inf
        while hull:
            since, height, rise = hull[-1]
            if slope[row] > rise and (start := (height - intercept[row]) / (slope[row] - rise)) > since:
                break
            hull.pop()
        hull.append((start if hull else -np.inf, intercept[row], slope[row]))
    starts, _, slopes = np.array(hull).T
    return starts[1:], slopes


def _pieces(rows: list[tuple[int, float, float, Bools]], units: Units) -> Pieces:
    unit, intercept, slope = np.array([row[:3] for row in rows]).reshape(-1, 3).T.copy()
    applies = np.array([row[3] for row in rows], dtype=bool).reshape(-1, units.available_mw.shape[1])
    return Pieces(unit.astype(np.int64), intercept, slope, applies)
