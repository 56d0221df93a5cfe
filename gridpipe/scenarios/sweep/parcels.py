"""A folder's files as one value, so that inputs and results can travel without a shared disk."""

from pathlib import Path

from gridpipe.cases.files.text import write_bytes
from gridpipe.errors import GridpipeError
from gridpipe.runtime.manifest import MANIFEST, Manifest
from gridpipe.wording import notify

Parcel = dict[str, bytes]
"""By path within the folder."""


def pack(folder: Path) -> Parcel:
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def unpack(parcel: Parcel, folder: Path) -> None:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    present = Manifest(folder)
    for name, content in parcel.items():
        path = Path(name)
        if path.is_absolute() or ".." in path.parts:
            raise GridpipeError(
                f"{folder}: a worker sent {name!r}, which lies outside it. Check the cluster."
            )
        if path.name != MANIFEST:
            present.make_way(name)
        write_bytes(folder / path, content)
    for notice in present.notices:
        notify(notice)
