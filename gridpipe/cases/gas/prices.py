"""The gas network's prices, as a price mask hides them."""

from dataclasses import replace
from typing import Any

from gridpipe.cases.gas.case import GasCase
from gridpipe.cases.mask import PriceMask

PRICES = {
    "wells": ("price_per_kg", "cost_per_kg_s2_h"),
    "bids": ("bid_per_kg",),
    "storages": ("cost_per_kg",),
    "stations": ("cost_per_kg", "power_cost_per_mwh"),
}


def masked(case: GasCase, mask: PriceMask) -> GasCase:
    tables: dict[str, Any] = {}
    for name, kinds in PRICES.items():
        table = getattr(case, name)
        prices = {kind: mask(f"{name} {kind}", table.names, getattr(table, kind)) for kind in kinds}
        tables[name] = replace(table, **prices)
    return replace(case, **tables)
