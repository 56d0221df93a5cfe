"""The log of a verbose run: a JSON line for each solve. Its costs are private, so it stays with its party."""

import json
import os
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from gridpipe.errors import GridpipeError
from gridpipe.results.files import plain

if TYPE_CHECKING:
    from gridpipe.solvers.journal import Solve

FORMAT_VERSION = 1
SOLVES = "solves.jsonl"


class SolveLog:
    def __init__(self, path: Path, party: str) -> None:
        self._path, self._party = path, party

    def write(self, stage: str | None, solve: "Solve") -> None:
        heading = {"format_version": FORMAT_VERSION, "time": datetime.now(UTC).isoformat()}
        line = json.dumps(plain(heading | {"party": self._party, "stage": stage} | asdict(solve)))
        try:
            with open(self._path, "a", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
                file.write(line + "\n")
        except OSError as error:
            raise GridpipeError(f"{self._path} cannot be written: {error.strerror}.") from None
