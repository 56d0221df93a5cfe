"""What passes between the launcher and a party that it starts. None of it reaches another party."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from gridpipe.agents.coordination import CoordinationRule
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.source import CaseSource
from gridpipe.errors import GridpipeError, InputError
from gridpipe.logs.exchange import EXCHANGES, REFUSALS
from gridpipe.logs.solves import SOLVES
from gridpipe.results.folders import CHECKPOINT
from gridpipe.runtime.memory import REMEDY, lacks_memory
from gridpipe.transport.faults import TITLES, LinkError, Mismatch, PeerLost
from gridpipe.transport.transport import Wiring

ERRORS = "errors.log"
AGREEMENT = "agreement.toml"
FINGERPRINT = "inputs.sha256"


def working_files(role: str, *, verbose: bool = False) -> tuple[list[str], list[str]]:
    """What a party writes beside its results: the files that it starts with, and its logs."""
    state, logs = [FINGERPRINT, CHECKPOINT], [ERRORS, SOLVES] if verbose else [ERRORS]
    return (state, logs) if role == "central" else ([*state, AGREEMENT], [*logs, EXCHANGES, REFUSALS])


@dataclass(frozen=True)
class PartySpec:
    """All that it takes to start one party."""

    role: str
    party: str  # "module:Class"
    agreement: Agreement
    cases: dict[str, CaseSource]
    out: Path  # the run's folder
    wiring: Wiring
    resume: bool = False
    rule: type[CoordinationRule] | None = None
    scheduler: str | None = None
    verbose: bool = False
    alone: bool = False  # whether its peers are started elsewhere

    @property
    def folder(self) -> Path:
        """The party's own."""
        return self.out if self.role == "central" else self.out / self.role


@dataclass(frozen=True)
class Progress:
    """What one party is doing, and its latest public figures. A figure is None until it has been recorded."""

    role: str
    activity: str = ""
    iteration: int | None = None
    round: int | None = None
    phase: str | None = None
    mismatch_mw: float | None = None
    movement_mw: float | None = None
    outages_secured: int | None = None
    waiting_for: str | None = None  # the peer whose message it needs before it can go on
    notices: tuple[str, ...] = ()  # of its cases, for the eyes of whoever started it


OnProgress = Callable[[Progress], None]


@dataclass(frozen=True)
class Ready:
    """The party has read its case and written nothing. It waits for `Go`."""


@dataclass(frozen=True)
class Go:
    pass


@dataclass(frozen=True)
class Finished:
    notices: tuple[str, ...] = ()
    is_acknowledged: bool = True  # whether its peers are known to have its last messages


@dataclass(frozen=True)
class Failure:
    """Why a run stopped. The launcher also sends this to the parties that it stops."""

    reason: str  # holds nothing private
    details: tuple[str, ...] = ()  # for the user's eyes, but stored only in the party's own folder
    bad_input: bool = False
    secondhand: bool = False  # the party stopped because another did
    status: str = "failed"

    @classmethod
    def of(cls, error: BaseException, role: str, log: Path) -> "Failure":
        """The text of an unexpected exception may quote a private case, so none of it is kept."""
        if lacks_memory(error):
            return cls.out_of_memory(role)
        title = TITLES[role]
        bad_input = isinstance(error, InputError)
        if isinstance(error, LinkError | Mismatch):
            return cls(str(error), bad_input=bad_input, secondhand=isinstance(error, PeerLost))
        if isinstance(error, InputError):
            return cls(f"The {title} refused its input. See {log}.", error.problems, bad_input)
        if isinstance(error, GridpipeError):
            return cls(f"The {title} failed. See {log}.", (f"The {title} failed: {error}",))
        return cls(f"The {title} crashed. The details are in {log}.")

    @classmethod
    def out_of_memory(cls, role: str) -> "Failure":
        return cls(f"The {TITLES[role]} ran out of memory. {REMEDY}")

    def error(self) -> GridpipeError:
        lines = self.details or (self.reason,)
        return InputError(*lines) if self.bad_input else GridpipeError("\n".join(lines))
