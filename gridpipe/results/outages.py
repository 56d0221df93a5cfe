"""The power operator's result files on outages."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.algorithms.outages.assessment import Aftermath, Assessment
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.findings import hour_spans
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.outages import Contingency
from gridpipe.models.outages.topology import in_service
from gridpipe.models.power.grid import Grid
from gridpipe.results.files import write_table
from gridpipe.results.hourly import hourly_columns
from gridpipe.results.ranking import ranking_columns, write_ranking
from gridpipe.results.summary import add_to_summary

OUTAGE_TABLES_VERSION = 2


def write_outage_results(
    folder: Path, grid: Grid, agreement: Agreement, assessment: Assessment, nominated: Collection[Contingency]
) -> None:
    case = grid.case
    worst = assessment.worst
    exact = agreement.power_flow == "ac"
    add_to_summary(
        folder,
        security_cost=assessment.security_cost,
        expected_outage_cost=assessment.expected_cost,
        outage_tables_version=OUTAGE_TABLES_VERSION,
        security_flow=agreement.power_flow,
        worst_outages=worst.outage.names if worst else [],
    )
    if not agreement.k:
        return
    secured, exposures = _secured(assessment, nominated, exact), _exposures(case, assessment)
    days = {each.outage: each.day for each in assessment.ranking if each.day}
    write_table(folder / "secured_outages.csv", secured)
    write_table(folder / "unavoidable_load.csv", exposures)
    if worst:
        _write_aftermath(folder, grid, worst, exact)
    add_to_summary(
        folder,
        outage_kinds=[*agreement.outages, *["contingencies"] * bool(case.contingencies)],
        outage_shed_mwh=next(iter(secured["shed_mwh"]), 0.0),
        unavoidable_mwh=max(exposures["unavoidable_mwh"], default=0.0),
        ac_extra_shed_mwh=0.0 if exact and worst else None,
        notes=list(_notes(case, agreement, assessment)),
    )
    add_to_summary(folder, **write_ranking(folder, case, agreement, days, assessment.weights))


def _secured(assessment: Assessment, nominated: Collection[Contingency], exact: bool) -> dict[str, Any]:
    days = {each.outage: each.day for each in assessment.secured if each.day}
    columns = {name: column for name, column in ranking_columns(days).items() if name != "cost"}
    return columns | {
        "ac_extra_shed_mwh": [0.0 if exact else None] * len(days),
        "ac_unsolved_hours": [(~day.found).sum() if exact else None for day in days.values()],
        "nominated": [outage in nominated for outage in days],
    }


def _exposures(case: PowerCase, assessment: Assessment) -> dict[str, Any]:
    exposures, names = assessment.exposures, np.array(case.buses.names)
    return {
        "outage": [each.outage.title for each in exposures],
        "unavoidable_mwh": [each.load_mw.sum() for each in exposures],
        "peak_mw": [each.load_mw.sum(axis=0).max() for each in exposures],
        "at": [f"bus {', '.join(names[each.load_mw.any(axis=1)])}" for each in exposures],
    }


def _write_aftermath(folder: Path, grid: Grid, worst: Aftermath, exact: bool) -> None:
    case, pairs, responses = grid.case, grid.pairs, worst.hours.responses
    hours = case.hours
    lit = responses.lit
    output = responses.output_mva
    imbalance = responses.imbalance_mva
    state = np.nan_to_num(responses.flows.state)
    carrying = in_service(case, worst.outage)[:, None] & lit[case.lines.from_bus]
    product = (grid.product_real @ state)[pairs.of_line] + 1j * pairs.line_sign[:, None] * (
        grid.product_imag @ state
    )[pairs.of_line]
    tables = {
        "units": hourly_columns(
            "unit",
            case.units.names,
            hours,
            p_mw=output.real,
            q_mvar=output.imag,
            dropped_mw=responses.dropped_mw,
            on=responses.running,
        ),
        "buses": hourly_columns(
            "bus",
            case.buses.names,
            hours,
            v_pu=np.where(lit, np.sqrt((grid.w @ state).clip(0)), 0.0),
            angle_deg=np.where(lit, np.angle(responses.flows.voltage, deg=True), 0.0) if exact else None,
            shed_mw=worst.lost_mw - grid.unit_at_bus @ responses.dropped_mw,
            imbalance_mw=imbalance.real,
            imbalance_mvar=imbalance.imag,
        ),
        "lines": hourly_columns(
            "line",
            case.lines.names,
            hours,
            flow_mva=np.where(carrying, grid.flow_mva(state), 0.0),
            product_real_pu=np.where(carrying, product.real, 0.0),
            product_imag_pu=np.where(carrying, product.imag, 0.0),
        ),
        "hours": {
            "hour": range(1, hours + 1),
            "cost": responses.cost,
            "unavoidable_cost": worst.hours.unavoidable_cost,
            "shed_mw": worst.lost_mw.sum(axis=0),
            "unavoidable_mw": worst.hours.unavoidable_mw.sum(axis=0),
            "ac_extra_shed_mw": [0.0 if exact else None] * hours,
            "has_state": responses.found,
        },
    }
    for element, columns in tables.items():
        write_table(folder / f"outage_{element}.csv", columns)


def _notes(case: PowerCase, agreement: Agreement, assessment: Assessment) -> Iterator[str]:
    if "lines" in agreement.outages and not (may_fail := case.lines.may_fail).all():
        yield f"In this case only {may_fail.sum()} of the {len(may_fail)} lines may fail."
    if assessment.exposures:
        largest = assessment.exposures[0]
        why = (
            ""
            if largest.found.all()
            else f" Even with every unit on, no AC state was found in {hour_spans(~largest.found)}."
        )
        yield (
            f"No schedule can save the {largest.load_mw.sum():,.1f} MWh that losing {largest.outage.title} "
            f"would shed, so the security cost leaves out such load (see unavoidable_load.csv).{why}"
        )
