"""What a run began with: a digest of a party's inputs, and the release that read them."""

import hashlib
import re
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np

from gridpipe.cases.mask import PriceMask
from gridpipe.results.files import DamagedFile, read_text, write_text
from gridpipe.runtime.checkpoint import CHECKPOINT_VERSION
from gridpipe.runtime.control import FINGERPRINT, PartySpec
from gridpipe.version import __version__

THIS_RELEASE = f"gridpipe {__version__}, checkpoint {CHECKPOINT_VERSION}"
READERS = {"power": "gridpipe.cases.power.read:read_power", "gas": "gridpipe.cases.gas.read:read_gas"}
"""By name, so that a party loads only the reader of its own case."""


@dataclass(frozen=True)
class Fingerprint:
    """Digests can be compared only within one release. Release 0.1 did not name itself."""

    digest: str
    release: str | None = THIS_RELEASE

    def under(self, mask: PriceMask | None) -> "Fingerprint":
        """So that a run is not resumed under another mask."""
        if mask is None:
            return self
        return Fingerprint(hashlib.sha256(f"{self.digest} {mask.key}".encode()).hexdigest())

    def write(self, folder: Path) -> None:
        write_text(folder / FINGERPRINT, f"{self.digest}\n{self.release}\n")


def read_fingerprint(folder: Path) -> Fingerprint | None:
    with suppress(DamagedFile):
        if match := re.fullmatch(
            r"([0-9a-f]{64})(?:\r?\n(gridpipe .*\S))?\s*", read_text(folder / FINGERPRINT)
        ):
            return Fingerprint(*match.groups())
    return None


def read_cases(spec: PartySpec) -> list[Any]:
    return [resolve_name(READERS[name])(source, spec.agreement) for name, source in spec.cases.items()]


def take_fingerprint(spec: PartySpec, cases: list[Any]) -> Fingerprint:
    """Of the cases as they are read, so that moving or reformatting a file does not change it."""
    seeds = [source.overrides.get("noise_seed") for source in spec.cases.values()]
    rule = spec.rule and spec.rule.__qualname__
    digest = hashlib.sha256(repr((spec.agreement.digest, seeds, rule)).encode())
    for case in cases:
        _absorb(digest, case)
    return Fingerprint(digest.hexdigest())


def _absorb(digest: Any, value: Any) -> None:
    if is_dataclass(value):
        for field in fields(value):
            if field.compare and field.name != "notices":  # they name files
                _absorb(digest, getattr(value, field.name))
    elif isinstance(value, np.ndarray):
        digest.update(repr(value.shape).encode() + value.tobytes())
    else:
        digest.update(repr(value).encode())
