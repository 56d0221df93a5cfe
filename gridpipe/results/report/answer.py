"""A run's outcome in plain words."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from gridpipe.cases.findings import counted
from gridpipe.results.report.page import Card
from gridpipe.results.report.words import dollars, listed, number, percent, percent_at_most
from gridpipe.results.security import security_sentence, with_cause
from gridpipe.results.summary import FAILURES, beyond_any_schedule, outage_model

Summary = Mapping[str, Any]

NOTABLE_MWH = 0.005
MAKERS = {
    "decentralized": "The operators agreed on a schedule",
    "centralized": "One planner made a schedule",
    "isolated": "Without negotiating, the operators made a schedule",
}
CERTAINTY = {
    "proven": ("Proven worst case", "No other outage of up to {k} has a higher avoidable cost, {model}."),
    "best_found": (
        "Worst case not proven",
        "A search found no worse outage of up to {k} {model}, but one may exist.",
    ),
    "unchecked": ("Worst case not checked", "Outages of {k} were not shown to be covered."),
}


def headline(summary: Summary) -> str:
    status, security = summary["status"], security_sentence(summary)
    if summary["parties"] == ["adversary"]:
        return "The adversary's part. What the outages would cost is in the power operator's results."
    if status not in ("converged", "finished"):
        sentences = ["This run did not converge.", FAILURES.get(status, f"It ended as {status}."), security]
    else:
        sentences = [security, _schedule(summary)]
    return " ".join(filter(None, sentences))


def _schedule(summary: Summary) -> str:
    cost, whose = _cost(summary)
    sentence = f"{MAKERS[summary['mode']]} that costs {whose}{dollars(cost)}"
    if (shed := summary.get("unserved_power_mwh")) is None:
        return f"{sentence}."
    sentence += (
        f" and sheds {number(shed, 'MWh')} of load" if shed > NOTABLE_MWH else " and serves all power load"
    )
    if not summary["k"]:
        sentence += ", but no outage was examined"
    if summary["worst_outages"]:
        sentence += (
            f". The worst outage that a schedule can influence, of {_lost(summary, 'worst_outages')}, "
            f"would add {dollars(summary['security_cost'])} {outage_model(summary)}"
        )
    if beyond_any_schedule(summary):
        sentence += (
            f". The costliest in all, of {_lost(summary, 'costliest_outages')}, would cost "
            f"{dollars(summary['costliest_outage_cost'])} and shed "
            f"{number(summary['costliest_outage_shed_mwh'], 'MWh')}"
        )
    return f"{sentence}."


def cards(summary: Summary, leak: Mapping[str, Any] | None) -> Iterator[Card]:
    """`leak` are the audit's figures."""
    if any(summary.get(f"{party}_cost") is not None for party in ("power", "gas")):
        parts = [
            f"{dollars(cost)} for {p}"
            for p in ("power", "gas")
            if (cost := summary.get(f"{p}_cost")) is not None
        ]
        yield Card("Cost", dollars(_cost(summary)[0]), f"{listed(parts)}. GFU fuel counts as gas.")
        yield _unserved(summary)
    if summary.get("k") and summary.get("secure") is not None:
        yield _outages(summary)
    if summary.get("security_cost") is not None:
        yield _worst_outage(summary)
        yield _certainty(summary)
    if leak is not None:
        yield _leak(summary, leak)
        yield _guarantee(leak)


def settings(summary: Summary) -> list[str]:
    words = {
        "mode": "{}",
        "k": "k = {}",
        "gas_model": "{} gas",
        "power_flow": "exact AC" if summary.get("power_flow") == "ac" else "relaxed power flow",
        "hours": "{} hours",
        "rounds": "{} rounds",
        "seconds": "{:.0f} s",
    }
    return [form.format(summary[key]) for key, form in words.items() if summary.get(key) is not None]


def _cost(summary: Summary) -> tuple[float, str]:
    if summary["total_cost"] is not None:
        return summary["total_cost"], ""
    party = "gas" if summary["power_cost"] is None else "power"
    return summary[f"{party}_cost"] or 0.0, f"the {party} operator "


def _only_lines(summary: Summary) -> bool:
    return bool(summary.get("outage_kinds", ["lines"]) == ["lines"])


def _lost(summary: Summary, key: str) -> str:
    names = [with_cause(summary, name) for name in summary[key]]
    return f"line{'s' * (len(names) > 1)} " * _only_lines(summary) + listed(names)


