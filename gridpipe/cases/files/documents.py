"""TOML and JSON."""

import json
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

import tomli_w

from gridpipe.cases import limits
from gridpipe.cases.files.text import read_text, write_bytes
from gridpipe.cases.findings import Findings, quoted
from gridpipe.errors import InputError

FORMAT_VERSION = 1
Document = dict[str, Any]


def read_toml(path: Path) -> Document:
    """One of our own TOML files, without its `format_version`."""
    text = read_text(path, Findings(), limit=limits.SETTINGS_BYTES)
    try:
        document = _shallow(tomllib.loads(text), path)
    except RecursionError:
        raise too_deep(path) from None
    except ValueError as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Write each setting as key = value, with text in straight "
            "quotes, a point in decimals and / in paths."
        ) from None
    version = document.pop("format_version", FORMAT_VERSION)
    if str(version) != str(FORMAT_VERSION):
        raise InputError(
            f"{path}: format_version is {quoted(version)}, but this gridpipe reads version {FORMAT_VERSION}. "
            "Upgrade gridpipe if the file comes from a newer one."
        )
    return document


def write_toml(path: Path, document: Document) -> None:
    write_bytes(path, tomli_w.dumps({"format_version": FORMAT_VERSION, **document}).encode())


def read_json(path: Path, findings: Findings) -> Document:
    def without_duplicates(pairs: list[tuple[str, Any]]) -> Document:
        if len(document := dict(pairs)) < len(pairs):
            ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
            raise InputError(
                f"{path}: the key {quoted(key)} stands twice in one object. Rename or remove one."
            )
        return document

    try:
        document = json.loads(read_text(path, findings), object_pairs_hook=without_duplicates)
    except RecursionError:
        raise too_deep(path) from None
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON: {error}. Mend it there, or export it again.") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: the JSON is not an object in braces. Check that it is the right file.")
    return _shallow(document, path)


def too_deep(path: Path) -> InputError:
    return InputError(
        f"{path}: nested more than {limits.NESTING} levels deep, which is the limit. "
        "Check that it is the right file."
    )


def _shallow(document: Document, path: Path) -> Document:
    level: list[Any] = [document]
    for _ in range(limits.NESTING):
        children = (child for item in level for child in (item.values() if isinstance(item, dict) else item))
        level = [child for child in children if isinstance(child, dict | list)]
    if level:
        raise too_deep(path)
    return document
