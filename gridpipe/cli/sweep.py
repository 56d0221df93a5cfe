"""`gridpipe sweep`"""

import shlex
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from gridpipe.cli.output import JsonFlag, print_json
from gridpipe.cli.progress import never_silent

if TYPE_CHECKING:
    from gridpipe.scenarios.sweep.course import SweepProgress

ROWS_SHOWN = 40
FIGURES = {"total_cost": ("Total cost", "${:,.0f}"), "unserved_power_mwh": ("Unserved", "{:,.1f} MWh")}


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE.toml", help="A scenario's name, and what to vary.")],
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Where results go.", show_default="runs/FILE")
    ] = None,
    cores: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="How many cores to use.", show_default="all")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask cluster to run on instead.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a scenario with many settings, into one table. Start it again to continue."""
    from gridpipe.scenarios.sweep.course import conduct
    from gridpipe.scenarios.sweep.design_file import read_design
    from gridpipe.scenarios.sweep.folder import RESULTS

    design = read_design(file)
    folder, columns = out or Path("runs") / design.name, ["name", "sample", *design.varied]
    try:
        with _shown(columns, quiet=as_json) as on_progress:
            rows = conduct(design, folder, cores=cores, scheduler=scheduler, on_progress=on_progress)
    except KeyboardInterrupt:
        print("Finished runs are kept. Give the same command to continue.", file=sys.stderr)
        raise
    counts = Counter(row["status"] for row in rows)
    if as_json:
        status = "finished" if counts["converged"] else "failed"
        print_json({"status": status, "results": folder / RESULTS, "counts": counts, "rows": rows})
    else:
        console = Console(highlight=False, markup=False, emoji=False)
        if len(rows) <= ROWS_SHOWN:
            console.print(_table(rows, columns), "")
        tally = ", ".join(f"{count:,} {_words(status)}" for status, count in counts.most_common())
        console.print(f"{design.name}: {tally}.", style="bold", soft_wrap=True)
        next_step = f"gridpipe report {shlex.quote(str(folder))}"
        console.print(f"The table is in {folder / RESULTS}. Next: {next_step}", soft_wrap=True)
    if not counts["converged"]:
        raise typer.Exit(1)


@contextmanager
def _shown(columns: list[str], *, quiet: bool) -> Iterator[Callable[["SweepProgress"], None] | None]:
    """A terminal gets a bar, and a line for each run that fails. A file gets a line for every run, and
    in each lull."""
    console = Console(stderr=True, highlight=False, markup=False, emoji=False, soft_wrap=True)
    parts = SpinnerColumn(), BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}")
    bar = Progress(*parts, console=console, transient=True)
    task = bar.add_task("", total=None)
    activity = standing = "checking inputs"

    def show(news: "SweepProgress") -> None:
        nonlocal activity, standing
        standing = _standing(news)
        bar.update(task, total=news.total, completed=news.done, description=standing)
        if news.latest and not console.is_terminal:
            say(f"{standing}. {_ending(news.latest, columns)}")
        elif news.latest and news.latest["reason"]:
            console.print(_ending(news.latest, columns), style="yellow")
        elif news.activity != activity and not console.is_terminal:
            say(f"{standing}.")
        activity = news.activity

    if quiet:
        yield None
    elif console.is_terminal:
        with bar:
            yield show
    else:
        with never_silent(console.print, lambda: f"{standing}.") as say:
            yield show


def _standing(news: "SweepProgress") -> str:
    parts = {
        f"{news.done:,} of {news.total:,} done": True,
        f"{news.kept:,} from before": news.kept,
        f"{news.failed:,} failed": news.failed,
        news.activity: news.activity != "running",
        f"about {_duration(news.seconds_left or 0)} left": news.seconds_left and news.activity == "running",
    }
    return ", ".join(text for text, applies in parts.items() if applies)


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def _ending(row: dict[str, Any], columns: list[str]) -> str:
    settings = ", ".join(f"{key} = {_text(row[key])}" for key in columns if row.get(key) is not None)
    return f"{settings or 'As it stands'}: {_words(row['status'])}. {_text(row['reason'])}".rstrip()


def _table(rows: list[dict[str, Any]], columns: list[str]) -> Table:
    """A name stands for the settings that differ only from name to name."""
    shown = [key for key in columns if key in rows[0]]
    if "name" in shown:
        names = {row["name"] for row in rows}
        shown = [k for k in shown if k == "name" or len({(r["name"], str(r[k])) for r in rows}) > len(names)]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in (*shown, "Status"):
        table.add_column(heading.replace(".", ".\n"), overflow="fold")
    for heading, _ in FIGURES.values():
        table.add_column(heading, justify="right", no_wrap=True)
    for row in rows:
        figures = ("" if row[key] is None else form.format(row[key]) for key, (_, form) in FIGURES.items())
        style = None if row["status"] == "converged" else "yellow"
        table.add_row(*(_text(row[key]) for key in shown), _words(row["status"]), *figures, style=style)
    return table


def _words(status: str) -> str:
    return status.replace("_", " ")


def _text(value: Any) -> str:
    """As in a TOML file, and with nothing that a terminal would obey or cannot show."""
    text = "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text.encode(sys.stdout.encoding, "replace").decode(sys.stdout.encoding)
