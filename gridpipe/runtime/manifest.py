"""Which files in a party's folder are gridpipe's. Nothing else there is ever removed or replaced.

A party writes its results into a staging folder, by whatever means, and `publish` moves them into place.
So a new kind of result is listed without anyone having to think of it.
"""

import hashlib
import os
import shutil
from collections.abc import Collection, Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from gridpipe.results.files import DRAFT, FORMAT_VERSION, DamagedFile, read_json, write_json

MANIFEST, STAGING = ".gridpipe-files.json", ".gridpipe-staging"

Stamp = dict[str, Any] | None
"""A result's size, time and digest. A log or a checkpoint keeps changing, and is known by its name alone."""


class Manifest:
    """A file is listed before it is put in its place, so a kill leaves none unlisted."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.exists = False
        self.notices: list[str] = []  # of the user's files that had to make way
        self._stamps: dict[str, Stamp] = {}
        with suppress(DamagedFile):
            if isinstance(stamps := read_json(folder / MANIFEST).get("files"), dict):
                self.exists, self._stamps = True, stamps

    def owns(self, name: str) -> bool:
        """Whether this file is there, and as gridpipe left it."""
        if name not in self._stamps or not self._is_plain_file(name):
            return False
        if not isinstance(stamp := self._stamps[name], dict):
            return True
        status = (self.folder / name).stat()
        return status.st_size == stamp.get("bytes") and (
            status.st_mtime_ns == stamp.get("time_ns") or _digest(self.folder / name) == stamp.get("sha256")
        )

    def adopt(self, names: Iterable[str]) -> None:
        """Take these files, where they exist, as gridpipe's."""
        self._stamps |= dict.fromkeys(filter(self._is_plain_file, names))

    def reserve(self, names: Iterable[str], logs: Collection[str]) -> None:
        """Free names for files that a party is about to write. A log is made at once, to hold its name."""
        self._enter(dict.fromkeys([*names, *logs]))
        for log in logs:
            (self.folder / log).touch(mode=0o600)

    def publish(self) -> None:
        """Move the staged results into place. After a kill it can be done again."""
        staging = self.folder / STAGING
        staged = {
            path.relative_to(staging).as_posix(): path
            for path in sorted(staging.rglob("*"))
            if path.is_file() and not path.name.endswith((DRAFT, ".partial"))
        }
        self._enter({name: _stamp(path) for name, path in staged.items()})
        for name, path in staged.items():
            path.replace(self.folder / name)
        shutil.rmtree(staging, ignore_errors=True)

    def tidy(self, spent: Collection[str] = ()) -> None:
        """Remove the `spent` files and the logs that stayed empty, and give up the names that are unused."""
        for name in [name for name, stamp in self._stamps.items() if stamp is None and self.owns(name)]:
            if name in spent or not (self.folder / name).stat().st_size:
                (self.folder / name).unlink()
        remove_drafts(self.folder)
        self._stamps = {name: stamp for name, stamp in self._stamps.items() if self._is_plain_file(name)}
        self.save()

    def clear(self) -> None:
        """Remove every listed file. One that the user has changed is kept, but not under a result's name."""
        names = list(filter(self._is_plain_file, self._stamps))
        for name in names:
            if self.owns(name):
                (self.folder / name).unlink()
            else:
                self._keep(self.folder / name)
        shutil.rmtree(self.folder / STAGING, ignore_errors=True)
        remove_drafts(self.folder)
        for parent in sorted({p for name in names for p in Path(name).parents[:-1]}, reverse=True):
            with suppress(OSError):  # it holds a file of the user's
                (self.folder / parent).rmdir()
        self._stamps = {}
        (self.folder / MANIFEST).unlink(missing_ok=True)

    def make_way(self, name: str) -> None:
        """Make the folders of a file, and set aside whatever of the user's stands in their place or its."""
        for parent in (self.folder / parent for parent in reversed(Path(name).parents[:-1])):
            if parent.is_symlink() or (parent.exists() and not parent.is_dir()):
                self._keep(parent)
            parent.mkdir(mode=0o700, exist_ok=True)
        if os.path.lexists(self.folder / name) and not self.owns(name):
            self._keep(self.folder / name)

    def save(self) -> None:
        write_json(self.folder / MANIFEST, {"format_version": FORMAT_VERSION, "files": self._stamps})

    def _enter(self, stamps: dict[str, Stamp]) -> None:
        if self.folder.is_file():
            self._keep(self.folder)
        for name in stamps:
            self.make_way(name)
        self._stamps |= stamps
        self.save()

    def _keep(self, path: Path) -> None:
        self.notices.append(f"{path} is not as gridpipe wrote it, so it is kept as {set_aside(path).name}.")

    def _is_plain_file(self, name: str) -> bool:
        """No name, and no link on its way, may lead out of the folder."""
        path = self.folder.resolve() / name
        return path.is_file() and path.resolve() == path and path.is_relative_to(self.folder.resolve())


def set_aside(path: Path) -> Path:
    """Give a file that is in the way a name that is free."""
    names = (path.with_name(f"{path.stem}.kept-{number}{path.suffix}") for number in count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))


def remove_drafts(folder: Path) -> None:
    """Of writes that a kill cut short."""
    for draft in folder.glob(f".*{DRAFT}"):
        draft.unlink()


def _stamp(path: Path) -> Stamp:
    status = path.stat()
    return {"bytes": status.st_size, "time_ns": status.st_mtime_ns, "sha256": _digest(path)}


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
