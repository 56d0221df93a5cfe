"""What the secured outages would do to the final plan."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.power.case import Outage
from gridpipe.models.outages.damaged import DamagedGrid
from gridpipe.models.outages.exact import solve_exactly
from gridpipe.models.outages.recourse import Recourse
from gridpipe.models.outages.rows import NetworkRows
from gridpipe.models.outages.unavoidable import Unavoidable, exposures, unavoidable
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.plan import Dispatch

RESOLVED_EXACTLY = 3
"""How many of the worst outages are solved again with exact AC."""


@dataclass(frozen=True)
class Aftermath:
    """The cheapest way through each hour of an outage. Arrays are by hour."""

    outage: Outage
    supplied: Bools  # the buses whose island has a unit; the rest are left out of all but `unavoidable`
    state: Floats  # see `Grid`
    output_mva: np.ndarray  # complex, for each unit
    shed_mw: Floats  # at each bus
    imbalance_mva: np.ndarray  # complex; what each bus lacks
    cost: Floats  # in $
    unavoidable: Unavoidable
    exact_shed_mw: Floats | None = None  # in total under exact AC; NaN in an hour without a solution

    @property
    def score(self) -> float:
        return float((self.cost - self.unavoidable.cost).clip(0).sum())

    @property
    def extra_shed_mw(self) -> Floats | None:
        """What exact AC sheds beyond the relaxation."""
        if self.exact_shed_mw is None:
            return None
        return np.maximum(self.exact_shed_mw - self.shed_mw.sum(axis=0), 0.0)


@dataclass(frozen=True)
class Assessment:
    secured: tuple[Aftermath, ...] = ()  # worst first
    exposures: tuple[Unavoidable, ...] = ()  # secured or not, the largest first

    @property
    def security_cost(self) -> float:
        return self.secured[0].score if self.secured else 0.0

    @property
    def worst(self) -> Outage:
        return self.secured[0].outage if self.secured else ()


def assess(grid: Grid, agreement: Agreement, dispatch: Dispatch, outages: Sequence[Outage]) -> Assessment:
    if not agreement.k:
        return Assessment()
    rows, recourse = NetworkRows(grid), Recourse.of_dispatch(grid.case, dispatch)
    secured = sorted((_aftermath(rows, recourse, outage) for outage in outages), key=lambda each: -each.score)
    if agreement.power_flow == "ac":
        secured[:RESOLVED_EXACTLY] = [
            replace(each, exact_shed_mw=_exact_shed_mw(rows, recourse, each.outage))
            for each in secured[:RESOLVED_EXACTLY]
        ]
    return Assessment(tuple(secured), exposures(rows, agreement.k, outages))


def _aftermath(rows: NetworkRows, recourse: Recourse, outage: Outage) -> Aftermath:
    grid, hours = DamagedGrid(rows, outage), np.arange(rows.grid.case.hours)
    responses = [grid.solve(recourse, int(hour)) for hour in hours]
    state, output_mva, delivered_mva = (
        np.column_stack([getattr(response, part) for response in responses])
        for part in ("state", "output_mva", "delivered_mva")
    )
    shed_mw, imbalance_mva = grid.loads.shortfall(delivered_mva, hours)
    cost = recourse.cost_of(output_mva, hours)[0] + grid.loads.cost_of(shed_mw, imbalance_mva)
    return Aftermath(
        outage, grid.supplied, state, output_mva, shed_mw, imbalance_mva, cost, unavoidable(rows, outage)
    )


def _exact_shed_mw(rows: NetworkRows, recourse: Recourse, outage: Outage) -> Floats:
    hours = solve_exactly(rows, recourse, outage)
    return np.array([np.nan if hour is None else hour.shed_mw.sum() for hour in hours])
