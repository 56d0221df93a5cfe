"""How outages split a grid."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from gridpipe.cases.arrays import Bools, Ints
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.outages import Contingency

MOST_LINES_FOR_FOUR = 400
"""In a larger grid, cuts of four lines are too many to list."""


def in_service(case: PowerCase, outage: Contingency) -> Bools:
    lines = np.ones(len(case.lines.names), dtype=bool)
    lines[list(outage.lines)] = False
    return lines


def islands(case: PowerCase, outage: Contingency) -> Ints:
    """The number of each bus's island."""
    kept, size = in_service(case, outage), len(case.buses.names)
    links = sp.csr_array(
        (np.ones(kept.sum()), (case.lines.from_bus[kept], case.lines.to_bus[kept])), (size, size)
    )
    return connected_components(links, directed=False)[1]


def supplied(case: PowerCase, island: Ints) -> Bools:
    """The buses whose island has a unit."""
    return np.isin(island, island[case.units.bus])


def cut_off(case: PowerCase, island: Ints, intact: Ints) -> Bools:
    """The buses that are split from their main grid, which is the part with the most capacity."""
    capacity = np.bincount(island[case.units.bus], case.units.p_max_mw, island.max() + 1)[island]
    strongest_first = np.argsort(-capacity, kind="stable")
    main_bus = strongest_first[np.unique(intact[strongest_first], return_index=True)[1]]
    return island != island[main_bus[intact]]


@dataclass(frozen=True)
class CutSet:
    """The lines between some buses and all the others."""

    lines: tuple[int, ...]
    inside: Bools


def small_cut_sets(case: PowerCase) -> list[CutSet]:
    """Every minimal cut of up to four lines.

    A cut crosses each cycle an even number of times. So with each line's cycles as the bits of a number,
    the cuts are the sets whose numbers cancel under exclusive or.
    """
    cycles, below = _cycles(case)
    found: set[tuple[int, ...]] = {(line,) for line, bits in enumerate(cycles) if not bits}
    meshed = [line for line, bits in enumerate(cycles) if bits]
    singles: dict[int, list[int]] = defaultdict(list)
    pairs: dict[int, list[tuple[int, ...]]] = defaultdict(list)
    for line in meshed:
        singles[cycles[line]].append(line)
    for pair in combinations(meshed, 2):
        bits = cycles[pair[0]] ^ cycles[pair[1]]
        found.update(
            [(*pair, third) for third in singles.get(bits, ()) if third > pair[1]] if bits else [pair]
        )
        if bits and len(cycles) <= MOST_LINES_FOR_FOUR:
            found.update(
                other + pair
                for other in pairs[bits]
                if other[1] < pair[0] and len({cycles[line] for line in other + pair}) == 4
            )
            pairs[bits].append(pair)
    return [CutSet(lines, np.logical_xor.reduce(below[list(lines)])) for lines in sorted(found)]


def _cycles(case: PowerCase) -> tuple[list[int], Bools]:
    """For each line, its cycles over a spanning forest, and the buses below it if it is in that forest."""
    ends = list(zip(case.lines.from_bus.tolist(), case.lines.to_bus.tolist(), strict=True))
    branches = _spanning_forest(len(case.buses.names), ends)
    cycles, at_bus = [0] * len(ends), [0] * len(case.buses.names)
    for line in set(range(len(ends))) - {line for line, _, _ in branches}:
        cycles[line] = 1 << line
        for bus in ends[line]:
            at_bus[bus] ^= cycles[line]
    subtree = np.eye(len(at_bus), dtype=bool)
    below = np.zeros((len(ends), len(at_bus)), dtype=bool)
    for line, parent, child in reversed(branches):
        cycles[line], below[line] = at_bus[child], subtree[child]
        at_bus[parent] ^= at_bus[child]
        subtree[parent] |= subtree[child]
    return cycles, below


def _spanning_forest(buses: int, ends: list[tuple[int, int]]) -> list[tuple[int, int, int]]:
    """Each branch as line, parent and child, with parents first."""
    neighbours = defaultdict(list)
    for line, (first, second) in enumerate(ends):
        neighbours[first].append((line, second))
        neighbours[second].append((line, first))
    seen, branches = set(), []
    for root in range(buses):
        queue = [] if root in seen else [root]
        seen.add(root)
        for parent in queue:
            for line, child in neighbours[parent]:
                if child not in seen:
                    seen.add(child)
                    queue.append(child)
                    branches.append((line, parent, child))
    return branches
