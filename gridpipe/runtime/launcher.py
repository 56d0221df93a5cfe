"""Starts the parties and watches them. It relays no message and reads no private case."""

import math
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from time import monotonic

from gridpipe.cases.agreement import Agreement
from gridpipe.errors import InputError
from gridpipe.logs.schema import PEERS
from gridpipe.runtime.control import Failure, OnProgress, PartySpec, Progress
from gridpipe.runtime.folder import RunFolder
from gridpipe.runtime.memory import REMEDY, lacks_memory
from gridpipe.runtime.process_group import ProcessGroup, Stopped, check_deadline
from gridpipe.transport.keys import fresh_keyrings
from gridpipe.transport.transport import Wiring

AGENTS = {
    "power": "gridpipe.agents.power:PowerOperator",
    "gas": "gridpipe.agents.gas:GasOperator",
    "adversary": "gridpipe.agents.adversary:Adversary",
    "central": "gridpipe.agents.central:CentralPlanner",
}
"""By name, so that the launcher loads neither Mesa nor CVXPY."""


def launch(
    specs: list[PartySpec],
    *,
    resume: bool,
    overwrite: bool,
    in_process: bool = False,
    timeout_s: float | None = None,
    on_progress: OnProgress | None = None,
    scratch: Path | None = None,
) -> None:
    """Run the parties to their end. Their run folder's summary then says how it went.

    `scratch` is removed even if this process is killed.
    """
    deadline = math.inf if timeout_s is None else monotonic() + timeout_s
    folder = RunFolder(specs, resume=resume, overwrite=overwrite)
    specs = [replace(spec, resume=folder.continues) for spec in specs]
    try:
        if in_process:
            _run_in_process(folder, specs, on_progress or _ignore, deadline)
        else:
            _run_in_processes(folder, specs, on_progress or _ignore, deadline, scratch)
    except BaseException as error:
        folder.note(_failure_of(error))
        if isinstance(error, Stopped):
            raise error.failure.error() from None
        raise
    finally:
        folder.lock.release()


@contextmanager
def local_wirings(agreement: Agreement, *, in_process: bool) -> Iterator[tuple[dict[str, Wiring], Path]]:
    """Each party's wiring on this machine, and the folder of their sockets, which only this user can enter.

    The keys are of this run only. In one process the sockets are in memory, and need none.
    """
    with tempfile.TemporaryDirectory(prefix="gridpipe-", dir=_short_temp_folder()) as scratch:
        base = f"inproc://{secrets.token_hex(8)}" if in_process else f"ipc://{scratch}"
        keyrings = {} if in_process else fresh_keyrings()
        wirings = {
            role: Wiring(
                {peer: f"{base}/{peer if role == 'power' else role}" for peer in peers}, keyrings.get(role)
            )
            for role, peers in PEERS.items()
        }
        yield {"central": Wiring({})} if agreement.mode == "centralized" else wirings, Path(scratch)


def _run_in_processes(
    folder: RunFolder, specs: list[PartySpec], on_progress: OnProgress, deadline: float, scratch: Path | None
) -> None:
    group, failure = ProcessGroup(specs, on_progress, deadline), None
    try:
        group.prepare(folder.lock.descriptor, scratch)
        if folder.needs_work:
            folder.begin()
        folder.conclude(group.work() if folder.needs_work else [])
    except BaseException as error:
        failure = _failure_of(error)
        raise
    finally:
        group.dismiss(failure)


def _run_in_process(
    folder: RunFolder, specs: list[PartySpec], on_progress: OnProgress, deadline: float
) -> None:
    from gridpipe.runtime.in_process import InProcessModel

    model = InProcessModel(specs, on_progress)
    try:
        if folder.needs_work:
            folder.begin()
            model.start()
            while model.running:
                check_deadline(deadline)
                model.step()
        folder.conclude(model.publish() if folder.needs_work else [])
    finally:
        model.close()


def _failure_of(error: BaseException) -> Failure:
    if isinstance(error, Stopped):
        return error.failure
    if isinstance(error, KeyboardInterrupt):
        return Failure("The run was interrupted.", status="interrupted")
    if lacks_memory(error):
        return Failure(f"The run ran out of memory. {REMEDY}")
    reason = f"The run failed in the process that started it ({type(error).__name__})."
    return Failure(reason, bad_input=isinstance(error, InputError))


def _short_temp_folder() -> str:
    """The path of a Unix socket may have about 100 bytes."""
    return tempfile.gettempdir() if len(tempfile.gettempdir().encode()) < 70 else "/tmp"


def _ignore(progress: Progress) -> None:
    pass
