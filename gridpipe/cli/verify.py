"""gridpipe verify"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from gridpipe.cli.output import JsonFlag, print_json


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder, or one party's folder.")],
    as_json: JsonFlag = False,
) -> None:
    """Re-check every constraint and cost of a finished run against its inputs."""
    from gridpipe.results.checker import verify

    verification = verify(folder)
    if as_json:
        print_json({"passed": verification.passed, **asdict(verification)})
    else:
        print(verification)
    if not verification.passed:
        raise typer.Exit(1)
