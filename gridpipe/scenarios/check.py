"""Read any supported file, and say what it holds or all that is wrong with it."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.agreement_file import parse_agreement, read_agreement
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
from gridpipe.cases.power.networks import NETWORK_SUFFIXES, is_pandapower, is_pypsa_folder
from gridpipe.cases.power.read import read_power
from gridpipe.cases.source import CaseSource
from gridpipe.cases.tables.cells import CellReader
from gridpipe.cases.tables.draft import Draft, watching_drafts
from gridpipe.cases.tables.profiles import read_profiles
from gridpipe.cases.tables.rows import check_order, check_values, index_names
from gridpipe.cases.tables.schema import column_key
from gridpipe.cases.tables.time_columns import time_column_rank
from gridpipe.cases.tables.timeline import Beginning, compare_beginnings
from gridpipe.errors import InputError
from gridpipe.scenarios.check_figures import gas_ranges, gas_totals, power_ranges, power_totals
from gridpipe.scenarios.scenario import PARTIES, Scenario, locate, read_parts

Settings = dict[str, Any]
_ALONE = Agreement(hours=1)  # for a file that comes without an agreement
_TABLES = power_schema.TABLES + gas_schema.TABLES
_GAS_KEYS = {"nodes", "pipes", "stations", "wells", "storages", "gfus", "nomination", "timeseries"}


@dataclass
class Contents:
    """What was read, by part: "agreement", "power", "gas", "links" or "table"."""

    holds: dict[str, dict[str, Any]] = field(default_factory=dict)  # counts and totals
    understood: dict[str, list[str]] = field(default_factory=dict)  # ranges, and what each table did
    findings: Findings = field(default_factory=Findings)
    beginnings: list[Beginning] = field(default_factory=list)  # one for each case that tells the time


def check(source: str | Path, settings: Mapping[str, Any] | None = None) -> Contents:
    """Raises an InputError with every problem that was found. `settings` are those of `with_settings`."""
    path, contents, settings = Path(source), Contents(), dict(settings or {})
    suffix = path.suffix.lower()
    if is_pypsa_folder(path):
        _lone_case("power", path.resolve(), settings, contents)
    elif suffix in (*NETWORK_SUFFIXES, ".net", ".xml"):
        _lone_case(_party_of_network(path), path, settings, contents)
    elif suffix in ("", ".toml") or path.is_dir():
        _toml(path / "case.toml" if (path / "case.toml").is_file() else locate(source), settings, contents)
    elif suffix == ".scn":
        _lone_case("gas", _network_of(path), {"nomination": path.name} | settings, contents)
    elif suffix in (".json", ".gz"):
        _json(path, settings, contents)
    elif suffix in (".csv", ".tsv", ".txt", ".xls", ".ods", *WORKBOOKS):
        _spreadsheet(path, settings, contents)
    else:
        raise InputError(
            f"{path}: {suffix} files are not read. Give a .toml, .m, .mat, .raw, .net, .scn, .json, .csv or "
            ".xlsx file."
        )
    contents.findings.raise_problems()
    return contents


def _toml(path: Path, settings: Settings, contents: Contents) -> None:
    document = read_toml(path)
    is_gas = _GAS_KEYS & set(map(column_key, document))
    if "hours" in document and "agreement" not in document and path.name != "scenario.toml":
        _agreement(Scenario(path.stem, read_agreement(path)).with_settings(settings).agreement, contents)
    elif path.name == "scenario.toml" or any(key in document for key in ("agreement", *PARTIES)):
        _scenario(path, settings, contents)
    elif "network" in document and not is_gas:
        network = path.parent / str(document["network"]).replace("\\", "/")
        _lone_case(_party_of_network(network), path, settings, contents)
    else:
        _lone_case("gas" if is_gas else "power", path, settings, contents)


def _scenario(path: Path, settings: Settings, contents: Contents) -> None:
    agreement, sources = read_parts(path, contents.findings)
    if agreement:
        scenario = Scenario(path.name, agreement, **sources).with_settings(settings)
        agreement = scenario.agreement
        sources = {party: getattr(scenario, party) for party in PARTIES}
        _agreement(agreement, contents)
    for party, source in sources.items():
        if source:
            _case(party, source, agreement or _ALONE, contents)
        elif any(sources.values()):
            contents.findings.notice(
                str(path), f"there is no [{party}] case, so that party must run elsewhere."
            )
    compare_beginnings(contents.beginnings, contents.findings)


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


def _lone_case(party: str, path: Path, settings: Settings, contents: Contents) -> None:
    """Without an agreement, the horizon is one hour unless `hours` is set."""
    overrides = {key.removeprefix(f"{party}."): value for key, value in settings.items()}
    agreement = (
        parse_agreement({"hours": overrides.pop("hours")}, "--set") if "hours" in overrides else _ALONE
    )
    _case(party, CaseSource(path, overrides), agreement, contents)


def _case(party: str, source: CaseSource, agreement: Agreement, contents: Contents) -> None:
    load = "first_hour_load" if agreement is _ALONE else "peak_load"
    with contents.findings.collecting(), watching_drafts() as drafts:
        if party == "power":
            grid = read_power(source, agreement)
            totals, ranges, notices = power_totals(grid, load), power_ranges(grid), grid.notices
        else:
            network = read_gas(source, agreement)
            totals = gas_totals(network, load)
            ranges = gas_ranges(network)
            notices = network.notices
        folder = f"{Path(source.path).parent}{os.sep}"
        contents.holds[party] = totals
        contents.understood[party] = ranges + [
            line.removeprefix(folder) for line in drafts[0].findings.accounts
        ]
        contents.findings.notices += notices
        contents.beginnings += drafts[0].beginnings[:1]


def _network_of(nomination: Path) -> Path:
    """It has the same name, or is the only one in its folder."""
    networks = sorted(nomination.parent.glob("*.net"))
    if nomination.with_suffix(".net") not in networks and len(networks) != 1:
        raise InputError(
            f"{nomination}: a nomination is checked with its network. Put {nomination.stem}.net beside it."
        )
    return networks[0] if len(networks) == 1 else nomination.with_suffix(".net")


def _json(path: Path, settings: Settings, contents: Contents) -> None:
    if not is_pandapower(path) and "it" in map(column_key, read_json(path, Findings())):
        _refuse_settings(path, settings)
        links = [link for link in read_links(path, contents.findings) if link.on]
        contents.holds["links"] = {"gfus": len(links), "deliveries": len({link.delivery for link in links})}
    else:
        _lone_case("power", path, settings, contents)


def _spreadsheet(path: Path, settings: Settings, contents: Contents) -> None:
    """A workbook may be a whole case, and a table may belong to the case beside it."""
    tabs = set(map(column_key, workbook_tabs(path))) if path.suffix.lower() in WORKBOOKS else set()
    case_file = path.with_name("case.toml")
    if len(tabs) > 1 and tabs & {"buses", "nodes"}:
        _lone_case("power" if "buses" in tabs else "gas", path, settings, contents)
    elif case_file.is_file() and re.search(rf"'{re.escape(path.name)}['#]", str(read_toml(case_file))):
        _toml(case_file, settings, contents)
    else:
        _refuse_settings(path, settings)
        _lone_table(path, contents)


def _refuse_settings(path: Path, settings: Settings) -> None:
    if settings:
        raise InputError(
            f"{path}: this file has no settings. Check its case or scenario, or leave out --set."
        )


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
    elif any(time_column_rank(heading) for heading in sheet.header):
        name = "profiles"
        contents.understood["table"] = [str(read_profiles(sheet, None, None, findings))]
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
    is_time = time_column_rank(heading) > 1
    return is_time or is_series_column(heading) or any(table.has_column(heading) for table in _TABLES)
