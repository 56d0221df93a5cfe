"""`gridpipe init`"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from gridpipe.cli.check import as_fields, print_contents
from gridpipe.cli.output import JsonFlag, print_json
from gridpipe.errors import InputError


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Where to write scenario.toml and its files.")
    ],
    bundled: Annotated[
        str | None,
        typer.Option("--from", metavar="NAME", help="The bundled scenario to copy (ieee30-gas10)."),
    ] = None,
    power: Annotated[
        Path | None,
        typer.Option(help="Your grid: MATPOWER, PSS/E, pandapower, a PyPSA folder, commitment JSON or xlsx."),
    ] = None,
    gas: Annotated[Path | None, typer.Option(help="Your gas network: matgas, GasLib .net or xlsx.")] = None,
    commitment: Annotated[
        Path | None, typer.Option(help="Units and loads to lay over the grid: PGLib-UC or UnitCommitment.jl.")
    ] = None,
    nomination: Annotated[Path | None, typer.Option(help="The GasLib .scn file for the gas network.")] = None,
    link: Annotated[
        Path | None, typer.Option(help="A GasPowerModels link file that couples the two.")
    ] = None,
    gfu: Annotated[
        list[str] | None,
        typer.Option(metavar="UNIT=NODE", help="A gas-fired unit and its gas node. Repeatable."),
    ] = None,
    hours: Annotated[int | None, typer.Option(help="The horizon, 1 to 336 (24).")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Start a study from a bundled scenario, or from your own power and gas files."""
    from gridpipe.scenarios.check import check
    from gridpipe.scenarios.init import init_from_bundled, init_from_networks

    notices: list[str] = []
    if power and gas and not bundled:
        notices = init_from_networks(
            folder, power, gas, link, gfu or (), 24 if hours is None else hours, commitment, nomination
        )
    elif power or gas or commitment or nomination or link or gfu or hours is not None:
        raise InputError("Give either --from NAME by itself, or both --power FILE and --gas FILE.")
    else:
        init_from_bundled(folder, bundled or "ieee30-gas10")
    scenario = folder / "scenario.toml"
    contents = check(scenario)
    contents.findings.notices += notices
    if as_json:
        print_json({"status": "ok", "scenario": str(scenario), **as_fields(contents)})
    else:
        print_contents(contents)
        print(f"Wrote {scenario}. Next: gridpipe run {shlex.quote(str(scenario))} --out results")
