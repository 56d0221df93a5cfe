"""An examination in plain words."""

from collections.abc import Iterator, Sequence
from itertools import chain, groupby
from typing import Any

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.findings import counted, hour_spans
from gridpipe.logs.audit import gas_outages, limits
from gridpipe.logs.audit.examination import Examination, Knowledge
from gridpipe.logs.audit.inference.about_gas import AboutGas
from gridpipe.logs.audit.inference.about_power import AboutPower
from gridpipe.logs.audit.inference.adversary import AdversaryLink
from gridpipe.logs.audit.inference.replay import Transcript
from gridpipe.logs.audit.messages import TITLES, Breach
from gridpipe.logs.audit.scoring import Score
from gridpipe.logs.exchange import EXCHANGES, REFUSALS
from gridpipe.results.report.words import listed, number, percent

MOST_BREACHES = 20


def verdict(found: Examination) -> str:
    if found.breaches:
        count = len(found.breaches)
        return f"Failed: {count:,} breach{'es' * (count > 1)} in the logs. Nothing is inferred from them."
    if found.agreement and not found.logs:
        return (
            "Nothing to audit: in a centralized run no message is sent. Nor is anything private, since one "
            "process reads both operators' cases."
        )
    lines = sum(log.lines for log in found.logs.values())
    if not lines:
        return "Nothing to audit: the run stopped before its first message."
    return f"Passed: no breach in {counted(lines, 'log line')} of {listed([TITLES[p] for p in found.logs])}."


def findings(found: Examination, inventory: Sequence[dict[str, Any]]) -> dict[str, tuple[str, ...]]:
    sections = {
        "Breaches": _breaches(found.breaches),
        "Guarantee": found.guarantee.sentences if found.guarantee else (),
        "The logs": _logs(found),
        "What crossed each link": map(_crossed, inventory),
    }
    if (heard := found.transcript) and found.about_gas:
        sections["What the power operator can learn about gas"] = chain(
            _gas(found.about_gas, heard, found.scores), _knowledge(found.about_gas, heard, found.knowledge)
        )
    if heard and found.about_power:
        sections["What the gas operator can learn about power"] = _power(
            found.about_power, heard, found.scores
        )
    if found.agreement and found.limits is not None:
        sections[limits.HEADING] = limits.limit_findings(found.limits, found.agreement.hours)
    if found.agreement and found.adversary_link:
        sections["What the adversary's link discloses"] = _adversary(found.adversary_link, found.agreement)
    if found.agreement and found.agreement.gas_may_fail and not found.breaches:
        sections[gas_outages.HEADING] = gas_outages.gas_outage_findings(found.logs.values(), found.agreement)
    written = {heading: tuple(sentences) for heading, sentences in sections.items()}
    return {heading: sentences for heading, sentences in written.items() if sentences}


def _breaches(breaches: Sequence[Breach]) -> Iterator[str]:
    """One fault on many lines in a row, such as an altered agreement, is told once."""
    runs = [list(run) for _, run in groupby(breaches, lambda breach: (breach.party, breach.problem))]
    for first, *others in runs[:MOST_BREACHES]:
        also = (
            f" (likewise {counted(len(others), 'more line')}, up to line {others[-1].line})" if others else ""
        )
        yield f"{first.party}/{EXCHANGES}, line {first.line} {first.problem}{also}."
    if left := sum(map(len, runs[MOST_BREACHES:])):
        yield f"There are {left:,} more. --json lists them all."


