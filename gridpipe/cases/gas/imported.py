"""Rows that the matgas and GasLib readers both make."""

import math

from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.rows import Row


def tighten(node: Row | None, p_min_pa: float = 0.0, p_max_pa: float = math.inf) -> None:
    """A branch's pressure limits hold at its ends. An end that is no node is reported later."""
    if node is not None:
        node["p_min_pa"] = max(node["p_min_pa"], p_min_pa)
        node["p_max_pa"] = min(node["p_max_pa"], p_max_pa)


def add_resistor(draft: Draft, row: Row, drag: float, diameter_m: float, one_way: bool) -> None:
    """A loss of `drag · ρv²/2`, with the density at the mean pressure, has the form of the pipe equation."""
    if drag == 0:
        add_open_link(draft, row, "short_pipe", one_way)
    elif drag < 0 or not 0 < diameter_m < 1e6:
        draft.findings.problem(
            row.where, "a resistor needs a positive drag factor and diameter. Correct them."
        )
    else:
        conductance = math.pi * diameter_m**2 / (4 * draft.settings["sound_speed_m_s"] * math.sqrt(drag))
        row.update(conductance_kg_s_per_pa=conductance, one_way=one_way)
        draft.rows["pipes"].append(row)


def add_open_link(draft: Draft, row: Row, kind: str, one_way: bool) -> None:
    row["kind"] = kind
    if kind == "valve":
        row["mode"] = "auto"
    if one_way:
        row.setdefault("flow_min_kg_s", 0.0)
    draft.rows["stations"].append(row)


def add_station(draft: Draft, row: Row) -> None:
    """A compressor or regulator. Other tools' minimum flows hold only while it is open."""
    if row["flow_min_kg_s"] > 0 or row["flow_max_kg_s"] < 0:
        row["mode"] = "auto"
    draft.rows["stations"].append(row)


def note_fuel(draft: Draft, where: str) -> None:
    kinds = {station["kind"] for station in draft.rows["stations"] if station.get("in_service", True)}
    settings = draft.settings
    if "compressor" in kinds and not (
        settings["compressor_fuel_fraction"] or settings["compressor_drive_efficiency"]
    ):
        draft.findings.notice(
            where,
            "it gives no compressor fuel. Set compressor_drive_efficiency or compressor_fuel_fraction, or "
            "give either in stations.",
        )
