"""What all commands print in the same way."""

import json
from collections.abc import Mapping
from typing import Annotated, Any

import typer

from gridpipe.results.files import plain

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def print_json(result: Mapping[str, Any]) -> None:
    """A command calls this once, last. If it raises instead, the failure is printed as the one object."""
    print(json.dumps(plain(result), indent=2, default=str))