def _logs(found: Examination) -> Iterator[str]:
    logs = {party: log for party, log in found.logs.items() if log.lines}
    if logs and not found.breaches:
        yield "Every message fits the closed schema and is allowed on its link."
        yield "No line is altered, missing or out of order, as far as hashes and message numbers can show."
        if "power" in logs and len(logs) > 1:
            peers = [f"with {TITLES[party]}'s" for party in logs if party != "power"]
            yield f"The power operator's log agrees {listed(peers)}."
        else:
            yield "No link has both its logs here, so a log that was rewritten as a whole would go unnoticed."
        if not all(log.concluded for log in logs.values()):
            yield "The run did not finish. Its logs are audited as far as they go."
    for party, log in logs.items():
        if len(log.pids) > 1:
            yield f"{party}/{EXCHANGES} was written by {len(log.pids)} processes in turn, as after a resume."
        if log.torn_bytes and not log.breaches:
            yield f"The last line of {party}/{EXCHANGES} was cut short, as by a crash, and is left out."
        if log.refusals:
            yield f"{party}/{REFUSALS} lists {counted(log.refusals, 'refusal')} of a frame or a connection."
    yield from found.caveats
    if found.transcript and not found.scores:
        yield "No operator's results are here, so the inferences below are not scored."


def _crossed(row: dict[str, Any]) -> str:
    messages = counted(row["messages"], f"{row['kind']} message")
    opening = (
        f"{row['sender'].capitalize()} to {row['receiver']}: {messages} of {row['bytes']:,} bytes in all"
    )
    if row["kind"] == "contingency_set":
        return f"{opening}, naming {listed(row['names']) if row['names'] else 'nothing'}."
    if not row["names"]:
        return f"{opening}, which only open and close the link."
    return f"{opening}, with {row['numbers']:,} MW figures and on/off flags for {listed(row['names'], 8)}."


def _gas(about: AboutGas, heard: Transcript, scores: dict[str, Score]) -> Iterator[str]:
    guess, read = about.guesses.all_messages, about.basis == "read"
    if read.any():
        yield (
            f"The power operator can {_verb(heard)} the gas operator's marginal price in {_cells(read)}: "
            f"{_span(guess.price_per_kg[read], '$/kg')}, or {_span(about.price_per_mwh[read], '$/MWh')}."
        )
    else:
        yield _why_no_prices(heard)
    if worst := scores.get("gas_price_worst"):
        yield _accuracy(worst.all_messages, scores["gas_price_between"].all_messages)
    if score := scores.get("gas_price"):
        yield _against_baselines("Over all GFU-hours, its guess of the price", score)
    if about.refused.any():
        yield f"Cuts to a final schedule show delivery limits outright: {_where(about.refused, heard)}."
    if (scarce := guess.congested & ~about.refused).any():
        yield f"Prices point to congestion, so that no more could be delivered: {_where(scarce, heard)}."
    if about.supply_curve:
        yield (
            f"The {counted(len(heard.rounds), 'round')} of negotiation trace "
            f"{counted(len(about.supply_curve), 'distinct point')} on the gas operator's supply curves."
        )
    if about.fitted_supply:
        rise = about.fitted_supply[0]["rise_all_day"]
        limits = about.fitted_supply[: heard.agreement.hours]
        upright = np.isfinite([row["limit_kg_s"] for row in limits])
        yield (
            f"The curve that fits them rises by {number(round(rise, 6), '$/kg', 2)} for each kg/s that the "
            f"GFUs burn all day{f', and meets a limit in {hour_spans(upright)}' if upright.any() else ''}."
        )


def _knowledge(about: AboutGas, heard: Transcript, knowledge: Knowledge) -> Iterator[str]:
    if knowledge.others:
        yield f"These guesses pool {counted(len(knowledge.others) + 1, 'run')}."
    if heard.agreement.defences.price_mask:
        yield (
            f"The messages show masked prices. Knowing that the usual price is within "
            f"{knowledge.known_within:.0%} of the contract price, and that prices are typed with few digits, "
            f"the power operator does best to divide them by {about.factor:.3f}."
        )


def _accuracy(worst: float, mean: float) -> str:
    errors = f"the largest error is {percent(worst / 100)}, and the mean {percent(mean / 100)}"
    if worst < 1:
        return f"Gas prices are recovered within 1% wherever a GFU runs between its limits: {errors}."
    return f"Not all gas prices are recovered within 1%. Where a GFU runs between its limits, {errors}."


