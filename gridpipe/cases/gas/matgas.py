"""A matgas network as rows of our tables. Junction 4 is the node `4`, and pipe 7 is `pipe_7`."""

from pathlib import Path

import numpy as np

from gridpipe.cases.findings import counted, listed
from gridpipe.cases.gas.imported import add_open_link, add_resistor, note_stations, tighten
from gridpipe.cases.gas.matgas_file import apply_time_series, read_matgas
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.rows import Row

Records = dict[str, list[Row]]

_SLACK = 1
_COMPRESSES_BOTH_WAYS, _FORWARD_ONLY = 0, 1
_REFERENCES = {"fr_junction": "from_node", "to_junction": "to_node", "junction_id": "node"}


def import_matgas(path: Path, draft: Draft) -> None:
    settings = draft.settings
    network = read_matgas(path, draft.findings, settings["standard_density_kg_m3"])
    settings["standard_density_kg_m3"] = network.density_kg_m3
    settings["sound_speed_m_s"] = settings["sound_speed_m_s"] or network.sound_speed_m_s
    if settings["time_series"]:
        apply_time_series(draft.file(settings["time_series"]), network, draft)
    records = network.records
    _switch_off_with_junctions(records)
    draft.rows["nodes"] = [_node(record) for record in records["junction"]]
    nodes = {node["name"]: node for node in draft.rows["nodes"]}
    _add_pipes(records, nodes, draft)
    _add_stations(records, nodes, draft)
    _add_exchanges(records, draft)
    draft.rows["storages"] = [_storage(record) for record in records["storage"]]
    for record in records["junction"]:
        if record["junction_type"] == _SLACK:
            nodes[record["id"]].update(p_min_pa=record["p_nominal"], p_max_pa=record["p_nominal"])
    _tell(records, network.unread, str(path), draft)


def _switch_off_with_junctions(records: Records) -> None:
    off = {record["id"] for record in records["junction"] if not record["status"]}
    for record in (record for table in records.values() for record in table):
        if any(record.get(column) in off for column in _REFERENCES):
            record["status"] = 0


def _node(record: Row) -> Row:
    limits = {"p_min_pa": record["p_min"], "p_max_pa": record["p_max"]}
    return Row(record.place, {"name": record["id"], "in_service": bool(record["status"]), **limits})


def _row(kind: str, record: Row, **values: object) -> Row:
    references = {ours: record[theirs] for theirs, ours in _REFERENCES.items() if theirs in record}
    name = f"{kind}_{record['id']}"
    return Row(record.place, {"name": name, "in_service": bool(record["status"]), **references, **values})


def _one_way(record: Row) -> bool:
    return not record.get("is_bidirectional", 1)


def _add_pipes(records: Records, nodes: dict[str, Row], draft: Draft) -> None:
    for record in records["pipe"]:
        for end in ("fr_junction", "to_junction") if record["status"] else ():
            tighten(nodes.get(record[end]), record["p_min"], record["p_max"])
        geometry = {
            "length_m": record["length"],
            "diameter_m": record["diameter"],
            "friction": record["friction_factor"],
        }
        if record["length"] == 0 or record["friction_factor"] == 0:
            add_open_link(draft, _row("pipe", record), "short_pipe", _one_way(record))
        else:
            draft.rows["pipes"].append(_row("pipe", record, one_way=_one_way(record), **geometry))
    for record in records["resistor"]:
        add_resistor(draft, _row("resistor", record), record["drag"], record["diameter"], _one_way(record))


def _add_stations(records: Records, nodes: dict[str, Row], draft: Draft) -> None:
    for record in records["compressor"]:
        if record["status"]:
            tighten(nodes.get(record["fr_junction"]), record["inlet_p_min"], record["inlet_p_max"])
            tighten(nodes.get(record["to_junction"]), record["outlet_p_min"], record["outlet_p_max"])
        if record.get("directionality") == _FORWARD_ONLY:
            record["flow_min"] = max(record["flow_min"], 0.0)
        draft.rows["stations"].append(
            _station("compressor", record, max(record["c_ratio_min"], 1.0), record["c_ratio_max"])
        )
    for record in records["regulator"]:
        ratios = record["reduction_factor_min"], record["reduction_factor_max"]
        draft.rows["stations"].append(_station("regulator", record, *ratios))
    for table, kind in (("short_pipe", "short_pipe"), ("loss_resistor", "short_pipe"), ("valve", "valve")):
        for record in records[table]:
            add_open_link(draft, _row(table, record), kind, _one_way(record))


def _station(kind: str, record: Row, ratio_min: float, ratio_max: float) -> Row:
    row = _row(kind, record, ratio_min=ratio_min, ratio_max=ratio_max)
    row.update(kind=kind, flow_min_kg_s=record["flow_min"], flow_max_kg_s=record["flow_max"])
    return row


def _add_exchanges(records: Records, draft: Draft) -> None:
    for record in records["receipt"]:
        low, high = ("min", "max") if record["is_dispatchable"] else ("nominal", "nominal")
        _add_well("receipt", record, record[f"injection_{low}"], record[f"injection_{high}"], draft)
    for kind in ("delivery", "transfer"):
        for record in records[kind]:
            low = taken = record["withdrawal_nominal"]
            if record["is_dispatchable"]:
                low, high = record["withdrawal_min"], record["withdrawal_max"]
                taken = high if record.get("bid_price", 0) > 0 else np.clip(taken, low, high)
            draft.rows["loads"].append(_row(kind, record, load_kg_s=np.maximum(taken, 0.0)))
            if np.any(low < 0):  # a negative withdrawal is a supply
                least = record["withdrawal_max"] if record["is_dispatchable"] else low
                _add_well(kind, record, np.maximum(-least, 0.0), np.maximum(-low, 0.0), draft)


def _add_well(kind: str, record: Row, min_kg_s: object, max_kg_s: object, draft: Draft) -> None:
    price = {"cost_per_kg": record["offer_price"]} if "offer_price" in record else {}
    draft.rows["wells"].append(_row(kind, record, min_kg_s=min_kg_s, max_kg_s=max_kg_s, **price))


def _storage(record: Row) -> Row:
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


def _tell(records: Records, unread: list[str], where: str, draft: Draft) -> None:
    def notice(text: str) -> None:
        draft.findings.notice(where, text)

    compressors = records["compressor"]
    if off := [f"{kind} {r['id']}" for kind, table in records.items() for r in table if not r["status"]]:
        notice(f"switched off and left out: {listed(off)}.")
    if slack := [record["id"] for record in records["junction"] if record["junction_type"] == _SLACK]:
        notice(f"slack junctions are held at their nominal pressure: {listed(slack)}.")
    if flexible := sum(bool(r["is_dispatchable"]) for r in records["delivery"] + records["transfer"]):
        notice(
            f"of {counted(flexible, 'dispatchable withdrawal')}, each that bids a price is a firm load at "
            "its maximum, and any other at its nominal flow."
        )
    if any(r.get("directionality", 0) == _COMPRESSES_BOTH_WAYS and r["flow_min"] < 0 for r in compressors):
        notice("compressors compress forward only. Reverse flow takes a bypass.")
    note_stations(draft, where)
    simplified = {
        "compressor": "the power limits and operating costs of compressors",
        "loss_resistor": "the fixed pressure loss of loss resistors",
        "storage": "the well and reservoir physics of storage",
    }
    if left_out := [text for table, text in simplified.items() if records[table]] + unread:
        notice(f"left out: {listed(left_out, 30)}.")
