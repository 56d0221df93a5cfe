"""What is allowed in a power case, but looks like a slip."""

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.cases.findings import hour_spans
from gridpipe.cases.tables.draft import Draft

_HOPELESS = 1e4  # load over capacity; beyond it, what is served is lost in the solvers' tolerance
_IDLE = 0.002  # peak load over capacity, as when GW were typed as MW


def doubt_power(draft: Draft, load_mw: Floats) -> None:
    where, findings, settings = str(draft.path), draft.findings, draft.settings
    seconds = {fuel["row"] for fuel in draft.rows["dual_fuel"]}
    units = [
        u for row, u in enumerate(draft.rows["units"]) if u["kind"] != "converter" and row not in seconds
    ]
    demand_mw = load_mw.sum(axis=0)
    supply_mw = sum(np.maximum(unit["available_mw"], 0) * ~unit["must_be_off"] for unit in units)
    peak_mw, capacity_mw = demand_mw.max(), sum(max(unit["p_max_mw"], 0) for unit in units)
    question = "Check the loads' unit, their profiles and load_scale."
    if peak_mw > _HOPELESS * capacity_mw > 0:
        findings.problem(
            where,
            f"the load peaks at {peak_mw:,.0f} MW, over {_HOPELESS:,.0f} times the capacity of "
            f"{capacity_mw:,.1f} MW. {question}",
        )
    elif (short := demand_mw > supply_mw).any():
        hour = int(np.argmax(demand_mw - supply_mw))
        findings.notice(
            where,
            f"some load will be shed in {hour_spans(short)}: hour {hour + 1} has {demand_mw[hour]:,.1f} MW "
            f"of load and {np.asarray(supply_mw)[hour]:,.1f} MW available. {question}",
        )
    elif 0 < peak_mw < _IDLE * capacity_mw:
        findings.notice(
            where,
            f"the load peaks at only {peak_mw:g} MW, with {capacity_mw:,.1f} MW of capacity. {question}",
        )
    if settings["load_profile"] and not draft.has_profiled_load:
        findings.notice(where, "load_profile multiplies no load, since none is a constant without a profile.")
    for unit in units if settings["unserved_cost_per_mwh"] else ():
        dearest = (unit["cost_per_mwh"] + np.max(unit["hourly_cost_per_mwh"])) * settings["price_scale"]
        if dearest > settings["unserved_cost_per_mwh"] and unit["p_max_mw"] > 0:
            findings.tally(
                where, "unit", "dearer than unserved_cost_per_mwh, so load is shed first", unit["name"]
            )
    findings.raise_problems()
