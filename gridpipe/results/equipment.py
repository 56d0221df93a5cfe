"""storage_units.csv and dc_links.csv, for a case that has such equipment."""

from typing import Any

import numpy as np

from gridpipe.cases.power.case import PowerCase
from gridpipe.models.power.plan import Dispatch
from gridpipe.models.power.storage import level_mwh
from gridpipe.results.hourly import hourly_columns


def equipment_tables(case: PowerCase, dispatch: Dispatch) -> dict[str, dict[str, Any]]:
    units, links, p_mw, tables = case.units, case.units.links, dispatch.p_mw, {}
    if len(rows := units.stores.unit):
        tables["storage_units"] = hourly_columns(
            "unit",
            [units.names[row] for row in rows],
            case.hours,
            charge_mw=(-p_mw[rows]).clip(0),
            discharge_mw=p_mw[rows].clip(0),
            level_mwh=level_mwh(units, p_mw),
        )
    if links.names:
        from_mw, to_mw = p_mw[links.from_unit], p_mw[links.to_unit]
        flow_mw = np.where(from_mw < 0, -from_mw, to_mw + links.loss_mw[:, None])
        tables["dc_links"] = hourly_columns(
            "line", links.names, case.hours, flow_mw=flow_mw, loss_mw=-from_mw - to_mw
        )
    return tables
