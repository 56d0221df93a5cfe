"""Messages name the command's flags. A caller from Python is told the matching arguments instead."""

import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, TypeVar

from gridpipe.errors import GridpipeError, InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

PYTHON_TERMS = {
    r"`gridpipe run --out`": "gridpipe.run",
    r"--(resume|overwrite|verbose)": r"\1=True",
    r"--out": "folder for `out`",
    r"--(cores|scheduler|figures|after)": r"`\1`",
    r"--solver (scip|gurobi)": r'with_settings(solver="\1")',
    r"--solver": "the setting `solver`",
    r"--adversary-sees (gfus|dispatch)": r'with_settings(adversary_sees="\1")',
    r"--power-flow (ac|relaxed)": r'with_settings(power_flow="\1")',
}
_in_a_command: ContextVar[bool] = ContextVar("in_a_command", default=False)


class Notice(UserWarning):
    """Something that the user should know, although the work went on."""


@contextmanager
def in_a_command() -> Iterator[None]:
    """Messages keep their flags, and a notice is a plain line on standard error."""
    token = _in_a_command.set(True)
    try:
        yield
    finally:
        _in_a_command.reset(token)


def worded(message: str) -> str:
    for flag, argument in () if _in_a_command.get() else PYTHON_TERMS.items():
        message = re.sub(rf"(?<!\S){flag}(?![\w/-])", argument, message)
    return message


def notify(message: str) -> None:
    if _in_a_command.get():
        print(message, file=sys.stderr)
    else:
        warnings.warn(worded(message), Notice, stacklevel=_first_caller_outside())


def public(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Rewords the errors of a function of the API, from whichever layer or process they come."""

    @wraps(function)
    def reworded(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        try:
            return function(*arguments, **keywords)
        except GridpipeError as error:
            error.args = tuple(worded(part) if isinstance(part, str) else part for part in error.args)
            if isinstance(error, InputError):
                error.problems = tuple(map(worded, error.problems))
            raise

    return reworded


def _first_caller_outside() -> int:
    """So that a warning points at the user's own line."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("gridpipe."):
        level, frame = level + 1, frame.f_back
    return level
