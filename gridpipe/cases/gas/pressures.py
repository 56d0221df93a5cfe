"""Pressure limits that no flow can satisfy, found from bounds alone, without a solver."""

import math
from collections import defaultdict, deque
from dataclasses import dataclass

import numpy as np

from gridpipe.cases.findings import listed
from gridpipe.cases.gas.case import BYPASSED, CLOSED, RUNNING, GasCase
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.islands import islands
from gridpipe.cases.tables.rows import Row

_ROUNDING = 1e-9
_MOST_TRACED = 6
_STEPS_PER_ARC = 50  # a loop of ratios can creep on for ever; no verdict is better than no answer


@dataclass(frozen=True)
class _Arc:
    """Through `branch`, the pressure at `end` is at most `cap_pa`, and `ratio` times that at `start`."""

    start: int
    end: int
    ratio: float
    branch: Row
    closes: bool  # whether the branch can be closed, and then says nothing
    always: bool  # whether this holds whichever way gas flows
    cap_pa: float = math.inf

    @property
    def name(self) -> str:
        return f"{self.branch.get('kind', 'pipe').replace('_', ' ')} {self.branch['name']}"


@dataclass(frozen=True)
class _Bound:
    pa: float
    cause: str  # what sets it, as a sentence without its full stop
    through: tuple[str, ...] = ()  # the branches that pass it on


def check_pressures(case: GasCase, draft: Draft) -> None:
    arcs, nodes = _arcs(case, draft), draft.rows["nodes"]
    _check_running_limits(case, draft)
    ceiling = _ceilings(draft, [arc for arc in arcs if arc.always and not arc.closes])
    supplied = {*case.wells.node.tolist(), *case.storages.node.tolist()}
    if draft.findings.problems or (reach := _reach(case, arcs, supplied, ceiling)) is None:
        return
    low = {node for node, bound in reach.items() if bound.pa < case.nodes.p_min_pa[node] * (1 - _ROUNDING)}
    for node in sorted(low & _needed(case, arcs, supplied, reach.keys() - low)):
        draft.findings.problem(
            nodes[node].where,
            f"{nodes[node].says('p_min_pa')}, but no flow can satisfy that: gas reaches this node at "
            f"{_bar(reach[node].pa)} at most. {reach[node].cause}. Lower the minimum, ease that limit, or "
            "add a compressor.",
        )
    if not draft.findings.problems:
        _warn_of_dead_ends(case, draft, supplied, reach)


def _bar(pressure_pa: float) -> str:
    return f"{pressure_pa / 1e5:.4g} bar"


def _arcs(case: GasCase, draft: Draft) -> list[_Arc]:
    arcs = []
    for station, modes in zip(
        draft.rows["stations"], np.transpose(case.stations.allowed.any(axis=2)), strict=True
    ):
        ratios = [1.0] * int(modes[BYPASSED]) + [station["ratio_min"], station["ratio_max"]] * int(
            modes[RUNNING]
        )
        if ratios:
            ends, closes = (station["from_node"], station["to_node"]), bool(modes[CLOSED])
            caps = [math.inf if modes[BYPASSED] else station[f"{end}_max_pa"] for end in ("outlet", "inlet")]
            back = 1 / min(ratios) if min(ratios) else math.inf
            arcs.append(_Arc(*ends, max(ratios), station, closes, True, caps[0]))
            arcs.append(_Arc(ends[1], ends[0], back, station, closes, True, caps[1]))
    for pipe, incline in zip(draft.rows["pipes"], case.incline, strict=True):
        ends = pipe["from_node"], pipe["to_node"]
        arcs.append(_Arc(*ends, math.exp(-incline / 2), pipe, False, pipe["one_way"]))
        arcs.append(_Arc(ends[1], ends[0], math.exp(incline / 2), pipe, False, False))
    return arcs


def _leaving(arcs: list[_Arc]) -> dict[int, list[_Arc]]:
    leaving = defaultdict(list)
    for arc in arcs:
        leaving[arc.start].append(arc)
    return leaving


def _check_running_limits(case: GasCase, draft: Draft) -> None:
    """A station whose inlet or outlet limits miss those of its node can never run."""
    allowed, nodes = case.stations.allowed, draft.rows["nodes"]
    must_run = (allowed[RUNNING] & (allowed.sum(axis=0) == 1)).any(axis=1)
    for station, may, must in zip(
        draft.rows["stations"], allowed[RUNNING].any(axis=1), must_run, strict=True
    ):
        for end, node in (("inlet", nodes[station["from_node"]]), ("outlet", nodes[station["to_node"]])):
            low, high = station[f"{end}_min_pa"], station[f"{end}_max_pa"]
            if may and (low > node["p_max_pa"] or high < node["p_min_pa"]):
                (draft.findings.problem if must else draft.findings.notice)(
                    station.where,
                    f"it can never run, as its {end} needs {_bar(low)} to {_bar(high)} and node "
                    f"{node['name']} allows {_bar(node['p_min_pa'])} to {_bar(node['p_max_pa'])}. Widen one.",
                )


