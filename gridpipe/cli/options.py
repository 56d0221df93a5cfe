"""The options that `run` and `agent` share."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from gridpipe.errors import InputError

if TYPE_CHECKING:
    from gridpipe.scenarios.scenario import Scenario

SETTINGS = "Settings that replace the scenario's"

Role = Literal["power", "gas", "adversary"]
Source = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="A scenario file or its folder, or tiny, ieee30-gas10, ieee118-gas10 or cold-day.",
    ),
]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Where results go.", show_default="runs/SCENARIO")
]
After = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Start from the state in which the run in this folder ended."),
]
Resume = Annotated[bool, typer.Option("--resume", help="Continue the run in DIR from its last whole round.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the run in DIR.")]
Verbose = Annotated[
    bool, typer.Option("--verbose", help="Log each solve in solves.jsonl, in its party's own folder.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask cluster on which to evaluate outages.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Any setting, such as power.load_scale=1.1. May be repeated.",
        rich_help_panel=SETTINGS,
    ),
]


def scenario_with(source: str, assignments: list[str] | None, **flags: Any) -> "Scenario":
    from gridpipe.scenarios.scenario import load

    given = {name: value for name, value in flags.items() if value is not None}
    return load(source).with_settings(dict(map(parsed_assignment, assignments or ())) | given)


def folder_for(scenario: "Scenario", out: Path | None) -> Path:
    return out or Path("runs") / scenario.name


def parsed_assignment(assignment: str) -> tuple[str, Any]:
    """A value is read as in a TOML file, except that text needs no quotes."""
    key, _, text = (part.strip() for part in assignment.partition("="))
    if not key or not text:
        raise InputError(f"--set {assignment}: write KEY=VALUE, such as --set power.load_scale=1.1.")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return key, text
