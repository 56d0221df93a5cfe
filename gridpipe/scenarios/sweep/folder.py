"""A sweep's folder: its table, a folder for each run, and what each run was given and came to."""

import os
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from gridpipe.errors import InputError
from gridpipe.results.files import FORMAT_VERSION, DamagedFile, read_json, write_json, write_table
from gridpipe.results.folders import CUT_SHORT, SUMMARY, SWEEP, read_run_summary
from gridpipe.runtime.earlier_run import EarlierRun
from gridpipe.runtime.lock import FolderLock
from gridpipe.scenarios.sweep.design import Design
from gridpipe.scenarios.sweep.job import JobResult
from gridpipe.scenarios.sweep.table import Row, spreadsheet_columns

RESULTS, RUNS, RECORD = "results.csv", "runs", "row.json"


@dataclass(frozen=True)
class Record:
    """Written before a run starts, and again when it has ended."""

    inputs: str  # their digest
    timeout_s: float | None
    outcome: JobResult


class SweepFolder:
    """One sweep at a time. Nothing is removed but gridpipe's own files of a run that is done again."""

    def __init__(self, path: Path) -> None:
        self.path, self._lock = path, FolderLock(path)
        try:
            self._refuse_strangers()
        except BaseException:
            self.release()
            raise

    def release(self) -> None:
        self._lock.release()

    def run_folder(self, run: str) -> Path:
        return self.path / RUNS / run

    def record(self, run: str) -> Record | None:
        with suppress(DamagedFile, KeyError, TypeError):
            stored = read_json(self.run_folder(run) / RECORD)
            return Record(stored["inputs"], stored["timeout_s"], JobResult(**stored["outcome"]))
        return None

    def summary(self, run: str) -> dict[str, Any]:
        with suppress(DamagedFile):
            return read_run_summary(self.run_folder(run))
        return {}

    def holds_results(self, run: str) -> bool:
        return self.summary(run).get("status", "unfinished") not in CUT_SHORT

    def note(self, run: str, record: Record) -> None:
        write_json(self.run_folder(run) / RECORD, {"format_version": FORMAT_VERSION} | asdict(record))

    def clear(self, run: str) -> None:
        """The record goes first, so that a half-removed run cannot pass for a whole one."""
        (self.run_folder(run) / RECORD).unlink(missing_ok=True)
        EarlierRun(self.run_folder(run)).clear()

    def write(self, design: Design, rows: list[Row]) -> None:
        manifest = {
            "format_version": FORMAT_VERSION,
            "name": design.name,
            "complete": all(row["status"] != "pending" for row in rows),
            "audit": design.audit,
            "settings": {key: value for key, value in design.settings.items() if key not in design.varied},
            "varied": design.varied,
            "sampled": list(design.random),
            "rows": rows,
        }
        write_json(self.path / SWEEP, manifest)
        write_table(self.path / RESULTS, spreadsheet_columns(rows))

    def _refuse_strangers(self) -> None:
        """Runs with records also mark it as a sweep's, should its manifest be lost."""
        found = [name for name in (SWEEP, RESULTS, RUNS, SUMMARY) if os.path.lexists(self.path / name)]
        with suppress(DamagedFile):
            if not found or "varied" in read_json(self.path / SWEEP):
                return
        if not any(self.path.glob(f"{RUNS}/*/{RECORD}")):
            raise InputError(
                f"{self.path} holds {found[0]}, which no sweep wrote. Choose another --out, so that nothing "
                "is replaced."
            )
