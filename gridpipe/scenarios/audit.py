"""Audits a run folder, replaying the coordination rule that its operators used."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from gridpipe.agents.coordination import AdmmBefore3, CoordinationRule, make_rule
from gridpipe.cases.agreement import Agreement
from gridpipe.errors import InputError
from gridpipe.logs.audit.examination import Examination, Knowledge, examine
from gridpipe.logs.audit.inference.about_gas import View
from gridpipe.logs.audit.inference.unmasking import KNOWN_WITHIN
from gridpipe.logs.audit.result import Audit
from gridpipe.results.files import DamagedFile, read_json
from gridpipe.results.folders import CUT_SHORT, SUMMARY
from gridpipe.results.run import Run, folder_of
from gridpipe.wording import public


@public
def audit(
    folder: Run | str | Path,
    rule: type[CoordinationRule] | None = None,
    *,
    pool: Iterable[Run | str | Path] = (),
    known_within: float = KNOWN_WITHIN,
) -> Audit:
    """Check the exchange logs of a run folder, or of one party's folder, and measure what they give away.

    A run that was made with a coordination rule of your own needs the same `rule` here, or no price can be
    inferred. The observer also has the runs in `pool`, which are of the same system, and knows that the usual
    gas price is within the share `known_within` of the contract price.
    """
    folder = folder_of(folder)
    if rule is not None and not (isinstance(rule, type) and issubclass(rule, CoordinationRule)):
        raise InputError("rule must be a subclass of CoordinationRule: the class itself, not an instance.")
    if not (isinstance(known_within, int | float) and 0.001 <= known_within < 1):
        raise InputError(
            f"known_within is {known_within!r}. Give a share from 0.001 to below 1, such as 0.2."
        )
    others = {
        path.resolve(): path
        for path in map(folder_of, [pool] if isinstance(pool, Run | str | Path) else pool)
    }
    others.pop(folder.resolve(), None)
    views = [_view(other, rule) for other in others.values()]
    return Audit(_examined(folder, rule, Knowledge(views, known_within)))


def _view(folder: Path, rule: type[CoordinationRule] | None) -> View:
    found = _examined(folder, rule, Knowledge())
    if found.view is None:
        why = "its logs fail the audit" if found.breaches else "it holds no schedule from the gas operator"
        raise InputError(f"{folder} cannot be pooled, since {why}. Leave it out.")
    return found.view


def _examined(folder: Path, rule: type[CoordinationRule] | None, knowledge: Knowledge) -> Examination:
    def fresh_rule(agreement: Agreement, version: int) -> CoordinationRule | None:
        if agreement.coordination == "custom":
            return None if rule is None else make_rule(agreement, rule)
        if rule is not None:
            raise InputError(
                f'{folder} was run with coordination = "{agreement.coordination}". Leave out rule.'
            )
        return make_rule(agreement, AdmmBefore3 if agreement.coordination == "admm" and version < 3 else None)

    return examine(folder, fresh_rule, knowledge, finished=_has_finished(folder))


def _has_finished(folder: Path) -> bool:
    """A party's summary comes before its last message. Only the run's, which lists parties, can tell."""
    with suppress(DamagedFile):
        summary = read_json(folder / SUMMARY)
        return "parties" in summary and str(summary.get("status")) not in CUT_SHORT
    return False
