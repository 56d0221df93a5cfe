"""What the schedules of gas outages give away, from the messages alone."""

from collections.abc import Collection, Iterator
from itertools import pairwise

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.findings import counted, hour_spans, listed
from gridpipe.cases.gfus import CUT_MW
from gridpipe.logs.audit.conformance import CheckedLog

HEADING = "What the gas outages disclose"


def gas_outage_findings(logs: Collection[CheckedLog], agreement: Agreement) -> Iterator[str]:
    """The logs must be free of breaches."""
    answers = max((list(_answers(log, agreement)) for log in logs), key=len, default=[])
    if not answers:
        return
    yield from _question_findings(logs, agreement)
    asked_mw, gas_mw = answers[-1]
    yield (
        f"The gas operator sent {counted(sum(len(mw) for _, mw in answers), 'schedule')} in "
        f"{counted(len(answers), 'answer')}. None names an element, a cause or the hour of a failure, and "
        "none is disguised."
    )
    cut, names = gas_mw < asked_mw - CUT_MW, np.array(agreement.gfu_names)
    if not cut.any():
        yield "They show that no single failure cuts any GFU of the final plan."
        return
    for gfus in np.unique(cut.any(axis=2), axis=0):
        its = (cut.any(axis=2) == gfus).all(axis=1)
        together = " together, so these share a source or a path" if gfus.sum() > 1 else " alone"
        yield f"{counted(int(its.sum()), 'outage')} can cut {listed(names[gfus].tolist())}{together}."
    if (spared := ~cut.any(axis=(0, 2)) & asked_mw.any(axis=1)).any():
        yield f"No outage cuts {listed(names[spared].tolist())}, which shows a second source or linepack."
    hours = cut.reshape(-1, agreement.hours).sum(axis=0) > 0
    lost_mwh = (asked_mw - gas_mw).sum(axis=(1, 2)).max()
    yield (
        f"The network has less to spare than one element in {hour_spans(hours)}. The largest "
        f"cut is {lost_mwh:,.0f} MWh, or {lost_mwh / asked_mw.sum():.0%} of what was asked for."
    )
    if partial := int((cut & (gas_mw > 0)).sum()):
        yield (
            f"In {counted(partial, 'figure')} a GFU gets part of its fuel. Each is a limit of the damaged "
            "network, and the hour in which they begin to fall tells how long its linepack lasts."
        )


def _question_findings(logs: Collection[CheckedLog], agreement: Agreement) -> Iterator[str]:
    """Before version 3 of the protocol the question was empty."""
    asked = [m for log in logs for m in log.between("power", "gas") if m.phase == "outages"]
    if not asked or not (mw := max(asked, key=lambda message: message.number).payload["mw"]):
        return
    needed = np.array(mw, dtype=float)[len(agreement.gfus) :] > CUT_MW
    names = np.array(agreement.gfu_names)[needed.any(axis=1)].tolist()
    yield (
        "In asking, the power operator told the gas operator each running GFU's minimum output, and the "
        "least output that keeps load served. Neither is disguised. "
        + (
            f"They show that the grid would shed load without {listed(names)} in "
            f"{hour_spans(needed.sum(axis=0) > 0)}, and how much."
            if names
            else "They show that the grid can serve its load without gas."
        )
    )


def _answers(log: CheckedLog, agreement: Agreement) -> Iterator[tuple[Floats, Floats]]:
    """Each with the schedule, or its ceilings, that gas had just agreed to deliver."""
    said = [message for message in log.between("gas", "power") if message.number]
    for before, message in pairwise(said):
        if message.phase == "outages":
            asked_mw, gas_mw = (
                np.array(each.payload["mw"], dtype=float).reshape(-1, len(agreement.gfus), agreement.hours)
                for each in (before, message)
            )
            if len(asked_mw) == 1:
                yield asked_mw[0], gas_mw
