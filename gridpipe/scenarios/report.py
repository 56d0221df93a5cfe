"""Writes the report of a run, of one party's part in it, or of a sweep."""

import os
from datetime import datetime
from pathlib import Path

import numpy as np

from gridpipe.agents.coordination import CoordinationRule
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.agreement_file import stored_agreement
from gridpipe.errors import InputError
from gridpipe.logs.exchange import EXCHANGES, Record, read_log
from gridpipe.results.checker import verify
from gridpipe.results.files import MISREADINGS, DamagedFile, read_json, write_text
from gridpipe.results.folders import SWEEP, party_folders, require_finished
from gridpipe.results.report.marks import REPORT, is_chart, is_report
from gridpipe.results.report.messages import Message
from gridpipe.results.report.page import Page
from gridpipe.results.report.run_page import run_page
from gridpipe.results.report.sweep_page import sweep_page
from gridpipe.results.run import Run, folder_of
from gridpipe.scenarios.audit import audit
from gridpipe.wording import public


@public
def report(
    folder: Run | str | Path,
    *,
    figures: str | Path | None = None,
    rule: type[CoordinationRule] | None = None,
) -> Path:
    """Write `report.html` into a run's, a party's or a sweep's folder, and return its path.

    `figures` is a folder in which to save each chart as SVG as well. `rule` is as for `audit`.
    """
    folder = folder_of(folder)
    page = _sweep(folder / SWEEP) if (folder / SWEEP).exists() else _run(folder, rule)
    html, charts = page.html(), {} if figures is None else page.saved_figures()
    files = {folder / REPORT: html} | {
        Path(figures or "", f"{name}.svg"): svg for name, svg in charts.items()
    }
    if taken := [path for path in files if os.path.lexists(path) and not (is_report(path) or is_chart(path))]:
        raise InputError(*(f"{path} is not gridpipe's, so it is not replaced. Rename it." for path in taken))
    for path, text in files.items():
        write_text(path, text)
    return folder / REPORT


def _sweep(manifest: Path) -> Page:
    try:
        return sweep_page(read_json(manifest))
    except MISREADINGS:
        raise DamagedFile(manifest, "a field is missing or of the wrong kind") from None


def _run(folder: Path, rule: type[CoordinationRule] | None) -> Page:
    require_finished(folder)
    try:
        return _run_page(folder, rule)
    except MISREADINGS:
        if not (violations := verify(folder).violations):
            raise
        raise InputError(
            f"{folder} has no report, since its files are damaged or were edited ({violations[0]}). "
            "Restore them, or run the scenario again."
        ) from None


def _run_page(folder: Path, rule: type[CoordinationRule] | None) -> Page:
    folders = list(party_folders(folder).values())
    paths = [own / "agreement.toml" for own in folders if (own / "agreement.toml").exists()]
    if not paths:
        raise InputError(f"{folder} holds no agreement.toml, so no run began there. Run the scenario first.")
    agreement, audited = stored_agreement(paths[0]), audit(folder, rule)
    logs = [own / EXCHANGES for own in folders if (own / EXCHANGES).exists()]
    # The power operator's log comes first and holds both links. One with a breach may hold anything.
    records = list(read_log(logs[0]).records.values()) if logs and audited.passed else []
    messages = [_message(record, records[0], agreement) for record in records]
    return run_page(Run(folder), agreement, messages, audited.to_dict())


def _message(record: Record, first: Record, agreement: Agreement) -> Message:
    payload, ends = record["payload"], (record["party"], record["peer"])
    sender, receiver = ends if record["direction"] == "sent" else ends[::-1]
    seconds = (datetime.fromisoformat(record["time"]) - datetime.fromisoformat(first["time"])).total_seconds()
    mw = np.array(payload["mw"]) if tuple(payload.get("units", ())) == agreement.gfu_names != () else None
    return Message(seconds, sender, receiver, record["kind"], payload["phase"], record["bytes"], mw)
