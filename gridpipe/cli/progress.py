"""Live progress of a run, on standard error."""

import threading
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

QUIET_S = 10.0
"""The longest that a file goes without a line."""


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

    @property
    def standing(self) -> str:
        """One line: the figures, and what the parties at work are doing."""
        parties = sorted(self.latest.values(), key=lambda news: news.role, reverse=True)
        busy = [news for news in parties if not news.waiting_for] or parties
        parts = [self.figures, *(f"{news.role}: {_doing(news)}" for news in busy)]
        return "; ".join(filter(None, parts)) or "reading the cases and building the models"

    def __rich__(self) -> Table:
        board = Table.grid(padding=(0, 1))
        headline = Text.assemble(
            (self.title, "bold"), f"  {monotonic() - self.started:.0f} s  {self.figures}"
        )
        board.add_row(self._spinner, headline)
        for role, news in sorted(self.latest.items(), reverse=True):
            board.add_row("", Text(f"{role:<10} {_doing(news)}", style="dim"))
        return board


def _doing(news: "Progress") -> str:
    return f"waiting for {news.waiting_for}" if news.waiting_for else news.activity or "solving"


@contextmanager
def never_silent(
    write: Callable[[str], None], standing: Callable[[], str]
) -> Iterator[Callable[[str], None]]:
    """Yields a way to `write` a line. Whenever none has come for `QUIET_S`, `standing()` is written."""
    last, is_over = monotonic(), threading.Event()

    def say(line: str) -> None:
        nonlocal last
        last = monotonic()
        write(line)

    def fill_silences() -> None:
        while not is_over.wait(last + QUIET_S - monotonic()):
            if monotonic() - last >= QUIET_S:
                say(standing())

    thread = threading.Thread(target=fill_silences, daemon=True)
    thread.start()
    try:
        yield say
    finally:
        is_over.set()
        thread.join()


@contextmanager
def shown(title: str, *, quiet: bool) -> Iterator[Callable[["Progress"], None]]:
    """A terminal gets a board that redraws itself. A file gets a line for each round, and in each lull.

    The cases' notices are shown once each, also when `quiet`.
    """
    board, console = _Board(title), Console(stderr=True, highlight=False, markup=False)

    told: set[str] = set()

    def tell(news: "Progress") -> None:
        for notice in (notice for notice in news.notices if notice not in told):
            told.add(notice)
            console.print(f"Notice: {notice}", soft_wrap=True, emoji=False)

    def redraw(news: "Progress") -> None:
        tell(news)
        board.latest = board.latest | {news.role: news}

    def write(line: str) -> None:
        console.print(f"{monotonic() - board.started:6.1f} s  {line}", soft_wrap=True)

    def append(news: "Progress") -> None:
        before = board.figures
        redraw(news)
        if board.figures not in (before, ""):
            say(board.figures)

    if quiet:
        yield tell
    elif console.is_terminal:
        with Live(board, console=console, refresh_per_second=5, transient=True):
            yield redraw
    else:
        with never_silent(write, lambda: board.standing) as say:
            yield append
