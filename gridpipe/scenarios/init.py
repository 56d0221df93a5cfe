"""Start a study: an editable copy of a bundled scenario, or a scenario around the user's own networks."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from gridpipe.cases.agreement import Agreement, Gfu
from gridpipe.cases.agreement_file import parse_agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.files.documents import FORMAT_VERSION, Document, write_toml
from gridpipe.cases.files.sheets import write_sheet
from gridpipe.cases.files.text import write_bytes
from gridpipe.cases.findings import Findings, listed, nearest, quoted
from gridpipe.cases.gas import schema as gas_schema
from gridpipe.cases.gas.case import GasCase
from gridpipe.cases.gas.matgas_file import read_matgas
from gridpipe.cases.gas.read import read_gas
from gridpipe.cases.links import FuelLink, read_links
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.equipment import is_generator
from gridpipe.cases.power.read import power_document, read_power
from gridpipe.cases.source import CaseSource
from gridpipe.cases.tables.draft import case_document
from gridpipe.cases.tables.schema import name_key
from gridpipe.errors import InputError
from gridpipe.scenarios.scenario import BUNDLED, bundled_names

USUAL_KG_S_PER_MW = 0.05  # 40% efficient on gas of 50 MJ/kg
_PERFECT_KG_S_PER_MW = 0.018  # 100% efficient on pure methane
_UNIT_COLUMNS = ("p_min_mw", "startup_cost", "min_up_h", "min_down_h", "ramp_up_mw", "cost_per_mwh")
_NO_GFUS = """
# Each gas-fired unit needs an entry like this, and its node in gas/gfus.csv.
# [[agreement.gfus]]
# name = "G2"
# capacity_mw = 100
# kg_s_per_mw = 0.05
"""


@dataclass(frozen=True)
class _Coupling:
    gfu: Gfu
    node: str
    delivery: str | None = None  # the load that stood for this GFU's fuel
    max_kg_s: float | None = None  # what that delivery passes


def init_from_bundled(folder: Path, name: str) -> None:
    if name not in (names := bundled_names()):
        remedy = nearest(name, names, f"Choose one of {listed(names)}.")
        raise InputError(f"--from: no bundled scenario is called {quoted(name)}. {remedy}")
    _require_room(folder)
    for path in sorted((BUNDLED / name).rglob("*")):
        if path.is_file():
            # A copy becomes somebody's own case, which a published seed would lay open.
            lines = (line for line in path.read_bytes().splitlines(True) if not line.startswith(b"mask_seed"))
            write_bytes(folder / path.relative_to(BUNDLED / name), b"".join(lines))


def init_from_networks(
    folder: Path,
    power: Path,
    gas: Path,
    link: Path | None = None,
    gfus: Sequence[str] = (),
    hours: int = 24,
    commitment: Path | None = None,
    nomination: Path | None = None,
) -> list[str]:
    """Copy the networks and write the tables that most studies lay over them. Returns notices.

    Each of `gfus` is `UNIT=NODE`. Nothing is written unless all can be read.
    """
    _require_room(folder)
    findings = Findings()
    alone = parse_agreement({"hours": hours}, "--hours")
    with findings.collecting():
        grid = read_power(power_source := _source(power, "--power", commitment=commitment), alone)
    with findings.collecting():
        pipelines = read_gas(gas_source := _source(gas, "--gas", nomination=nomination), alone)
    findings.raise_problems()

    links = read_links(link, findings) if link else []
    couplings = _linked(link, [x for x in links if x.on], gas, grid, findings) if link else []
    for text in gfus:
        with findings.collecting():
            couplings.append(_named(text, grid, pipelines))
    findings.raise_problems()
    agreement = parse_agreement({"hours": hours, "gfus": [c.gfu for c in couplings]}, "the GFUs")
    off = {f"G{x.generator}" for x in links if not x.on} - set(agreement.gfu_names)
    for name in (name for name in grid.units.names if name in off):
        findings.tally(str(link), "unit", "switched off with a link", name)
    if gfus:
        findings.notice(
            "--gfu", f"fuel use is taken as {USUAL_KG_S_PER_MW} kg/s per MW. Set it in scenario.toml."
        )
    if not couplings:
        findings.notice(
            str(folder), "no unit burns gas yet, so the networks are independent. See scenario.toml."
        )

    _write_power(folder / "power", power_source, grid, hours, off)
    _write_gas(folder / "gas", gas_source, pipelines, couplings, hours)
    _write_scenario(folder / "scenario.toml", agreement)
    return findings.notices


def _require_room(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file. Name a new folder.")
    if taken := [name for name in ("scenario.toml", "power", "gas") if (folder / name).exists()]:
        raise InputError(
            f"{folder}: already holds {listed(taken)}, and nothing is overwritten. Name a new folder."
        )


def _source(path: Path, flag: str, **companions: Path | None) -> CaseSource:
    if path.suffix.lower() in (".toml", ".csv"):
        raise InputError(
            f"{flag} {path}: init takes a network file or a workbook. For CSV tables, copy a bundled "
            "scenario with gridpipe init DIR and put them in place of its own."
        )
    for key, companion in companions.items():
        if companion and companion.name == path.name:
            raise InputError(
                f"--{key} {companion}: it has the name of the network, and both are copied. Rename it."
            )
    given = {key: str(companion.absolute()) for key, companion in companions.items() if companion}
    return CaseSource(path.resolve() if path.is_dir() else path, given)


def _capacity_mw(unit: str, grid: PowerCase, where: str) -> tuple[str, float]:
    for name, p_max_mw in zip(grid.units.names, grid.units.p_max_mw.tolist(), strict=True):
        if name_key(name) == name_key(unit):
            if p_max_mw <= 0:
                raise InputError(
                    f"{where}: {name} has no capacity, so it cannot be a GFU. Choose another unit."
                )
            return name, p_max_mw
    raise InputError(
        f"{where}: no unit in service is called {unit}. Choose one of {listed(grid.units.names, 12)}."
    )


def _named(text: str, grid: PowerCase, pipelines: GasCase) -> _Coupling:
    unit, equals, node = (part.strip() for part in text.partition("="))
    if not equals:
        raise InputError(f"--gfu {text}: give the unit and its gas node, as in --gfu G2=5.")
    name, capacity_mw = _capacity_mw(unit, grid, f"--gfu {text}")
    if name_key(node) not in map(name_key, pipelines.nodes.names):
        raise InputError(
            f"--gfu {text}: no gas node is called {node}. Choose one of {listed(pipelines.nodes.names, 12)}."
        )
    return _Coupling(Gfu(name=name, capacity_mw=capacity_mw, kg_s_per_mw=USUAL_KG_S_PER_MW), node)


def _linked(
    link: Path, links: list[FuelLink], gas: Path, grid: PowerCase, findings: Findings
) -> list[_Coupling]:
    network = read_matgas(gas, Findings()) if gas.suffix.lower() == ".m" else None
    if network is None or network.fuel_kg_per_j is None:
        raise InputError(
            f"{link}: its heat rates need a matgas network with mgc.energy_factor. Add that, or use --gfu "
            "instead."
        )
    deliveries = {record["id"]: record for record in network.records["delivery"]}
    couplings = []
    for entry in links:
        with findings.collecting():
            name, capacity_mw = _capacity_mw(f"G{entry.generator}", grid, entry.place)
            if entry.delivery not in deliveries:
                raise InputError(f"{entry.place}: {gas} has no delivery {entry.delivery}. Correct the id.")
            no_load, linear, square = (heat * network.fuel_kg_per_j for heat in entry.heat_j_s)
            gfu = Gfu(
                name=name,
                capacity_mw=capacity_mw,
                no_load_kg_s=no_load,
                kg_s_per_mw=linear,
                kg_s_per_mw2=square,
            )
            delivery = deliveries[entry.delivery]
            most_kg_s = max(delivery["withdrawal_max"], 0.0) if delivery.on else 0.0
            couplings.append(_Coupling(gfu, delivery["junction_id"], f"delivery_{entry.delivery}", most_kg_s))
            if no_load / capacity_mw + linear + square * capacity_mw < _PERFECT_KG_S_PER_MW:
                findings.notice(
                    entry.place,
                    f"{name} burns {linear:.2g} kg/s per MW as given, less than any real unit could.",
                )
    return couplings


class _CaseFolder:
    """A copy of a network, and a case file that lays tables over it."""

    def __init__(self, folder: Path, source: CaseSource, document: Document) -> None:
        self._folder = folder
        companions = {key: Path(path) for key, path in source.overrides.items()}
        self.document = document | {key: path.name for key, path in companions.items()}
        network = source.path
        if network.is_dir():
            self.document["network"] = "network"
            for path in network.glob("*.csv"):
                write_bytes(folder / "network" / path.name, path.read_bytes())
        namesakes = () if companions else (network.with_suffix(".scn"), network.with_suffix(".SCN"))
        for path in (network, *namesakes, *companions.values()):
            if path.is_file():
                write_bytes(folder / path.name, path.read_bytes())

    def add(self, table: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        """A workbook's own sheet is kept."""
        if table not in self.document:
            self.document[table] = f"{table}.csv"
            write_sheet(self._folder / f"{table}.csv", header, rows)

    def finish(self, hours: int, load: Floats) -> None:
        """Loads that have no series yet get a flat profile to edit."""
        if not self.document.keys() & {"profiles", "commitment"} and not np.ptp(load, axis=1).any():
            self.add("profiles", ["hour", "load"], [[hour, 1] for hour in range(1, hours + 1)])
            self.document["load_profile"] = "load"
        write_toml(self._folder / "case.toml", self.document)


