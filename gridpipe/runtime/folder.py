"""The launcher's care of a run folder: nothing is replaced unasked, and its summary says how it went."""

from contextlib import suppress
from time import monotonic

from gridpipe.cases.agreement import Agreement, Defences
from gridpipe.cases.agreement_file import stored_agreement
from gridpipe.errors import GridpipeError, InputError
from gridpipe.results.files import write_json
from gridpipe.results.folders import CHECKPOINT, PARTIES, SUMMARY
from gridpipe.results.run import combined_summary
from gridpipe.results.summary import ALWAYS_PRESENT, merge
from gridpipe.runtime.control import AGREEMENT, Failure, Finished, PartySpec, working_files
from gridpipe.runtime.earlier_run import EarlierRun
from gridpipe.runtime.lock import FolderLock
from gridpipe.runtime.manifest import Manifest, remove_drafts
from gridpipe.wording import notify


class RunFolder:
    """Until `begin`, which follows the parties' reading of their inputs, nothing in it is touched."""

    def __init__(self, specs: list[PartySpec], *, resume: bool, overwrite: bool) -> None:
        if resume and overwrite:
            raise InputError("--resume continues a run and --overwrite replaces it. Choose one.")
        self.path, self._specs = specs[0].out, specs
        self._started, self._is_working = monotonic(), False
        self.lock = FolderLock(self.path)
        try:
            self._earlier = earlier = EarlierRun(self.path)
            self._resumes = resume and bool(earlier.begun)
            self._refuse_if_taken(overwrite)
        except BaseException:
            self.lock.release()
            raise
        self.continues = self._resumes and not earlier.is_of_another_release
        """Whether the parties take up their checkpoints."""
        is_over = earlier.has_finished and not (self.continues and earlier.can_go_on)
        self.needs_work = not (self._resumes and is_over)
        if self.continues:
            self._started -= earlier.summary.get("seconds") or 0.0

    def begin(self) -> None:
        earlier = self._earlier
        if self.continues:
            earlier.set_damaged_summary_aside()
            earlier.adopt()
        else:
            if self._resumes:
                notify(
                    f"The run in {self.path} was begun by another release of gridpipe, whose checkpoints "
                    f"this one cannot use. It starts again, and each party keeps its old logs in "
                    f"{earlier.keep_logs()}/."
                )
            earlier.clear()
        self._is_working = True
        write_json(
            self.path / SUMMARY, ALWAYS_PRESENT | {"seconds": self._seconds if self.continues else None}
        )
        for spec in self._specs:
            manifest = Manifest(spec.folder)
            manifest.reserve(*working_files(spec.role, verbose=spec.verbose))
            for notice in manifest.notices:
                notify(notice)

    def conclude(self, endings: list[Finished]) -> None:
        """`endings` has one for each party, or none if the run had finished before."""
        if not self.needs_work and self._earlier.is_of_another_release:
            notify(
                f"The run in {self.path} was finished by another release of gridpipe. It is left as it is, "
                "and its cases were not compared with these."
            )
        if self.needs_work or not self._earlier.summary:
            self._earlier.set_damaged_summary_aside()
            status = combined_summary({role: self.path / role for role in PARTIES})["status"]
            # Only the power operator is told the outcome.
            merge(self.path, self._seconds, "finished" if status == "unfinished" else None)
        self._is_working = False
        for spec, ending in zip(self._specs, endings, strict=False):
            # A peer on another host that missed the last message can get it only from a resumed party.
            Manifest(spec.folder).tidy([CHECKPOINT] if ending.is_acknowledged or len(self._specs) > 1 else [])
        remove_drafts(self.path)
        for notice in (notice for ending in endings for notice in ending.notices):
            notify(notice)

    def note(self, failure: Failure) -> None:
        """Only the reason is stored here: the details may be private. A refused run leaves nothing."""
        is_unused = not self._earlier.begun and not EarlierRun(self.path).begun
        if self._is_working or (is_unused and not failure.bad_input):
            ending = {"status": failure.status, "reason": failure.reason, "seconds": self._seconds}
            with suppress(GridpipeError):  # the failure itself may be a full disk
                write_json(self.path / SUMMARY, ALWAYS_PRESENT | ending)
                for spec in self._specs if self._is_working else ():
                    Manifest(spec.folder).tidy()

    @property
    def _seconds(self) -> float:
        return round(monotonic() - self._started, 2)

    def _refuse_if_taken(self, overwrite: bool) -> None:
        earlier = self._earlier
        if not earlier.begun:
            if name := earlier.stranger():
                raise InputError(
                    f"{self.path} holds no run, and one would replace its {name}. Choose another --out."
                )
        elif self._resumes:
            self._refuse_another_run()
        elif not overwrite:
            raise InputError(
                f"{self.path} holds a finished run. Choose another --out, or replace it with --overwrite."
                if earlier.has_finished
                else f"{self.path} holds an unfinished run. Continue it with --resume, or replace it with "
                "--overwrite."
            )

    def _refuse_another_run(self) -> None:
        earlier, expected = self._earlier, {spec.folder for spec in self._specs}
        if not earlier.begun <= expected or (earlier.has_finished and earlier.begun != expected):
            raise InputError(
                f"{self.path} holds a run of other parties or in another mode, so it cannot be resumed. "
                "Start afresh with --overwrite."
            )
        if earlier.is_of_another_release and earlier.has_finished:  # its fingerprints cannot tell
            stored = (path for role in PARTIES if (path := self.path / role / AGREEMENT).exists())
            if not all(
                _has_same_settings(stored_agreement(path), self._specs[0].agreement) for path in stored
            ):
                raise InputError(
                    f"{self.path} holds a finished run with other settings, so it cannot be resumed. "
                    "Start afresh with --overwrite."
                )


def _has_same_settings(earlier: Agreement, now: Agreement) -> bool:
    """The default of an earlier release was no mask."""
    is_default = now.defences.price_mask == Defences().price_mask
    return earlier == now or (is_default and earlier == now.unmasked)