def _ceilings(draft: Draft, arcs: list[_Arc]) -> list[_Bound]:
    """Lower each node's maximum to what the branches that never close allow, whatever flows."""
    nodes, leaving = draft.rows["nodes"], _leaving(arcs)
    ceiling = [_Bound(node["p_max_pa"], f"The maximum at node {node['name']} sets that") for node in nodes]
    waiting = deque(leaving)
    for _ in range(_STEPS_PER_ARC * len(arcs)):
        if not waiting:
            break
        for arc in list(leaving[start := waiting.popleft()]):
            highest, end = min(ceiling[start].pa * arc.ratio, arc.cap_pa), nodes[arc.end]
            tie = (
                f"node {nodes[start]['name']} cannot exceed {_bar(ceiling[start].pa)}, and {arc.name}, which "
                f"stays open, then allows {_bar(highest)} at node {end['name']}"
            )
            remedy = (
                " (mode = auto lets it close)" if arc.branch.get("kind", "short_pipe") != "short_pipe" else ""
            )
            if highest < end["p_min_pa"] * (1 - _ROUNDING):
                others = [name for name in ceiling[start].through if name != arc.name]
                draft.findings.problem(
                    arc.branch.where,
                    f"no flow can satisfy the pressure limits here: {tie}, whose minimum is "
                    f"{_bar(end['p_min_pa'])}. Widen those limits, or this branch's{remedy}."
                    + f" The first limit comes through {listed(others)}."
                    * bool(others),
                )
                leaving[start].remove(arc)
            elif highest < ceiling[arc.end].pa * (1 - _ROUNDING):
                through = tuple(dict.fromkeys([arc.name, *ceiling[start].through]))[:_MOST_TRACED]
                ceiling[arc.end] = _Bound(highest, f"That is because {tie}{remedy}", through)
                waiting.append(arc.end)
    return ceiling


def _reach(
    case: GasCase, arcs: list[_Arc], supplied: set[int], ceiling: list[_Bound]
) -> dict[int, _Bound] | None:
    """The highest pressure at which gas can get to each node. It goes no further from one that is too low."""
    leaving, reach = _leaving(arcs), {node: ceiling[node] for node in sorted(supplied)}
    waiting = deque(reach)
    for _ in range(_STEPS_PER_ARC * len(arcs) + len(reach) + 1):
        if not waiting:
            return reach
        here = reach[start := waiting.popleft()]
        for arc in leaving[start] if here.pa >= case.nodes.p_min_pa[start] * (1 - _ROUNDING) else ():
            pa, cause = min(here.pa * arc.ratio, arc.cap_pa), here.cause
            if pa != here.pa and "kind" in arc.branch:
                cause = f"On the way, {arc.name} allows {_bar(pa)} at node {case.nodes.names[arc.end]}"
            bound = _Bound(pa, cause) if pa < ceiling[arc.end].pa else ceiling[arc.end]
            if arc.end not in reach or bound.pa > reach[arc.end].pa * (1 + _ROUNDING):
                reach[arc.end] = bound
                waiting.append(arc.end)
    return None


def _needed(case: GasCase, arcs: list[_Arc], supplied: set[int], served: set[int]) -> set[int]:
    """The nodes that cannot be shut off: tied to a supply, or on the way to an unserved load or GFU."""
    takers = {*np.flatnonzero(case.nodes.load_kg_s.any(axis=1)).tolist(), *case.gfu_node.tolist()}
    tied = [(arc.start, arc.end) for arc in arcs if not arc.closes]
    unserved = [(arc.start, arc.end) for arc in arcs if served.isdisjoint((arc.start, arc.end))]
    return {
        node
        for ends, anchors in ((tied, supplied), (unserved, takers))
        for part in islands(len(case.nodes.names), ends)
        if not anchors.isdisjoint(part)
        for node in part
    }


def _warn_of_dead_ends(case: GasCase, draft: Draft, supplied: set[int], reach: dict[int, _Bound]) -> None:
    """Along a dead end the flow is known, and so is the pressure it needs. Too little means shed load."""
    nodes, load_kg_s = draft.rows["nodes"], case.nodes.load_kg_s.mean(axis=1)
    links: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for branch in draft.rows["pipes"] + draft.rows["stations"]:
        ends = branch["from_node"], branch["to_node"]
        for start, end in (ends, ends[::-1]):
            links[start][end] += branch.get("conductance_kg_s_per_pa", math.inf)
    needed, head = case.nodes.p_min_pa.copy(), np.exp(case.gravity_head / 2)
    leaves = [node for node in links if len(links[node]) == 1]
    while leaves:
        leaf = leaves.pop()
        if leaf in supplied or len(links[leaf]) != 1:
            continue
        ((stem, conductance),) = links.pop(leaf).items()
        del links[stem][leaf]
        leaves.append(stem)
        climb = head[leaf] / head[stem]
        inlet_pa = math.hypot(climb * needed[leaf], math.sqrt(climb) * load_kg_s[leaf] / conductance)
        inlet_pa *= conductance < math.inf
        if load_kg_s[leaf] and stem in reach and inlet_pa > reach[stem].pa * (1 + _ROUNDING):
            draft.findings.notice(
                nodes[leaf].where,
                f"some load will be shed. A mean flow of {load_kg_s[leaf]:.4g} kg/s to this node needs "
                f"{_bar(inlet_pa)} at node {nodes[stem]['name']}, which cannot exceed "
                f"{_bar(reach[stem].pa)}.",
            )
        else:
            needed[stem] = max(needed[stem], inlet_pa)
            load_kg_s[stem] += load_kg_s[leaf]
