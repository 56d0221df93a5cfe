"""From the rows of a gas case to its arrays."""

import math
from dataclasses import replace

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.findings import Findings, counted, listed, nearest
from gridpipe.cases.gas.case import GasCase, Nodes, Pipes, Stations, Storages, Wells
from gridpipe.cases.gas.checks import check_gas
from gridpipe.cases.gas.schema import SOUND_SPEED_M_S
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.rows import Row, name_by_ends
from gridpipe.cases.tables.schema import name_key


def assemble(draft: Draft, agreement: Agreement) -> GasCase:
    """Raises every problem that reading and checking have found."""
    settings = draft.settings
    name_by_ends(draft.rows["pipes"] + draft.rows["stations"], "from_node", "to_node")
    draft.resolve()
    for pipe in draft.rows["pipes"]:
        _settle_pipe(pipe, settings["sound_speed_m_s"] or SOUND_SPEED_M_S, draft.findings)
    for station in draft.rows["stations"]:
        if station["fuel_fraction"] is None:
            station["fuel_fraction"] = settings["compressor_fuel_fraction"] * (
                station["kind"] == "compressor"
            )
    _settle_wells(draft, agreement)
    load_kg_s = draft.loads("nodes", "node", "load_kg_s")
    gfu_nodes = _gfu_nodes(draft, agreement)
    check_gas(draft, load_kg_s, gfu_nodes)
    draft.findings.raise_problems()

    wells = Wells(**draft.arrays("wells", Wells))
    return GasCase(
        nodes=replace(Nodes(**draft.arrays("nodes", Nodes)), load_kg_s=load_kg_s),
        pipes=Pipes(**draft.arrays("pipes", Pipes)),
        stations=Stations(**draft.arrays("stations", Stations)),
        wells=wells,
        storages=Storages(**draft.arrays("storages", Storages)),
        gfu_node=np.array(gfu_nodes, dtype=np.int64),
        unserved_cost_per_kg=settings["unserved_cost_per_kg"]
        or 10 * float(wells.cost_per_kg.max(initial=2.0)),
        segment_m=settings["segment_m"],
        steps_per_hour=int(settings["steps_per_hour"]),
        notices=tuple(draft.findings.notices),
    )


def _settle_pipe(pipe: Row, sound_m_s: float, findings: Findings) -> None:
    """Isothermal flow has `conductance² = diameter · area² / (friction · length · sound²)`."""
    conductance, diameter_m, length_m = pipe["conductance_kg_s_per_pa"], pipe["diameter_m"], pipe["length_m"]
    resistance = 16 * pipe["friction"] * length_m * sound_m_s**2 / math.pi**2
    if conductance is None and (diameter_m is None or length_m < 1e-9):
        findings.problem(
            pipe.where,
            "a pipe needs a length and a diameter, or a conductance. Give them, or make it a short_pipe in "
            "stations.",
        )
        conductance = diameter_m = math.nan
    elif conductance is None:
        conductance = math.sqrt(diameter_m**5 / resistance)
    elif diameter_m is None:
        diameter_m = (conductance**2 * resistance) ** 0.2
    pipe["conductance_kg_s_per_pa"] = conductance
    if pipe["linepack_kg_per_pa"] is None:
        pipe["linepack_kg_per_pa"] = math.pi / 4 * diameter_m**2 * length_m / sound_m_s**2


def _settle_wells(draft: Draft, agreement: Agreement) -> None:
    settings = draft.settings
    if unpriced := [str(well["name"]) for well in draft.rows["wells"] if well["cost_per_kg"] is None]:
        draft.findings.notice(
            str(draft.path),
            f"the contract price of {agreement.contract_price_per_kg:g} $/kg is taken for "
            f"{counted(len(unpriced), 'well')} without a price ({listed(unpriced)}).",
        )
    for well in draft.rows["wells"]:
        price = agreement.contract_price_per_kg if well["cost_per_kg"] is None else well["cost_per_kg"]
        well["cost_per_kg"] = price * settings["price_scale"]
        well["cost_per_kg_s2_h"] *= settings["price_scale"]
        factors = settings["supply_scale"] * draft.profile(well["profile"], well.where)
        if factors.min() < 0:
            draft.findings.problem(
                well.where, f"its profile is negative in hour {factors.argmin() + 1}. Correct it."
            )
        for limit in ("min_kg_s", "max_kg_s"):
            well[limit] = np.where(factors > 0, well[limit], 0.0) * factors  # no limit times 0 is 0


def _gfu_nodes(draft: Draft, agreement: Agreement) -> list[int | None]:
    agreed = {name_key(name) for name in agreement.gfu_names}
    if draft.rows["gfus"] and not agreed:
        draft.findings.notice(str(draft.path), "no agreement names a GFU, so the gfus table is not used.")
    for row in draft.rows["gfus"] if agreed else ():
        if row["name"] and name_key(row["name"]) not in agreed:
            remedy = nearest(row["name"], agreement.gfu_names, "Add it there, or remove this row.")
            draft.findings.problem(row.where, f"the agreement has no GFU of this name. {remedy}")
    nodes = []
    for gfu in agreement.gfus:
        if (position := draft.position("gfus", gfu.name)) is not None:
            nodes.append(draft.rows["gfus"][position]["node"])
        elif (node := draft.position("nodes", gfu.delivery_point or "")) is not None:
            nodes.append(node)
        elif draft.is_whole:
            draft.findings.problem(
                str(draft.path),
                f"the agreement has the GFU {gfu.name}, but this case does not say where it takes its fuel. "
                "Add a row with its name and node to the gfus table.",
            )
    return nodes
