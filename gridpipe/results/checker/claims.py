"""What a run claims of its responses to outages, which depends on the release that made it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.outages import Contingency, Kind
from gridpipe.errors import InputError
from gridpipe.results.checker.core import Checks
from gridpipe.results.checker.fuel_limits import gfu_rows, stored_gas_outages, switched_hours
from gridpipe.results.checker.units import StoredDispatch, read_dispatch
from gridpipe.results.files import begins_with, read_json

VERSION_KEY, VERSION = "outage_tables_version", 2
_NEW_COLUMNS = {"outages.csv": "weight", "outage_units.csv": "on", "gas_outages.csv": "switched"}


@dataclass(frozen=True)
class Claims:
    """The plan, and the rules that the stored responses keep."""

    case: PowerCase
    agreement: Agreement
    plan: StoredDispatch
    gas_outages: tuple[Contingency, ...]
    switched: Bools  # gas outage by GFU by hour
    whole_day: bool  # each response is one path. In 0.1 and 0.2 each hour stood alone
    loads_lost: bool  # a dispatchable load that draws less is lost at its value. In 0.1 it moved like a unit

    @classmethod
    def read(cls, power: Path, case: PowerCase, agreement: Agreement) -> Self:
        whole_day = is_version_2(power, case, agreement)
        gas = stored_gas_outages(power, case, agreement)
        switched = np.zeros((len(gas), len(agreement.gfus), case.hours), dtype=bool)
        if whole_day and gas:
            switched = switched_hours(power, agreement)
        loads_lost = whole_day or read_json(power / "summary.json").get("security_flow") is not None
        return cls(case, agreement, read_dispatch(power, case), gas, switched, whole_day, loads_lost)

    def switched_after(self, outage: Contingency) -> Bools:
        """Unit by hour: where a GFU's own row runs on its second fuel."""
        switched = np.zeros(self.plan.p_mw.shape, dtype=bool)
        for event in outage.events:
            if event.kind == Kind.GAS:
                switched[gfu_rows(self.case, self.agreement)] = self.switched[event.number - 1]
        return switched


def is_version_2(power: Path, case: PowerCase, agreement: Agreement) -> bool:
    """Whatever only version 2 writes gives it away, so taking the key out does not lift its rules."""
    summary = read_json(power / "summary.json")
    if isinstance(version := summary.get(VERSION_KEY), int) and version > VERSION:
        raise InputError(
            f"{power / 'summary.json'}: {VERSION_KEY} is {version}, but this gridpipe reads up to {VERSION}. "
            "Upgrade gridpipe."
        )
    return (
        bool({VERSION_KEY, "expected_outage_cost", "secure"} & summary.keys())
        or any(begins_with(power / name, rf".*,{column}\b") for name, column in _NEW_COLUMNS.items())
        or bool("security_cost" in summary and np.isnan(case.units.redispatch_cost_per_mwh).any())
        or agreement.outage_weight is not None
    )


def check_version(power: Path, case: PowerCase, agreement: Agreement, checks: Checks) -> None:
    if is_version_2(power, case, agreement):
        summary = read_json(power / "summary.json")
        rule = f"is not {VERSION}, but the run's files are of that version"
        checks.require(summary.get(VERSION_KEY) == VERSION, f"summary {VERSION_KEY}", rule)
        if not agreement.k:
            checks.figure(summary, "expected_outage_cost", 0.0, unit="$")
