"""Audits a run folder, replaying the coordination rule that its operators used."""

from contextlib import suppress
from pathlib import Path

from gridpipe.agents.coordination import CoordinationRule, make_rule
from gridpipe.cases.agreement import Agreement
from gridpipe.errors import InputError
from gridpipe.logs.audit.examination import examine
from gridpipe.logs.audit.result import Audit
from gridpipe.results.files import DamagedFile, read_json
from gridpipe.results.folders import CUT_SHORT, SUMMARY
from gridpipe.results.run import Run, folder_of
from gridpipe.wording import public


@public
def audit(folder: Run | str | Path, rule: type[CoordinationRule] | None = None) -> Audit:
    """Check the exchange logs of a run folder, or of one party's folder, and measure what they give away.

    A run that was made with a coordination rule of your own needs the same `rule` here, or no price can be
    inferred.
    """
    folder = folder_of(folder)
    if rule is not None and not (isinstance(rule, type) and issubclass(rule, CoordinationRule)):
        raise InputError("rule must be a subclass of CoordinationRule: the class itself, not an instance.")

    def fresh_rule(agreement: Agreement) -> CoordinationRule | None:
        if agreement.coordination == "custom":
            return None if rule is None else make_rule(agreement, rule)
        if rule is not None:
            raise InputError(
                f'{folder} was run with coordination = "{agreement.coordination}". Leave out rule.'
            )
        return make_rule(agreement)

    return Audit(examine(folder, fresh_rule, finished=_has_finished(folder)))


def _has_finished(folder: Path) -> bool:
    """A party's summary comes before its last message. Only the run's, which lists parties, can tell."""
    with suppress(DamagedFile):
        summary = read_json(folder / SUMMARY)
        return "parties" in summary and str(summary.get("status")) not in CUT_SHORT
    return False
