"""The power operator's evidence: every outage by hour, and the set-points that prove what each costs."""

import io
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridpipe.algorithms.outages.appraisal import NO_LIMIT, OutageDay
from gridpipe.algorithms.tuning import ADVERSARY
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.findings import counted, hour_spans, listed
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.outages import Contingency
from gridpipe.results.files import FORMAT_VERSION, write_bytes, write_table
from gridpipe.results.hourly import SHED_MW, hourly_columns
from gridpipe.results.summary import add_to_summary

NANO = 1e9
SHED_MWH = 0.005

Days = dict[Contingency, OutageDay]
Nomination = tuple[int, str, float]
"""The iteration, the outage, and its score on the adversary's own plan."""


def write_ranking(
    folder: Path, case: PowerCase, agreement: Agreement, days: Days, weights: Mapping[Contingency, float]
) -> dict[str, Any]:
    """Returns figures for the summary."""
    kept = _kept(days)
    write_table(
        folder / "outages.csv", ranking_columns(days) | {"weight": [weights.get(x, 0.0) for x in days]}
    )
    write_table(folder / "outages_by_hour.csv", _by_hour(case, kept))
    if agreement.power_flow == "ac":
        write_bytes(folder / "set_points.npz", _set_points(case, agreement, kept))
    costliest = max(days, key=lambda outage: days[outage].cost.sum(), default=None)
    summary: dict[str, Any] = {"outages_solved": len(days)}
    if costliest is not None:
        summary |= {
            "costliest_outages": costliest.names,
            "costliest_outage_cost": days[costliest].cost.sum(),
            "costliest_outage_shed_mwh": days[costliest].lost_mw.sum(),
            "costliest_outage_score": days[costliest].score.sum(),
        }
    return summary | _shedding(days) | {"notes": list(_notes(days))}


def write_nominations(folder: Path, nominations: Sequence[Nomination]) -> None:
    """The adversary's results."""
    names = "iteration", "outage", "own_score"
    write_table(
        folder / "nominations.csv", {name: [x[n] for x in nominations] for n, name in enumerate(names)}
    )
    add_to_summary(folder, outages_nominated=len({title for _, title, _ in nominations}))


def ranking_columns(days: Days) -> dict[str, Any]:
    totals = {"score": "score", "cost": "cost", "shed_mwh": "lost_mw", "unavoidable_mwh": "unavoidable_mw"}
    return {
        "rank": range(1, len(days) + 1),
        "outage": [outage.title for outage in days],
        **{name: [getattr(day, part).sum() for day in days.values()] for name, part in totals.items()},
    }


def _shedding(days: Days) -> dict[str, Any]:
    most_first = sorted(days, key=lambda outage: -days[outage].lost_mw.sum().round(2))
    titles = [outage.title for outage in most_first if days[outage].lost_mw.sum() > SHED_MWH]
    return {
        "secure": not titles,
        "outages_shedding": len(titles),
        "shedding_outages": titles,
        "outages_examined": len(days),
    }


def _kept(days: Days) -> Days:
    """Every single event. Of larger sets the leaders by score and by cost, and an even sample."""
    larger, count = [outage for outage in days if outage.size > 1], ADVERSARY.kept_leaders
    dearest = sorted(larger, key=lambda outage: -days[outage].cost.sum())[: count // 5]
    chosen = {*larger[:count], *dearest, *larger[count :: max(len(larger) // count, 1)]}
    return {outage: day for outage, day in days.items() if outage.size == 1 or outage in chosen}


def _by_hour(case: PowerCase, days: Days) -> dict[str, Any]:
    def stacked(part: str) -> np.ndarray:
        return np.array([getattr(day, part) for day in days.values()]).reshape(len(days), case.hours)

    limits = np.array([list(_limits(case, day)) for day in days.values()], dtype=object).reshape(
        -1, case.hours
    )
    return hourly_columns(
        "outage",
        [outage.title for outage in days],
        case.hours,
        cost=stacked("cost").round(4),
        score=stacked("score").round(4),
        shed_mw=stacked("lost_mw").round(5),
        unavoidable_mw=stacked("unavoidable_mw").round(5),
        has_state=stacked("found"),
        limit=limits,
        optimised=stacked("optimised"),
    )


def _limits(case: PowerCase, day: OutageDay) -> Iterator[str]:
    """In each hour, what the redispatch runs into. Empty where it only makes up for losses."""
    lines, buses = case.lines.names, case.buses.names
    for found, islanded, limit, lost_mw in zip(day.found, day.islanded, day.limit, day.lost_mw, strict=True):
        if not found:
            yield "no AC state"
        elif islanded and (limit == NO_LIMIT or lost_mw > SHED_MW):
            yield "islanding"
        elif limit == NO_LIMIT:
            yield "the units' room to move" if lost_mw > SHED_MW else ""
        elif limit < len(lines):
            yield f"rating of line {lines[limit]}"
        else:
            side, bus = divmod(limit - len(lines), len(buses))
            yield f"{('lowest', 'highest')[side]} voltage at bus {buses[bus]}"


def _set_points(case: PowerCase, agreement: Agreement, days: Days) -> bytes:
    names = [[*outage.names, *[""] * (agreement.k - outage.size)] for outage in days]
    v_pu = np.array([day.v_pu for day in days.values()]).reshape(
        len(days), len(np.unique(case.units.bus)), case.hours
    )
    arrays: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "names": np.array(names, dtype=str).reshape(len(days), agreement.k),
        "v_nano_pu": np.rint(NANO * v_pu).astype(np.uint32),
    }
    for part in ("moved_mw", "shed_mw"):
        arrays[f"{part}_at"], arrays[part] = _entries([getattr(day, part) for day in days.values()])
    arrays["stopped_at"], _ = _entries([day.stopped for day in days.values()])
    np.savez_compressed(packed := io.BytesIO(), **arrays)
    return packed.getvalue()


def _entries(arrays: Sequence[sp.csr_array]) -> tuple[np.ndarray, np.ndarray]:
    """The outage, the element and the hour of each entry that is not 0, and its value."""
    parts = [array.tocoo() for array in arrays]
    places = [np.stack([np.full(part.nnz, number), part.row, part.col]) for number, part in enumerate(parts)]
    return np.hstack([np.zeros((3, 0)), *places]).astype(np.int32), np.hstack(
        [[], *(part.data for part in parts)]
    ).astype(np.float32)


def _notes(days: Days) -> Iterator[str]:
    failing = [
        f"{outage.title} in {hour_spans(~day.found)}" for outage, day in days.items() if not day.found.all()
    ]
    if failing:
        yield (
            f"No exact AC state was found after {counted(len(failing), 'outage')}: "
            f"without {listed(failing)}. "
            "That grid's load counts as lost in those hours (see has_state in outages_by_hour.csv)."
        )
