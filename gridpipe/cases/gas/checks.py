"""Checks on a gas case that involve more than one value."""

import numpy as np

from gridpipe.cases import limits
from gridpipe.cases.arrays import Floats
from gridpipe.cases.findings import Findings, counted, listed
from gridpipe.cases.gas.pressures import check_pressures
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.islands import islands
from gridpipe.cases.tables.rows import Row, check_ends


def check_gas(draft: Draft, load_kg_s: Floats, gfu_nodes: list[int | None]) -> None:
    findings = draft.findings
    if not draft.rows["nodes"] and draft.is_whole:
        findings.problem(
            str(draft.path),
            "the case has no nodes in service. Name a matgas or GasLib file as network, or give the tables "
            "nodes, pipes and wells.",
        )
        return
    branches = draft.rows["pipes"] + draft.rows["stations"]
    check_ends(branches, "from_node", "to_node", findings)
    for station in draft.rows["stations"]:
        _check_ratios(station, findings)
    for node, series in zip(draft.rows["nodes"], load_kg_s, strict=True):
        if series.min() < 0:
            findings.problem(
                node.where, f"the load is negative in hour {series.argmin() + 1}. Correct its profile."
            )
    _check_segments(draft)
    ends = [(row["from_node"], row["to_node"]) for row in branches]
    supplies = draft.rows["wells"] + draft.rows["storages"]
    if (
        not draft.is_whole
        or any(None in pair for pair in ends)
        or any(row["node"] is None for row in supplies)
    ):
        return  # the broken table or reference is the problem, and has been reported
    _check_supply(draft, islands(len(load_kg_s), ends), load_kg_s, gfu_nodes)
    ordered = [(node, "p_min_pa", "p_max_pa") for node in draft.rows["nodes"]]
    ordered += [(station, "ratio_min", "ratio_max") for station in draft.rows["stations"]]
    if all(row[low] <= row[high] for row, low, high in ordered):
        check_pressures(draft, load_kg_s)


def _check_ratios(station: Row, findings: Findings) -> None:
    kind = station["kind"]
    if kind not in ("regulator", None) and station["ratio_min"] < 1:
        findings.problem(
            station.where, f"{station.says('ratio_min')}, but a {kind} cannot lower pressure. Raise it to 1."
        )
    if kind not in ("compressor", None) and station["ratio_max"] > 1:
        findings.problem(
            station.where, f"{station.says('ratio_max')}, but a {kind} cannot raise pressure. Lower it to 1."
        )


def _check_segments(draft: Draft) -> None:
    segments = sum(pipe["length_m"] for pipe in draft.rows["pipes"]) / draft.settings["segment_m"]
    if segments > limits.PIPE_SEGMENTS:
        draft.findings.problem(
            str(draft.path),
            f"{draft.settings.says('segment_m')}, which makes {segments:,.0f} pipe segments, over the limit "
            f"of {limits.PIPE_SEGMENTS:,}. Raise it, or check the unit of the pipes' lengths.",
        )


def _check_supply(
    draft: Draft, parts: list[list[int]], load_kg_s: Floats, gfu_nodes: list[int | None]
) -> None:
    nodes, supplied = draft.rows["nodes"], {well["node"] for well in draft.rows["wells"]}
    for part in parts:
        needs_gas = np.any(load_kg_s[part] > 0) or not set(gfu_nodes).isdisjoint(part)
        if needs_gas and supplied.isdisjoint(part):
            draft.findings.problem(
                nodes[part[0]].where,
                "no well can reach the load or GFU in this part of the network "
                f"({counted(len(part), 'node')}: {listed([str(nodes[node]['name']) for node in part])}). "
                "Connect it, give it a well, or take it out of service.",
            )
