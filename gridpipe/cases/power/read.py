"""Read a power case: a MATPOWER network, commitment data over it, and the user's tables over both."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.files.documents import Document
from gridpipe.cases.findings import listed
from gridpipe.cases.mask import PriceMask
from gridpipe.cases.power.assemble import assemble
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.commitment import import_commitment
from gridpipe.cases.power.networks import import_network, is_pandapower
from gridpipe.cases.power.schema import BUSES, LINES, LOADS, SETTINGS, TABLES
from gridpipe.cases.source import CaseSource
from gridpipe.cases.tables.draft import Draft, case_document
from gridpipe.cases.tables.rows import Row
from gridpipe.cases.tables.schema import name_key

_GRID = (BUSES, LOADS, LINES)  # which a commitment file is laid over
_FUEL_COSTS = ("no_load_cost_per_h", "cost_per_mwh", "hourly_cost_per_mwh", "cost_per_mw2h")


def read_power(source: CaseSource, agreement: Agreement, mask: PriceMask | None = None) -> PowerCase:
    return power_from_document(power_document(source), source.overrides, Path(source.path), agreement, mask)


def power_document(source: CaseSource) -> Document:
    path = Path(source.path)
    return {"network": path.name} if is_pandapower(path) else case_document(source, TABLES)


def power_from_document(
    document: Document,
    overrides: Mapping[str, Any],
    path: Path,
    agreement: Agreement,
    mask: PriceMask | None = None,
) -> PowerCase:
    draft = Draft(path, agreement.hours, SETTINGS, TABLES)
    draft.read_settings(document, overrides)
    if draft.settings["network"]:
        import_network(draft.file(draft.settings["network"]), draft)
    draft.read_tables(_GRID)
    if draft.settings["commitment"]:
        import_commitment(draft.file(draft.settings["commitment"]), draft)
        if draft.start:
            draft.findings.notice(
                str(path), "start does not move the commitment file, whose first step is hour 1."
            )
    _drop_fuel_costs(draft, agreement)
    imported = {table: draft.rows.pop(table, []) for table in ("costs", "startups")}
    draft.read_tables(tuple(table for table in TABLES if table not in _GRID))
    _replace_imported_terms(draft)
    _merge(draft, "costs", imported["costs"], "cost_per_mwh")
    _merge(draft, "startups", imported["startups"], "startup_cost")
    return assemble(draft, agreement, mask)


def _drop_fuel_costs(draft: Draft, agreement: Agreement) -> None:
    """Other formats price a unit's fuel into its cost curve, but a GFU's fuel is paid at the wells."""
    gfus = {name_key(name) for name in agreement.gfu_names}
    dropped = {row["unit"]: None for row in draft.rows["costs"] if name_key(row["unit"]) in gfus}
    draft.rows["costs"] = [row for row in draft.rows["costs"] if row["unit"] not in dropped]
    for unit in draft.rows["units"]:
        for cost in _FUEL_COSTS if name_key(unit["name"]) in gfus else ():
            if np.any(unit.pop(cost, 0)):
                dropped[unit["name"]] = None
    if dropped:
        draft.findings.notice(
            str(draft.path),
            f"the imported running costs of the GFUs {listed(list(dropped))} are left out, since their fuel "
            "is paid at the wells. Give any other running cost in the units table.",
        )


def _replace_imported_terms(draft: Draft) -> None:
    """A unit's own curve replaces its imported running costs, and its own price an imported hourly one."""
    curves = {name_key(row.get("unit") or "") for row in draft.rows["costs"]}
    for unit in draft.rows["units"]:
        replaced = _FUEL_COSTS if name_key(unit.get("name") or "?") in curves else ()
        for cost in (*replaced, *["hourly_cost_per_mwh"] * ("cost_per_mwh" in unit.typed)):
            if cost not in unit.typed:
                unit.pop(cost, None)


def _merge(draft: Draft, table: str, imported: list[Row], column: str) -> None:
    """A unit's own rows, or its own value in that column, replace its imported rows."""
    units = {name_key(unit.get("name") or "?"): unit for unit in draft.rows["units"]}
    replaced = {name_key(row.get("unit") or "") for row in draft.rows[table]}
    replaced |= {key for key, unit in units.items() if column in unit.typed}
    off = {key for key, unit in units.items() if unit.get("in_service") is False}
    rows = [row for row in imported if name_key(row["unit"]) not in replaced] + draft.rows[table]
    draft.rows[table] = [row for row in rows if name_key(row.get("unit") or "") not in off]
