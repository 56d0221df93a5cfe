"""`gridpipe run`"""

from typing import Annotated, Any, Literal

import typer

from gridpipe.cli import options
from gridpipe.cli.output import JsonFlag


def _setting(*names: str, help: str, **more: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel=options.SETTINGS, show_default=False, **more)


def command(
    scenario: options.Source,
    out: options.Out = None,
    mode: Annotated[
        Literal["decentralized", "centralized", "isolated"] | None,
        _setting(
            metavar="MODE", help="decentralized, centralized (one planner) or isolated (no negotiation)."
        ),
    ] = None,
    k: Annotated[int | None, _setting("-k", metavar="N", help="How many elements may fail together.")] = None,
    outages: Annotated[
        str | None,
        _setting(metavar="KINDS", help="What may fail: lines, units or gas, as in lines,units."),
    ] = None,
    gas: Annotated[
        Literal["dynamic", "steady"] | None,
        _setting(metavar="MODEL", help="dynamic (with linepack) or steady."),
    ] = None,
    power_flow: Annotated[
        Literal["ac", "relaxed"] | None, _setting(metavar="MODEL", help="ac, or relaxed for the cone alone.")
    ] = None,
    no_gas_reserves: Annotated[
        bool, _setting("--no-gas-reserves", help="Count on GFU reserves without agreeing on their gas.")
    ] = False,
    coordination: Annotated[
        Literal["admm", "atc"] | None, _setting(metavar="RULE", help="admm, or atc for nested loops.")
    ] = None,
    adversary: Annotated[
        Literal["auto", "enumerate", "search", "dual"] | None,
        _setting(metavar="METHOD", help="auto, enumerate, search or dual."),
    ] = None,
    adversary_sees: Annotated[
        Literal["gfus", "dispatch"] | None,
        _setting(metavar="WHAT", help="gfus, or dispatch to disclose every unit's schedule."),
    ] = None,
    solver: Annotated[
        Literal["default", "scip", "gurobi"] | None,
        _setting(metavar="NAME", help="default, scip or gurobi, for the unit commitment."),
    ] = None,
    assignments: options.Assignments = None,
    scheduler: options.Scheduler = None,
    after: options.After = None,
    resume: options.Resume = False,
    overwrite: options.Overwrite = False,
    verbose: options.Verbose = False,
    as_json: JsonFlag = False,
) -> None:
    """Let the operators agree on a schedule that is secure against the worst outage."""
    from gridpipe.cli import closing, progress
    from gridpipe.scenarios.run import run

    chosen = options.scenario_with(
        scenario,
        assignments,
        mode=mode,
        k=k,
        outages=outages,
        gas_model=gas,
        power_flow=power_flow,
        gas_reserves=False if no_gas_reserves else None,
        coordination=coordination,
        adversary=adversary,
        adversary_sees=adversary_sees,
        solver=solver,
    )
    folder = options.folder_for(chosen, out)
    title = f"{chosen.name}, {chosen.agreement.mode}, k = {chosen.agreement.k}"
    with progress.shown(title, quiet=as_json) as on_progress:
        result = run(
            chosen,
            folder,
            after=after,
            resume=resume,
            overwrite=overwrite,
            scheduler=scheduler,
            on_progress=on_progress,
            verbose=verbose,
        )
    closing.close(title, result.summary, folder, as_json=as_json)
