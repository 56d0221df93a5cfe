"""Read a gas case: a matgas or GasLib network, and the user's tables over it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.files.documents import Document
from gridpipe.cases.gas.assemble import assemble
from gridpipe.cases.gas.case import GasCase
from gridpipe.cases.gas.gaslib import import_gaslib
from gridpipe.cases.gas.matgas import import_matgas
from gridpipe.cases.gas.schema import SETTINGS, STANDARD_DENSITY_KG_M3, TABLES
from gridpipe.cases.mask import PriceMask
from gridpipe.cases.source import CaseSource
from gridpipe.cases.tables.draft import Draft, case_document
from gridpipe.cases.tables.quantities import USUAL_HEATING_VALUE_J_PER_KG


def read_gas(source: CaseSource, agreement: Agreement, mask: PriceMask | None = None) -> GasCase:
    document = case_document(source, TABLES)
    return gas_from_document(document, source.overrides, Path(source.path), agreement, mask)


def gas_from_document(
    document: Document,
    overrides: Mapping[str, Any],
    path: Path,
    agreement: Agreement,
    mask: PriceMask | None = None,
) -> GasCase:
    draft = Draft(path, agreement.hours, SETTINGS, TABLES)
    draft.read_settings(document, overrides)
    if draft.settings["network"]:
        network = draft.file(draft.settings["network"])
        (import_gaslib if network.suffix.lower() in (".net", ".xml") else import_matgas)(network, draft)
    _check_companions(draft)
    draft.read_tables(TABLES)
    draft.weigh_volumes(draft.settings["standard_density_kg_m3"] or STANDARD_DENSITY_KG_M3)
    _weigh_energies(draft)
    return assemble(draft, agreement, mask)


def _weigh_energies(draft: Draft) -> None:
    """What was typed as energy has been turned into mass at the usual heating value. Use the gas's own."""
    own = draft.settings["heating_value_j_per_kg"]
    rows = [draft.settings, *(row for rows in draft.rows.values() for row in rows)]
    typed = [(row, name, column) for row in rows for name, (column, _) in row.typed.items()]
    for row, name, column in typed:
        if column.unit.heat_power and own and name in row:
            row[name] = row[name] * (USUAL_HEATING_VALUE_J_PER_KG / own) ** column.unit.heat_power
    if not own and any(column.unit.heat_power for _, _, column in typed):
        draft.findings.notice(
            str(draft.path),
            f"energy is turned into mass at {USUAL_HEATING_VALUE_J_PER_KG / 1e6:g} MJ/kg. "
            "Set heating_value_mj_per_kg or heating_value_btu_per_scf.",
        )


def _check_companions(draft: Draft) -> None:
    network = (draft.settings["network"] or "").lower()
    for key, suffixes in (("nomination", (".net", ".xml")), ("time_series", (".m",))):
        if draft.settings[key] and not network.endswith(suffixes):
            draft.findings.problem(
                str(draft.path),
                f"{key} goes with a {suffixes[0]} network, and this case has none. Remove it.",
            )
