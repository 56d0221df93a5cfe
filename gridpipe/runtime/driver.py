"""Runs a party step by step, in any process: builds it, checkpoints it, and takes it up again."""

import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import fields, replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import mesa
import numpy as np

from gridpipe.agents.party import Configuration, Party
from gridpipe.cases.agreement_file import write_agreement
from gridpipe.cases.files.documents import read_toml
from gridpipe.cases.source import CaseSource
from gridpipe.errors import InputError
from gridpipe.logs.solves import SOLVES, SolveLog
from gridpipe.results.files import write_table
from gridpipe.results.folders import CHECKPOINT, PARTIES
from gridpipe.runtime import checkpoint
from gridpipe.runtime.control import AGREEMENT, OnProgress, PartySpec, Progress
from gridpipe.runtime.fingerprint import read_cases, read_fingerprint, take_fingerprint
from gridpipe.runtime.manifest import STAGING, Manifest
from gridpipe.runtime.mask_file import passing_mask, take_mask
from gridpipe.solvers.journal import listening
from gridpipe.transport.faults import TITLES
from gridpipe.transport.link import Link


class Driver:
    """Making a driver checks the party's inputs and writes nothing to its folder, so a refused run leaves
    no trace there."""

    party: Party

    def __init__(self, spec: PartySpec, on_progress: OnProgress) -> None:
        self.spec, self._on_progress = spec, on_progress
        self._kind: type[Party] = resolve_name(spec.party)
        _refuse_inputs_among_results(spec)
        fingerprint = take_fingerprint(spec, cases := read_cases(spec))
        self._progress = Progress(
            spec.role, notices=tuple(notice for case in cases for notice in case.notices)
        )
        resuming = spec.resume and read_fingerprint(spec.folder) is not None
        mask, self._notices = take_mask(spec, resuming=resuming)
        self._mask, self._fingerprint = mask, fingerprint.under(mask)
        self._saved = self._earlier_state() or checkpoint.Checkpoint(_seed(spec))
        self._mask = mask or passing_mask(spec, self._saved.seed)

    def settle_in(self) -> None:
        """The first writes, which come before any message."""
        self._fingerprint.write(self.spec.folder)
        if self.spec.role != "central":
            write_agreement(self.spec.agreement, self.spec.folder / AGREEMENT)
        checkpoint.save(self._saved, self.spec.folder / CHECKPOINT, self.spec.rule)
        if self._progress.notices:
            self._on_progress(self._progress)
            self._progress = replace(self._progress, notices=())

    def start(self, model: mesa.Model, links: Mapping[str, Link]) -> None:
        spec, saved = self.spec, self._saved
        configuration = Configuration(
            spec.agreement,
            spec.cases,
            spec.folder / STAGING,
            spec.rule,
            spec.scheduler,
            saved.seed,
            self._mask,
            self._report,
        )
        with self._logging_solves():
            self.party = party = self._kind(model, configuration, links)
        if saved.steps:
            party.restore(saved.snapshot)
            party.finished = saved.finished
            party.recorded.extend(saved.recorded)
            for peer, position in saved.positions.items():
                links[peer].position = position

    def wait(self) -> None:
        """Until the party can step, saying meanwhile for whom it waits."""
        if not self.party.can_step and (peer := self.party.awaiting):
            self._report({"waiting_for": peer})
            self.party.links[peer].wait()
            self._report({"waiting_for": None})

    def step(self) -> None:
        party = self.party
        with self._logging_solves():
            party.step()
        if party.finished:
            self._write_rounds()
        self._saved = replace(
            self._saved,
            steps=self._saved.steps + 1,
            snapshot=party.snapshot(),
            finished=party.finished,
            positions={peer: link.position for peer, link in party.links.items()},
            recorded=party.recorded,
        )
        checkpoint.save(self._saved, self.spec.folder / CHECKPOINT, self.spec.rule)

    def publish(self) -> tuple[str, ...]:
        """Put a finished party's results in their place. Returns notices for the user."""
        manifest = Manifest(self.spec.folder)
        manifest.publish()
        return (*self._notices, *manifest.notices)

    def _logging_solves(self) -> AbstractContextManager[None]:
        if not self.spec.verbose:
            return nullcontext()
        log = SolveLog(self.spec.folder / SOLVES, self.spec.role)
        return listening(lambda solve: log.write(self._progress.activity or None, solve))

    def _earlier_state(self) -> checkpoint.Checkpoint | None:
        folder = self.spec.folder
        if not self.spec.resume or (earlier := read_fingerprint(folder)) is None:
            return None
        if earlier != self._fingerprint:
            mask = ", its price mask" if self.spec.agreement.defences.price_mask else ""
            raise InputError(
                f"{folder}: the {TITLES[self.spec.role]}'s case{mask}, --after or the settings have changed "
                "since the run began, so it cannot be resumed. Put them back, with the same --after if it "
                "had one. To give up its work, start afresh with --overwrite."
            )
        manifest = Manifest(folder)
        is_saved = manifest.owns(CHECKPOINT) if manifest.exists else (folder / CHECKPOINT).exists()
        return checkpoint.load(folder / CHECKPOINT, self.spec.rule) if is_saved else None

    def _report(self, news: dict[str, Any]) -> None:
        public = {field.name: news[field.name] for field in fields(Progress) if field.name in news}
        plain = {name: np.asarray(value).item() for name, value in public.items()}
        self._progress = replace(self._progress, **plain)
        self._on_progress(self._progress)

    def _write_rounds(self) -> None:
        rows, folder = self.party.recorded, self.party.configuration.folder
        names = dict.fromkeys(name for row in rows for name in row)
        if names:
            path = (folder / "power" if self.spec.role == "central" else folder) / "rounds.csv"
            write_table(path, {name: [row.get(name) for row in rows] for name in names})


def _seed(spec: PartySpec) -> int:
    source = spec.cases.get(spec.role)
    seed = source.overrides.get("noise_seed") if source else None
    return secrets.randbits(128) if seed is None else int(seed)


def _refuse_inputs_among_results(spec: PartySpec) -> None:
    results = [(spec.out / role).resolve() for role in PARTIES]
    for path in (path for source in spec.cases.values() for path in _files_of(source)):
        if any(path.resolve().is_relative_to(folder) for folder in results):
            raise InputError(
                f"{path} lies where this run would write. Copy it elsewhere, or choose another --out."
            )


def _files_of(source: CaseSource) -> Iterator[Path]:
    """The case file, and each file that it or a setting names."""
    yield source.path
    settings = dict(source.overrides)
    if source.path.suffix.lower() == ".toml":
        with suppress(InputError):  # the reader will say what is wrong with it
            settings = read_toml(source.path) | settings
    for value in settings.values():
        for name in value if isinstance(value, list | tuple) else [value]:
            if isinstance(name, str | Path):
                text = str(name).replace("\\", "/")
                spellings = {text, text.rpartition("#")[0]} - {""}  # book.xlsx#North names a sheet
                yield from filter(os.path.exists, (source.path.parent / each for each in spellings))
