"""Where an operator keeps the secret of its price mask. It outlives every run: a mask that was drawn afresh
each day could be averaged away. The adversary reads the power operator's, as it does the case."""

import hashlib
import os
import re
import secrets
import tempfile
from contextlib import suppress
from pathlib import Path

from gridpipe.cases.mask import PriceMask
from gridpipe.errors import GridpipeError, InputError
from gridpipe.results.files import DamagedFile, read_json, write_json
from gridpipe.runtime.control import PartySpec

MASK_VERSION = 1
OPERATORS = {"power": "power", "adversary": "power", "gas": "gas"}


def needs_mask(spec: PartySpec) -> bool:
    """The adversary does only to rebuild the plan. No outage's cost depends on a masked price."""
    agreement = spec.agreement
    if spec.role == "adversary" and not (agreement.k and agreement.adversary_sees == "gfus"):
        return False
    return bool(agreement.defences.price_mask) and spec.role in OPERATORS


def mask_path(spec: PartySpec) -> Path | None:
    """None if the party has no mask, or takes it from a seed. By default each set of GFUs has its own, so
    that a run on a public case shows nothing of the mask on a real one."""
    if not needs_mask(spec):
        return None
    source = spec.cases[operator := OPERATORS[spec.role]]
    if "noise_seed" in source.overrides:
        return None
    if (named := source.overrides.get("mask_file")) is not None:
        if not (isinstance(named, str | Path) and str(named)):
            raise InputError(f"mask_file under [{operator}] is {named!r}. Give the path of a file.")
        return source.path.parent / Path(named).expanduser()
    system = hashlib.sha256("\n".join(sorted(spec.agreement.gfu_names)).encode()).hexdigest()[:12]
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    return state / "gridpipe" / f"{operator}-{system}.mask"


def take_mask(spec: PartySpec, *, resuming: bool) -> tuple[PriceMask | None, tuple[str, ...]]:
    """The party's mask, and a notice if its secret is new."""
    if not needs_mask(spec):
        return None, ()
    operator, scale = OPERATORS[spec.role], spec.agreement.defences.price_mask
    if (path := mask_path(spec)) is None:
        seed = int(spec.cases[operator].overrides["noise_seed"])
        return PriceMask.drawn(str(seed), operator, scale, seeded=True), ()
    is_new = not os.path.lexists(path) and not resuming and _create(path, operator)
    notice = f"The {operator} operator has a new price mask. Keep {path}, and keep it secret."
    return PriceMask.drawn(_secret(path), operator, scale), (notice,) * is_new


def _create(path: Path, operator: str) -> bool:
    """Says whether it did. Of several processes that try at once, one does, and all read its file."""
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch, suppress(FileExistsError):
            draft = Path(scratch, path.name)
            write_json(draft, {"format_version": MASK_VERSION, "mask_secret": secrets.token_hex(32)})
            os.link(draft, path)
            return True
    except (OSError, GridpipeError):
        raise InputError(
            f"{path} cannot be written, and the price mask must be kept. Set mask_file under [{operator}] "
            "to a path that can."
        ) from None
    return False


def _secret(path: Path) -> str:
    remedy = "Put the original back. Deleting it starts a new mask, and each mask tells the other side more."
    try:
        stored = read_json(path)
    except DamagedFile as error:
        raise InputError(f"{path} should hold the price mask, but {error.cause}. {remedy}") from None
    if not (isinstance(secret := stored.get("mask_secret"), str) and re.fullmatch("[0-9a-f]{64}", secret)):
        raise InputError(f"{path} does not hold a price mask. {remedy}")
    if path.stat().st_mode & 0o077:
        raise InputError(f"{path} is open to other users. Close it with: chmod 600 {path}")
    return secret
