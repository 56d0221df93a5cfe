"""The launcher's care of a run folder: one run at a time, and nothing replaced unasked."""

import fcntl
import os
import shutil
from contextlib import suppress
from pathlib import Path
from time import monotonic, sleep
from typing import Any

from gridpipe.errors import GridpipeError, InputError
from gridpipe.results.files import DamagedFile, read_json, write_json
from gridpipe.results.folders import PARTIES
from gridpipe.results.summary import ALWAYS_PRESENT, add_to_summary, merge
from gridpipe.runtime.control import CHECKPOINT, ERRORS, FINGERPRINT, Failure, PartySpec

SUMMARY = "summary.json"
OURS = (*PARTIES, SUMMARY, CHECKPOINT, ERRORS, FINGERPRINT, "report.html")
"""What a new run replaces. Anything else in the folder is left alone."""
CUT_SHORT = ("unfinished", "failed", "interrupted", "timed_out")
LOCK_WAIT_S = 5.0
"""Long enough for the parties of a launcher that was just killed to end."""


class RunFolder:
    """Until `begin`, a run that the folder already holds is not touched."""

    def __init__(self, orders: list[PartySpec], *, resume: bool, overwrite: bool) -> None:
        if resume and overwrite:
            raise InputError("--resume continues a run and --overwrite replaces it. Choose one.")
        path = orders[0].out
        self.path, self._orders = path, orders
        self._started = monotonic()
        self.lock = locked(path)
        try:
            self._refuse_inputs_inside()
            earlier = self._earlier_summary()
            begun = {
                own for own in (path, *(path / role for role in PARTIES)) if (own / FINGERPRINT).exists()
            }
            self._finished = earlier["status"] not in CUT_SHORT
            self._holds_older_run = self._finished or bool(begun)
            self._resumes = resume and self._holds_older_run
            if self._resumes:
                self._refuse_other_parties(begun)
                self._started -= earlier.get("seconds") or 0.0
            elif self._holds_older_run and not overwrite:
                raise InputError(self._taken())
        except BaseException:
            self.release()
            raise

    @property
    def needs_work(self) -> bool:
        return not (self._resumes and self._finished)

    def begin(self) -> None:
        self._holds_older_run = False
        seconds = round(monotonic() - self._started, 2) if self._resumes else None
        write_json(self.path / SUMMARY, ALWAYS_PRESENT | {"seconds": seconds})
        for path in () if self._resumes else [self.path / name for name in OURS if name != SUMMARY]:
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)

    def conclude(self) -> None:
        if self.needs_work and merge(self.path, monotonic() - self._started)["status"] == "unfinished":
            add_to_summary(self.path, status="finished")  # a lone party that is not told the outcome
        for orders in self._orders:
            (orders.folder / CHECKPOINT).unlink(missing_ok=True)
            if (log := orders.folder / ERRORS).exists() and not log.stat().st_size:
                log.unlink()
        for folder in (self.path, *(self.path / role for role in PARTIES)):
            for draft in (*folder.glob(".*.json.????????"), *folder.glob(".*.csv.????????")):
                draft.unlink()  # of a write that a kill cut short

    def note(self, failure: Failure) -> None:
        """Only the reason is stored here: the details may be private."""
        if not self._holds_older_run:
            ending = {"status": failure.status, "reason": failure.reason}
            with suppress(GridpipeError):  # the failure itself may be a full disk
                seconds = round(monotonic() - self._started, 2)
                write_json(self.path / SUMMARY, ALWAYS_PRESENT | ending | {"seconds": seconds})

    def release(self) -> None:
        os.close(self.lock)

    def _earlier_summary(self) -> dict[str, Any]:
        """A folder is a run's if it has a run's summary. An unused one is given that mark at once."""
        found = [name for name in OURS if os.path.lexists(self.path / name)]
        if not found:
            write_json(self.path / SUMMARY, ALWAYS_PRESENT)
        with suppress(DamagedFile):
            summary = read_json(self.path / SUMMARY)
            if {"format_version", "status", "total_cost"} <= summary.keys():
                return summary
        raise InputError(
            f"{self.path} holds no run, and one would replace its {found[0]}. Choose another --out."
        )

    def _refuse_inputs_inside(self) -> None:
        for source in (source for orders in self._orders for source in orders.cases.values()):
            if any(source.path.resolve().is_relative_to((self.path / role).resolve()) for role in PARTIES):
                raise InputError(f"{source.path} lies where this run would write. Choose another --out.")

    def _refuse_other_parties(self, begun: set[Path]) -> None:
        expected = {orders.folder for orders in self._orders}
        if not begun <= expected or (self._finished and begun != expected):
            raise InputError(
                f"{self.path} holds a run of other parties or in another mode, so it cannot be resumed. "
                "Start afresh with --overwrite."
            )

    def _taken(self) -> str:
        if self._finished:
            return f"{self.path} holds a finished run. Choose another --out, or replace it with --overwrite."
        return (
            f"{self.path} holds an unfinished run. Continue it with --resume, or replace it with --overwrite."
        )


def locked(path: Path) -> int:
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDONLY)
    except OSError as error:
        raise InputError(
            f"{path} cannot be used as a folder: {error.strerror}. Choose another --out."
        ) from None
    deadline = monotonic() + LOCK_WAIT_S
    while _held_elsewhere(descriptor):
        if monotonic() > deadline:
            os.close(descriptor)
            raise InputError(f"{path} is in use by a run that is still going. Choose another --out.")
        sleep(0.05)
    return descriptor


def _held_elsewhere(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)  # some network file systems have no locks at all
    return False
