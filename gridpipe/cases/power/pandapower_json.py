"""pandapower's JSON. The converter gives the network; switches and the terms of an OPF are read here."""

import io
import json
from itertools import product
from pathlib import Path
from typing import Any

from gridpipe.cases.files.records import Record, name_unused
from gridpipe.cases.files.text import read_text
from gridpipe.cases.power.converter import SWITCH_X_PU, blank_by_products, convert, rebase
from gridpipe.cases.power.mpc import import_matpower
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.rows import Row, name_by_ends
from gridpipe.errors import InputError

Table = dict[int, Record[Any]]  # by pandapower's index

_SOURCES = ("gen", "ext_grid", "sgen")  # in the order of the converter's units
_BRANCHES = {"l": "line", "t": "trafo"}  # by the code that switches use, in the order of its branches
_CONVERTED = {
    "bus": "vn_kv zone in_service min_vm_pu max_vm_pu",
    "load": "bus p_mw q_mvar scaling in_service",
    "gen": "bus p_mw scaling in_service min_p_mw max_p_mw min_q_mvar max_q_mvar slack",
    "ext_grid": "bus in_service min_p_mw max_p_mw min_q_mvar max_q_mvar",
    "sgen": "bus p_mw scaling in_service min_p_mw max_p_mw min_q_mvar max_q_mvar",
    "line": "from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km max_i_ka parallel in_service",
    "trafo": "hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent i0_percent shift_degree tap_side "
    "tap_neutral tap_step_percent tap_step_degree tap_pos tap_changer_type tap_phase_shifter parallel "
    "in_service",
    "switch": "",
    "dcline": "",
    "storage": "",
}
_READ_HERE = ("`switch`", "state field(s)", "dcline", "HVDC", "storage")
_LABELS = "name type std_type geo"


def import_pandapower(path: Path, draft: Draft) -> None:
    text = read_text(path, draft.findings)
    converted = convert(io.StringIO(text), "pandapower-json", path, draft, _READ_HERE)
    converted.pop("dcline", None)
    converted.pop("storage", None)
    try:
        tables = _tables(text, str(path))
        sources = [(kind, index, record) for kind in _SOURCES for index, record in tables[kind].items()]
        rebase(converted, draft)
        blank_by_products(converted)
        bus_names = {str(index + 1): str(index) for index in tables["bus"]}
        import_matpower(converted, path, draft, bus_names, [f"{kind}_{index}" for kind, index, _ in sources])
        for unit, (kind, _, record) in zip(draft.rows["units"], sources, strict=True):
            _hold_set_points(unit, kind, record, draft, str(path))
        branches = [(code, index) for code, table in _BRANCHES.items() for index in tables[table]]
        lines = dict(zip(branches, draft.rows["lines"], strict=False))
        for (code, index), line in lines.items():
            _derate(line, tables[_BRANCHES[code]][index])
        _apply_switches(tables["switch"], lines, draft, str(path))
        draft.rows["dc_links"] = [_dc_link(*each) for each in tables["dcline"].items()]
        for index, record in tables["storage"].items():
            _add_storage(index, record, draft, str(path))
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path}: its tables are not as pandapower writes them ({error!r:.80}). "
            "Save it again with to_json."
        ) from None
    for name, table in tables.items():
        name_unused(table.values(), name, {}, str(path), draft.findings)


def _tables(text: str, where: str) -> dict[str, Table]:
    net = json.loads(text)["_object"]
    net = json.loads(net) if isinstance(net, str) else net
    tables: dict[str, Table] = {name: {} for name in _CONVERTED}
    for name in (name for name in _CONVERTED if name in net):
        frame = json.loads(net[name]["_object"])
        for index, cells in zip(frame["index"], frame["data"], strict=True):
            values = {
                key: cell for key, cell in zip(frame["columns"], cells, strict=True) if cell is not None
            }
            tables[name][int(index)] = record = Record(f"{where}, {name} {index}", values)
            record.use(*_CONVERTED[name].split(), *_LABELS.split())
    return tables


