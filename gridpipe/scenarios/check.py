"""Read any supported file, and say what it holds or all that is wrong with it."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.agreement_file import read_agreement
from gridpipe.cases.files.documents import read_json, read_toml
from gridpipe.cases.files.matlab import read_matlab_text
from gridpipe.cases.files.sheets import read_sheet
from gridpipe.cases.files.workbooks import WORKBOOKS, workbook_tabs
from gridpipe.cases.findings import Findings
from gridpipe.cases.gas import schema as gas_schema
from gridpipe.cases.gas.matgas_file import is_series_column, read_time_series
from gridpipe.cases.gas.read import read_gas
from gridpipe.cases.links import read_links
from gridpipe.cases.power import schema as power_schema
from gridpipe.cases.power.read import read_power
from gridpipe.cases.source import CaseSource
from gridpipe.cases.tables.cells import CellReader
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.profiles import is_time_column, read_profiles
from gridpipe.cases.tables.rows import check_order, check_values, index_names
from gridpipe.cases.tables.schema import column_key
from gridpipe.errors import InputError
from gridpipe.scenarios.scenario import PARTIES, locate, read_parts

_ALONE = Agreement(hours=1)  # for a file that comes without an agreement
_TABLES = power_schema.TABLES + gas_schema.TABLES
_GAS_KEYS = {"nodes", "pipes", "stations", "wells", "storages", "gfus", "nomination", "timeseries"}


@dataclass
class Contents:
    """Counts and totals by part: "agreement", "power", "gas", "links" or "table"."""

    holds: dict[str, dict[str, Any]] = field(default_factory=dict)
    findings: Findings = field(default_factory=Findings)


def check(source: str | Path) -> Contents:
    """Raises an InputError with every problem that was found."""
    path, contents = Path(source), Contents()
    suffix = path.suffix.lower()
    if suffix in ("", ".toml") or path.is_dir():
        _toml(path / "case.toml" if (path / "case.toml").is_file() else locate(source), contents)
    elif suffix in (".m", ".net", ".xml"):
        _case(_party_of_network(path), CaseSource(path), _ALONE, contents)
    elif suffix == ".scn":
        _nomination(path, contents)
    elif suffix in (".json", ".gz"):
        _json(path, contents)
    elif suffix in (".csv", ".tsv", ".txt", ".xls", ".ods", *WORKBOOKS):
        _spreadsheet(path, contents)
    else:
        raise InputError(
            f"{path}: {suffix} files are not read. Give a .toml, .m, .net, .scn, .json, .csv or .xlsx file."
        )
    contents.findings.raise_problems()
    return contents


def _toml(path: Path, contents: Contents) -> None:
    document = read_toml(path)
    if "hours" in document and "agreement" not in document and path.name != "scenario.toml":
        _agreement(read_agreement(path), contents)
    elif path.name == "scenario.toml" or any(key in document for key in ("agreement", *PARTIES)):
        _scenario(path, contents)
    elif "network" in document and not _GAS_KEYS & set(map(column_key, document)):
        network = path.parent / str(document["network"]).replace("\\", "/")
        _case(_party_of_network(network), CaseSource(path), _ALONE, contents)
    else:
        _case(
            "gas" if _GAS_KEYS & set(map(column_key, document)) else "power",
            CaseSource(path),
            _ALONE,
            contents,
        )


def _scenario(path: Path, contents: Contents) -> None:
    agreement, sources = read_parts(path, contents.findings)
    if agreement:
        _agreement(agreement, contents)
    for party, source in sources.items():
        if source:
            _case(party, source, agreement or _ALONE, contents)
        elif any(sources.values()):
            contents.findings.notice(
                str(path), f"there is no [{party}] case, so that party must run elsewhere."
            )


def _agreement(agreement: Agreement, contents: Contents) -> None:
    contents.holds["agreement"] = {
        "hours": agreement.hours,
        "gfus": len(agreement.gfus),
        "gfu_capacity_mw": float(agreement.capacity_mw.sum()),
        "mode": agreement.mode,
        "k": agreement.k,
    }


def _party_of_network(path: Path) -> str:
    if path.suffix.lower() != ".m":
        return "gas" if path.suffix.lower() in (".net", ".xml") else "power"
    return "gas" if re.search(r"(?i)\.junction\s*=", read_matlab_text(path)) else "power"


def _case(party: str, source: CaseSource, agreement: Agreement, contents: Contents) -> None:
    with contents.findings.collecting():
        holds, notices = (_power if party == "power" else _gas)(source, agreement)
        contents.holds[party] = holds
        contents.findings.notices += notices


def _load_key(agreement: Agreement, unit: str) -> str:
    return f"{'first_hour' if agreement is _ALONE else 'peak'}_load_{unit}"


def _power(source: CaseSource, agreement: Agreement) -> tuple[dict[str, Any], tuple[str, ...]]:
    case = read_power(source, agreement)
    holds = {name: len(getattr(case, name).names) for name in ("buses", "lines", "units")}
    totals = {
        "capacity_mw": float(case.units.p_max_mw.sum()),
        _load_key(agreement, "mw"): float(case.buses.load_mw.sum(axis=0).max()),
    }
    return holds | totals, case.notices


def _gas(source: CaseSource, agreement: Agreement) -> tuple[dict[str, Any], tuple[str, ...]]:
    case = read_gas(source, agreement)
    holds = {
        name: len(getattr(case, name).names) for name in ("nodes", "pipes", "stations", "wells", "storages")
    }
    supply = float(case.wells.max_kg_s.sum(axis=0).max())
    totals = {
        "supply_kg_s": supply if np.isfinite(supply) else "unlimited",
        _load_key(agreement, "kg_s"): float(case.nodes.load_kg_s.sum(axis=0).max()),
    }
    return holds | totals, case.notices


def _nomination(path: Path, contents: Contents) -> None:
    """Its network has the same name, or is the only one in its folder."""
    networks = sorted(path.parent.glob("*.net"))
    if path.with_suffix(".net") not in networks and len(networks) != 1:
        raise InputError(f"{path}: a nomination is checked with its network. Put {path.stem}.net beside it.")
    network = networks[0] if len(networks) == 1 else path.with_suffix(".net")
    _case("gas", CaseSource(network, {"nomination": path.name}), _ALONE, contents)


def _json(path: Path, contents: Contents) -> None:
    if "it" in map(column_key, read_json(path, Findings())):
        links = read_links(path, contents.findings)
        contents.holds["links"] = {"gfus": len(links), "deliveries": len({link.delivery for link in links})}
    else:
        _case("power", CaseSource(path), _ALONE, contents)


def _spreadsheet(path: Path, contents: Contents) -> None:
    """A workbook may be a whole case, and a table may belong to the case beside it."""
    tabs = set(map(column_key, workbook_tabs(path))) if path.suffix.lower() in WORKBOOKS else set()
    case_file = path.with_name("case.toml")
    if len(tabs) > 1 and tabs & {"buses", "nodes"}:
        _case("power" if "buses" in tabs else "gas", CaseSource(path), _ALONE, contents)
    elif case_file.is_file() and re.search(rf"'{re.escape(path.name)}['#]", str(read_toml(case_file))):
        _toml(case_file, contents)
    else:
        _lone_table(path, contents)


def _lone_table(path: Path, contents: Contents) -> None:
    """Its columns show which table it is. It may amend a network, so none of them is required."""
    findings = contents.findings
    sheet = read_sheet(path, path.stem, _is_any_column, findings)
    table = max(
        _TABLES, key=lambda table: (sum(map(table.has_column, sheet.header)), table.name == path.stem)
    )
    name = table.name
    if sum(map(is_series_column, sheet.header)) > 2:
        name, draft = "matgas time series", Draft(path, 1, gas_schema.SETTINGS, ())
        read_time_series(path, gas_schema.STANDARD_DENSITY_KG_M3, draft)
        findings.problems += draft.findings.problems
    elif any(map(is_time_column, sheet.header)):
        name = "profiles"
        read_profiles(sheet, 1, findings)
    else:
        rows = CellReader(findings, 1).from_sheet(sheet, table)
        for row in rows:
            check_values(row, table, findings)
            row.weigh_volumes(gas_schema.STANDARD_DENSITY_KG_M3)
            check_order(row, table, findings)
        index_names(rows, findings)
    contents.holds["table"] = {"kind": name, "rows": len(sheet.lines), "columns": len(sheet.header)}
    findings.notice(str(path), "checked by itself. Check its case or scenario to test what it refers to.")


def _is_any_column(heading: str) -> bool:
    return is_time_column(heading) or is_series_column(heading) or any(t.has_column(heading) for t in _TABLES)
