"""From the rows of a gas case to its arrays."""

import math
from dataclasses import replace

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.findings import Findings, counted, listed, nearest
from gridpipe.cases.gas.after import start_after
from gridpipe.cases.gas.case import Bids, GasCase, Nodes, PipePressures, Pipes, Stations, Storages, Wells
from gridpipe.cases.gas.checks import check_gas
from gridpipe.cases.gas.pressures import check_pressures
from gridpipe.cases.gas.prices import masked
from gridpipe.cases.gas.schema import HEAT_CAPACITY_RATIO, SOUND_SPEED_M_S
from gridpipe.cases.mask import PriceMask
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.quantities import USUAL_HEATING_VALUE_J_PER_KG
from gridpipe.cases.tables.rows import Row, name_by_ends
from gridpipe.cases.tables.schema import name_key


def assemble(draft: Draft, agreement: Agreement, mask: PriceMask | None) -> GasCase:
    """Raises every problem that reading and checking have found. Under a mask, the default cost of shed load
    follows from the masked prices."""
    settings = draft.settings
    name_by_ends(draft.rows["pipes"] + draft.rows["stations"], "from_node", "to_node")
    _keep_typed_loads_firm(draft)
    draft.resolve()
    if settings["after"]:
        start_after(draft, masked=mask is not None)
    settings["sound_speed_m_s"] = settings["sound_speed_m_s"] or SOUND_SPEED_M_S
    for pipe in draft.rows["pipes"]:
        _settle_pipe(pipe, settings["sound_speed_m_s"], draft.findings)
    for station in draft.rows["stations"]:
        _settle_station(station, settings)
    _settle_wells(draft, agreement)
    load_kg_s = draft.loads("nodes", "node", "load_kg_s")
    gfu_nodes = _gfu_nodes(draft, agreement)
    check_gas(draft, agreement, load_kg_s, gfu_nodes)
    draft.findings.raise_problems()

    prices = draft.by_hour([well["cost_per_kg"] for well in draft.rows["wells"]])
    wells = Wells(**draft.arrays("wells", Wells), price_per_kg=prices)
    by_name = {name_key(row["name"]): row for row in draft.rows["gfus"]}
    gfus = [
        by_name.get(name_key(name), {"meter": name, "max_kg_s": math.inf}) for name in agreement.gfu_names
    ]
    case = GasCase(
        nodes=replace(Nodes(**draft.arrays("nodes", Nodes)), load_kg_s=load_kg_s),
        pipes=Pipes(**draft.arrays("pipes", Pipes)),
        stations=Stations(**draft.arrays("stations", Stations)),
        wells=wells,
        storages=Storages(**draft.arrays("storages", Storages)),
        gfu_node=np.array(gfu_nodes, dtype=np.int64),
        gfu_meter=tuple(name_key(str(gfu["meter"])) for gfu in gfus),
        gfu_max_kg_s=np.array([gfu["max_kg_s"] for gfu in gfus], dtype=float),
        bids=_bids(draft, 2 * float(prices.max(initial=0.0)) or agreement.contract_price_per_kg),
        sound_speed_m_s=settings["sound_speed_m_s"],
        heat_capacity_ratio=settings["heat_capacity_ratio"] or HEAT_CAPACITY_RATIO,
        heating_value_j_per_kg=settings["heating_value_j_per_kg"] or USUAL_HEATING_VALUE_J_PER_KG,
        pressure_tolerance_pa=settings["pressure_tolerance_pa"],
        unserved_cost_per_kg=settings["unserved_cost_per_kg"],
        segment_m=settings["segment_m"],
        steps_per_hour=int(settings["steps_per_hour"]),
        pipe_pressures=_pipe_pressures(draft),
    )
    check_pressures(case, draft)
    draft.findings.raise_problems()
    case = masked(case, mask) if mask else case
    unserved = case.unserved_cost_per_kg or 10 * float(case.wells.cost_per_kg.max(initial=2.0))
    return replace(case, unserved_cost_per_kg=unserved, notices=tuple(draft.findings.notices))


