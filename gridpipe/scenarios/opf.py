"""`gridpipe opf`: the figures of one hour of a grid."""

from pathlib import Path
from time import monotonic
from typing import Any

from gridpipe.algorithms.power.opf import optimal_flow
from gridpipe.cases.power.matpower import read_matpower


def opf(path: str | Path) -> dict[str, Any]:
    """Costs are in $/h. One is None if no flow was found that serves all load, and `notes` say why."""
    case, began = read_matpower(path), monotonic()
    relaxed = optimal_flow(case, exact=False)
    exact = relaxed if relaxed.cost is None else optimal_flow(case, exact=True)
    soc_cost, ac_cost = relaxed.cost, exact.cost
    return {
        "status": "infeasible" if soc_cost is None else "no_power_flow" if ac_cost is None else "converged",
        "soc_cost": soc_cost,
        "ac_cost": ac_cost,
        "gap": None if soc_cost is None or not ac_cost else (ac_cost - soc_cost) / abs(ac_cost),
        "mismatch_pu": exact.mismatch_pu,
        "seconds": round(monotonic() - began, 2),
        "notes": exact.notes,
        "notices": case.notices,
    }
