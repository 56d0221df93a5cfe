"""Runs a scenario: all of its parties on this machine, or one of them on a host of its own."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from gridpipe.agents.coordination import CoordinationRule
from gridpipe.errors import InputError
from gridpipe.results.run import Run, folder_of
from gridpipe.runtime.control import OnProgress, PartySpec
from gridpipe.runtime.launcher import AGENTS, launch, local_wirings
from gridpipe.scenarios.after import earlier_folders, starting_after
from gridpipe.scenarios.scenario import Scenario, load
from gridpipe.transport.faults import TITLES
from gridpipe.transport.transport import Wiring
from gridpipe.wording import public

MAY_READ = {"power": ("power",), "gas": ("gas",), "adversary": ("power",), "central": ("power", "gas")}


@public
def run(
    scenario: Scenario | str | Path,
    out: str | Path,
    *,
    after: Run | str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    in_process: bool = False,
    rule: type[CoordinationRule] | None = None,
    scheduler: str | None = None,
    timeout_s: float | None = None,
    on_progress: OnProgress | None = None,
    verbose: bool = False,
) -> Run:
    """Run a scenario, or what `load` takes, into the folder `out`, and return its results.

    A run that ends without agreement is returned too, and its summary's status says why. One that fails
    raises GridpipeError, and can be continued with `resume`.

    `after` is an earlier run, from whose last unit states, charge, pressures and stocks this one starts.
    `in_process` runs the agents in one Mesa model in this process, for a notebook or a debugger. `rule` is a
    coordination rule of your own. `scheduler` is the address of a Dask cluster for the outages.
    With `verbose`, each party logs its solves in `solves.jsonl` in its own folder.
    """
    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    scenario, out = _with_rule(scenario, rule), Path(out).absolute()
    with local_wirings(scenario.agreement, in_process=in_process) as (wirings, scratch):
        specs = [
            replace(_spec(role, scenario, out, wiring, scheduler), rule=rule, verbose=verbose)
            for role, wiring in wirings.items()
        ]
        if after is not None:
            folders = earlier_folders(folder_of(after))
            specs = [starting_after(spec, folders) for spec in specs]
        launch(
            specs,
            resume=resume,
            overwrite=overwrite,
            in_process=in_process,
            timeout_s=timeout_s,
            on_progress=on_progress,
            scratch=scratch,
        )
    return Run(out)


def run_party(
    role: str,
    scenario: Scenario,
    out: Path,
    wiring: Wiring,
    *,
    after: Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    scheduler: str | None = None,
    on_progress: OnProgress | None = None,
    verbose: bool = False,
) -> Run:
    """Run one party, whose peers are started elsewhere."""
    if scenario.agreement.mode == "centralized":
        raise InputError("A centralized run has one process that reads both cases. Use gridpipe run for it.")
    out = out.absolute()
    spec = _spec(role, _with_rule(scenario, None), out, wiring, scheduler)
    spec = spec if after is None else starting_after(spec, earlier_folders(after))
    launch(
        [replace(spec, verbose=verbose, alone=True)],
        resume=resume,
        overwrite=overwrite,
        on_progress=on_progress,
    )
    return Run(out)


def _spec(role: str, scenario: Scenario, out: Path, wiring: Wiring, scheduler: str | None) -> PartySpec:
    cases = {name: getattr(scenario, name) for name in MAY_READ[role]}
    for name, source in cases.items():
        if source is None:
            raise InputError(
                f"{scenario.name} has no [{name}] case, which the {TITLES[role]} needs. Add one, or start "
                "each party on its own host with gridpipe agent."
            )
    if scenario.agreement.solver == "gurobi" and role != "gas" and find_spec("gurobipy") is None:
        raise InputError(
            'Gurobi is not installed (pip install ".[gurobi]"), so use --solver scip or leave --solver out.'
        )
    scheduler = None if role == "gas" else scheduler
    return PartySpec(role, AGENTS[role], scenario.agreement, cases, out, wiring, scheduler=scheduler)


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
