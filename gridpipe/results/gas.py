"""The gas operator's result files.

These have a row per element and `hour`. Flows are means over the hour; the rest holds at its end.

    nodes.csv     node, pressure_pa, load_kg_s, unserved_kg_s, price_per_kg
    pipes.csv     pipe, inflow_kg_s (at from_node), outflow_kg_s (at to_node), linepack_kg
    stations.csv  station, flow_kg_s, ratio, fuel_kg_s, mode, power_mw
    wells.csv     well, supply_kg_s
    storages.csv  storage, fill_kg_s, draw_kg_s, level_kg
    bids.csv      load, max_kg_s, served_kg_s (both beyond the firm load)

Those under steps/ have a row per element and `state`: each time step of the plan, then each step of each
reserve call. `hour` and `step` (within the hour) say when that is. `call_hour` is the hour in which the call
began. It is empty for the plan, and 0 for the sustained call, in which all GFUs stay at their ceilings
throughout. With linepack, points.csv also has the initial state, numbered 0.

    steps/points.csv    point ("node:NAME", or "joint:PIPE:N" after a pipe's Nth segment), pressure_pa
    steps/segments.csv  segment ("PIPE:N"), inflow_kg_s, outflow_kg_s
    steps/stations.csv  station, flow_kg_s
    steps/wells.csv     well, supply_kg_s
    steps/storages.csv  storage, draw_kg_s (filling is negative)
"""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.algorithms.gas.plan import GasPlan
from gridpipe.algorithms.gas.tuning import TUNING
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.agreement_file import write_agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gas.case import GasCase
from gridpipe.cases.gas.write import write_gas
from gridpipe.cases.tables.after import FINAL_STATE
from gridpipe.cases.tables.quantities import HOUR_S
from gridpipe.models.gas.timeline import PLAN, Timeline
from gridpipe.results.files import FORMAT_VERSION, write_json, write_table
from gridpipe.results.gfus import write_schedule
from gridpipe.results.hourly import hourly_columns
from gridpipe.results.summary import add_to_summary
from gridpipe.solvers.terms import placement

Table = dict[str, Any]

GAS_TABLES_VERSION = 3
"""Version 2 replayed the plan, but not its calls. Summaries without one are of version 1, which had no
sustained call, no modes, no bids and no replay."""


def write_gas_results(
    folder: Path, case: GasCase, agreement: Agreement, plan: GasPlan, masked_end: GasCase | None = None
) -> None:
    """Also writes the inputs, the agreement and the delivered schedule. `masked_end` is the case as the plan
    at the masked prices leaves it."""
    for name, table in _hourly_tables(case, plan).items():
        write_table(folder / f"{name}.csv", table)
    for name, table in _step_tables(case, plan).items():
        write_table(folder / "steps" / f"{name}.csv", table)
    state = _final_state(plan.case_after(case, case.hours), plan.time.dynamic)
    state |= {"masked": _final_state(masked_end, plan.time.dynamic)} if masked_end else {}
    write_json(folder / FINAL_STATE, {"format_version": FORMAT_VERSION, "party": "gas"} | state)
    write_gas(case, agreement, folder / "inputs")
    write_agreement(agreement, folder / "agreement.toml")
    write_json(folder / "tuning.json", {"format_version": FORMAT_VERSION} | asdict(TUNING))
    write_schedule(folder, agreement, plan.schedule, plan.price_per_mwh)
    add_to_summary(
        folder,
        gas_tables_version=GAS_TABLES_VERSION,
        gas_cost=plan.cost,
        unserved_gas_kg=HOUR_S * plan.unserved_kg_s.sum(),
        unserved_bids_kg=HOUR_S * (case.bids.max_kg_s - plan.served_kg_s).sum(),
        pressure_breach_pa=plan.breach_pa,
        pressure_return_h=plan.return_h,
        gas_undelivered_mwh=plan.undelivered_mwh,
        mean_gas_price_per_kg=plan.price_per_kg.mean(),
        notes=list(plan.notes),
    )


def _final_state(ended: GasCase, dynamic: bool) -> dict[str, Any]:
    """For `--after`. Without linepack, pressures carry nothing over."""

    def table(elements: Any, field: str) -> Table:
        return {name: {field: x} for name, x in zip(elements.names, getattr(elements, field), strict=True)}

    state = {"storages": table(ended.storages, "initial_kg")}
    pipes: Table = {name: {"inside": []} for name in ended.pipes.names}
    for pipe, share, pa in zip(*vars(ended.pipe_pressures).values(), strict=True):
        pipes[ended.pipes.names[pipe]]["inside"].append({"share": share, "initial_pressure_pa": pa})
    return state | ({"nodes": table(ended.nodes, "initial_pressure_pa"), "pipes": pipes} if dynamic else {})


