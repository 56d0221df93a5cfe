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
from gridpipe.cases.source import CaseSource
from gridpipe.cases.tables.draft import Draft, case_document


def read_gas(source: CaseSource, agreement: Agreement) -> GasCase:
    return gas_from_document(case_document(source, TABLES), source.overrides, Path(source.path), agreement)


def gas_from_document(
    document: Document, overrides: Mapping[str, Any], path: Path, agreement: Agreement
) -> GasCase:
    draft = Draft(path, agreement.hours, SETTINGS, TABLES)
    draft.read_settings(document, overrides)
    if draft.settings["network"]:
        network = draft.file(draft.settings["network"])
        (import_gaslib if network.suffix.lower() in (".net", ".xml") else import_matgas)(network, draft)
    _check_companions(draft)
    draft.read_tables(TABLES)
    draft.weigh_volumes(draft.settings["standard_density_kg_m3"] or STANDARD_DENSITY_KG_M3)
    return assemble(draft, agreement)


def _check_companions(draft: Draft) -> None:
    network = (draft.settings["network"] or "").lower()
    for key, suffixes in (("nomination", (".net", ".xml")), ("time_series", (".m",))):
        if draft.settings[key] and not network.endswith(suffixes):
            draft.findings.problem(
                str(draft.path),
                f"{key} goes with a {suffixes[0]} network, and this case has none. Remove it.",
            )
