"""Piecewise costs: from points on a curve to the convex pieces that the models take."""

from itertools import pairwise

import numpy as np

from gridpipe.cases.findings import counted, listed
from gridpipe.cases.power.case import Pieces
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.rows import Row

Point = tuple[float, float]
_ROUNDING = 0.01  # of the curve's largest cost; a point further above the convex hull is no rounding error


def cost_pieces(draft: Draft) -> Pieces:
    curves: dict[int, list[Row]] = {}
    for row in draft.rows["costs"]:
        if row["unit"] is not None:
            curves.setdefault(row["unit"], []).append(row)
    pieces, mended = [], []
    for unit, rows in sorted(curves.items()):
        if any(row.refused for row in rows):
            continue
        whole = [row for row in rows if row["slope_per_mwh"] is not None]
        pieces += [
            (unit, r["cost_per_h"] - r["slope_per_mwh"] * r["p_mw"], r["slope_per_mwh"]) for r in whole
        ]
        points = sorted({(row["p_mw"], row["cost_per_h"]) for row in rows if row["slope_per_mwh"] is None})
        if not points:
            continue
        name = draft.rows["units"][unit]["name"]
        hull = _lower_hull(points)
        excess, at_mw = _largest_excess(points, hull)
        if excess > _ROUNDING:
            draft.findings.problem(
                rows[0].place,
                f"the cost curve of {name} is not convex: at {at_mw:g} MW it lies {excess:.1%} of its top "
                "cost above its convex hull. Make each piece at least as steep as the one before.",
            )
        elif excess > 1e-9:
            mended.append(name)
        pieces += [(unit, *piece) for piece in _lines_through(hull)]
    if mended:
        draft.findings.notice(
            str(draft.path),
            f"the convex hull replaces {counted(len(mended), 'slightly non-convex cost curve')} "
            f"({listed(mended)}).",
        )
    unit_of, intercept, slope = np.array(pieces, dtype=float).reshape(-1, 3).T.copy()
    return Pieces(unit_of.astype(np.int64), intercept, slope, np.ones((len(slope), draft.hours), dtype=bool))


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