def _unserved(summary: Summary) -> Card:
    mwh, kg = summary.get("unserved_power_mwh"), summary.get("unserved_gas_kg")
    shed = [number(mwh, "MWh")] if mwh and mwh > NOTABLE_MWH else []
    shed += [f"{number(kg, 'kg')} of gas"] if kg and kg > 1 else []
    served = listed(
        [name for name, amount in (("power load", mwh), ("firm gas load", kg)) if amount is not None]
    )
    detail = "The notes below name the limits that bind." if shed else f"All {served} is served."
    return Card("Unserved load", listed(shed) or "None", detail, warning=bool(shed))


def _outages(summary: Summary) -> Card:
    count, expected = summary.get("outages_shedding") or 0, summary.get("expected_outage_cost")
    detail = f"{summary.get('outages_examined', 0):,} examined."
    if kg := round(summary.get("outage_firm_gas_kg") or 0.0) if count else 0:
        detail += f" Up to {kg:,} kg of firm gas go unserved."
    if expected is not None:
        detail += f" The expected outage cost is {dollars(expected)}."
    return Card("Outages that shed", f"{count:,}" if count else "None", detail, warning=bool(count))


def _worst_outage(summary: Summary) -> Card:
    if not summary["k"]:
        return Card("Worst outage", "Not considered", "With k = 0 nothing fails.")
    if not summary["worst_outages"]:
        return Card(
            "Worst outage",
            "None for the grid",
            f"On the grid, no outage has a cost that a schedule could avoid, {outage_model(summary)}.",
        )
    shed = summary.get("outage_shed_mwh") or 0.0
    load = f"shed {number(shed, 'MWh')}" if shed > NOTABLE_MWH else "shed no load"
    detail = f"It would cost {dollars(summary['security_cost'])} and {load}, {outage_model(summary)}."
    return Card("Worst outage", " + ".join(with_cause(summary, n) for n in summary["worst_outages"]), detail)


def _certainty(summary: Summary) -> Card:
    value, gap = "No bound", "It is not known how much cheaper a grid plan could be."
    if summary["gap"] is not None:
        of_nothing = summary["gap"] >= 1 and "gap_dollars" in summary  # a share would say little
        within = dollars(math.ceil(summary["gap_dollars"])) if of_nothing else percent_at_most(summary["gap"])
        value = f"Within {within}"
        gap = f"With these GFU schedules, no grid plan is more than {within} cheaper."
    if not summary["k"]:
        return Card("How sure", value, gap, warning=bool(summary.get("warnings")))
    value, detail = CERTAINTY[summary["worst_case"]]
    detail = detail.format(
        k=counted(summary["k"], "line" if _only_lines(summary) else "element"), model=outage_model(summary)
    )
    return Card("How sure", value, f"{detail} {gap}", warning=summary["worst_case"] != "proven")


def _leak(summary: Summary, audit: Mapping[str, Any]) -> Card:
    if summary["mode"] == "centralized":
        return Card("What leaked", "Everything", "One process read both operators' cases.", warning=True)
    if not audit["audit_passed"]:
        return Card("What leaked", "The logs fail the audit", "See Privacy below.", warning=True)
    if (error := audit["audit_gas_price_error_pct"]) is None:
        detail = "To score what they give away, the audit needs both operators' results."
        return Card("What leaked", counted(audit["audit_messages"], "message"), detail)
    if audit["audit_guarantee"] != "none":
        detail = "Only schedules crossed, and they follow masked prices. Power's best guess of gas prices is"
        return Card("What leaked", "Masked prices", f"{detail} {percent(error / 100)} off on average.")
    detail = (
        f"Only schedules crossed, yet from them power can tell gas prices. It is {percent(error / 100)} off"
    )
    return Card(
        "What leaked", "Gas prices" if error < 5 else "Rough gas prices", f"{detail} on average.", error < 5
    )


def _guarantee(audit: Mapping[str, Any]) -> Card:
    if audit["audit_guarantee"] == "none":
        return Card("Privacy guarantee", "None", "The prices were not masked. See Privacy below.")
    seeded = audit["audit_guarantee"] == "seeded"
    detail = "For a change of 10% in all of an operator's prices" + ", if its seed cannot be guessed" * seeded
    return Card("Privacy guarantee", f"ε = {number(audit['audit_epsilon'], digits=2)}", f"{detail}.", seeded)
