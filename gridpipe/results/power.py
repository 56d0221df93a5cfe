"""The power operator's result files."""

from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.agreement_file import write_agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gfus import Schedule
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.rules import holds_reserve, is_kind
from gridpipe.cases.power.write import write_power
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.network import ratings_mva
from gridpipe.models.power.plan import PowerPlan
from gridpipe.results.equipment import equipment_tables
from gridpipe.results.files import write_table
from gridpipe.results.final_state import write_final_state
from gridpipe.results.gfus import write_schedule
from gridpipe.results.hourly import hourly_columns
from gridpipe.results.summary import add_to_summary


def write_power_results(
    folder: Path, case: PowerCase, agreement: Agreement, plan: PowerPlan, gfu_value: Floats | None = None
) -> None:
    """Also writes the inputs, the agreement and the plan's GFU schedule."""
    grid, dispatch = Grid(case), _dispatch(case, plan)
    write_table(folder / "dispatch.csv", dispatch)
    write_table(folder / "buses.csv", _buses(grid, plan))
    write_table(folder / "lines.csv", _lines(grid, plan))
    write_table(folder / "hours.csv", _hours(case, plan))
    for name, table in equipment_tables(case, plan.dispatch).items():
        write_table(folder / f"{name}.csv", table)
    write_final_state(folder, case, plan.dispatch)
    write_power(case, folder / "inputs")
    write_agreement(agreement, folder / "agreement.toml")
    write_schedule(folder, agreement, _schedule(case, agreement, plan), gfu_value)
    add_to_summary(
        folder,
        power_cost=plan.cost,
        unserved_power_mwh=plan.network.unserved_mw.sum(),
        load_mwh=case.buses.load_mw.sum(),
        curtailed_mwh=dispatch["curtailed_mw"].sum(),
        reserve_shortfall_mwh=plan.reserve_shortfall_mw.sum(),
        mean_power_price_per_mwh=plan.network.price_per_mwh.mean(),
    )


def _dispatch(case: PowerCase, plan: PowerPlan) -> dict[str, Any]:
    units, dispatch = case.units, plan.dispatch
    return hourly_columns(
        "unit",
        units.names,
        case.hours,
        on=dispatch.on,
        p_mw=dispatch.p_mw,
        q_mvar=plan.q_mvar,
        up_mw=dispatch.up_mw,
        down_mw=dispatch.down_mw,
        curtailed_mw=is_kind(units, "wind", "solar")[:, None] * (units.available_mw - dispatch.p_mw),
    )


def _buses(grid: Grid, plan: PowerPlan) -> dict[str, Any]:
    buses, network = grid.case.buses, plan.network
    return hourly_columns(
        "bus",
        buses.names,
        grid.case.hours,
        v_pu=np.sqrt(grid.w @ network.state),
        angle_deg=None if plan.angle_rad is None else np.degrees(plan.angle_rad),
        load_mw=buses.load_mw,
        unserved_mw=network.unserved_mw,
        imbalance_mw=network.imbalance_mva.real,
        imbalance_mvar=network.imbalance_mva.imag,
        price_per_mwh=network.price_per_mwh,
    )


def _lines(grid: Grid, plan: PowerPlan) -> dict[str, Any]:
    case, pairs, state = grid.case, grid.pairs, plan.network.state
    s_from, s_to = (case.base_mva * (end @ state) for end in (grid.s_from, grid.s_to))
    columns = {
        "p_from_mw": s_from.real,
        "q_from_mvar": s_from.imag,
        "p_to_mw": s_to.real,
        "q_to_mvar": s_to.imag,
        "loading": np.maximum(abs(s_from), abs(s_to)) / ratings_mva(case.lines),
    }
    if plan.angle_rad is None:
        columns["product_real_pu"] = (grid.product_real @ state)[pairs.of_line]
        columns["product_imag_pu"] = (grid.product_imag @ state)[pairs.of_line] * pairs.line_sign[:, None]
    return hourly_columns("line", case.lines.names, case.hours, **columns)


def _hours(case: PowerCase, plan: PowerPlan) -> dict[str, Any]:
    load_mw, unserved_mw = case.buses.load_mw.sum(axis=0), plan.network.unserved_mw.sum(axis=0)
    generation_mw = plan.dispatch.p_mw.sum(axis=0)
    return {
        "hour": range(1, case.hours + 1),
        "load_mw": load_mw,
        "generation_mw": generation_mw,
        "unserved_mw": unserved_mw,
        "losses_mw": generation_mw + unserved_mw - load_mw,
        "reserve_required_mw": case.spinning_reserve_mw,
        "reserve_held_mw": holds_reserve(case.units) @ plan.dispatch.up_mw,
        "reserve_shortfall_mw": plan.reserve_shortfall_mw,
    }


def _schedule(case: PowerCase, agreement: Agreement, plan: PowerPlan) -> Schedule:
    rows, dispatch = [case.units.names.index(name) for name in agreement.gfu_names], plan.dispatch
    ceiling_mw = (dispatch.p_mw + dispatch.up_mw)[rows] if agreement.backs_reserves else None
    return Schedule(dispatch.p_mw[rows], dispatch.running[rows], ceiling_mw)
