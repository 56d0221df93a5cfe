"""`gridpipe keys`"""

from pathlib import Path
from typing import Annotated

import typer

from gridpipe.cli.options import Role
from gridpipe.cli.output import JsonFlag, print_json


def command(
    role: Annotated[Role, typer.Argument(metavar="ROLE", help="power, gas or adversary.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The party's key folder.")] = Path("keys"),
    as_json: JsonFlag = False,
) -> None:
    """Make the key pair with which one party proves who it is to the others."""
    from gridpipe.logs.schema import PEERS
    from gridpipe.transport.faults import TITLES
    from gridpipe.transport.keys import make_keys

    secret, public = make_keys(role, out)
    if as_json:
        print_json({"role": role, "secret": secret, "public": public})
        return
    print(f"Keep {secret} on this host.")
    for peer in PEERS[role]:
        print(f"Give {public} to the {TITLES[peer]}, and put its {peer}.public into {out}.")
