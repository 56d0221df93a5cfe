"""Runs a party step by step, in any process: builds it, checkpoints it, and takes it up again."""

import hashlib
import os
import secrets
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from datetime import UTC, datetime
from pkgutil import resolve_name
from typing import Any

import mesa
import numpy as np

from gridpipe.agents.party import Configuration, Party
from gridpipe.cases.agreement_file import write_agreement
from gridpipe.errors import GridpipeError, InputError
from gridpipe.results.files import read_text, write_table, write_text
from gridpipe.runtime import checkpoint
from gridpipe.runtime.control import CHECKPOINT, ERRORS, FINGERPRINT, PartySpec, Progress
from gridpipe.transport.faults import TITLES
from gridpipe.transport.link import Link

READERS = {"power": "gridpipe.cases.power.read:read_power", "gas": "gridpipe.cases.gas.read:read_gas"}
"""By name, so that a party loads only the reader of its own case."""


class Driver:
    """Making a driver checks the party's inputs and writes nothing, so a refused run leaves no trace."""

    party: Party

    def __init__(self, spec: PartySpec, on_progress: Callable[[Progress], None]) -> None:
        self.spec, self._on_progress = spec, on_progress
        self._progress = Progress(spec.role)
        self._kind: type[Party] = resolve_name(spec.party)
        self._fingerprint = _fingerprint(spec)
        self._saved = self._earlier_state() or checkpoint.Checkpoint(_seed(spec))

    def start(self, model: mesa.Model, links: Mapping[str, Link]) -> None:
        spec, saved = self.spec, self._saved
        configuration = Configuration(
            spec.agreement, spec.cases, spec.folder, spec.rule, spec.scheduler, saved.seed
        )
        self.party = party = self._kind(model, configuration, links)
        party.on_news = self._report
        if saved.steps:
            party.restore(saved.snapshot)
            party.finished = saved.finished
            party.recorded.extend(saved.recorded)
            for peer, position in saved.positions.items():
                links[peer].position = position

    def settle_in(self) -> None:
        """The first writes, which come before any message."""
        write_text(self.spec.folder / FINGERPRINT, self._fingerprint + "\n")
        if self.spec.role != "central":
            write_agreement(self.spec.agreement, self.spec.folder / "agreement.toml")
        checkpoint.save(self._saved, self.spec.folder / CHECKPOINT, self.spec.rule)

    @property
    def can_step(self) -> bool:
        """Whether the next step would start without waiting."""
        party = self.party
        return not party.finished and (party.awaiting is None or party.links[party.awaiting].waiting())

    def step(self) -> None:
        party = self.party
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

    def _earlier_state(self) -> checkpoint.Checkpoint | None:
        folder = self.spec.folder
        if not self.spec.resume or not (folder / FINGERPRINT).exists():
            return None
        if read_text(folder / FINGERPRINT).strip() != self._fingerprint:
            raise InputError(
                f"{folder}: the {TITLES[self.spec.role]}'s case or the settings have changed since the "
                "run began, so it cannot be resumed. Put them back, or start afresh with --overwrite."
            )
        return (
            checkpoint.load(folder / CHECKPOINT, self.spec.rule) if (folder / CHECKPOINT).exists() else None
        )

    def _report(self, news: dict[str, Any]) -> None:
        public = {field.name: news[field.name] for field in fields(Progress) if field.name in news}
        plain = {name: np.asarray(value).item() for name, value in public.items()}
        self._progress = replace(self._progress, **plain)
        self._on_progress(self._progress)

    def _write_rounds(self) -> None:
        rows, folder = self.party.recorded, self.spec.folder
        names = dict.fromkeys(name for row in rows for name in row)
        if names:
            path = (folder / "power" if self.spec.role == "central" else folder) / "rounds.csv"
            write_table(path, {name: [row.get(name) for row in rows] for name in names})


def note_error(error: BaseException, spec: PartySpec) -> None:
    """Keep the whole story in the party's own folder, if the disk allows."""
    story = f"{error}\n" if isinstance(error, GridpipeError) else "".join(traceback.format_exception(error))
    with suppress(OSError), os.fdopen(open_error_log(spec), "w", encoding="utf-8") as log:
        log.write(f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC: {story}")


def open_error_log(spec: PartySpec) -> int:
    spec.folder.mkdir(mode=0o700, exist_ok=True)
    return os.open(spec.folder / ERRORS, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)


def _seed(spec: PartySpec) -> int:
    source = spec.cases.get(spec.role)
    seed = source.overrides.get("noise_seed") if source else None
    return secrets.randbits(128) if seed is None else int(seed)


def _fingerprint(spec: PartySpec) -> str:
    """A digest of the cases as they are read, so that moving or reformatting a file does not change it."""
    cases = [resolve_name(READERS[name])(source, spec.agreement) for name, source in spec.cases.items()]
    seeds = [source.overrides.get("noise_seed") for source in spec.cases.values()]
    rule = spec.rule and spec.rule.__qualname__
    digest = hashlib.sha256(repr((spec.agreement.digest, seeds, rule)).encode())
    for case in cases:
        _absorb(digest, case)
    return digest.hexdigest()


def _absorb(digest: Any, value: Any) -> None:
    if is_dataclass(value):
        for field in fields(value):
            if field.name != "notices":  # they name files
                _absorb(digest, getattr(value, field.name))
    elif isinstance(value, np.ndarray):
        digest.update(repr(value.shape).encode() + value.tobytes())
    else:
        digest.update(repr(value).encode())
