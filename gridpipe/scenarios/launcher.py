"""Starts a scenario's parties and watches them. It relays no message and opens no private case."""

import math
import secrets
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic

from gridpipe.agents.coordination import CoordinationRule
from gridpipe.agents.orders import Failure, Orders, Progress
from gridpipe.errors import InputError
from gridpipe.logs.schema import PEERS
from gridpipe.results.run import Run
from gridpipe.scenarios.launcher_crew import Crew, Stopped, check_deadline
from gridpipe.scenarios.launcher_folder import RunFolder
from gridpipe.scenarios.scenario import Scenario, load
from gridpipe.transport.faults import TITLES
from gridpipe.transport.keys import fresh_keyrings
from gridpipe.transport.post import Wiring

AGENTS = {
    "power": "gridpipe.agents.power:PowerOperator",
    "gas": "gridpipe.agents.gas:GasOperator",
    "adversary": "gridpipe.agents.adversary:Adversary",
    "central": "gridpipe.agents.central:CentralPlanner",
}
"""By name, so that the launcher loads neither Mesa nor CVXPY."""
MAY_READ = {"power": ("power",), "gas": ("gas",), "adversary": ("power",), "central": ("power", "gas")}

OnProgress = Callable[[Progress], None]


def run(
    scenario: Scenario | str | Path,
    out: str | Path,
    *,
    resume: bool = False,
    overwrite: bool = False,
    in_process: bool = False,
    rule: type[CoordinationRule] | None = None,
    scheduler: str | None = None,
    timeout_s: float | None = None,
    on_progress: OnProgress | None = None,
) -> Run:
    """Run a scenario, or what `load` takes, into the folder `out`, and return its results.

    A run that ends without agreement is returned too, and its summary's status says why. One that fails
    raises GridpipeError, and can be continued with `resume`.

    `in_process` runs the agents in one Mesa model in this process, for a notebook or a debugger. `rule` is a
    coordination rule of your own. `scheduler` is the address of a Dask cluster for the adversary's outages.
    """
    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    scenario, out = _with_rule(scenario, rule), Path(out).absolute()
    deadline = math.inf if timeout_s is None else monotonic() + timeout_s
    with tempfile.TemporaryDirectory(prefix="gridpipe-", dir=_short_temp_folder()) as scratch:
        wirings = _wirings(scenario, None if in_process else scratch)
        orders = [
            _orders(role, scenario, out, wiring, resume, rule, scheduler) for role, wiring in wirings.items()
        ]
        with _claimed(out, orders, resume=resume, overwrite=overwrite) as folder:
            if in_process:
                _run_together(folder, orders, on_progress or _ignore, deadline)
            else:
                _run_apart(folder, orders, on_progress or _ignore, deadline, Path(scratch))
    return Run(out)


def run_party(
    role: str,
    scenario: Scenario,
    out: Path,
    wiring: Wiring,
    *,
    resume: bool = False,
    overwrite: bool = False,
    scheduler: str | None = None,
    on_progress: OnProgress | None = None,
) -> Run:
    """Run one party, whose peers are started elsewhere."""
    if scenario.agreement.mode == "centralized":
        raise InputError("A centralized run has one process that reads both cases. Use gridpipe run for it.")
    out = out.absolute()
    orders = [_orders(role, _with_rule(scenario, None), out, wiring, resume, None, scheduler)]
    with _claimed(out, orders, resume=resume, overwrite=overwrite) as folder:
        _run_apart(folder, orders, on_progress or _ignore, math.inf, None)
    return Run(out)


def _run_apart(
    folder: RunFolder, orders: list[Orders], on_progress: OnProgress, deadline: float, scratch: Path | None
) -> None:
    crew, failure = Crew(orders, on_progress, deadline), None
    try:
        crew.prepare(folder.lock, scratch)
        if folder.needs_work:
            folder.begin()
            crew.work()
    except BaseException as error:
        failure = _failure_of(error)
        raise
    finally:
        crew.dismiss(failure)


def _run_together(folder: RunFolder, orders: list[Orders], on_progress: OnProgress, deadline: float) -> None:
    from gridpipe.agents.together import Together

    model = Together(on_progress)
    try:
        model.prepare(orders)
        if folder.needs_work:
            folder.begin()
            model.start()
            while model.running:
                check_deadline(deadline)
                model.step()
    finally:
        model.close()


@contextmanager
def _claimed(out: Path, orders: list[Orders], *, resume: bool, overwrite: bool) -> Iterator[RunFolder]:
    """The run folder, whose summary will say how the run ended."""
    folder = RunFolder(out, orders, resume=resume, overwrite=overwrite)
    try:
        yield folder
        folder.conclude()
    except BaseException as error:
        folder.note(_failure_of(error))
        if isinstance(error, Stopped):
            raise error.failure.error() from None
        raise
    finally:
        folder.release()


def _failure_of(error: BaseException) -> Failure:
    if isinstance(error, Stopped):
        return error.failure
    if isinstance(error, KeyboardInterrupt):
        return Failure("The run was interrupted.", status="interrupted")
    return Failure(f"The run failed in the process that started it ({type(error).__name__}).")


def _orders(
    role: str,
    scenario: Scenario,
    out: Path,
    wiring: Wiring,
    resume: bool,
    rule: type[CoordinationRule] | None,
    scheduler: str | None,
) -> Orders:
    cases = {name: getattr(scenario, name) for name in MAY_READ[role]}
    for name, source in cases.items():
        if source is None:
            raise InputError(
                f"{scenario.name} has no [{name}] case, which the {TITLES[role]} needs. Add one, or start "
                "each party on its own host with gridpipe agent."
            )
    folder = out if role == "central" else out / role
    scheduler = None if role == "gas" else scheduler
    return Orders(role, AGENTS[role], scenario.agreement, cases, folder, wiring, resume, rule, scheduler)


def _with_rule(scenario: Scenario, rule: type[CoordinationRule] | None) -> Scenario:
    if rule is None:
        if scenario.agreement.coordination == "custom":
            raise InputError(
                'coordination = "custom" needs a rule. Pass one from Python: run(..., rule=MyRule).'
            )
        return scenario
    if not (isinstance(rule, type) and issubclass(rule, CoordinationRule)):
        raise InputError("rule must be a subclass of CoordinationRule: the class itself, not an instance.")
    return scenario.with_settings(coordination="custom")


def _wirings(scenario: Scenario, scratch: str | None) -> dict[str, Wiring]:
    """Sockets in a folder that only this user can enter, with keys of this run only; or else in memory."""
    if scenario.agreement.mode == "centralized":
        return {"central": Wiring({})}
    base = f"ipc://{scratch}" if scratch else f"inproc://{secrets.token_hex(8)}"
    keyrings = fresh_keyrings() if scratch else {}
    return {
        role: Wiring(
            {peer: f"{base}/{peer if role == 'power' else role}" for peer in peers}, keyrings.get(role)
        )
        for role, peers in PEERS.items()
    }


def _short_temp_folder() -> str:
    """The path of a Unix socket may have about 100 bytes."""
    return tempfile.gettempdir() if len(tempfile.gettempdir().encode()) < 70 else "/tmp"


def _ignore(progress: Progress) -> None:
    pass
