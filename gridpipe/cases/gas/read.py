"""Read a gas case: a matgas or GasLib network, and the user's tables over it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.files.documents import Document
from gridpipe.cases.gas.assemble import assemble
from gridpipe.cases.gas.case import GasCase
from gridpipe.cases.gas.schema import SETTINGS, STANDARD_DENSITY_KG_M3, TABLES
from gridpipe.cases.source import CaseSource
from gridpipe.cases.tables.draft import Draft, case_document


def read_gas(source: CaseSource, agreement: Agreement) -> GasCase:
    return gas_from_document(case_document(source), source.overrides, Path(source.path), agreement)


def gas_from_document(
    document: Document, overrides: Mapping[str, Any], path: Path, agreement: Agreement
) -> GasCase:
    draft = Draft(path, agreement.hours, SETTINGS, TABLES)
    draft.read_settings(document, overrides)
    draft.cells.density_kg_m3 = draft.peek("standard_density_kg_m3") or STANDARD_DENSITY_KG_M3
    draft.settle_settings()
    draft.read_tables()
    return assemble(draft, agreement)
