"""`gridpipe check`"""

from typing import TYPE_CHECKING, Annotated

import typer

from gridpipe.cli.options import Assignments, parsed_assignment
from gridpipe.cli.output import JsonFlag, print_json

if TYPE_CHECKING:
    from gridpipe.scenarios.check import Contents

_UNITS = {"_mw": "MW", "_kg_s": "kg/s"}


def command(
    file: Annotated[
        str,
        typer.Argument(metavar="FILE", help="A scenario, a case, a network file, a table or a bundled name."),
    ],
    assignments: Assignments = None,
    as_json: JsonFlag = False,
) -> None:
    """Say what was understood of a file, or list all that is wrong with it."""
    from gridpipe.scenarios.check import check

    contents = check(file, dict(map(parsed_assignment, assignments or ())))
    if as_json:
        print_json({"status": "ok", "file": file, **as_fields(contents)})
    else:
        print_contents(contents)
        print("No problems found.")


def as_fields(contents: "Contents") -> dict[str, object]:
    return {**contents.holds, "understood": contents.understood, "notices": contents.findings.notices}


def print_contents(contents: "Contents") -> None:
    for part, figures in contents.holds.items():
        print(f"{part:<10}", ", ".join(_phrase(key, value) for key, value in figures.items()))
        for line in contents.understood.get(part, ()):
            print(f"{'':<12}", line)
    for notice in contents.findings.notices:
        print(f"Notice: {notice}")


def _phrase(key: str, value: object) -> str:
    """`peak_load_mw` becomes "peak load 283.4 MW"."""
    suffix = next((suffix for suffix in _UNITS if key.endswith(suffix)), "")
    label = key.removesuffix(suffix).replace("_", " ").replace("gfu", "GFU").replace("dc ", "DC ")
    return f"{label} {value:,.1f} {_UNITS[suffix]}" if isinstance(value, float) else f"{label} {value}"
