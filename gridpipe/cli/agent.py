"""`gridpipe agent`"""

from pathlib import Path
from typing import Annotated

import typer

from gridpipe.cli import options
from gridpipe.cli.output import JsonFlag


def command(
    role: Annotated[options.Role, typer.Argument(metavar="ROLE", help="power, gas or adversary.")],
    scenario: options.Source,
    out: options.Out = None,
    keys: Annotated[
        Path, typer.Option(metavar="DIR", help="This party's secret key and its peers' public keys.")
    ] = Path("keys"),
    gas_link: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where power listens for gas, and gas dials.")
    ] = "127.0.0.1:5701",
    adversary_link: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where power listens for the adversary, and it dials.")
    ] = "127.0.0.1:5702",
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="How long to wait for a peer to start.")
    ] = 600,
    patience: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="How long to wait for a lost peer to return.")
    ] = 5,
    assignments: options.Assignments = None,
    scheduler: options.Scheduler = None,
    after: options.After = None,
    resume: options.Resume = False,
    overwrite: options.Overwrite = False,
    verbose: options.Verbose = False,
    as_json: JsonFlag = False,
) -> None:
    """Run one party on its own host, with only its own case and the agreement."""
    from gridpipe.cli import closing, progress
    from gridpipe.scenarios.run import run_party
    from gridpipe.transport.addresses import tcp_addresses
    from gridpipe.transport.keys import read_keyring
    from gridpipe.transport.transport import Wiring

    chosen = options.scenario_with(scenario, assignments)
    addresses = tcp_addresses(role, {"gas": gas_link, "adversary": adversary_link})
    wiring = Wiring(addresses, read_keyring(role, keys), wait, patience)
    folder, title = options.folder_for(chosen, out), f"{chosen.name}, {role}"
    with progress.shown(title, quiet=as_json) as on_progress:
        result = run_party(
            role,
            chosen,
            folder,
            wiring,
            after=after,
            resume=resume,
            overwrite=overwrite,
            scheduler=scheduler,
            on_progress=on_progress,
            verbose=verbose,
        )
    closing.close(title, result.summary, folder, as_json=as_json)
