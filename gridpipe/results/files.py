"""Reading and writing result files. Each is written whole or not at all, and only its owner may read it."""

import csv
import io
import json
import math
import os
import re
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from gridpipe.cases.files.formulas import guarded, unguarded
from gridpipe.errors import GridpipeError, InputError

FORMAT_VERSION = 1
DIGITS = 12
"""Enough that flows worked out from the stored voltages are exact to far below any tolerance."""
DRAFT = ".gridpipe-draft"
MISREADINGS = (LookupError, TypeError, ValueError, AttributeError)
"""What code raises when a well-formed file holds something other than what gridpipe wrote there."""


class DamagedFile(InputError):
    """A result file is missing or cannot be understood."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(f"{path}: {cause}. Restore the file, or run the scenario again.")
        self.path, self.cause = path, cause

    def __reduce__(self) -> tuple[type, tuple[Path, str]]:
        return DamagedFile, (self.path, self.cause)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_bytes(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.", suffix=DRAFT)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(descriptor)
            Path(draft).replace(path)
        finally:
            Path(draft).unlink(missing_ok=True)
    except OSError as error:
        raise GridpipeError(
            f"{path} could not be written: {error.strerror}. Make room, or choose another folder."
        ) from error


def read_text(path: Path) -> str:
    try:
        return path.read_bytes().decode("utf-8-sig")
    except FileNotFoundError:
        raise DamagedFile(path, "the file is missing") from None
    except OSError as error:
        raise DamagedFile(path, f"the file cannot be read ({error.strerror})") from error
    except UnicodeDecodeError:
        raise DamagedFile(path, "the file is not UTF-8 text") from None


def begins_with(path: Path, pattern: str) -> bool:
    """Whether this is a file, and no link, whose first lines match."""
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(re.match(pattern, file.read(2048).decode(errors="replace")))


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(plain(content), indent=2, ensure_ascii=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise DamagedFile(path, f"the file is not valid JSON ({error})") from None
    if not isinstance(content, dict):
        raise DamagedFile(path, "the file does not hold a JSON object")
    version = content.get("format_version", FORMAT_VERSION)
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version is {version!r}, but this gridpipe reads up to {FORMAT_VERSION}. "
            "Upgrade gridpipe."
        )
    return content


def plain(value: Any) -> Any:
    """A value as JSON holds it: arrays and tuples become lists, and a number that is not finite None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_table(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    """True and False become 1 and 0, None and NaN an empty cell. Text stays text in a spreadsheet."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows(zip(*(map(_cell, column) for column in columns.values()), strict=True))
    write_text(path, text.getvalue())


def read_table(path: Path) -> dict[str, list[str]]:
    """The columns of a table, as text."""
    try:
        header, *rows = [row for row in csv.reader(io.StringIO(read_text(path), newline="")) if row] or [[]]
    except csv.Error as error:
        raise DamagedFile(path, f"the file is not a CSV table ({error})") from None
    if not header or len(set(header)) < len(header):
        raise DamagedFile(path, "the header is missing or names a column twice")
    for number, row in enumerate(rows, start=2):
        if len(row) != len(header):
            raise DamagedFile(path, f"row {number} has {len(row)} cells but the header has {len(header)}")
    return {name: [unguarded(row[index]) for row in rows] for index, name in enumerate(header)}


def _cell(value: Any) -> str:
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value + 0.0:.{DIGITS}g}"  # adding 0.0 turns −0 into 0
    if isinstance(value, int):
        return str(int(value))
    return guarded("" if value is None else str(value))
