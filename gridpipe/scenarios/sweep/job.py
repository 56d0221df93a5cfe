"""One run of a sweep, complete with its inputs, and how it ended."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridpipe.agents.coordination import CoordinationRule
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.source import CaseSource
from gridpipe.errors import GridpipeError, InputError
from gridpipe.results.files import read_json
from gridpipe.scenarios.scenario import PARTIES, Scenario
from gridpipe.scenarios.sweep.parcels import Parcel


@dataclass(frozen=True)
class JobResult:
    """The figures are in the run's own summary."""

    status: str  # finished, failed, timed_out, bad_input or interrupted
    reason: str | None = None
    audit: dict[str, Any] | None = None


@dataclass(frozen=True)
class Job:
    agreement: Agreement
    cases: Parcel  # power/case.toml, gas/case.toml and their tables, with every setting applied
    noise_seeds: dict[str, int]
    rule: type[CoordinationRule] | None
    audit: bool
    timeout_s: float | None

    @property
    def cores(self) -> int:
        """Two parties solve at once while they negotiate, and outages are evaluated on two threads."""
        return 2 if self.agreement.k or self.agreement.mode == "decentralized" else 1

    def perform(self, inputs: Path, out: Path, resume: bool) -> JobResult:
        """`inputs` holds the unpacked cases."""
        try:
            self._run(inputs, out, resume)
        except GridpipeError as error:
            reason = str(error).replace(f"{out}/", "").replace(f"{inputs}/", "")
            return JobResult(_status(error, out), reason)
        return JobResult("finished", audit=audit_figures(out, self.rule) if self.audit else None)

    def _run(self, inputs: Path, out: Path, resume: bool) -> None:
        from gridpipe.scenarios.run import run

        seeds = {party: {"noise_seed": seed} for party, seed in self.noise_seeds.items()}
        cases = {party: CaseSource(inputs / party / "case.toml", seeds.get(party, {})) for party in PARTIES}
        scenario = Scenario(out.name, self.agreement, **cases)
        run(scenario, out, resume=resume, rule=self.rule, timeout_s=self.timeout_s)


def audit_figures(folder: Path, rule: type[CoordinationRule] | None) -> dict[str, Any]:
    """A centralized run sends no messages. It has no figures, since zeros would read as perfect privacy."""
    from gridpipe.scenarios.audit import audit

    return audit(folder, rule).figures if any(folder.glob("*/exchanges.jsonl")) else {}


def _status(error: GridpipeError, out: Path) -> str:
    if isinstance(error, InputError):
        return "bad_input"
    summary = out / "summary.json"
    return "timed_out" if summary.exists() and read_json(summary)["status"] == "timed_out" else "failed"
