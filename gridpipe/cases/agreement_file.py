"""The agreement as TOML: a file of its own, or the `[agreement]` part of a scenario."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from gridpipe.cases.agreement import Agreement, Defences, Gfu
from gridpipe.cases.files.documents import read_toml, write_toml
from gridpipe.cases.findings import Findings, listed, nearest, quoted
from gridpipe.cases.tables.schema import name_key
from gridpipe.errors import InputError


def read_agreement(path: Path | str) -> Agreement:
    """The agreement of a scenario file is read as well, so a host needs only one of the two."""
    document = read_toml(Path(path))
    return parse_agreement(document.get("agreement", document), str(path))


def stored_agreement(path: Path) -> Agreement:
    """That of a run. One that does not state `price_mask` was made before there was a mask."""
    agreement = read_agreement(path)
    return agreement if "price_mask" in agreement.defences.model_fields_set else agreement.unmasked


def write_agreement(agreement: Agreement, path: Path | str) -> None:
    write_toml(Path(path), {"agreement": agreement.model_dump(mode="json", exclude_none=True)})


def parse_agreement(values: Any, where: str) -> Agreement:
    findings = Findings()
    try:
        agreement = Agreement.model_validate(values)
    except ValidationError as error:
        raise InputError(*(f"{where}: {_explain(detail)}" for detail in error.errors())) from None
    spelling = {name_key(name): name for name in agreement.gfu_names}
    for key, count in Counter(map(name_key, agreement.gfu_names)).items():
        if count > 1:
            findings.problem(where, f"{count} GFUs are called {spelling[key]}. Give each its own name.")
    findings.raise_problems()
    return agreement


def _explain(detail: Mapping[str, Any]) -> str:
    location = detail["loc"]
    key = (
        " ".join(f"entry {part + 1}," if isinstance(part, int) else part for part in location) or "agreement"
    )
    if detail["type"] == "extra_forbidden":
        nested = {"gfus": Gfu.model_fields, "defences": Defences.model_fields}
        known = list(nested.get(location[0], Agreement.model_fields))
        return f"unknown key {key}. " + nearest(str(location[-1]), known, f"Use one of {listed(known, 30)}.")
    if detail["type"] == "missing":
        return f"{key} is missing. Add it."
    demand = detail["msg"].replace("Input should", "it must").replace("a valid tuple", "a list")
    return f"{key} is {quoted(detail['input'])}, but {demand[0].lower()}{demand[1:]}. Correct it."
