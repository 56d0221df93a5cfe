"""Load that is lost in an outage whatever the schedule, and that no score therefore counts."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.cases.power.case import Outage, PowerCase
from gridpipe.models.outages.bounds import CostBounds
from gridpipe.models.outages.damaged import DamagedGrid
from gridpipe.models.outages.recourse import Recourse
from gridpipe.models.outages.rows import NetworkRows
from gridpipe.models.outages.topology import Cut, small_cuts

NO_LOAD_MW = 1e-3


@dataclass(frozen=True)
class Unavoidable:
    outage: Outage
    cost: Floats  # in $ for each hour, in the islands that have a unit
    load_mw: Floats  # bus by hour, in all islands


def unavoidable(rows: NetworkRows, outage: Outage) -> Unavoidable:
    case, grid = rows.grid.case, DamagedGrid(rows, outage)
    least = CostBounds(grid, Recourse.of_any_schedule(case))
    cost = least.close()
    shed_mw, _ = grid.loads.shortfall(least.delivered_mva, np.arange(case.hours))
    load_mw = np.where(grid.supplied[:, None], shed_mw, case.buses.load_mw)
    return Unavoidable(outage, cost, np.where(load_mw > NO_LOAD_MW, load_mw, 0.0))


def exposures(rows: NetworkRows, k: int, also: Iterable[Outage]) -> tuple[Unavoidable, ...]:
    """The sets that lose load under any schedule, the largest loss first.

    Examined are these, every single line, and every small cut that leaves a side short of capacity.
    """
    case = rows.grid.case
    singles = [(int(line),) for line in np.flatnonzero(case.lines.may_fail)]
    cuts = [cut.lines for cut in small_cuts(case) if len(cut.lines) <= k and _starves(case, cut)]
    examined = (unavoidable(rows, outage) for outage in dict.fromkeys([*singles, *cuts, *also]))
    return tuple(
        sorted((each for each in examined if each.load_mw.any()), key=lambda each: -each.load_mw.sum())
    )


def _starves(case: PowerCase, cut: Cut) -> bool:
    sides = np.array([cut.inside, ~cut.inside], dtype=float)
    lacking = sides @ case.buses.load_mw > sides[:, case.units.bus] @ case.units.available_mw
    return bool(case.lines.may_fail[list(cut.lines)].all() and lacking.any())