def _power(about: AboutPower, heard: Transcript, scores: dict[str, Score]) -> Iterator[str]:
    guess, read = about.guesses.all_messages, about.basis == "read"
    if read.any():
        yield (
            f"The gas operator can {_verb(heard)} what one more MWh is worth to the power operator in "
            f"{_cells(read)}: {_span(guess.value_per_mwh[read], '$/MWh')}."
        )
    else:
        yield _why_no_prices(heard)
    if score := scores.get("power_value"):
        yield _against_baselines("Over all GFU-hours, its guess of that value", score)
    yield f"The GFUs' commitment is sent outright: they run in {_cells(guess.on)}."
    if np.ptp(guess.load_shape):
        peak, trough = guess.load_shape.argmax() + 1, guess.load_shape.argmin() + 1
        yield f"The schedules suggest that the load peaks in hour {peak} and is lowest in hour {trough}."
    if guess.vulnerable.any():
        yield f"Reserves suggest that an outage would hurt in {hour_spans(guess.vulnerable)}."


def _adversary(link: AdversaryLink, agreement: Agreement) -> Iterator[str]:
    others = [unit for unit in link.output_mw if unit not in agreement.gfu_names]
    if not link.plans:
        yield "No plan crossed this link."
    elif others:
        yield (
            f'With adversary_sees = "dispatch", the link carried the whole dispatch in '
            f"{counted(link.plans, 'plan')}. That includes {counted(len(others), 'unit')} other than GFUs: "
            f"{listed(others)}. Their sum gives the load."
        )
    else:
        yield f"The link carried the GFUs' schedules for {counted(link.plans, 'plan')}, and no other unit's."
        if link.rebuilt:
            yield (
                "The adversary holds the power case and rebuilt the whole dispatch from them. The setting "
                "hides that dispatch from a reader of the link, not from the adversary."
            )
    if link.rounds:
        yield (
            f"Both schedules of {counted(link.rounds, 'round')} were passed on, so the adversary can infer "
            "as much about gas as the power operator can."
        )
    if link.outages:
        named = listed([" + ".join(lines) for lines in link.outages])
        yield f"It names the grid's weak spots, which the gas operator is not told: {named}."
    if link.capped:
        yield "A plan was cut back to what gas could deliver, so the adversary sees those limits too."


def _why_no_prices(heard: Transcript) -> str:
    if len(heard.finals) == len(heard.exchanges):
        return "There was no negotiation, so no marginal figure can be read from the messages."
    if not heard.rounds:
        return (
            "The run used a coordination rule of its own, without which no marginal figure can be read. "
            "Both operators have it, so audit from Python: gridpipe.audit(folder, rule=TheRule)."
        )
    return "No GFU was clear of its limits in the last round, so the messages give only bounds."


def _against_baselines(subject: str, score: Score) -> str:
    errors = {"from the final schedule alone": score.final_schedule, "without any message": score.no_messages}
    others = [f"{percent(error / 100)} {level}" for level, error in errors.items() if np.isfinite(error)]
    return f"{subject} is off by {percent(score.all_messages / 100)}, against {listed(others)}."


def _verb(heard: Transcript) -> str:
    defences = heard.agreement.defences
    return "read" if defences.leave_schedules_true and not defences.price_mask else "estimate"


def _cells(where: Bools) -> str:
    return f"{where.sum():,} of {counted(where.size, 'GFU-hour')}"


def _span(values: Floats, unit: str) -> str:
    return " to ".join(dict.fromkeys([number(values.min()), number(values.max())])) + f" {unit}"


def _where(cells: Bools, heard: Transcript) -> str:
    rows = zip(heard.agreement.gfu_names, cells, strict=True)
    return "; ".join(f"{unit} in {hour_spans(hours)}" for unit, hours in rows if hours.any())
