"""Costs that take several rows: convex pieces from the points on a curve, and start-ups by time off."""

from itertools import compress, pairwise

import numpy as np

from gridpipe.cases.arrays import Bools
from gridpipe.cases.findings import hour_spans
from gridpipe.cases.power.case import ColdStarts, Pieces
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.rows import Row

Point = tuple[float, float]
_ROUNDING = 0.01  # of the curve's largest cost; a point further above the convex hull is no rounding error


def cost_pieces(draft: Draft) -> Pieces:
    pieces: list[tuple[int, float, float]] = []
    applies: list[Bools] = []
    for unit, rows in _by_unit(draft.rows["costs"]).items():
        name = draft.rows["units"][unit]["name"]
        hours = draft.by_hour([row["applies"] for row in rows]) > 0
        if not (priced := hours.sum(axis=0) > 0).all():
            draft.findings.problem(
                rows[0].place, f"no cost of {name} applies in {hour_spans(~priced)}. Add one for those."
            )
        is_point = np.array([row["slope_per_mwh"] is None for row in rows])
        for row, when in compress(zip(rows, hours, strict=True), ~is_point):
            pieces.append(
                (unit, row["cost_per_h"] - row["slope_per_mwh"] * row["p_mw"], row["slope_per_mwh"])
            )
            applies.append(when)
        points_by_hour = (hours & is_point[:, None]).T
        for points in {curve.tobytes(): curve for curve in points_by_hour if curve.any()}.values():
            lines = _lines_through(_convex_curve(list(compress(rows, points)), name, draft))
            pieces += [(unit, *line) for line in lines]
            applies += [(points_by_hour == points).all(axis=1)] * len(lines)
    unit_of, intercept, slope = np.array(pieces, dtype=float).reshape(-1, 3).T.copy()
    return Pieces(unit_of.astype(np.int64), intercept, slope, draft.by_hour(applies) > 0)


def cold_starts(draft: Draft) -> ColdStarts:
    starts = []
    for unit, rows in _by_unit(draft.rows["startups"]).items():
        name, before = (draft.rows["units"][unit][key] for key in ("name", "startup_cost"))
        for row in sorted(rows, key=lambda row: (row["after_off_h"], row["cost"])):
            if row["cost"] < before:
                draft.findings.problem(
                    row.place,
                    f"{row.says('cost')}, but a start of {name} after less time off costs {before:g}. "
                    "Give costs that never fall with the time off.",
                )
            before = row["cost"]
            starts.append((unit, row["after_off_h"], row["cost"]))
    unit_of, after_off_h, cost = np.array(starts, dtype=float).reshape(-1, 3).T.copy()
    return ColdStarts(unit_of.astype(np.int64), after_off_h.astype(np.int64), cost)


def _by_unit(rows: list[Row]) -> dict[int, list[Row]]:
    """Those of units that have no refused row."""
    groups: dict[int, list[Row]] = {}
    for row in rows:
        if row["unit"] is not None:
            groups.setdefault(row["unit"], []).append(row)
    return {unit: groups[unit] for unit in sorted(groups) if not any(row.refused for row in groups[unit])}


def _convex_curve(rows: list[Row], name: str, draft: Draft) -> list[Point]:
    points = sorted({(row["p_mw"], row["cost_per_h"]) for row in rows})
    hull = _lower_hull(points)
    excess, at_mw = _largest_excess(points, hull)
    if excess > _ROUNDING:
        draft.findings.problem(
            rows[0].place,
            f"the cost curve of {name} is not convex: at {at_mw:g} MW it lies {excess:.1%} of its top "
            "cost above its convex hull. Make each piece at least as steep as the one before.",
        )
    elif excess > 1e-9:
        what = "with a slightly non-convex cost curve, which its convex hull replaces"
        draft.findings.tally(str(draft.path), "unit", what, name)
    return hull


def _lower_hull(points: list[Point]) -> list[Point]:
    hull: list[Point] = []
    for point in points:
        if hull and point[0] - hull[-1][0] < 1e-9:
            continue
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    return hull


def _largest_excess(points: list[Point], hull: list[Point]) -> tuple[float, float]:
    mw, cost = np.array(points).T
    hull_mw, hull_cost = np.array(hull).T
    excess = (cost - np.interp(mw, hull_mw, hull_cost)) / max(np.abs(cost).max(), 1e-9)
    return float(excess.max()), float(mw[excess.argmax()])


def _lines_through(hull: list[Point]) -> list[tuple[float, float]]:
    """Intercept and slope of each piece. A single point is a flat cost."""
    return [(a[1] - _slope(a, b) * a[0], _slope(a, b)) for a, b in pairwise(hull)] or [(hull[0][1], 0.0)]


def _slope(a: Point, b: Point) -> float:
    return (b[1] - a[1]) / (b[0] - a[0])
