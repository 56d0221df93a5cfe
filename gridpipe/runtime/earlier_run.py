"""The run that a folder already holds: how far it came, which release wrote it, and how to clear it away."""

import os
import shutil
from contextlib import suppress
from itertools import chain, count
from pathlib import Path
from typing import Any

from gridpipe.logs.exchange import EXCHANGES, REFUSALS
from gridpipe.logs.solves import SOLVES
from gridpipe.results.files import DamagedFile
from gridpipe.results.folders import CHECKPOINT, CUT_SHORT, PARTIES, SUMMARY, has_results, read_run_summary
from gridpipe.results.report.marks import REPORT, is_report
from gridpipe.runtime.control import AGREEMENT, ERRORS, working_files
from gridpipe.runtime.fingerprint import THIS_RELEASE, read_fingerprint
from gridpipe.runtime.manifest import MANIFEST, Manifest, remove_drafts, set_aside
from gridpipe.wording import notify

_POWER_INPUTS = "inputs/buses inputs/lines inputs/units inputs/costs inputs/profiles"
_TABLES_OF_0_1 = {
    "power": f"{_POWER_INPUTS} dispatch buses lines hours gfus rounds secured_outages unavoidable_load "
    "outage_units outage_buses outage_lines outage_hours",
    "gas": "inputs/nodes inputs/pipes inputs/stations inputs/wells inputs/storages inputs/gfus "
    "inputs/profiles nodes pipes stations wells storages gfus rounds steps/points steps/segments "
    "steps/stations steps/wells steps/storages",
    "adversary": f"{_POWER_INPUTS} outages rounds",
}
"""Release 0.1 kept no manifest. These are all the tables that it could write."""


class EarlierRun:
    """A folder holds a run only once a party has begun there. A summary alone does not make it one."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._folders = [own for own in (path, *(path / role for role in PARTIES)) if own.is_dir()]
        prints = {own: read_fingerprint(own) for own in self._folders}
        self.begun = {own for own, found in prints.items() if found}
        self.is_of_another_release = any(found.release != THIS_RELEASE for found in prints.values() if found)
        self.summary: dict[str, Any] = {}
        self.damage: DamagedFile | None = None
        if os.path.lexists(path / SUMMARY):
            try:
                self.summary = read_run_summary(path)
            except DamagedFile as damage:
                self.damage = damage

    @property
    def can_go_on(self) -> bool:
        """Whether a party has left its checkpoint."""
        return any(self._manifest(own).owns(CHECKPOINT) for own in self.begun)

    @property
    def has_finished(self) -> bool:
        if self.summary:
            return self.summary["status"] not in CUT_SHORT
        return not self.can_go_on and any(has_results(self.path / role) for role in PARTIES)

    def stranger(self) -> str | None:
        """In a folder without a run, the name of something of the user's that a run would write into."""
        for role in PARTIES:
            own = self.path / role
            if own.is_dir() and ((own / MANIFEST).exists() or {p.name for p in own.iterdir()} <= {ERRORS}):
                continue  # of a run that was cleared, or that release 0.1 refused
            if os.path.lexists(own):
                return role
        return SUMMARY if self.damage else None

    def set_damaged_summary_aside(self) -> None:
        if self.damage:
            kept = set_aside(self.damage.path).name
            notify(
                f"{self.damage.path} is damaged: {self.damage.cause}. It is kept as {kept}, and written anew."
            )
            self.damage = None

    def keep_logs(self) -> str:
        """Move each party's logs into a new folder within its own, and return that folder's name."""
        names = (f"earlier-{number}" for number in count(1))
        name = next(n for n in names if not any(os.path.lexists(own / n) for own in self.begun))
        for own in self.begun:
            manifest = self._manifest(own)
            for log in filter(manifest.owns, (EXCHANGES, REFUSALS, ERRORS, SOLVES, AGREEMENT)):
                (own / name).mkdir(mode=0o700, exist_ok=True)
                shutil.move(own / log, own / name / log)
        return name

    def adopt(self) -> None:
        """Give a manifest to each party's folder that has lost it, or never had one."""
        for own in self.begun:
            self._manifest(own).save()

    def clear(self) -> None:
        """Remove what gridpipe wrote. The summary goes first, so that half a run cannot pass for a whole."""
        self.set_damaged_summary_aside()
        self.adopt()
        (self.path / SUMMARY).unlink(missing_ok=True)
        remove_drafts(self.path)
        of_a_run = {own for own in self._folders if self.path in self.begun or (own / MANIFEST).exists()}
        for own in self._folders:
            if self.begun and is_report(own / REPORT):
                (own / REPORT).unlink()
            manifest = self._manifest(own)
            manifest.clear()
            for notice in manifest.notices:
                notify(notice)
        for own in self._folders:
            if own != self.path and own.is_dir():
                with suppress(OSError):
                    own.rmdir()
                if own.is_dir() and own in of_a_run:
                    Manifest(own).save()  # it holds files of the user's, but is still a run's folder

    def _manifest(self, own: Path) -> Manifest:
        manifest = Manifest(own)
        if not manifest.exists and own in self.begun:
            manifest.adopt(chain(*working_files("central" if own == self.path else own.name)))
            for role in PARTIES if own == self.path else (own.name,):
                if role == "adversary" or has_results(self.path / role):
                    tables = (f"{table}.csv" for table in _TABLES_OF_0_1[role].split())
                    names = (SUMMARY, AGREEMENT, "inputs/case.toml", *tables)
                    manifest.adopt((self.path / role / name).relative_to(own).as_posix() for name in names)
        return manifest
