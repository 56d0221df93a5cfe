"""Whether the day is secure: the parties' findings as one, and in words."""

from collections.abc import Mapping
from typing import Any

from gridpipe.cases.findings import counted, listed

Summary = Mapping[str, Any]

MOST_NAMED = 4


def joint_security(parts: Mapping[str, Summary]) -> dict[str, Any]:
    """From the parties' summaries, by role. Runs of 0.1 and 0.2 state none of this, and get none."""
    joint: dict[str, Any] = {}
    operators = [parts.get(role, {}) for role in ("power", "gas")]
    if costs := [cost for part in operators if (cost := part.get("expected_outage_cost")) is not None]:
        joint["expected_outage_cost"] = sum(costs)
    if not (judges := {role: part for role, part in parts.items() if "secure" in part}):
        return joint
    gas = judges.get("gas", {})
    causes = gas.get("gas_outage_causes", {})
    shedding = dict.fromkeys(
        causes.get(name, name) for part in judges.values() for name in part.get("shedding_outages", ())
    )
    # The gas outages among power's are of gas's elements.
    on_grid = judges.get("power", {}).get("outages_examined", 0)
    examined = max(on_grid - len(causes), 0) + gas.get("outages_examined", 0)
    joint |= {
        "secure": all(part["secure"] for part in judges.values()),
        "outages_shedding": len(shedding),
        "shedding_outages": list(shedding),
        "outages_examined": max(examined, len(shedding)),
    }
    return joint | ({"firm_gas_outages": gas.get("shedding_outages", [])} if gas else {})


def with_cause(summary: Summary, outage: str) -> str:
    """A gas outage's name with what fails in it, if the gas operator's summary is at hand."""
    cause = summary.get("gas_outage_causes", {}).get(outage)
    return f"{outage} ({cause})" if cause else outage


def security_sentence(summary: Summary) -> str | None:
    """Of a run's or one party's combined summary. None if it shows nothing either way."""
    secure, has_plan = summary.get("secure"), summary["status"] in ("converged", "finished")
    if secure is None or (secure and not has_plan):
        return None
    of_grid, of_gas = "power" in summary["parties"], "firm_gas_outages" in summary
    subject = _subject(summary) if has_plan else "The last plan"
    lost = " or ".join(["load"] * of_grid + ["firm gas"] * of_gas)
    count, examined = summary.get("outages_shedding", 0), summary.get("outages_examined", 0)
    scope = f"k = {summary['k']}, {_model(summary)}" if of_grid else "one element at a time"
    among = f"the {counted(examined, 'outage')} examined ({scope})"
    if not secure and not count:
        return f"{subject} is not shown to be secure: no gas flows were found after some of {among}."
    if not secure:
        names = listed(summary.get("shedding_outages", ()), MOST_NAMED)
        shed = f"{count:,} of {among} shed{'s' * (count == 1)} {lost}"
        return f"{subject} is not secure: {shed}, namely {names}{_firm_gas(summary)}."
    if not examined:
        return f"{subject} has no outage to be secure against: nothing in it may fail."
    is_whole = summary["k"] == 1 or summary["worst_case"] == "proven"
    rest = "" if is_whole or not of_grid else ", but other sets may"
    return f"{subject} is secure against {among}: none sheds {lost}{rest}."


def _subject(summary: Summary) -> str:
    parties = {*summary["parties"]}
    if {"power", "gas"} <= parties:
        return "The day"
    return "The grid" if "power" in parties else "The gas network"


def _model(summary: Summary) -> str:
    return "under exact AC" if summary["power_flow"] == "ac" else "on the relaxation"


def _firm_gas(summary: Summary) -> str:
    if not (elements := summary.get("firm_gas_outages")):
        return ""
    kg = summary.get("outage_firm_gas_kg")
    return f"; losing {elements[0]} leaves {f'{kg:,.0f} kg of ' if kg else ''}firm gas unserved"
