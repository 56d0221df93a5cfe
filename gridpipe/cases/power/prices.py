"""The units' prices: what `price_scale` multiplies, and what a price mask hides."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.cases.mask import Masking, PriceMask
from gridpipe.cases.power.case import PowerCase, Units
from gridpipe.cases.power.rules import is_load

PRICES = (
    "no_load_cost_per_h",
    "cost_per_mwh",
    "hourly_cost_per_mwh",
    "cost_per_mw2h",
    "startup_cost",
    "shutdown_cost",
)


def repriced(units: Units, change: Callable[[Floats], Floats], *, loads: bool = True) -> Units:
    """With `change` applied to every price. Without `loads`, dispatchable loads keep their values."""
    chosen, pieces, starts = ~is_load(units) | loads, units.pieces, units.cold_starts

    def changed(prices: Floats, unit: np.ndarray | slice = slice(None)) -> Floats:
        prices = prices.astype(float)
        prices[chosen[unit]] = change(prices[chosen[unit]])
        return prices

    plain: dict[str, Any] = {name: changed(getattr(units, name)) for name in PRICES}
    return replace(
        units,
        pieces=replace(
            pieces,
            intercept_per_h=changed(pieces.intercept_per_h, pieces.unit),
            slope_per_mwh=changed(pieces.slope_per_mwh, pieces.unit),
        ),
        cold_starts=replace(starts, cost=changed(starts.cost, starts.unit)),
        **plain,
    )


def masked_power(case: PowerCase, mask: PriceMask) -> tuple[PowerCase, Masking]:
    """What load is worth stays as it is, so the mask changes the cost of no outage."""
    prices: list[Floats] = []

    def note(array: Floats) -> Floats:
        prices.append(array)
        return array

    repriced(case.units, note, loads=False)
    masking = mask.fitted(prices)
    return replace(case, units=repriced(case.units, masking, loads=False), notices=()), masking
