"""Checks on a gas case that involve more than one value."""

import math

import numpy as np

from gridpipe.cases import limits
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.findings import Findings, counted, listed
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.islands import islands
from gridpipe.cases.tables.rows import Row, check_ends

MOST_CELLS = 2_000_000
"""Of elements times time steps. A cell takes about 5 kB while it is solved."""


def check_gas(draft: Draft, agreement: Agreement, load_kg_s: Floats, gfu_nodes: list[int | None]) -> None:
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
        _check_mode(station, findings)
    for node, series in zip(draft.rows["nodes"], load_kg_s, strict=True):
        if series.min() < 0:
            findings.problem(
                node.where, f"the load is negative in hour {series.argmin() + 1}. Correct its profile."
            )
    _check_size(draft, agreement)
    ends = [(row["from_node"], row["to_node"]) for row in branches]
    supplies = draft.rows["wells"] + draft.rows["storages"]
    if (
        not draft.is_whole
        or any(None in pair for pair in ends)
        or any(row["node"] is None for row in supplies)
    ):
        return  # the broken table or reference is the problem, and has been reported
    _check_supply(draft, islands(len(load_kg_s), ends), load_kg_s, gfu_nodes)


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


def _check_mode(station: Row, findings: Findings) -> None:
    if station["mode"] in ("running", "bypassed") and station["kind"] in ("short_pipe", "valve"):
        findings.problem(
            station.where,
            f"{station.says('mode')}, which a {station['kind']} cannot be. Write open, closed or auto.",
        )
    elif station["mode"] == "bypassed" and station["bypass"] == "none":
        findings.problem(station.where, "mode is bypassed, but it has no bypass. Set bypass to both.")
    elif station["flow_max_kg_s"] < 0 and (station["mode"] == "running" or station["bypass"] == "none"):
        findings.problem(
            station.where,
            f"{station.says('flow_max_kg_s')}, but only a bypass takes gas backward. Allow one.",
        )
    elif station["flow_min_kg_s"] > 0 and (station["mode"], station["bypass"]) == ("bypassed", "backward"):
        findings.problem(
            station.where,
            f"{station.says('flow_min_kg_s')}, but its bypass leads backward. Set bypass to both.",
        )


def _check_size(draft: Draft, agreement: Agreement) -> None:
    segments = sum(pipe["length_m"] for pipe in draft.rows["pipes"]) / draft.settings["segment_m"]
    if segments > limits.PIPE_SEGMENTS:
        draft.findings.problem(
            str(draft.path),
            f"{draft.settings.says('segment_m')}, which makes {segments:,.0f} pipe segments, over the limit "
            f"of {limits.PIPE_SEGMENTS:,}. Raise it, or check the unit of the pipes' lengths.",
        )
        return
    dynamic = agreement.gas_model == "dynamic"
    per_hour = draft.settings["steps_per_hour"] if dynamic else 1
    calls = math.ceil(min(agreement.reserve_hours, agreement.hours)) + dynamic
    copies = 1 + calls * (agreement.backs_reserves and bool(agreement.gfus))
    elements = max(segments * dynamic, len(draft.rows["pipes"])) + len(draft.rows["stations"])
    if (cells := elements * per_hour * agreement.hours * copies) > MOST_CELLS:
        reserves = f" x {copies} for the reserve calls" * (copies > 1)
        draft.findings.problem(
            str(draft.path),
            f"{elements:,.0f} pipe segments and stations x {per_hour:g} steps per hour x {agreement.hours} "
            f"hours{reserves} make {cells:,.0f} cells, over the limit of {MOST_CELLS:,}, and would not fit "
            "in memory. Raise segment_m, or lower steps_per_hour or hours.",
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
