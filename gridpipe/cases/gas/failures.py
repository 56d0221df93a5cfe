"""What can fail in a gas network, and the case that is left of the day."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridpipe.cases.gas.case import GasCase

KINDS = ("well", "station", "pipe", "storage")
SHEDDING_KG = 1.0
"""A failure sheds firm gas if it loses more than this, which would make about 0.005 MWh."""

Element = tuple[str, int]
"""A kind, and a number among those of that kind."""


@dataclass(frozen=True)
class GasFailure:
    """An element is out from the start of an hour to the end of the horizon."""

    kind: str
    number: int
    hour: int  # from 0

    @property
    def element(self) -> Element:
        return self.kind, self.number

    def title(self, case: GasCase) -> str:
        return f"{self.kind} {self.name(case)}"

    def probability(self, case: GasCase) -> float:
        """Its element's own, or NaN."""
        return float(getattr(case, f"{self.kind}s").outage_probability[self.number])

    def name(self, case: GasCase) -> str:
        return str(getattr(case, f"{self.kind}s").names[self.number])


def failures(case: GasCase) -> list[GasFailure]:
    """By element, and then by hour."""
    return [
        GasFailure(kind, number, hour)
        for kind in KINDS
        for number, hour in np.argwhere(getattr(case, f"{kind}s").may_fail).tolist()
    ]


def from_hour(case: GasCase, hour: int, price_per_kg: float) -> GasCase:
    """The rest of the day under the rules after a failure, from a case that starts in the state at that hour.

    Bids are interrupted, nothing has to flow, and linepack and stocks may be used up. All gas has one price
    and nothing else has any, so what can be delivered says nothing of the operator's costs.
    """
    case = case.in_hours(list(range(hour, case.hours)))
    wells, stations = _zeroed(case.wells, "min_kg_s", "cost_per_kg_s2_h"), case.stations
    stations = replace(stations, flow_min_kg_s=np.minimum(stations.flow_min_kg_s, 0.0))
    return replace(
        case,
        wells=replace(wells, price_per_kg=np.full(wells.max_kg_s.shape, price_per_kg)),
        stations=_zeroed(stations, "cost_per_kg", "power_cost_per_mwh"),
        storages=_zeroed(case.storages, "cost_per_kg"),
        bids=_rows(case.bids, np.zeros(len(case.bids.names), dtype=bool)),
        unserved_cost_per_kg=price_per_kg,
        refills=False,
    )


def without(case: GasCase, failure: GasFailure) -> GasCase:
    """A pipe is shut off at both ends with the gas in it. A compressor with a bypass still lets gas by."""
    number = failure.number
    if failure.kind == "well":
        return replace(case, wells=_set(case.wells, number, max_kg_s=0.0))
    if failure.kind == "storage":
        rates = dict.fromkeys(("fill_min_kg_s", "fill_max_kg_s", "draw_min_kg_s", "draw_max_kg_s"), 0.0)
        return replace(case, storages=_set(case.storages, number, **rates))
    if failure.kind == "pipe":
        inside = _rows(case.pipe_pressures, case.pipe_pressures.pipe != number)
        inside = replace(inside, pipe=inside.pipe - (inside.pipe > number))
        return replace(
            case, pipes=_rows(case.pipes, np.arange(len(case.pipes.names)) != number), pipe_pressures=inside
        )
    stations = case.stations
    if stations.kind[number] != "compressor" or stations.bypass[number] != "both":
        return replace(case, stations=_set(stations, number, available=False))
    modes = tuple(
        "auto" if row == number and mode != "closed" else mode for row, mode in enumerate(stations.mode)
    )
    idle = _set(stations, number, ratio_min=1.0, ratio_max=1.0, fuel_fraction=0.0)
    return replace(case, stations=replace(idle, mode=modes))


def _zeroed(elements: Any, *fields: str) -> Any:
    return replace(elements, **{field: np.zeros_like(getattr(elements, field)) for field in fields})


def _set(elements: Any, number: int, **values: Any) -> Any:
    arrays = {field: getattr(elements, field).copy() for field in values}
    for field, value in values.items():
        arrays[field][number] = value
    return replace(elements, **arrays)


def _rows(elements: Any, kept: np.ndarray) -> Any:
    rows = {
        field: tuple(np.array(x, dtype=object)[kept]) if isinstance(x, tuple) else x[kept]
        for field, x in vars(elements).items()
    }
    return replace(elements, **rows)