def _hourly_tables(case: GasCase, plan: GasPlan) -> dict[str, Table]:
    time, segments, stations = plan.time, plan.segments, case.stations
    pressure_pa = _by_hour(time, plan.pressure_pa)[: len(case.nodes.names), :, -1]
    station_kg_s, first = _by_hour(time, plan.station_kg_s), segments.position == 0
    draw_kg_s = _by_hour(time, plan.draw_kg_s)[:, :, 0]
    modes = [[stations.mode_name(row, mode) for mode in hours] for row, hours in enumerate(plan.station_mode)]

    def table(element: str, names: Sequence[str], **arrays: Any) -> Table:
        return hourly_columns(element, names, case.hours, **arrays)

    return {
        "nodes": table(
            "node",
            case.nodes.names,
            pressure_pa=pressure_pa,
            load_kg_s=case.nodes.load_kg_s,
            unserved_kg_s=plan.unserved_kg_s,
            price_per_kg=plan.price_per_kg,
        ),
        "pipes": table(
            "pipe",
            case.pipes.names,
            inflow_kg_s=_by_hour(time, segments.inflow_kg_s)[first].mean(axis=2),
            outflow_kg_s=_by_hour(time, segments.outflow_kg_s)[np.roll(first, -1)].mean(axis=2),
            linepack_kg=placement(segments.pipe, first.sum())
            @ _by_hour(time, segments.linepack_kg)[:, :, -1],
        ),
        "stations": table(
            "station",
            stations.names,
            flow_kg_s=station_kg_s.mean(axis=2),
            ratio=pressure_pa[stations.to_node] / np.maximum(pressure_pa[stations.from_node], 1.0),
            fuel_kg_s=_by_hour(time, plan.station_fuel_kg_s).mean(axis=2),
            mode=np.array(modes, dtype=object).reshape(plan.station_mode.shape),
            power_mw=_by_hour(time, plan.station_w).mean(axis=2) / 1e6,
        ),
        "bids": table("load", case.bids.names, max_kg_s=case.bids.max_kg_s, served_kg_s=plan.served_kg_s),
        "wells": table("well", case.wells.names, supply_kg_s=_by_hour(time, plan.supply_kg_s).mean(axis=2)),
        "storages": table(
            "storage",
            case.storages.names,
            fill_kg_s=np.maximum(-draw_kg_s, 0.0),
            draw_kg_s=np.maximum(draw_kg_s, 0.0),
            level_kg=case.storages.initial_kg[:, None] - HOUR_S * np.cumsum(draw_kg_s, axis=1),
        ),
    }


def _step_tables(case: GasCase, plan: GasPlan) -> dict[str, Table]:
    time, segments = plan.time, plan.segments
    pieces = [(case.pipes.names[pipe], at) for pipe, at in zip(segments.pipe, segments.position, strict=True)]
    points = [f"node:{name}" for name in case.nodes.names] + [
        f"joint:{pipe}:{at}" for pipe, at in pieces if at
    ]
    pressure_pa = (
        np.hstack([plan.initial_pressure_pa, plan.pressure_pa]) if time.dynamic else plan.pressure_pa
    )
    flows = {"inflow_kg_s": segments.inflow_kg_s, "outflow_kg_s": segments.outflow_kg_s}
    return {
        "points": _states(time, "point", points, initial=time.dynamic, pressure_pa=pressure_pa),
        "segments": _states(
            time, "segment", [f"{pipe}:{at + 1}" for pipe, at in pieces], initial=False, **flows
        ),
        "stations": _states(time, "station", case.stations.names, initial=False, flow_kg_s=plan.station_kg_s),
        "wells": _states(time, "well", case.wells.names, initial=False, supply_kg_s=plan.supply_kg_s),
        "storages": _states(time, "storage", case.storages.names, initial=False, draw_kg_s=plan.draw_kg_s),
    }


def _states(time: Timeline, element: str, names: Sequence[str], *, initial: bool, **arrays: Floats) -> Table:
    return hourly_columns(
        element,
        names,
        time.size + initial,
        period="state",
        first=1 - initial,
        hour=[0] * initial + list(time.hour + 1),
        step=[0] * initial + list(time.step % time.steps_per_hour + 1),
        call_hour=[""] * initial + ["" if call == PLAN else str(max(call + 1, 0)) for call in time.call],
        **arrays,
    )


def _by_hour(time: Timeline, by_column: Floats) -> Floats:
    """The plan's part of an array, as element by hour by step."""
    return by_column[:, : time.plan_steps].reshape(len(by_column), time.hours, time.steps_per_hour)
