"""Which loads, line limits and wells' sizes the schedules gave away, and whether the final one does."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.findings import hour_spans, listed
from gridpipe.cases.gas.case import GasCase
from gridpipe.cases.power.case import PowerCase
from gridpipe.logs.audit.inference.limits import Stands
from gridpipe.models.outages.topology import small_cut_sets
from gridpipe.models.power.network import ratings_mva

HEADING = "Loads, line limits and wells' sizes"
FINAL, ROUNDS, NOTHING = "final schedule", "rounds", "nothing"


@dataclass(frozen=True)
class Corner:
    """A private figure, as the total of some GFUs at which a schedule would stand for it."""

    secret: str  # "load", "line limit" or "well size"
    figure: str
    gfus: Bools
    value: Floats  # by hour
    unit: str


@dataclass(frozen=True)
class Leak:
    """The errors are those of the observer's nearest figure, with what rounding leaves open."""

    observer: str
    secret: str
    figure: str
    hour: int
    value: float
    unit: str
    final_schedule: float
    all_messages: float
    given_by: str


def power_corners(case: PowerCase, agreement: Agreement) -> list[Corner]:
    """The whole load, and that of a pocket which only GFUs supply, less or plus what its lines can carry."""
    units, load_mw = case.units, case.buses.load_mw
    rows = [units.names.index(name) for name in agreement.gfu_names]
    corners = [Corner("load", "the load", np.ones(len(rows), dtype=bool), load_mw.sum(axis=0), "MW")]
    other_buses = np.delete(units.bus, rows)
    for cut in small_cut_sets(case):
        for side in (cut.inside, ~cut.inside):
            if side[units.bus[rows]].any() and not side[other_buses].any():
                corners += _pocket(case, cut.lines, side, side[units.bus[rows]])
    return corners


def _pocket(case: PowerCase, lines: Sequence[int], side: Bools, gfus: Bools) -> Iterator[Corner]:
    load = f"the load at bus {listed(np.array(case.buses.names)[side].tolist(), 3)}"
    load_mw = case.buses.load_mw[side].sum(axis=0)
    for left in (tuple(lines), *combinations(lines, len(lines) - 1)):
        rating_mva = ratings_mva(case.lines, emergency=len(left) < len(lines))[list(left)].sum(axis=0)
        limit = f"the limit of line {listed([case.lines.names[line] for line in left])}" if left else ""
        if not left:
            yield Corner("load", load, gfus, load_mw, "MW")
        for sign, word in ((-1, "less"), (1, "plus")) if left else ():
            yield Corner("line limit", f"{load} {word} {limit}", gfus, load_mw + sign * rating_mva, "MW")


def gas_corners(case: GasCase) -> list[Corner]:
    """What the cheapest well, the two cheapest and so on leave for the GFUs."""
    wells, firm_kg_s = case.wells, case.nodes.load_kg_s.sum(axis=0)
    order, everyone = np.argsort(wells.cost_per_kg, kind="stable"), np.ones(len(case.gfu_node), dtype=bool)
    less = " less the firm load" * bool(firm_kg_s.any())
    return [
        Corner(
            "well size",
            f"the size of well {listed([wells.names[well] for well in order[:count]], 3)}{less}",
            everyone,
            wells.max_kg_s[order[:count]].sum(axis=0) - firm_kg_s,
            "kg/s",
        )
        for count in range(1, len(order) + 1)
    ]


def leaks(
    observer: str, seen: Sequence[Stands], corners: Iterable[Corner], agreement: Agreement
) -> list[Leak]:
    """Of the corners that the GFUs can reach. One is given away if it is told within the tolerance."""
    found = []
    for corner in corners:
        stands = next((each for each in seen if np.array_equal(each.gfus, corner.gfus)), None)
        if stands is None:
            continue
        most, near = agreement.capacity_mw, np.full(agreement.capacity_mw.shape, agreement.tolerance_mw)
        if corner.unit != "MW":
            most, near = agreement.fuel.kg_s(most, np.ones(1)), near * agreement.fuel.linear
        errors = np.nan_to_num(abs(stands.total - corner.value) + stands.within, nan=np.inf)
        final, best = errors[stands.final].min(axis=0, initial=np.inf), errors.min(axis=0)
        by_final = np.isin(corner.value, corner.value[final <= near.max()])  # in this hour or in another
        given_by = np.select([by_final, best <= near.max()], [FINAL, ROUNDS], NOTHING).tolist()
        for hour in np.flatnonzero((corner.value > 0) & (corner.value < most[corner.gfus].sum())).tolist():
            figures = hour + 1, corner.value[hour], corner.unit, final[hour], best[hour], given_by[hour]
            found.append(Leak(observer, corner.secret, corner.figure, *figures))
    return found


def limit_findings(found: Sequence[Leak], hours: int) -> Iterator[str]:
    def named(given_by: str) -> str:
        when: dict[str, Bools] = {}
        for leak in (leak for leak in found if leak.given_by == given_by):
            when.setdefault(leak.figure, np.zeros(hours, dtype=bool))[leak.hour - 1] = True
        return "; ".join(f"{figure} in {hour_spans(told)}" for figure, told in when.items())

    if final := named(FINAL):
        yield f"The final schedule alone gives away, as any nomination of gas would: {final}."
    if rounds := named(ROUNDS):
        yield f"Only the rounds give away: {rounds}."
    yield (
        f"No schedule stands at any {'other ' * bool(final or rounds)}load, line limit or well's size that "
        "was tried, to within the tolerance."
    )
