"""What the power operator made of the gas outages that it was sent."""

from pathlib import Path

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.gfus import CUT_MW, gas_outage_name
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.outages import Contingency, gas_outages
from gridpipe.results.checker.core import Checks
from gridpipe.results.checker.equipment import levels_mwh
from gridpipe.results.checker.units import LIMIT_PU, read_dispatch
from gridpipe.results.gfus import read_gas_outage_table, read_schedule


def stored_gas_outages(folder: Path, case: PowerCase, agreement: Agreement) -> tuple[Contingency, ...]:
    return (
        gas_outages(gfu_rows(case, agreement), _most_mw(folder, agreement)) if agreement.gas_may_fail else ()
    )


def switched_hours(folder: Path, agreement: Agreement) -> Bools:
    return read_gas_outage_table(folder, agreement, "switched") > 0.5


def check_fuel_limits(
    folder: Path, case: PowerCase, agreement: Agreement, switched: Bools | None, checks: Checks
) -> None:
    """Where gas cuts a GFU, it counts on no more than that gas, unless it switches to a second fuel.

    A run that marks the `switched` hours has its tanks checked along each response. One that does not
    counted on no more than what the plan leaves in the tank.
    """
    units, rows, tolerance = case.units, gfu_rows(case, agreement), LIMIT_PU * case.base_mva
    asked_mw, tank_mwh = read_schedule(folder, agreement).highest_mw, np.zeros(len(units.names))
    tank_mwh[units.stores.unit] = levels_mwh(units, read_dispatch(folder, case).p_mw)[:, -1]
    tank_mwh[units.dual_fuel.unit] = tank_mwh[units.dual_fuel.second]
    sent = zip(read_gas_outage_table(folder, agreement, "gas_mw"), _most_mw(folder, agreement), strict=True)
    for number, (gas_mw, most_mw) in enumerate(sent):
        rules = checks.of(f"after {gas_outage_name(number + 1)}, unit", agreement.gfu_names)
        beyond_gas = ~(gas_mw >= asked_mw - CUT_MW - tolerance) & ~(most_mw <= gas_mw + tolerance)
        if switched is None:
            oil_mwh = most_mw.sum(axis=1, where=beyond_gas)
            rules.at_most(
                "counts on more fuel than gas and its tank have", oil_mwh, tank_mwh[rows], tolerance, "MWh"
            )
        else:
            rules.never("counts on more gas than it gets", beyond_gas & ~switched[number])
            has_none = ~np.isin(rows, units.dual_fuel.unit)[:, None]
            rules.never("switches to a second fuel that it does not have", switched[number] & has_none)
        rules.at_least(
            "runs below its minimum", most_mw, units.minimum_mw[rows], CUT_MW + tolerance, "MW", most_mw > 0
        )


def gfu_rows(case: PowerCase, agreement: Agreement) -> Ints:
    return np.array([case.units.names.index(name) for name in agreement.gfu_names], dtype=np.int64)


def _most_mw(folder: Path, agreement: Agreement) -> Floats:
    most_mw = read_gas_outage_table(folder, agreement, "most_mw")
    return np.where(np.isnan(most_mw), np.inf, most_mw)
