"""The result files on outages: the power operator's assessment, and the adversary's ranking."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.findings import hour_spans
from gridpipe.cases.power.case import Outage, PowerCase
from gridpipe.models.outages.adversary import Verdict
from gridpipe.models.outages.assessment import Aftermath, Assessment
from gridpipe.models.outages.topology import in_service
from gridpipe.models.power.grid import Grid
from gridpipe.results.files import write_table
from gridpipe.results.hourly import hourly_columns
from gridpipe.results.summary import add_to_summary

NOTABLE_MWH = 0.01


def write_ranking(folder: Path, case: PowerCase, verdict: Verdict) -> None:
    write_table(
        folder / "outages.csv",
        {
            "rank": range(1, len(verdict.ranking) + 1),
            "outage": [_name(case, outage) for outage, _ in verdict.ranking],
            "score": [score for _, score in verdict.ranking],
        },
    )


def write_outage_results(folder: Path, case: PowerCase, agreement: Agreement, assessment: Assessment) -> None:
    add_to_summary(
        folder,
        security_cost=assessment.security_cost,
        worst_outages=[case.lines.names[line] for line in assessment.worst],
    )
    if not agreement.k:
        return
    secured, exposures = _secured(case, assessment), _exposures(case, assessment)
    write_table(folder / "secured_outages.csv", secured)
    write_table(folder / "unavoidable_load.csv", exposures)
    if assessment.secured:
        _write_aftermath(folder, case, assessment.secured[0])
    add_to_summary(
        folder,
        outage_shed_mwh=next(iter(secured["shed_mwh"]), 0.0),
        unavoidable_mwh=max(exposures["unavoidable_mwh"], default=0.0),
        ac_extra_shed_mwh=max((mwh for mwh in secured["ac_extra_shed_mwh"] if mwh is not None), default=None),
        notes=list(_notes(case, assessment)),
    )


def _name(case: PowerCase, outage: Outage) -> str:
    return " + ".join(case.lines.names[line] for line in outage)


def _secured(case: PowerCase, assessment: Assessment) -> dict[str, Any]:
    secured, extras = assessment.secured, [each.extra_shed_mw for each in assessment.secured]
    return {
        "rank": range(1, len(secured) + 1),
        "outage": [_name(case, each.outage) for each in secured],
        "score": [each.score for each in secured],
        "shed_mwh": [_shed_mw(case, each).sum() for each in secured],
        "unavoidable_mwh": [each.unavoidable.load_mw.sum() for each in secured],
        "ac_extra_shed_mwh": [None if mw is None else np.nansum(mw) for mw in extras],
        "ac_unsolved_hours": [None if mw is None else np.isnan(mw).sum() for mw in extras],
    }


def _exposures(case: PowerCase, assessment: Assessment) -> dict[str, Any]:
    exposures, names = assessment.exposures, np.array(case.buses.names)
    return {
        "outage": [_name(case, each.outage) for each in exposures],
        "unavoidable_mwh": [each.load_mw.sum() for each in exposures],
        "peak_mw": [each.load_mw.sum(axis=0).max() for each in exposures],
        "at": [f"bus {', '.join(names[each.load_mw.any(axis=1)])}" for each in exposures],
    }


def _shed_mw(case: PowerCase, aftermath: Aftermath) -> Floats:
    return np.where(aftermath.supplied[:, None], aftermath.shed_mw, case.buses.load_mw.clip(0))


def _write_aftermath(folder: Path, case: PowerCase, worst: Aftermath) -> None:
    grid, hours, shed_mw = Grid(case), case.hours, _shed_mw(case, worst)
    output, imbalance, pairs = worst.output_mva, worst.imbalance_mva, grid.pairs
    carrying = (in_service(case, worst.outage) & worst.supplied[case.lines.from_bus])[:, None]
    s_from, s_to = (case.base_mva * (end @ worst.state) * carrying for end in (grid.s_from, grid.s_to))
    tables = {
        "units": hourly_columns("unit", case.units.names, hours, p_mw=output.real, q_mvar=output.imag),
        "buses": hourly_columns(
            "bus",
            case.buses.names,
            hours,
            v_pu=np.sqrt((grid.w @ worst.state).clip(0)),
            shed_mw=shed_mw,
            imbalance_mw=imbalance.real,
            imbalance_mvar=imbalance.imag,
        ),
        "lines": hourly_columns(
            "line",
            case.lines.names,
            hours,
            flow_mva=np.maximum(abs(s_from), abs(s_to)),
            product_real_pu=(grid.product_real @ worst.state)[pairs.of_line] * carrying,
            product_imag_pu=(grid.product_imag @ worst.state)[pairs.of_line]
            * pairs.line_sign[:, None]
            * carrying,
        ),
        "hours": {
            "hour": range(1, hours + 1),
            "cost": worst.cost,
            "unavoidable_cost": worst.unavoidable.cost,
            "shed_mw": shed_mw.sum(axis=0),
            "unavoidable_mw": worst.unavoidable.load_mw.sum(axis=0),
            "ac_extra_shed_mw": [None] * hours if worst.extra_shed_mw is None else worst.extra_shed_mw,
        },
    }
    for element, columns in tables.items():
        write_table(folder / f"outage_{element}.csv", columns)


def _notes(case: PowerCase, assessment: Assessment) -> Iterator[str]:
    if not (may_fail := case.lines.may_fail).all():
        yield f"In this case only {may_fail.sum()} of the {len(may_fail)} lines may fail."
    if assessment.exposures:
        largest = assessment.exposures[0]
        yield (
            f"No schedule can save the {largest.load_mw.sum():,.1f} MWh that losing "
            f"{_name(case, largest.outage)} would shed, so the security cost leaves out such load "
            "(see unavoidable_load.csv)."
        )
    for each in assessment.secured:
        if (extra_mw := each.extra_shed_mw) is None:
            continue
        name, unsolved = _name(case, each.outage), np.isnan(extra_mw)
        if np.nansum(extra_mw) > NOTABLE_MWH:
            yield (
                f"With exact AC, losing {name} sheds {np.nansum(extra_mw):,.2f} MWh more than the "
                f"security cost counts, most in hour {np.nanargmax(extra_mw) + 1}."
            )
        if unsolved.any():
            yield f"No exact AC solution was found without {name} in {hour_spans(unsolved)}."
