"""Pressure limits that no flow can satisfy, found from bounds alone, without a solver."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator

from gridpipe.cases.arrays import Floats
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.rows import Row

Arcs = dict[int, list[tuple[int, float, Row]]]
"""For each node: its neighbours, the most that their pressure can be over its own, and the branch between."""

_ROUNDING = 1e-9
_STEPS_PER_BRANCH = 50  # a loop of ratios can creep on for ever; no verdict is better than no answer


def check_pressures(draft: Draft, load_kg_s: Floats) -> None:
    """Needs whole references, and limits that are in order."""
    nodes = draft.rows["nodes"]
    ceiling = [node["p_max_pa"] for node in nodes]
    if not _stations_allow(draft, ceiling):
        return
    supplied = {row["node"] for row in draft.rows["wells"] + draft.rows["storages"]}
    reach = _reach(draft, supplied, ceiling)
    for position, highest in reach.items():
        if highest < nodes[position]["p_min_pa"] * (1 - _ROUNDING):
            draft.findings.problem(
                nodes[position].where,
                f"{nodes[position].says('p_min_pa')}, but no flow can satisfy that: gas reaches this node "
                f"at {_bar(highest)} at most. Lower it, raise the limits on the way from the wells, or add "
                "a compressor.",
            )
    if not draft.findings.problems:
        _warn_of_dead_ends(draft, supplied, reach, load_kg_s.mean(axis=1).tolist())


def _bar(pressure_pa: float) -> str:
    return f"{pressure_pa / 1e5:.4g} bar"


def _arcs(draft: Draft, with_pipes: bool) -> Arcs:
    arcs: Arcs = defaultdict(list)
    for start, end, ratio, branch in _ratios(draft, with_pipes):
        arcs[start].append((end, ratio, branch))
    return arcs


def _ratios(draft: Draft, with_pipes: bool) -> Iterator[tuple[int, int, float, Row]]:
    for station in draft.rows["stations"]:
        low, high = station["ratio_min"], station["ratio_max"]
        if station["flow_min_kg_s"] < 0:
            low, high = min(low, 1.0), max(high, 1.0)
        yield station["from_node"], station["to_node"], high, station
        yield station["to_node"], station["from_node"], 1 / low if low else math.inf, station
    for pipe in draft.rows["pipes"]:
        if with_pipes or pipe["one_way"]:
            yield pipe["from_node"], pipe["to_node"], 1.0, pipe
        if with_pipes:
            yield pipe["to_node"], pipe["from_node"], 1.0, pipe


def _budget(draft: Draft) -> range:
    return range(_STEPS_PER_BRANCH * sum(len(draft.rows[table]) for table in ("nodes", "pipes", "stations")))


def _stations_allow(draft: Draft, ceiling: list[float]) -> bool:
    """Lower each ceiling to what stations and one-way pipes allow, whatever flows."""
    nodes, arcs = draft.rows["nodes"], _arcs(draft, with_pipes=False)
    waiting, allowed = deque(arcs), True
    for _ in _budget(draft):
        if not waiting:
            break
        start = waiting.popleft()
        for end, ratio, branch in list(arcs[start]):
            highest = ceiling[start] * ratio
            if highest < nodes[end]["p_min_pa"] * (1 - _ROUNDING):
                draft.findings.problem(
                    branch.where,
                    f"no flow can satisfy the pressure limits here: node {nodes[start]['name']} cannot "
                    f"exceed {_bar(ceiling[start])}, which allows {_bar(highest)} at node "
                    f"{nodes[end]['name']}, whose minimum is {_bar(nodes[end]['p_min_pa'])}. Widen those "
                    "limits, or this branch's ratios.",
                )
                arcs[start].remove((end, ratio, branch))
                allowed = False
            elif highest < ceiling[end] * (1 - _ROUNDING):
                ceiling[end] = highest
                waiting.append(end)
    return allowed


def _reach(draft: Draft, supplied: set[int], ceiling: list[float]) -> dict[int, float]:
    """The highest pressure at which gas can get to each node, since pipes never raise it."""
    arcs = _arcs(draft, with_pipes=True)
    reach = {node: ceiling[node] for node in sorted(supplied)}
    waiting = deque(reach)
    for _ in _budget(draft):
        if not waiting:
            return reach
        start = waiting.popleft()
        for end, ratio, _branch in arcs[start]:
            if (highest := min(reach[start] * ratio, ceiling[end])) > reach.get(end, 0.0):
                reach[end] = highest
                waiting.append(end)
    return {}


def _warn_of_dead_ends(
    draft: Draft, supplied: set[int], reach: dict[int, float], load_kg_s: list[float]
) -> None:
    """Along a dead end the flow is known, and so is the pressure it needs. Too little means shed load."""
    nodes = draft.rows["nodes"]
    links: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for branch in draft.rows["pipes"] + draft.rows["stations"]:
        for start, end in (
            (branch["from_node"], branch["to_node"]),
            (branch["to_node"], branch["from_node"]),
        ):
            links[start][end] += branch.get("conductance_kg_s_per_pa", math.inf)
    needed = [node["p_min_pa"] for node in nodes]
    leaves = [node for node in links if len(links[node]) == 1]
    while leaves:
        leaf = leaves.pop()
        if leaf in supplied or len(links[leaf]) != 1:
            continue
        ((stem, conductance),) = links.pop(leaf).items()
        del links[stem][leaf]
        leaves.append(stem)
        inlet_pa = math.hypot(needed[leaf], load_kg_s[leaf] / conductance) if conductance < math.inf else 0.0
        if inlet_pa > reach.get(stem, math.inf) * (1 + _ROUNDING):
            draft.findings.notice(
                nodes[leaf].where,
                f"some load will be shed. A mean flow of {load_kg_s[leaf]:.4g} kg/s to this node needs "
                f"{_bar(inlet_pa)} at node {nodes[stem]['name']}, which cannot exceed {_bar(reach[stem])}.",
            )
        else:
            needed[stem] = max(needed[stem], inlet_pa)
            load_kg_s[stem] += load_kg_s[leaf]
