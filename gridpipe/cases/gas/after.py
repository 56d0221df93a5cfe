"""A gas case that starts where an earlier run, or an hour of a plan, ended."""

from dataclasses import replace

import numpy as np

from gridpipe.cases.arrays import Floats, Ints, rank_within
from gridpipe.cases.gas.case import GasCase, PipePressures
from gridpipe.cases.tables.after import FinalState, carry
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.rows import Row

SAME_PRESSURE = 1e-6
"""Of the highest limit. A solver leaves a pressure that is at a limit up to this far beyond it."""


def start_after(draft: Draft, *, masked: bool) -> None:
    """A run without linepack leaves only its stocks."""
    state = FinalState(draft, "gas", masked=masked)

    def names(table: str) -> list[str]:
        return [row["name"] or "" for row in draft.rows[table]]

    for storage, earlier in state.of("storages", "storage", names("storages")):
        carry(storage, "initial_kg", kg := earlier.number("initial_kg"))
        if kg < storage["min_kg"] or kg > storage["max_kg"]:
            draft.findings.problem(
                storage.where, f"it ended with {kg:g} kg, outside this case's limits. Widen them."
            )
    if "nodes" not in state:
        return
    for node, earlier in state.of("nodes", "node", names("nodes")):
        carry(node, "initial_pressure_pa", earlier.number("initial_pressure_pa"))
    draft.rows["pipe_pressures"] = [
        Row(
            earlier.place,
            {"pipe": draft.position("pipes", pipe["name"]), "share": share, "initial_pressure_pa": pa},
        )
        for pipe, earlier in state.of("pipes", "pipe", names("pipes"))
        for _, point in earlier.members("inside", [])
        for share, pa in [(point.number("share"), point.number("initial_pressure_pa"))]
    ]


def starting_from(case: GasCase, pressure_pa: Floats, joint_pipe: Ints, level_kg: Floats) -> GasCase:
    """`pressure_pa` is of the nodes, and then of the joints that cut these pipes into equal segments."""
    nodes, storages = case.nodes, case.storages
    ends = np.array([case.pipes.from_node, case.pipes.to_node])[:, joint_pipe]
    low = np.append(nodes.p_min_pa, nodes.p_min_pa[ends].min(axis=0))
    high = np.append(nodes.p_max_pa, nodes.p_max_pa[ends].max(axis=0))
    within_pa = pressure_pa.clip(low, high)
    pressure_pa = np.where(abs(within_pa - pressure_pa) <= SAME_PRESSURE * high.max(), within_pa, pressure_pa)
    at_nodes, at_joints = np.split(pressure_pa, [len(nodes.names)])
    share = (rank_within(joint_pipe, np.arange(len(joint_pipe))) + 1) / (
        np.bincount(joint_pipe)[joint_pipe] + 1
    )
    return replace(
        case,
        nodes=replace(nodes, initial_pressure_pa=at_nodes),
        pipe_pressures=PipePressures(joint_pipe, share, at_joints),
        storages=replace(storages, initial_kg=level_kg.clip(storages.min_kg, storages.max_kg)),
    )
