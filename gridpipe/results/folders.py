"""What a folder holds: which parties, and whether their run came to its end."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from types import NoneType
from typing import Any

from gridpipe.errors import InputError
from gridpipe.results.files import DamagedFile, read_json

PARTIES = ("power", "gas", "adversary")
OWN_FILES = {"power": ["dispatch.csv"], "gas": ["nodes.csv"], "adversary": ["nominations.csv", "outages.csv"]}
SUMMARY, CHECKPOINT, SWEEP = "summary.json", "checkpoint.json", "sweep.json"
CUT_SHORT = {
    "unfinished": "is still going, or was killed",
    "failed": "failed",
    "interrupted": "was interrupted",
    "timed_out": "was stopped at its time limit",
}
"""The statuses of a run that can be resumed."""
_FIGURES = ("total_cost", "power_cost", "gas_cost", "security_cost", "unserved_power_mwh", "gap", "seconds")
_IN_EVERY_RUN = ("format_version", "status", "worst_outages", "worst_case", *_FIGURES)
"""What every release has written into the summary of every run, finished or not."""
_NUMBER = int, float, NoneType
_KINDS: dict[str, Any] = (
    dict.fromkeys(("gap", "seconds", "price_mask", "cost", "score", "dollars", "mw", "mwh", "kg"), _NUMBER)
    | dict.fromkeys(("notes", "warnings", "parties", "worst_outages", "costliest_outages"), list)
    | dict.fromkeys(("status", "worst_case", "agreement_digest"), str)
    | dict.fromkeys(("outages_shedding", "outages_examined", "version"), int)
    | dict.fromkeys(("shedding_outages", "firm_gas_outages"), list)
    | {"secure": bool, "gas_outage_causes": dict}
)
"""By a field's name, or else by its last word."""


def party_folders(folder: Path) -> dict[str, Path]:
    """The parties that have a folder here, by role. `folder` may also be one party's own."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the folder that `gridpipe run --out` wrote.")
    if found := {role: folder / role for role in PARTIES if (folder / role).is_dir()}:
        return found
    for role in PARTIES:
        named = folder.resolve().name == role and (folder / "agreement.toml").exists()
        if named or (
            any((folder / name).exists() for name in OWN_FILES[role]) and (folder / SUMMARY).exists()
        ):
            return {role: folder}
    if ending := unfinished(folder):
        raise InputError(f"The run in {folder} {ending}")
    if (folder / SWEEP).exists():
        raise InputError(f"{folder} holds a sweep. Give one of its runs, which are in {folder / 'runs'}.")
    raise InputError(
        f"{folder} holds no results: it has no power, gas or adversary folder. "
        "Give the folder that `gridpipe run --out` wrote, or one party's folder inside it."
    )


def evidence_folder(folders: Mapping[str, Path]) -> Path | None:
    """Where every outage is stored. Before 0.3 that was the adversary's folder."""
    own = (folders[role] for role in ("power", "adversary") if role in folders)
    return next((folder for folder in own if (folder / "outages.csv").exists()), None)


def read_summary(folder: Path, required: Iterable[str] = ()) -> dict[str, Any]:
    """A run's or a party's summary, whose headline fields are of the right kinds."""
    summary = read_json(folder / SUMMARY)
    for key in required:
        if key not in summary:
            raise DamagedFile(folder / SUMMARY, f"{key} is missing")
    for key, value in summary.items():
        members = list(value.values()) if isinstance(value, dict) else value
        names = members if isinstance(members, list) and key in _KINDS else ()
        kind = _KINDS.get(key) or _KINDS.get(key.rpartition("_")[2], object)
        if not isinstance(value, kind) or not all(isinstance(name, str) for name in names):
            raise DamagedFile(folder / SUMMARY, f"{key} is of the wrong kind")
    return summary


def read_run_summary(folder: Path) -> dict[str, Any]:
    summary = read_summary(folder, _IN_EVERY_RUN)
    if summary["status"] not in CUT_SHORT and (summary["seconds"] is None or "parties" not in summary):
        raise DamagedFile(folder / SUMMARY, "seconds or parties is missing")
    return summary


def has_results(party_folder: Path) -> bool:
    """A party's results appear together, when it has finished."""
    return (party_folder / SUMMARY).exists() or (party_folder / "inputs").is_dir()


def is_midway(party_folder: Path) -> bool:
    return (party_folder / CHECKPOINT).exists() and not has_results(party_folder)


def unfinished(folder: Path) -> str | None:
    """None if the run in a run's or a party's folder came to its end. Else words that continue "The run"."""
    summary: dict[str, Any] = {}
    with suppress(DamagedFile):
        summary = read_run_summary(folder.resolve().parent if is_midway(folder) else folder)
    if (status := summary.get("status")) in CUT_SHORT:
        reason = f" {summary['reason']}" if status == "failed" and "reason" in summary else ""
        return f"{CUT_SHORT[status]}, so its results are not complete.{reason} Continue it with --resume."
    has_plan = summary or (folder / "inputs").is_dir() or has_results(folder / "power")
    if (folder / CHECKPOINT).exists() and not has_plan:
        return "did not finish, so its results are not complete. Continue it with --resume."
    for role in PARTIES:
        if is_midway(folder / role):
            return f"did not finish: {folder / role} has no results yet. Continue it with --resume."
    return None


def require_finished(folder: Path) -> None:
    if ending := unfinished(folder):
        raise InputError(f"The run in {folder} {ending}")
