"""A matgas network as rows of our tables. Junction 4 is the node `4`, and pipe 7 is `pipe_7`."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.cases.files.records import name_unused
from gridpipe.cases.findings import Findings, listed
from gridpipe.cases.gas.imported import add_open_link, add_resistor, add_station, note_fuel, tighten
from gridpipe.cases.gas.matgas_file import Component, Matgas, apply_time_series, read_matgas
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.rows import Row

Records = dict[str, list[Component]]

_SLACK = 1
_COMPRESSES_BOTH_WAYS, _FORWARD_ONLY = 0, 1
_REFERENCES = {"fr_junction": "from_node", "to_junction": "to_node", "junction_id": "node"}
_LEAST_POWER_W = 2e4  # of any pipeline compressor
_NO_LIMIT = 1e12  # in Pa or W; files write 1e30 or 1e100


def import_matgas(path: Path, draft: Draft) -> None:
    network = read_matgas(path, draft.findings, draft.settings["standard_density_kg_m3"])
    _settle_gas(network, draft.settings)
    if draft.settings["time_series"]:
        apply_time_series(draft.file(draft.settings["time_series"]), network, draft)
    records = network.records
    _switch_off_with_junctions(records)
    draft.rows["nodes"] = [_node(record) for record in records["junction"]]
    nodes = {node["name"]: node for node in draft.rows["nodes"]}
    _add_pipes(records, nodes, draft)
    _add_stations(records, draft)
    for record in records["receipt"]:
        _add_receipt(record, draft)
    for kind in ("delivery", "transfer"):
        for record in records[kind]:
            _add_withdrawal(kind, record, draft)
    draft.rows["storages"] = [_storage(record) for record in records["storage"]]
    for record in records["junction"]:
        if record["junction_type"] == _SLACK:
            nodes[record["id"]].update(p_min_pa=record["p_nominal"], p_max_pa=record["p_nominal"])
    _tell(records, str(path), draft.findings)
    note_fuel(draft, str(path))


def _settle_gas(network: Matgas, settings: Row) -> None:
    settings["standard_density_kg_m3"] = network.density_kg_m3
    settings["sound_speed_m_s"] = settings["sound_speed_m_s"] or network.sound_speed_m_s
    if 1.01 <= (network.heat_capacity_ratio or 0.0) <= 2:
        settings["heat_capacity_ratio"] = settings["heat_capacity_ratio"] or network.heat_capacity_ratio
    # Some files tune energy_factor to their heat rates, and it is then no gas's heating value.
    if network.fuel_kg_per_j and 1e7 < 1 / network.fuel_kg_per_j < 1.5e8:
        settings["heating_value_j_per_kg"] = settings["heating_value_j_per_kg"] or 1 / network.fuel_kg_per_j


def _switch_off_with_junctions(records: Records) -> None:
    off = {record["id"] for record in records["junction"] if not record.on}
    for record in (record for table in records.values() for record in table):
        record.on &= not any(record.peek(column, None) in off for column in _REFERENCES)


def _node(record: Component) -> Row:
    row = Row(record.place, {"name": record["id"], "in_service": record.on})
    row.update(p_min_pa=record["p_min"], p_max_pa=record["p_max"], elevation_m=record.get("elevation", 0.0))
    return row


def _row(kind: str, record: Component, **values: object) -> Row:
    references = {ours: record[theirs] for theirs, ours in _REFERENCES.items() if theirs in record}
    return Row(
        record.place, {"name": f"{kind}_{record['id']}", "in_service": record.on, **references, **values}
    )


def _one_way(record: Component) -> bool:
    return not record.get("is_bidirectional", 1)


def _add_pipes(records: Records, nodes: dict[str, Row], draft: Draft) -> None:
    for record in records["pipe"]:
        for end in ("fr_junction", "to_junction") if record.on else ():
            tighten(nodes.get(record[end]), record["p_min"], record["p_max"])
        if record["length"] == 0 or record["friction_factor"] == 0:
            add_open_link(draft, _row("pipe", record), "short_pipe", _one_way(record))
        else:
            row = _row("pipe", record, length_m=record["length"], diameter_m=record["diameter"])
            row.update(friction=record["friction_factor"], one_way=_one_way(record))
            draft.rows["pipes"].append(row)
    for record in records["resistor"]:
        add_resistor(draft, _row("resistor", record), record["drag"], record["diameter"], _one_way(record))


def _add_stations(records: Records, draft: Draft) -> None:
    for record in records["compressor"]:
        forward_only = record.get("directionality", _COMPRESSES_BOTH_WAYS) == _FORWARD_ONLY
        row = _station(
            "compressor", record, max(record["c_ratio_min"], 1.0), record["c_ratio_max"], forward_only
        )
        for end in ("inlet", "outlet"):
            row.update(
                {f"{end}_min_pa": record[f"{end}_p_min"], f"{end}_max_pa": _limit(record[f"{end}_p_max"])}
            )
        row.update(power_max_w=_limit(record["power_max"]), efficiency=1.0)  # its limit is on the ideal power
        add_station(draft, row)
    for record in records["regulator"]:
        ratios = record["reduction_factor_min"], record["reduction_factor_max"]
        add_station(draft, _station("regulator", record, *ratios, _one_way(record)))
    for table, kind in (("short_pipe", "short_pipe"), ("loss_resistor", "short_pipe"), ("valve", "valve")):
        for record in records[table]:
            add_open_link(draft, _row(table, record), kind, _one_way(record))


def _limit(value: float) -> float:
    return value if value < _NO_LIMIT else math.inf


def _station(kind: str, record: Component, ratio_min: float, ratio_max: float, one_way: bool) -> Row:
    row = _row(kind, record, ratio_min=ratio_min, ratio_max=ratio_max, flow_max_kg_s=record["flow_max"])
    row.update(kind=kind, flow_min_kg_s=max(record["flow_min"], 0.0 if one_way else -math.inf))
    return row


def _range(record: Component, flow: str) -> tuple[Any, Any]:
    low, high = ("min", "max") if record["is_dispatchable"] else ("nominal", "nominal")
    return record.hourly(f"{flow}_{low}"), record.hourly(f"{flow}_{high}")


def _add_receipt(record: Component, draft: Draft) -> None:
    _add_well("receipt", record, *_range(record, "injection"), draft)


def _add_withdrawal(kind: str, record: Component, draft: Draft) -> None:
    """Its minimum is firm. It wants its maximum if it bids a price, and its nominal flow if not."""
    low, high = _range(record, "withdrawal")
    row = _row(kind, record, load_kg_s=np.maximum(low, 0.0))
    if record["is_dispatchable"]:
        if np.any((bid := record.hourly("bid_price", 0.0)) > 0):
            row.update(max_kg_s=np.maximum(high, 0.0), bid_per_kg=bid)
        else:
            row["max_kg_s"] = np.maximum(np.clip(record.hourly("withdrawal_nominal"), low, high), 0.0)
    draft.rows["loads"].append(row)
    if np.any(low < 0):  # a negative withdrawal is a supply
        _add_well(kind, record, np.maximum(-high, 0.0), np.maximum(-low, 0.0), draft)


def _add_well(kind: str, record: Component, min_kg_s: object, max_kg_s: object, draft: Draft) -> None:
    row = _row(kind, record, min_kg_s=min_kg_s, max_kg_s=max_kg_s)
    if (price := record.hourly("offer_price")) is not None:
        row["cost_per_kg"] = price
    draft.rows["wells"].append(row)


def _storage(record: Component) -> Row:
    return _row(
        "storage",
        record,
        min_kg=record["base_gas_capacity"],
        max_kg=record["total_field_capacity"],
        initial_kg=record["initial_field_capacity_percent"] * record["total_field_capacity"],  # a fraction
        fill_min_kg_s=record["flow_injection_rate_min"],
        fill_max_kg_s=record["flow_injection_rate_max"],
        draw_min_kg_s=record["flow_withdrawal_rate_min"],
        draw_max_kg_s=record["flow_withdrawal_rate_max"],
    )


def _tell(records: Records, where: str, findings: Findings) -> None:
    if off := [f"{kind} {r['id']}" for kind, table in records.items() for r in table if not r.on]:
        findings.notice(where, f"switched off and left out: {listed(off)}.")
    if slack := [record["id"] for record in records["junction"] if record["junction_type"] == _SLACK]:
        findings.notice(where, f"slack junctions are held at their nominal pressure: {listed(slack)}.")
    if any(
        r.get("directionality", 0) == _COMPRESSES_BOTH_WAYS and r["flow_min"] < 0
        for r in records["compressor"]
    ):
        findings.notice(where, "compressors compress forward only. Reverse flow takes a bypass.")
    for record in records["compressor"]:
        if record.on and record["power_max"] < _LEAST_POWER_W:
            what = f"with a power_max below {_LEAST_POWER_W / 1e3:g} kW, which can hardly compress"
            remedy = "In SI it is in W. To change it, give power_max_kw in the stations table."
            findings.tally(where, "compressor", what, record["id"], remedy)
    for kind, table in records.items():
        name_unused((record for record in table if record.on), kind, {}, where, findings)
        series = (f"the series of {kind}.{field}" for record in table for field in record.series.unused())
        findings.left_out(where, *series)
