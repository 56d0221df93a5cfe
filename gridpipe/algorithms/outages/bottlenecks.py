"""Outages that starve or strand one side of a small cut, found without solving anything."""

import numpy as np

from gridpipe.algorithms.tuning import SEARCH
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.outages import Contingency
from gridpipe.models.outages.topology import CutSet
from gridpipe.models.power.costs import fall_cost_per_mwh
from gridpipe.models.power.plan import Dispatch


def bottlenecks(
    case: PowerCase, cuts: list[CutSet], dispatch: Dispatch, fallible: Contingency, k: int
) -> list[tuple[Contingency, int]]:
    """Sets of up to k lines, each with its worst hour, from the most harmful down."""
    rating = SEARCH.usable_rating * case.lines.emergency_rating_mva
    harm: dict[Contingency, Floats] = {}
    may_fail = set(fallible.lines)
    for cut in cuts:
        sides = _Sides(case, dispatch, cut.inside)
        lines = Contingency.of_lines(case, may_fail.intersection(cut.lines))
        for outage in lines.subsets(min(k, lines.size)) if lines.size else ():
            hourly = sides.harm(sum(rating[line] for line in cut.lines if line not in outage.lines))
            harm[outage] = harm.get(outage, 0.0) + hourly
    ranked = sorted(harm, key=lambda outage: -harm[outage].sum())
    return [(outage, int(harm[outage].argmax())) for outage in ranked if harm[outage].any()]


class _Sides:
    """The totals on each side of a cut, side by hour."""

    def __init__(self, case: PowerCase, dispatch: Dispatch, inside: Bools) -> None:
        self.case = case
        buses = np.array([inside, ~inside], dtype=float)
        units, load = buses[:, case.units.bus], buses @ case.buses.load_mw
        self.surplus = units @ dispatch.p_mw - load
        self.up, self.down = units @ dispatch.up_mw, units @ dispatch.down_mw
        self.least_import = load - units @ case.units.available_mw

    def harm(self, capacity_mw: float) -> Floats:
        """A rough cost in each hour if no more than this can cross."""
        case = self.case
        lacking = (-self.surplus - capacity_mw).clip(0)
        stranded = (self.surplus - capacity_mw).clip(0)
        shed = (lacking - self.up).clip(0) - (self.least_import - capacity_mw).clip(0)
        moved = np.minimum(lacking, self.up) + stranded
        return (
            case.unserved_cost_per_mwh * shed.clip(0)
            + case.trip_cost_per_mwh * (stranded - self.down).clip(0)
            + fall_cost_per_mwh(case.units).mean() * moved
        ).sum(axis=0)
