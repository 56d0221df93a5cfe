"""Values that are allowed, but are far more often a slip of the unit than meant."""

import math

import numpy as np

from gridpipe.cases.findings import Findings
from gridpipe.cases.tables.rows import Row
from gridpipe.cases.tables.schema import Table

_USUAL = {  # sizes in the units used inside, and the slip that leads outside them
    "v_min_pu": (0.5, 1.2, "Is it in kV or percent?"),
    "v_max_pu": (0.8, 2.0, "Is it in kV or percent?"),
    "r_pu": (0.0, 5.0, "Is it in ohms or percent?"),
    "x_pu": (0.0, 5.0, "Is it in ohms or percent?"),
    "b_pu": (0.0, 20.0, "Is it in microsiemens or Mvar?"),
    "tap": (0.5, 2.0, "Is it a tap position, or the ratio of the voltages?"),
    "shift_rad": (0.0, math.pi, "Is it in degrees?"),
    "angle_min_rad": (0.0, 2 * math.pi, "Is it in degrees?"),
    "angle_max_rad": (0.0, 2 * math.pi, "Is it in degrees?"),
    "rating_share": (0.0, 3.0, "Is it in MVA or percent?"),
    "min_up_h": (0.0, 168.0, "Is it in minutes?"),
    "min_down_h": (0.0, 168.0, "Is it in minutes?"),
    "diameter_m": (0.02, 3.0, "Is it in another unit?"),
    "length_m": (50.0, 3e6, "Is it in another unit?"),
    "p_min_pa": (1e4, 3e7, "Is it in another unit?"),
    "p_max_pa": (1e5, 3e7, "Is it in another unit?"),
    "friction": (1e-3, 0.1, "Is it Darcy's factor?"),
    "cost_per_kg": (0.0, 10.0, "Is it for another amount of gas?"),
}


def doubt_values(rows: list[Row], table: Table, where: str, findings: Findings) -> None:
    """Only what the user typed is doubted, since another tool's file has its units fixed."""
    for row in rows:
        for name in (name for name in row.typed if name in _USUAL and name not in row.refused):
            low, high, question = _USUAL[name]
            size = float(np.max(np.abs(row[name])))
            if 0 < size < math.inf and not low <= size <= high:
                what = f"with an implausibly {'small' if size < low else 'large'} {row.column(name)}"
                findings.tally(
                    where, table.noun, what, f"{row.get('name') or row.place}: {row.says(name)}", question
                )
