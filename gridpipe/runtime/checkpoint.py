"""A party's state after its last whole step, in a form whose loading runs no code that the file chooses."""

import base64
import io
import pickle
from dataclasses import dataclass, field, is_dataclass
from enum import Enum
from pathlib import Path
from typing import Any

from gridpipe.agents.coordination import CoordinationRule
from gridpipe.errors import InputError
from gridpipe.results.files import FORMAT_VERSION, DamagedFile, read_json, write_bytes

CHECKPOINT_VERSION = 6
"""Raise it when a snapshot or a case changes its shape. A run that was begun with another starts again."""
DOCUMENT = b'{\n  "format_version": %d,\n  "checkpoint_version": %d,\n  "state": "%b"\n}\n'
"""Base64 needs no escapes, and a JSON encoder would take longer to see that than all the rest of saving."""
CONTAINERS = {
    "builtins": {"complex", "slice", "range"},
    "collections": {"deque", "OrderedDict"},
    "numpy": {"dtype", "ndarray"},
    "numpy._core.multiarray": {"_reconstruct", "scalar"},
    "scipy.sparse._coo": {"coo_array"},
    "scipy.sparse._csc": {"csc_array"},
    "scipy.sparse._csr": {"csr_array"},
}
"""What a checkpoint may hold besides plain values, coordination rules and gridpipe's own records."""
RECORD_PACKAGES = tuple(
    f"gridpipe.{name}." for name in ("agents", "algorithms", "cases", "logs", "models", "solvers")
)


@dataclass(frozen=True)
class Checkpoint:
    seed: int
    steps: int = 0
    snapshot: Any = None
    finished: bool = False
    positions: dict[str, tuple[int, int]] = field(default_factory=dict)  # of each link
    recorded: list[dict[str, Any]] = field(default_factory=list)


def save(checkpoint: Checkpoint, path: Path, rule: type[CoordinationRule] | None) -> None:
    class Packer(pickle.Pickler):
        def persistent_id(self, value: Any) -> str | None:
            """A researcher's rule may live in a notebook, where no import can find it."""
            return "rule" if rule is not None and value is rule else None

    packed = io.BytesIO()
    Packer(packed, protocol=4).dump(checkpoint)
    write_bytes(path, DOCUMENT % (FORMAT_VERSION, CHECKPOINT_VERSION, base64.b64encode(packed.getbuffer())))


def load(path: Path, rule: type[CoordinationRule] | None) -> Checkpoint:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, _name: Any) -> Any:
            return rule

        def find_class(self, module: str, name: str) -> Any:
            if name in CONTAINERS.get(module, ()):
                return super().find_class(module, name)
            ours = module == __name__ or module.startswith(RECORD_PACKAGES)
            if ours and _is_record(found := super().find_class(module, name), module):
                return found
            raise pickle.UnpicklingError(f"it holds a {module}.{name}, which a checkpoint may not")

    try:
        stored = read_json(path)
        if stored.get("checkpoint_version") != CHECKPOINT_VERSION:
            raise pickle.UnpicklingError("it is not a checkpoint of this release")
        checkpoint = Unpacker(io.BytesIO(base64.b64decode(stored["state"]))).load()
        if not isinstance(checkpoint, Checkpoint):
            raise pickle.UnpicklingError("it is not a checkpoint")
    except InputError as error:
        if not isinstance(error, DamagedFile):
            raise
        raise _unusable(path, error.cause) from None
    except Exception as error:  # a damaged pickle can raise almost anything
        raise _unusable(path, str(error)) from None
    return checkpoint


def _is_record(found: Any, module: str) -> bool:
    is_own_class = isinstance(found, type) and found.__module__ == module
    return is_own_class and (is_dataclass(found) or issubclass(found, tuple | Enum | CoordinationRule))


def _unusable(path: Path, cause: str) -> InputError:
    return InputError(f"{path} cannot be resumed from: {cause}. Start afresh with --overwrite.")
