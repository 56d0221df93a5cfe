"""Re-checks a finished run from its files, in plain NumPy and sharing no code with the models."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.agreement_file import stored_agreement
from gridpipe.cases.gas.read import read_gas
from gridpipe.cases.power.read import read_power
from gridpipe.cases.source import CaseSource
from gridpipe.results.checker.claims import Claims, check_version
from gridpipe.results.checker.core import Checks, Violation
from gridpipe.results.checker.parties import (
    check_agreement,
    check_own_schedule,
    check_run_summary,
    check_same_schedule,
    check_status,
)
from gridpipe.results.checker.power import check_power
from gridpipe.results.files import DamagedFile, read_json
from gridpipe.results.folders import party_folders, unfinished
from gridpipe.results.run import Run, folder_of
from gridpipe.wording import public, worded

__all__ = ["Verification", "Violation", "verify"]


@dataclass(frozen=True)
class Verification:
    """What `verify` found."""

    parties: tuple[str, ...]
    """Whose folders were there to be checked. None, if the run did not finish."""
    checks: int
    """How many comparisons were made."""
    violations: tuple[Violation, ...]

    @property
    def passed(self) -> bool:
        return not self.violations

    def __str__(self) -> str:
        if not self.parties:
            return f"The run {self.violations[0].rule}"
        scope = f"{self.checks:,} checks of {', '.join(self.parties)}"
        if self.passed:
            return f"Passed: no violation in {scope}."
        count = len(self.violations)
        verdict = f"Failed: {count:,} violation{'s' * (count > 1)} in {scope}."
        return "\n".join([*map(str, self.violations), verdict])


@public
def verify(folder: Run | str | Path) -> Verification:
    """Recompute every constraint and cost of a run folder, or of one party's folder, from its files."""
    folder, checks = folder_of(folder), Checks()
    if ending := unfinished(folder):
        return Verification((), 0, (Violation("run", None, worded(ending)),))
    folders = party_folders(folder)
    agreements: dict[str, Agreement] = {}
    with np.errstate(all="ignore"):  # an altered number may overflow, which then fails its rule
        for role, own in folders.items():
            is_operator = role != "adversary"  # whose folder may hold only its tables
            with checks.reading():
                if is_operator or (own / "summary.json").exists():
                    check_status(own, checks)
                if is_operator or (own / "agreement.toml").exists():
                    agreements[role] = stored_agreement(_existing(own / "agreement.toml"))
        _check_parties(folder, folders, agreements, checks)
    return Verification(tuple(folders), checks.count, tuple(dict.fromkeys(checks.violations)))


def _check_parties(
    folder: Path, folders: dict[str, Path], agreements: dict[str, Agreement], checks: Checks
) -> None:
    for role, check in (("power", _check_power_folder), ("gas", _check_gas_folder)):
        if role in agreements:
            with checks.reading():
                check(folders[role], agreements[role], checks)
    if "power" in agreements and agreements["power"].k:
        with checks.reading():
            _check_evidence(folders, agreements["power"], checks)
    for role, agreement in agreements.items():
        with checks.reading():
            check_agreement(folders[role], agreement, checks)
    same = len(set(agreements.values())) <= 1
    checks.require(same, "agreement.toml", "differs between the parties")
    if same and {"power", "gas"} <= agreements.keys():
        with checks.reading():
            check_same_schedule(folders["power"], folders["gas"], agreements["power"], checks)
    if folder not in folders.values() and (folder / "summary.json").exists():
        with checks.reading():
            check_run_summary(folder, folders, checks)


def _check_power_folder(folder: Path, agreement: Agreement, checks: Checks) -> None:
    case = read_power(_inputs(folder), agreement)
    check_power(folder, case, agreement, checks)
    check_own_schedule(folder, agreement, checks)
    check_version(folder, case, agreement, checks)
    if "security_cost" in read_json(folder / "summary.json") and agreement.k > 0:
        from gridpipe.results.checker.outages import check_outages
        from gridpipe.results.checker.ranking import check_ranking

        claims = Claims.read(folder, case, agreement)
        with checks.reading():
            check_outages(folder, claims, checks)
        if claims.whole_day:
            check_ranking(folder, claims, checks)


def _check_evidence(folders: dict[str, Path], agreement: Agreement, checks: Checks) -> None:
    """Before 0.3 it lay with the adversary, and power's folder could be checked without it."""
    from gridpipe.results.checker.witnesses import check_judgement

    power = folders["power"]
    claims = Claims.read(power, read_power(_inputs(power), agreement), agreement)
    if folder := power if claims.whole_day else folders.get("adversary"):
        check_judgement(power, folder, claims, checks)


def _check_gas_folder(folder: Path, agreement: Agreement, checks: Checks) -> None:
    from gridpipe.results.checker.gas import check_gas

    check_gas(folder, read_gas(_inputs(folder), agreement), agreement, checks)
    check_own_schedule(folder, agreement, checks)


def _inputs(folder: Path) -> CaseSource:
    return CaseSource(_existing(folder / "inputs" / "case.toml"), {})


def _existing(path: Path) -> Path:
    if not path.exists():
        raise DamagedFile(path, "the file is missing")
    return path
