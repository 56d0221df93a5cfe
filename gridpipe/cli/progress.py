"""Live progress of a run, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import TYPE_CHECKING

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from gridpipe.runtime.control import Progress


class _Board:
    """A headline with the negotiation's figures, over a line for each party."""

    def __init__(self, title: str) -> None:
        self.title, self.started = title, monotonic()
        self.latest: dict[str, Progress] = {}
        self._spinner = Spinner("dots")

    @property
    def figures(self) -> str:
        """As the power operator counts them, where it is one of the parties."""
        counting = {role: news for role, news in self.latest.items() if news.round is not None}
        news = counting.get("power" if "power" in self.latest else next(iter(counting), ""))
        if news is None:
            return ""
        labels = {
            "round {}": news.round,
            "{}": news.phase,
            "mismatch {:.3f} MW": news.mismatch_mw,
            "outages secured: {}": news.outages_secured,
        }
        return ", ".join(label.format(value) for label, value in labels.items() if value is not None)

    def __rich__(self) -> Table:
        board = Table.grid(padding=(0, 1))
        headline = Text.assemble(
            (self.title, "bold"), f"  {monotonic() - self.started:.0f} s  {self.figures}"
        )
        board.add_row(self._spinner, headline)
        for role, news in sorted(self.latest.items(), reverse=True):
            board.add_row("", Text(f"{role:<10} {news.activity}", style="dim"))
        return board


@contextmanager
def shown(title: str, *, quiet: bool) -> Iterator[Callable[["Progress"], None] | None]:
    """A terminal gets a board that redraws itself. A file gets a line for each round."""
    board, console = _Board(title), Console(stderr=True, highlight=False, markup=False)

    def redraw(news: "Progress") -> None:
        board.latest = board.latest | {news.role: news}

    def append(news: "Progress") -> None:
        before = board.figures
        redraw(news)
        if board.figures not in (before, ""):
            console.print(f"{monotonic() - board.started:6.1f} s  {board.figures}", soft_wrap=True)

    if quiet:
        yield None
    elif console.is_terminal:
        with Live(board, console=console, refresh_per_second=5, transient=True):
            yield redraw
    else:
        yield append
