"""The firm gas that failures lose: failures.csv against the plan, and the summary against failures.csv."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any, Self

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gas.failures import SHEDDING_KG, GasFailure
from gridpipe.results.checker.core import Checks
from gridpipe.results.checker.gas_states import States
from gridpipe.results.files import DamagedFile, read_table


@dataclass(frozen=True)
class Losses:
    """The rows of failures.csv."""

    failures: Sequence[GasFailure]
    outages: Sequence[str]  # empty if not sent
    unserved_kg: Floats  # NaN if no flows were found
    lost_kg: Floats

    @classmethod
    def read(cls, path: Path, failures: Sequence[GasFailure]) -> Self:
        table = read_table(path)
        try:
            kg = [np.array([float(x or "nan") for x in table[key]]) for key in ("unserved_kg", "lost_kg")]
            return cls(failures, table["outage"], *kg)
        except (KeyError, ValueError):
            raise DamagedFile(path, "a number of unserved_kg or lost_kg is missing") from None

    def worst_rows(self) -> list[int]:
        """One for each element, from the largest loss down."""
        elements = groupby(range(len(self.failures)), lambda row: self.failures[row].element)
        worst = [max(rows, key=lambda row: self.lost_kg[row]) for _, rows in elements]
        return sorted(worst, key=lambda row: -self.lost_kg[row])


def check_firm_gas(
    losses: Losses,
    plan: States,
    shed_kg_s: Floats,
    agreement: Agreement,
    summary: Mapping[str, Any],
    checks: Checks,
) -> None:
    case, every, unsolved = plan.case, losses.failures, np.isnan(losses.unserved_kg)
    titles = [each.title(case) for each in every]
    load_kg, planned_kg = (
        np.array([3600 * kg_s[:, each.hour :].sum() for each in every])
        for kg_s in (case.nodes.load_kg_s.clip(0), shed_kg_s)
    )
    beyond_kg = (np.where(unsolved, load_kg, losses.unserved_kg) - planned_kg).clip(0)
    names = [f"{title} from hour {each.hour + 1}" for title, each in zip(titles, every, strict=True)]
    checks.of("failure of", names).equal(
        "lost_kg is not what it sheds beyond the plan", losses.lost_kg, beyond_kg, 3600 * plan.kg_s, "kg"
    )

    worst = losses.worst_rows()
    weights = agreement.weights(np.array([every[row].probability(case) for row in worst]))
    expected = case.unserved_cost_per_kg * float(weights @ losses.lost_kg[worst])
    checks.figure(summary, "expected_outage_cost", expected, unit="$")
    checks.figure(summary, "outage_firm_gas_kg", losses.lost_kg.max(initial=0.0), unit="kg")
    shedding = [titles[row] for row in worst if losses.lost_kg[row] > SHEDDING_KG]
    for key, value in {
        "secure": not (shedding or unsolved.any()),
        "outages_shedding": len(shedding),
        "shedding_outages": shedding,
        "outages_examined": len(worst),
        "gas_outage_causes": {x: title for x, title in zip(losses.outages, titles, strict=True) if x},
    }.items():
        checks.require(summary.get(key) == value, f"summary {key}", "differs from failures.csv")