def _pipe_pressures(draft: Draft) -> PipePressures:
    rows, nodes = draft.rows["pipe_pressures"], draft.rows["nodes"]
    for row in rows:
        pipe = draft.rows["pipes"][row["pipe"]]
        if any(math.isnan(nodes[pipe[end]]["initial_pressure_pa"]) for end in ("from_node", "to_node")):
            draft.findings.problem(
                row.place, f"an end of {pipe['name']} has no initial pressure. Give it one."
            )
    columns = (
        np.array([row[name] for row in rows], dtype=float) for name in ("share", "initial_pressure_pa")
    )
    return PipePressures(np.array([row["pipe"] for row in rows], dtype=np.int64), *columns)


def _keep_typed_loads_firm(draft: Draft) -> None:
    """A load that the user sets over another tool's range replaces that range."""
    for load in draft.rows["loads"]:
        if "load_kg_s" in load.typed and not load.typed.keys() & {"max_kg_s", "bid_per_kg"}:
            load.pop("max_kg_s", None)
            load.pop("bid_per_kg", None)


def _bids(draft: Draft, usual_per_kg: float) -> Bids:
    """The part of each load above its firm part, scaled as that is."""
    settings, rows, sizes = draft.settings, [], []
    for row in draft.rows["loads"]:
        if row["max_kg_s"] is None:
            if "bid_per_kg" in row.typed:
                draft.findings.problem(
                    row.where, "it has a bid but no max_kg_s. Give the most that it takes; load_kg_s is firm."
                )
            continue
        extra_kg_s = row["max_kg_s"] - row["load_kg_s"]
        extra_kg_s = extra_kg_s * draft.load_factors(row, "max_kg_s") * settings["load_scale"]
        if extra_kg_s.min() < 0:
            draft.findings.problem(
                row.where, f"its profile is negative in hour {extra_kg_s.argmin() + 1}. Correct it."
            )
        elif extra_kg_s.any():
            rows.append(row)
            sizes.append(extra_kg_s)
    names = tuple(row["name"] or f"bid {number}" for number, row in enumerate(rows, start=1))
    usual = usual_per_kg if settings["bid_per_kg"] is None else settings["bid_per_kg"]
    unpriced = [name for name, row in zip(names, rows, strict=True) if row["bid_per_kg"] is None]
    if unpriced and settings["bid_per_kg"] is None:
        draft.findings.notice(
            str(draft.path),
            f"a bid of {usual:.4g} $/kg is taken for {counted(len(unpriced), 'load')} with a range and no "
            f"price ({listed(unpriced)}). Above its lower bound each is served when that pays. Set "
            "bid_per_kg.",
        )
    bids = [usual if row["bid_per_kg"] is None else row["bid_per_kg"] for row in rows]
    nodes = np.array([row["node"] for row in rows], dtype=np.int64)
    return Bids(names, nodes, draft.by_hour(sizes), draft.by_hour(bids))


def _settle_station(station: Row, settings: Row) -> None:
    compresses = station["kind"] == "compressor"
    for name in ("fuel_fraction", "drive_efficiency"):
        if station[name] is None:
            station[name] = settings[f"compressor_{name}"] * compresses
    if station["bypass"] is None:
        free = not (station["fuel_fraction"] or station["cost_per_kg"])
        if free and station["kind"] in ("short_pipe", "valve"):
            station["bypass"] = "both"
        elif station["flow_min_kg_s"] < 0:
            station["bypass"] = "both" if compresses else "backward"
        else:
            station["bypass"] = "none"


def _settle_pipe(pipe: Row, sound_m_s: float, findings: Findings) -> None:
    """Isothermal flow has `conductance² = diameter · area² / (friction · length · sound²)`."""
    conductance = pipe["conductance_kg_s_per_pa"]
    diameter_m = pipe["diameter_m"]
    length_m = pipe["length_m"]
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
        elif draft.is_whole and gfu.delivery_point:
            draft.find(
                "nodes", gfu.delivery_point, str(draft.path), f"the delivery_point of the GFU {gfu.name}"
            )
        elif draft.is_whole:
            draft.findings.problem(
                str(draft.path),
                f"the agreement has the GFU {gfu.name}, but this case does not say where it takes its fuel. "
                "Add a row with its name and node to the gfus table.",
            )
    return nodes