def _hold_set_points(unit: Row, kind: str, record: Record[Any], draft: Draft, where: str) -> None:
    """What is not controllable keeps its set-points, as in pandapower's own OPF."""
    if kind == "ext_grid":
        unit["must_run"] = True
    if record.get("controllable", kind == "gen") or not unit["in_service"]:
        return
    if kind != "sgen":
        bus = next(bus for bus in draft.rows["buses"] if bus["name"] == unit["bus"])
        bus["v_min_pu"] = bus["v_max_pu"] = float(record["vm_pu"])
    if kind != "ext_grid":
        unit["p_min_mw"] = unit["p_max_mw"] = float(record["p_mw"] * record.get("scaling", 1))
        unit["must_run"] = True
    if kind == "sgen":
        unit["q_min_mvar"] = unit["q_max_mvar"] = float(record.get("q_mvar", 0) * record.get("scaling", 1))
    draft.findings.tally(where, "unit", "not controllable, so held at the file's set-points", unit["name"])


def _dc_link(index: int, record: Record[Any]) -> Row:
    """It runs one way. Without a `max_p_mw` it keeps its set-point."""
    fraction, flow_mw = float(record.get("loss_percent", 0)) / 100, float(record.get("p_mw", 0))
    row = Row(record.place, {end: str(int(record[end])) for end in ("from_bus", "to_bus")})
    row.update(name=f"dcline_{index}", in_service=bool(record.get("in_service", True)))
    row.update(min_mw=0.0 if "max_p_mw" in record else flow_mw, max_mw=float(record.get("max_p_mw", flow_mw)))
    row.update(loss_fraction=fraction, loss_mw=float(record.get("loss_mw", 0)))
    for side, end in product(("min", "max"), ("from", "to")):
        if f"{side}_q_{end}_mvar" in record:
            row[f"q_{side}_{end}_mvar"] = float(record[f"{side}_q_{end}_mvar"])
    return row


def _add_storage(index: int, record: Record[Any], draft: Draft, where: str) -> None:
    """Its power counts as a load's does. One that is not controllable is a load at its set-point."""
    row = Row(record.place, {"name": f"storage_{index}", "bus": str(int(record["bus"]))})
    row["in_service"] = bool(record.get("in_service", True))
    if not record.get("controllable", False):
        scaling = float(record.get("scaling", 1))
        row.update(load_mw=scaling * record.get("p_mw", 0), load_mvar=scaling * record.get("q_mvar", 0))
        draft.findings.tally(where, "storage unit", "not controllable, so taken as a load", row["name"])
        draft.rows["loads"].append(row)
        return
    row.update(
        charge_mw=max(float(record["max_p_mw"]), 0.0), discharge_mw=max(-float(record["min_p_mw"]), 0.0)
    )
    row.update(energy_mwh=float(record["max_e_mwh"]), min_mwh=float(record.get("min_e_mwh", 0)))
    row.update(charge_efficiency=1.0, discharge_efficiency=1.0)
    if "soc_percent" in record:
        row["initial_mwh"] = max(record["soc_percent"] / 100 * row["energy_mwh"], row["min_mwh"])
    if "min_q_mvar" in record and "max_q_mvar" in record:
        row.update(q_min_mvar=-float(record["max_q_mvar"]), q_max_mvar=-float(record["min_q_mvar"]))
    draft.rows["storage_units"].append(row)


def _derate(line: Row, record: Record[Any]) -> None:
    share = record.get("df", 1) * (record.get("max_loading_percent", 100) or 100) / 100
    if "rating_mva" in line:
        line["rating_mva"] *= share


def _apply_switches(switches: Table, lines: dict[tuple[str, int], Row], draft: Draft, where: str) -> None:
    for index, switch in switches.items():
        kind, bus, element, is_closed = (switch[key] for key in ("et", "bus", "element", "closed"))
        if kind == "b" and is_closed:
            ends = {"from_bus": str(int(bus)), "to_bus": str(int(element))}
            link = Row(switch.place, {**ends, "x_pu": SWITCH_X_PU, "may_fail": False, "in_service": True})
            draft.rows["lines"].append(link)
            what = f"closed between buses, taken as a line of {SWITCH_X_PU:g} p.u. that never fails"
            draft.findings.tally(where, "switch", what, str(index))
        elif not is_closed and (line := lines.get((kind, element))):
            line["in_service"] = False
            draft.findings.tally(where, "branch", "behind an open switch and left out", line["name"])
    name_by_ends(draft.rows["lines"], "from_bus", "to_bus")
