"""`gridpipe export`"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from gridpipe.cli.output import JsonFlag, print_json


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder, or the power operator's.")],
    hour: Annotated[int, typer.Option(metavar="N", help="Which hour, from 1.")],
    out: Annotated[Path, typer.Option("--out", metavar="FILE.m", help="The case file to write.")],
    outage: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="That hour after an outage: worst, or a name such as 4-12."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write one hour of the plan as a solved MATPOWER case, to check in another tool."""
    from gridpipe.results.export import export

    result = export(folder, hour, out, outage)
    if as_json:
        print_json({"status": "ok", **asdict(result)})
    else:
        after = f", after the outage of {' + '.join(result.outage)}" if result.outage else ""
        print(f"Wrote {out}: hour {hour}{after}.", *result.notes, sep="\n")
