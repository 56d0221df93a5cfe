"""The commands. They parse arguments and print; the work is done below them."""

import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

from gridpipe.cli.output import print_json
from gridpipe.errors import GridpipeError, InputError
from gridpipe.version import __version__
from gridpipe.wording import in_a_command

COMMANDS = ["init", "check", "run", "sweep", "verify", "audit", "report", "export", "opf", "agent", "keys"]
"""Each is a module of this package with a function `command`."""

INTERRUPTED = 130


class _Commands(TyperGroup):
    """Turns every expected failure into a message and an exit status."""

    def main(self, args: Sequence[str] | None = None, *rest: Any, **settings: Any) -> NoReturn:
        args = sys.argv[1:] if args is None else args
        settings["standalone_mode"] = False
        try:
            with in_a_command():
                status = super().main(args or ["--help"], *rest, **settings)
        except GridpipeError as error:
            _fail(error, args)
        except typer.TyperException as error:
            command = getattr(getattr(error, "ctx", None), "command_path", "gridpipe")
            _fail(InputError(f"{error.format_message()} See '{command} --help'."), args)
        except MemoryError:
            _fail(GridpipeError("gridpipe ran out of memory."), args)
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            _fail(GridpipeError(f"{place}{error.strerror or error}."), args)
        except Exception as error:
            if "--json" in args:
                print_json({"status": "failed", "error": f"A bug in gridpipe: {type(error).__name__}."})
            raise
        if status == INTERRUPTED:
            _fail(GridpipeError("Interrupted."), args, INTERRUPTED)
        sys.exit(status or 0)


def _fail(error: GridpipeError, args: Sequence[str], status: int | None = None) -> NoReturn:
    print(error, file=sys.stderr)
    if "--json" in args:
        problems = {"problems": error.problems} if isinstance(error, InputError) else {}
        print_json({"status": "failed", "error": str(error), **problems})
    sys.exit(status or error.exit_status)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gridpipe {__version__}")
        raise typer.Exit


# Typer's own tracebacks can show local variables, and with them a private case.
app = typer.Typer(cls=_Commands, name="gridpipe", add_completion=False, pretty_exceptions_enable=False)


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Schedule a power grid and a gas network together, while each operator keeps its data private."""


for _name in COMMANDS:
    app.command(_name)(import_module(f"gridpipe.cli.{_name}").command)


def main() -> None:
    app(prog_name="gridpipe")
