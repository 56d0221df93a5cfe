"""`--after`: where each party finds the state in which an earlier run ended. No state is opened here."""

from dataclasses import replace
from pathlib import Path

from gridpipe.cases.tables.after import FINAL_STATE
from gridpipe.errors import InputError
from gridpipe.results.folders import party_folders, require_finished
from gridpipe.results.run import Run
from gridpipe.results.summary import FAILURES
from gridpipe.runtime.control import PartySpec


def earlier_folders(after: Path) -> dict[str, Path]:
    require_finished(after)
    if (status := Run(after).summary["status"]) in ("not_deliverable", "no_power_flow"):
        raise InputError(f"--after is {after}, which has no state to start from. {FAILURES[status]}")
    return party_folders(after.absolute())


def starting_after(spec: PartySpec, folders: dict[str, Path]) -> PartySpec:
    """An adversary that judged no plan has no state of its own, and reads the power operator's, as it does
    that operator's case."""
    if spec.role == "adversary" and not spec.agreement.k:
        return spec
    cases = {}
    for party, source in spec.cases.items():
        paths = [folders[role] / FINAL_STATE for role in (spec.role, party) if role in folders]
        if (path := next(filter(Path.exists, paths), None)) is None:
            raise InputError(
                f"--after: the earlier run has no {party}/{FINAL_STATE} here. Give the folder that this "
                "party wrote. A run of gridpipe 0.1 has to be made again."
            )
        cases[party] = replace(source, overrides=source.overrides | {"after": str(path)})
    return replace(spec, cases=cases)