def _write_power(folder: Path, source: CaseSource, grid: PowerCase, hours: int, off: set[str]) -> None:
    case = _CaseFolder(folder, source, power_document(source))
    columns = [*_UNIT_COLUMNS, *["in_service"] * bool(off)]
    rows = [
        [name, *("false" if column == "in_service" and name in off else "" for column in columns)]
        for name in grid.units.names[: is_generator(grid.units).sum()]
    ]
    case.add("units", ["name", *columns], rows)
    case.finish(hours, grid.buses.load_mw)


def _write_gas(
    folder: Path, source: CaseSource, pipelines: GasCase, couplings: list[_Coupling], hours: int
) -> None:
    case = _CaseFolder(folder, source, case_document(source, gas_schema.TABLES))
    if couplings:
        case.document.pop("gfus", None)
    rows = [
        [x.gfu.name, x.node, x.delivery or "", "" if x.max_kg_s is None else x.max_kg_s] for x in couplings
    ]
    case.add("gfus", ["name", "node", "meter", "max_kg_s"], rows)
    case.add("wells", ["name", "cost_per_kg"], [[name, ""] for name in pipelines.wells.names])
    if replaced := dict.fromkeys(coupling.delivery for coupling in couplings if coupling.delivery):
        case.add(
            "loads",
            ["name", "in_service", "note"],
            [[name, "false", "now a GFU's fuel"] for name in replaced],
        )
    case.finish(hours, pipelines.nodes.load_kg_s)


def _write_scenario(path: Path, agreement: Agreement) -> None:
    terms = tomli_w.dumps(
        {"format_version": FORMAT_VERSION, "agreement": {"hours": agreement.hours, "k": agreement.k}}
    )
    entries = (gfu.model_dump(exclude_defaults=True) for gfu in agreement.gfus)
    gfus = "".join(f"\n[[agreement.gfus]]\n{tomli_w.dumps(entry)}" for entry in entries) or _NO_GFUS
    cases = tomli_w.dumps({party: {"case": f"{party}/case.toml"} for party in ("power", "gas")})
    write_bytes(path, f"{terms}{gfus}\n{cases}".encode())
