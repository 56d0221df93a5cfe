"""What a reader has to tell the user, gathered so that every problem is reported at once."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import groupby, islice

from gridpipe.cases import limits
from gridpipe.errors import InputError


@dataclass
class Findings:
    """A problem stops the run. A notice says what was assumed or left out."""

    problems: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)
    accounts: list[str] = field(default_factory=list)  # what each file gave, for `check` to show
    _groups: dict[tuple[str, ...], tuple[int, dict[str, None]]] = field(default_factory=dict)

    def problem(self, where: str, what: str) -> None:
        self.problems.append(f"{where}: {what}")
        if len(self.problems) >= limits.PROBLEMS_SHOWN:
            raise TooManyProblemsError(
                *self.problems, f"Stopped after {limits.PROBLEMS_SHOWN} problems. Mend these and check again."
            )

    def notice(self, where: str, what: str) -> None:
        if (notice := f"{where}: {what}") not in self.notices:
            self.notices.append(notice)

    def tally(self, where: str, noun: str, what: str, name: str, then: str = "") -> None:
        """One notice for all elements of which the same is said: "2 units switched off (G1, G4)"."""
        position, names = self._join((where, noun, what), str(name))
        self.notices[position] = (
            f"{where}: {counted(len(names), noun)} {what} ({listed(names)}). {then}".strip()
        )

    def left_out(self, where: str, *things: str) -> None:
        """One notice for all that a file holds and the model does not."""
        for thing in things:
            position, names = self._join((where,), thing)
            self.notices[position] = f"{where}: left out: {listed(names, 40)}."

    def _join(self, group: tuple[str, ...], name: str) -> tuple[int, dict[str, None]]:
        if group not in self._groups:
            self._groups[group] = len(self.notices), {}
            self.notices.append("")
        self._groups[group][1][name] = None
        return self._groups[group]

    def account(self, where: str, what: str) -> None:
        self.accounts.append(f"{where} {what}")

    def guess(self, where: str, what: str) -> None:
        """A notice that is also shown with any problems, since it may be their cause."""
        self.notice(where, what)
        self.guesses.append(f"{where}: {what}")

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep the problems of a step that cannot go on, and carry on after it."""
        try:
            yield
        except TooManyProblemsError:
            raise
        except InputError as error:
            self.problems.extend(error.problems)

    def raise_problems(self) -> None:
        if self.problems:
            raise InputError(*dict.fromkeys(self.problems + self.guesses))


class TooManyProblemsError(InputError):
    """Reading stopped early. The problems so far are all in it."""


def nearest(word: str, known: Iterable[str], otherwise: str) -> str:
    """The remedy for an unknown word: the closest known one, if any is close."""
    close = closest(word, known)
    return f"Did you mean {close}?" if close else otherwise


def closest(word: str, known: Iterable[str], key: Callable[[str], str] = str.casefold) -> str | None:
    """`4-1` for `1-4`, `4` for `04` or `Bus 4`, and for a word one that is spelt much like it."""
    names, parts = list(islice(known, 20_000)), _parts(word)
    for wanted in (parts, [part for part in parts if part.isdigit()]):
        if wanted and (same := [name for name in names if _parts(name) == wanted]):
            return same[0]
    if not re.search(r"[^\W\d_]", word):
        return None  # numbers that look alike have nothing else in common
    spelling = {key(name): name for name in reversed(names[:2000])}
    close = get_close_matches(key(word)[:80], spelling, n=1)
    return spelling[close[0]] if close else None


def _parts(name: str) -> list[str]:
    return sorted(part.lstrip("0") or "0" for part in re.findall(r"\d+|[^\W\d_]+", name[:200].casefold()))


def listed(names: Collection[str], most: int = 6) -> str:
    shown = ", ".join(islice(names, most))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(number: int, noun: str) -> str:
    ending = "" if number == 1 else "es" if noun.endswith(("s", "ch")) else "s"
    return f"{number:,} {noun}{ending}"


def hour_spans(chosen: Iterable[bool]) -> str:
    """Such as "hours 3, 17–20", from a flag for each hour."""
    hours = [hour for hour, flag in enumerate(chosen, start=1) if flag]
    runs = [[hour for _, hour in run] for _, run in groupby(enumerate(hours), lambda at: at[1] - at[0])]
    spans = [f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return f"hour{'s' * (len(hours) > 1)} {listed(spans, 12)}"


def quoted(value: object) -> str:
    """A value from a file, short and without control characters."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")
