"""Read a power case: a MATPOWER network, commitment data over it, and the user's tables over both."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.files.documents import Document
from gridpipe.cases.findings import listed
from gridpipe.cases.power.assemble import assemble
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.matpower import import_matpower
from gridpipe.cases.power.schema import SETTINGS, TABLES
from gridpipe.cases.source import CaseSource
from gridpipe.cases.tables.draft import Draft, case_document
from gridpipe.cases.tables.schema import name_key

_FUEL_COSTS = ("no_load_cost_per_h", "cost_per_mwh", "cost_per_mw2h")


def read_power(source: CaseSource, agreement: Agreement) -> PowerCase:
    return power_from_document(case_document(source), source.overrides, Path(source.path), agreement)


def power_from_document(
    document: Document, overrides: Mapping[str, Any], path: Path, agreement: Agreement
) -> PowerCase:
    draft = Draft(path, agreement.hours, SETTINGS, TABLES)
    draft.read_settings(document, overrides)
    draft.settle_settings()
    if draft.settings["network"]:
        import_matpower(draft.file(draft.settings["network"]), draft)
    _drop_fuel_costs(draft, agreement)
    draft.read_tables()
    return assemble(draft, agreement)


def _drop_fuel_costs(draft: Draft, agreement: Agreement) -> None:
    """Other formats price a unit's fuel into its cost curve, but a GFU's fuel is paid at the wells."""
    gfus = {name_key(name) for name in agreement.gfu_names}
    dropped = {row["unit"]: None for row in draft.rows["costs"] if name_key(row["unit"]) in gfus}
    draft.rows["costs"] = [row for row in draft.rows["costs"] if row["unit"] not in dropped]
    for unit in draft.rows["units"]:
        if name_key(unit["name"]) in gfus and any([unit.pop(cost, 0) for cost in _FUEL_COSTS]):
            dropped[unit["name"]] = None
    if dropped:
        draft.findings.notice(
            str(draft.path),
            f"the imported running costs of the GFUs {listed(list(dropped))} are left out, since their fuel is "
            "paid at the wells. Give any other running cost in the units table.",
        )
