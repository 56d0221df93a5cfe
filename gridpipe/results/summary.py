"""summary.json: each party's headline figures, and the run's, which is put together from them."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridpipe.results.files import FORMAT_VERSION, read_json, write_json
from gridpipe.results.folders import PARTIES
from gridpipe.results.security import joint_security

if TYPE_CHECKING:
    from gridpipe.cases.mask import PriceMask

Summary = dict[str, Any]

ALWAYS_PRESENT: Summary = {
    "format_version": FORMAT_VERSION,
    "status": "unfinished",
    "total_cost": None,
    "power_cost": None,
    "gas_cost": None,
    "security_cost": None,
    "unserved_power_mwh": None,
    "gap": None,
    "rounds": None,
    "mismatch_mw": None,
    "worst_outages": (),
    "worst_case": "unchecked",
    "seconds": None,
    "relaxed_cost": None,
    "relaxation_gap": None,
}
FAILURES = {
    "round_limit": "The operators had not agreed after max_rounds rounds.",
    "outage_limit": "Worse outages were still found after max_outage_iterations iterations.",
    "not_deliverable": "The gas network cannot deliver the fuel of the last schedule.",
    "no_power_flow": "No AC power flow was found for the last schedule.",
}
"""The statuses of a run that came to its end without converging."""
SETTINGS = ("mode", "k", "gas_model", "power_flow", "hours")
"""The settings of the agreement that a reader of the figures needs beside them."""
NOT_SHARED = ("mean_gfu_price_per_mwh",)
"""Figures that mean something else to each party."""


def add_to_summary(folder: Path, **fields: Any) -> None:
    """Set fields in a party's summary. `notes` are added to those that it has."""
    path = folder / "summary.json"
    summary: Summary = read_json(path) if path.exists() else {"format_version": FORMAT_VERSION}
    if "notes" in fields:
        fields["notes"] = list(dict.fromkeys([*summary.get("notes", ()), *fields["notes"]]))
    write_json(path, summary | fields)


def add_mask_to_summary(folder: Path, role: str, mask: "PriceMask | None") -> None:
    add_to_summary(
        folder, price_mask=mask.scale if mask else 0.0, **{f"{role}_mask": mask.source} if mask else {}
    )


def outage_model(summary: Mapping[str, Any]) -> str:
    """The words that go beside every claim about outages."""
    return "under exact AC" if summary.get("security_flow") == "ac" else "on the relaxation"


def beyond_any_schedule(summary: Mapping[str, Any]) -> bool:
    """Whether the costliest outage in all has a part that the security cost leaves out."""
    return (summary.get("costliest_outage_cost") or 0.0) > (
        summary.get("costliest_outage_score") or 0.0
    ) + 1.0


def merge(folder: Path, seconds: float, status: str | None = None) -> Summary:
    """Write the run's summary from whichever parties have one. `status` says why a run was cut short."""
    summary = combine({role: folder / role for role in PARTIES}) | {"seconds": round(seconds, 2)}
    write_json(folder / "summary.json", summary | ({"status": status} if status else {}))
    return read_json(folder / "summary.json")


def combine(folders: Mapping[str, Path]) -> Summary:
    """The parties' summaries as one. Where they state the same figure, the first party's stands."""
    paths = {role: folder / "summary.json" for role, folder in folders.items()}
    parts = {role: read_json(path) for role, path in paths.items() if path.exists()}
    stated: Summary = {}
    for part in parts.values():
        stated |= {k: v for k, v in part.items() if stated.get(k) is None and k not in NOT_SHARED}
    statuses = [part["status"] for part in parts.values() if "status" in part]
    if statuses:
        stated["status"] = next((status for status in statuses if status != "converged"), "converged")
    stated["notes"] = list(dict.fromkeys(note for part in parts.values() for note in part.get("notes", ())))
    return (
        ALWAYS_PRESENT
        | _settings(folders)
        | stated
        | _totals(parts)
        | joint_security(parts)
        | {"parties": list(parts)}
    )


def _totals(parts: Mapping[str, Summary]) -> Summary:
    """The costs of both networks together. A party that relaxes nothing counts with its real cost."""
    operators = {role: parts.get(role, {}) for role in ("power", "gas")}
    real = [part.get(f"{role}_cost") for role, part in operators.items()]
    relaxed = [part.get("relaxed_cost") for part in operators.values()]
    costs = [cost for cost in real if isinstance(cost, int | float)]
    if len(costs) < len(operators):
        return {}
    total = sum(costs)
    if not any(isinstance(cost, int | float) for cost in relaxed):
        return {"total_cost": total}
    lower = sum(
        low if isinstance(low, int | float) else cost for low, cost in zip(relaxed, costs, strict=True)
    )
    gap = (total - lower) / abs(total) if total else 0.0
    return {"total_cost": total, "relaxed_cost": lower, "relaxation_gap": gap}


def _settings(folders: Mapping[str, Path]) -> Summary:
    from gridpipe.cases.agreement_file import (
        stored_agreement,  # brings NumPy, which writing JSON does not need
    )

    paths = [path for folder in folders.values() if (path := folder / "agreement.toml").exists()]
    agreement = stored_agreement(paths[0]) if paths else None
    return {name: getattr(agreement, name, None) for name in SETTINGS}
