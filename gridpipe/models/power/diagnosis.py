"""Why a plan sheds load, or has no power flow."""

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.plan import PowerPlan


def explain(grid: Grid, agreement: Agreement, plan: PowerPlan) -> list[str]:
    shed_mw, names = plan.network.unserved_mw, grid.case.buses.names
    return [
        f"Bus {names[bus]} sheds {shed_mw[bus, hour]:.2f} MW in hour {hour + 1}."
        for bus, hour in np.argwhere(shed_mw > 0.01)
    ]
