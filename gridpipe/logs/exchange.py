"""The exchange log: JSON lines, each of which carries the hash of the line before it."""

import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridpipe.errors import GridpipeError, InputError

FORMAT_VERSION = 1
EXCHANGES = "exchanges.jsonl"
REFUSALS = "refused.jsonl"
NO_HASH = "0" * 64
"""What the first line holds in place of the previous line's hash."""

EXCHANGE_FIELDS = frozenset(
    {"format_version", "line", "time", "pid", "party", "previous", "hash"}
    | {"direction", "peer", "kind", "bytes", "payload"}
)

Record = dict[str, Any]


@dataclass(frozen=True)
class Log:
    """A log as found on disk. Keys and the first item of each problem are line numbers, from 1."""

    records: dict[int, Record]  # every line that is a JSON object, whether or not it is intact
    problems: list[tuple[int, str]]  # where the chain is broken, and how
    torn_bytes: int  # of a last line that a crash cut short; this is not among the problems


def record_hash(record: Record) -> str:
    """SHA-256 of everything in a line but its own hash, in one fixed spelling."""
    content = {key: value for key, value in record.items() if key != "hash"}
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def read_log(path: Path) -> Log:
    """Read a log and check its chain. Damage is reported in the result, not raised."""
    try:
        *lines, tail = path.read_bytes().split(b"\n")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if _parse(tail) is not None:
        lines, tail = [*lines, tail], b""
    records: dict[int, Record] = {}
    problems = []
    last: Record | None = {"hash": NO_HASH, "line": 0}
    for number, line in enumerate(lines, start=1):
        record = _parse(line)
        if record is None:
            problems.append((number, "is not a JSON object with distinct keys"))
        else:
            _refuse_newer(path, record)
            records[number] = record
            problems += [(number, problem) for problem in _chain_problems(record, last)]
        last = record
    return Log(records, problems, len(tail))


def _parse(line: bytes) -> Record | None:
    try:
        record = json.loads(line, object_pairs_hook=distinct_keys)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def distinct_keys(pairs: list[tuple[str, Any]]) -> Record:
    """A repeated key could carry text that neither the hash nor the schema sees."""
    record = dict(pairs)
    if len(record) < len(pairs):
        raise ValueError("repeated key")
    return record


def _refuse_newer(path: Path, record: Record) -> None:
    version = record.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION and record.get("hash") == record_hash(record):
        raise InputError(
            f"{path} is in log format {version}, and this gridpipe reads format {FORMAT_VERSION}. "
            "Upgrade gridpipe."
        )


def _chain_problems(record: Record, last: Record | None) -> list[str]:
    if record.get("hash") != record_hash(record):
        return ["was altered: its content does not match its hash"]
    if last is not None and record.get("previous") != last.get("hash"):
        return [
            f"was written as line {record.get('line')!r} and does not follow the line before it: "
            "a line was dropped, added, moved or rewritten here"
        ]
    return []


class LogWriter:
    """Appends to a chain, and continues one that an earlier process began.

    A line is on the disk when `write` returns, so a message that was logged before it was sent survives
    any crash. `earlier` holds the lines that were already there.
    """

    def __init__(self, path: Path, party: str) -> None:
        import structlog  # a reader of logs has no use for it

        self.path = path
        self.earlier = _mended(path) if path.exists() else []
        self._lines = len(self.earlier)
        self._hash = self.earlier[-1]["hash"] if self.earlier else NO_HASH
        self._logger = structlog.wrap_logger(
            self,
            wrapper_class=structlog.BoundLogger,
            context_class=dict,
            processors=[
                structlog.processors.EventRenamer("direction"),
                structlog.processors.TimeStamper(fmt="iso", key="time"),
                self._chain,
                # By default an unknown object is logged as its repr, which could be a private case.
                structlog.processors.JSONRenderer(default=None, allow_nan=False, separators=(",", ":")),
            ],
        ).bind(format_version=FORMAT_VERSION, party=party, pid=os.getpid())

    def write(self, direction: str, **fields: Any) -> None:
        self._logger.msg(direction, **fields)

    def msg(self, line: str) -> None:
        """Where structlog delivers a finished line."""
        try:
            with open(self.path, "a", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
                file.write(line + "\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise GridpipeError(f"{self.path} cannot be written: {error.strerror}.") from None
        self._lines, self._hash = self._lines + 1, self._next_hash

    def _chain(self, _logger: object, _method: str, event: Any) -> Record:
        record = {"line": self._lines + 1, **event, "previous": self._hash}
        self._next_hash = record_hash(record)
        return record | {"hash": self._next_hash}


def _mended(path: Path) -> list[Record]:
    """The lines of an intact log, which is left ready for the next one."""
    log = read_log(path)
    if log.problems:
        number, problem = log.problems[0]
        raise InputError(f"{path}, line {number} {problem}. Start afresh with --overwrite.")
    with path.open("r+b") as file:
        size = file.truncate(path.stat().st_size - log.torn_bytes)
        file.seek(max(size - 1, 0))
        if file.read(1) not in (b"", b"\n"):
            file.write(b"\n")
    return list(log.records.values())
