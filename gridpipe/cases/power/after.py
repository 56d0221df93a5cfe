"""A power case that starts where an earlier run ended."""

from gridpipe.cases.power.conflicts import SLACK_MW
from gridpipe.cases.tables.after import FinalState, carry
from gridpipe.cases.tables.draft import Draft


def start_after(draft: Draft, *, masked: bool) -> None:
    """The units must be settled. A level to end at stays the case's own."""
    state, rows, findings = FinalState(draft, "power", masked=masked), draft.rows, draft.findings
    names = [unit["name"] or "" for unit in rows["units"]]
    for unit, earlier in state.of("units", "unit", names):
        on_h, mw = int(earlier.number("initial_on_h")), earlier.number("initial_mw")
        within_mw = min(max(mw, unit["p_min_mw"]), unit["p_max_mw"]) if on_h > 0 else 0.0
        if abs(within_mw - mw) > SLACK_MW:
            findings.tally(
                str(draft.path), "unit", "with an earlier output moved within its limits", unit["name"]
            )
        carry(unit, "initial_on_h", on_h)
        carry(unit, "initial_mw", within_mw)
    for store, earlier in state.of(
        "storage_units", "storage unit", [s["name"] or "" for s in rows["storage_units"]]
    ):
        carry(store, "initial_mwh", level_mwh := earlier.number("initial_mwh"))
        if level_mwh < store["min_mwh"] or level_mwh > store["energy_mwh"]:
            findings.problem(
                store.where, f"it ended at {level_mwh:g} MWh, outside this case's limits. Widen them."
            )
    fuelled = ["" if fuel["unit"] is None else names[fuel["unit"]] for fuel in rows["dual_fuel"]]
    for fuel, earlier in state.of("dual_fuel", "tank", fuelled):
        carry(fuel, "tank_mwh", max(earlier.number("tank_mwh"), 0.0))
