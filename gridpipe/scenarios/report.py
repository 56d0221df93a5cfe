"""Writes the report of a run, of one party's part in it, or of a sweep."""

from datetime import datetime
from pathlib import Path

import numpy as np

from gridpipe.agents.coordination import CoordinationRule
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.agreement_file import read_agreement
from gridpipe.errors import InputError
from gridpipe.logs.exchange import EXCHANGES, Record, read_log
from gridpipe.results.files import DamagedFile, read_json, write_text
from gridpipe.results.folders import party_folders
from gridpipe.results.report.messages import Message
from gridpipe.results.report.page import Page
from gridpipe.results.report.run_page import run_page
from gridpipe.results.report.sweep_page import sweep_page
from gridpipe.results.run import Run
from gridpipe.scenarios.audit import audit
from gridpipe.scenarios.sweep.folder import MANIFEST


def report(
    folder: str | Path, *, figures: str | Path | None = None, rule: type[CoordinationRule] | None = None
) -> Path:
    """Write `report.html` into a run's, a party's or a sweep's folder, and return its path.

    `figures` is a folder in which to save each chart as SVG as well. `rule` is as for `audit`.
    """
    folder = Path(folder)
    page = _sweep(folder / MANIFEST) if (folder / MANIFEST).exists() else _run(folder, rule)
    write_text(folder / "report.html", page.html())
    if figures is not None:
        for name, svg in page.saved_figures().items():
            write_text(Path(figures) / f"{name}.svg", svg)
    return folder / "report.html"


def _sweep(manifest: Path) -> Page:
    try:
        return sweep_page(read_json(manifest))
    except (KeyError, TypeError):
        raise DamagedFile(manifest, "a field is missing or of the wrong kind") from None


def _run(folder: Path, rule: type[CoordinationRule] | None) -> Page:
    folders = list(party_folders(folder).values())
    paths = [own / "agreement.toml" for own in folders if (own / "agreement.toml").exists()]
    if not paths:
        raise InputError(f"{folder} holds no agreement.toml, so no run began there. Run the scenario first.")
    agreement, audited = read_agreement(paths[0]), audit(folder, rule)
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
