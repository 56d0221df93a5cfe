"""`gridpipe opf`"""

from pathlib import Path
from typing import Annotated

import typer

from gridpipe.cli.output import JsonFlag, print_json

FIGURES = {
    "soc_cost": "Cone relaxation  {:,.2f} $/h",
    "ac_cost": "Exact AC         {:,.2f} $/h",
    "gap": "Gap              {:.2%}",
}
FAILURES = {
    "infeasible": "Not even the cone relaxation can serve the load.",
    "no_power_flow": "No exact AC power flow was found. The relaxed cost is only a bound.",
}


def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A MATPOWER, PSS/E or pandapower file, or a PyPSA folder.")
    ],
    as_json: JsonFlag = False,
) -> None:
    """Solve one hour of a grid, on the cone relaxation and with exact AC."""
    from gridpipe.scenarios.opf import opf

    result = opf(file)
    if as_json:
        print_json(result)
    else:
        lines = [f"Notice: {notice}" for notice in result["notices"]]
        lines += [form.format(result[key]) for key, form in FIGURES.items() if result[key] is not None]
        lines += [FAILURES[result["status"]], *result["notes"]] if result["status"] in FAILURES else []
        print("\n".join(lines))
    if result["status"] in FAILURES:
        raise typer.Exit(1)
