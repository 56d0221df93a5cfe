"""`gridpipe report`"""

from pathlib import Path
from typing import Annotated

import typer

from gridpipe.cli.output import JsonFlag, print_json


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's, a party's or a sweep's folder.")],
    figures: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also save each chart there, as SVG.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write DIR/report.html, one page that works offline."""
    from gridpipe.scenarios.report import report

    path = report(folder, figures=figures)
    if as_json:
        print_json({"status": "ok", "report": path})
    else:
        print(f"Wrote {path}")
