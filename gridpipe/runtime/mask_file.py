"""Where an operator keeps the secret of its price mask. It outlives every run: a mask that was drawn afresh
each day could be averaged away. The adversary reads the power operator's, if it can be sure which that is."""

import hashlib
import os
import re
import secrets
import tempfile
from contextlib import suppress
from pathlib import Path

from gridpipe.cases.mask import PriceMask
from gridpipe.cases.source import CaseSource
from gridpipe.errors import GridpipeError, InputError
from gridpipe.results.files import DamagedFile, read_json, write_json
from gridpipe.runtime.control import PartySpec

MASK_VERSION = 1
OPERATORS = {"power": "power", "adversary": "power", "gas": "gas"}
NOT_KEPT = (
    "The {operator} operator has nowhere to keep a price mask, so it drew one for this run alone. The masks "
    "of many runs can be averaged away: set mask_file under [{operator}]."
)
UNPRICED = (
    "The adversary did not have the power operator's price mask, so it planned without prices. With that "
    "file as mask_file under [power], its plan is more like the real one."
)


def take_mask(spec: PartySpec, *, resuming: bool) -> tuple[PriceMask | None, tuple[str, ...]]:
    """The party's kept or seeded mask, and a notice if its secret is new or cannot be kept."""
    if not _wants_mask(spec):
        return None, ()
    operator, scale = OPERATORS[spec.role], spec.agreement.defences.price_mask
    source, is_operator = spec.cases[operator], spec.role == operator
    named = _named_path(source, operator)
    seed = source.overrides.get("noise_seed", None if named else source.overrides.get("mask_seed"))
    if seed is not None:
        return PriceMask.drawn(str(int(seed)), operator, scale, "seed"), ()
    if spec.alone and not is_operator and not (named and named.exists()):
        if named:
            raise InputError(f"{named} is missing. Copy the power operator's file here, or remove mask_file.")
        return None, (UNPRICED,)
    try:
        path = named or _usual_path(spec, operator)
        is_new = not os.path.lexists(path) and not resuming and _create(path)
    except (OSError, RuntimeError, GridpipeError):  # such as a user without a home
        if named:
            raise InputError(
                f"{named} cannot be written, and the price mask must be kept. Set mask_file under "
                f"[{operator}] to a path that can."
            ) from None
        return None, (NOT_KEPT.format(operator=operator),) * is_operator
    if not (named or os.path.lexists(path)):  # a run that began under a kept mask has another fingerprint
        return None, ()
    notice = f"The {operator} operator has a new price mask. Keep {path}, and keep it secret."
    return PriceMask.drawn(_secret(path), operator, scale), (notice,) * is_new


def passing_mask(spec: PartySpec, seed: int) -> PriceMask | None:
    """For an operator that can keep none: one from the private seed of this run."""
    if not (_wants_mask(spec) and spec.role == OPERATORS[spec.role]):
        return None
    return PriceMask.drawn(str(seed), spec.role, spec.agreement.defences.price_mask, "one run")


def _wants_mask(spec: PartySpec) -> bool:
    is_idle = spec.role == "adversary" and not spec.agreement.k
    return bool(spec.agreement.defences.price_mask) and spec.role in OPERATORS and not is_idle


def _named_path(source: CaseSource, operator: str) -> Path | None:
    if (named := source.overrides.get("mask_file")) is None:
        return None
    if not (isinstance(named, str | Path) and str(named)):
        raise InputError(f"mask_file under [{operator}] is {named!r}. Give the path of a file.")
    return source.path.parent / Path(named).expanduser()


def _usual_path(spec: PartySpec, operator: str) -> Path:
    """Each set of GFUs has its own, so that a run on a public case shows nothing of a real one's mask."""
    system = hashlib.sha256("\n".join(sorted(spec.agreement.gfu_names)).encode()).hexdigest()[:12]
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    return state / "gridpipe" / f"{operator}-{system}.mask"


def _create(path: Path) -> bool:
    """Says whether it did. Of several processes that try at once, one does, and all read its file."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch, suppress(FileExistsError):
        draft = Path(scratch, path.name)
        write_json(draft, {"format_version": MASK_VERSION, "mask_secret": secrets.token_hex(32)})
        os.link(draft, path)
        return True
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
