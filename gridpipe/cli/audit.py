"""gridpipe audit"""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table

from gridpipe.cli.output import JsonFlag, print_json


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder, or one party's folder.")],
    more: Annotated[
        list[Path] | None, typer.Argument(metavar="[DIR]...", help="Other runs of the same system, to pool.")
    ] = None,
    known_within: Annotated[
        float,
        typer.Option(
            metavar="SHARE",
            min=0.001,
            max=0.999,
            help="How near the contract price gas is publicly known to be.",
        ),
    ] = 0.2,
    as_json: JsonFlag = False,
) -> None:
    """Check a run's exchange logs, and measure what its messages give away."""
    from gridpipe.scenarios.audit import audit

    result = audit(folder, pool=more or (), known_within=known_within).to_dict()
    if as_json:
        print_json(result)
    else:
        _print(result)
    if not result["passed"]:
        raise typer.Exit(1)


def _print(result: dict[str, Any]) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    for heading, sentences in result["findings"].items():
        console.print(heading, style="bold")
        for sentence in sentences:
            console.print(
                _bullet(sentence) if console.is_terminal else f"- {sentence}",
                soft_wrap=not console.is_terminal,
            )
        console.print()
    if result["scores"]:
        console.print("Error of each guess: the smaller, the more is given away", style="bold")
        console.print(_scores(result["scores"]), "")
    console.print(result["verdict"], style="bold green" if result["passed"] else "bold red", soft_wrap=True)


def _bullet(sentence: str) -> Table:
    bullet = Table.grid(padding=(0, 1))
    bullet.add_row("-", sentence)
    return bullet


def _scores(scores: Sequence[dict[str, Any]]) -> Table:
    from gridpipe.results.report.words import LEVELS, number

    table = Table(
        "Observer", "Secret", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
    )
    for label in LEVELS.values():
        table.add_column(label.replace(" ", "\n"), justify="right")
    for score in scores:
        errors = (number(score[level], score["error_in"], 2) for level in LEVELS)
        table.add_row(score["observer"], score["secret"], *errors)
    return table
