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
    """The adversary reads the power operator's state, as it does that operator's case. It only nominates, so
    on a host without that state it starts as its case says."""
    cases = dict(spec.cases)
    for party, source in spec.cases.items():
        if party not in folders or not (path := folders[party] / FINAL_STATE).exists():
            if spec.role == "adversary":
                continue
            raise InputError(
                f"--after: the earlier run has no {party}/{FINAL_STATE} here. Give the folder that this "
                "party wrote. A run of gridpipe 0.1 has to be made again."
            )
        cases[party] = replace(source, overrides=source.overrides | {"after": str(path)})
    return replace(spec, cases=cases)
