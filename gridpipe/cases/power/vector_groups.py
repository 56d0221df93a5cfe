"""The phase shifts of 30°, 150° and the like that transformers have by the way they are wound."""

import math
from collections import defaultdict

from gridpipe.cases.findings import Findings
from gridpipe.cases.tables.rows import Row

_CLOCK_HOUR_RAD = math.pi / 6


def drop_vector_groups(lines: list[Row], where: str, findings: Findings) -> None:
    """Where they cancel around every loop they move no flow, and only make a flat start a bad one."""
    turned = [
        (line, round(line.get("shift_rad", 0) / _CLOCK_HOUR_RAD)) for line in lines if line["in_service"]
    ]
    if not any(hours for _, hours in turned) or not _cancel_in_loops(turned):
        return
    for line, hours in turned:
        if hours:
            for angle in {"shift_rad", "angle_min_rad", "angle_max_rad"} & line.keys():
                line[angle] -= hours * _CLOCK_HOUR_RAD
            what = "taken without the phase shift of its vector group, which moves no flow"
            findings.tally(where, "transformer", what, line["name"])


def _cancel_in_loops(turned: list[tuple[Row, int]]) -> bool:
    neighbours = defaultdict(list)
    for line, hours in turned:
        neighbours[line["from_bus"]].append((line["to_bus"], hours))
        neighbours[line["to_bus"]].append((line["from_bus"], -hours))
    clock: dict[str, int] = {}
    for root in neighbours:
        pending = [] if root in clock else [(root, 0)]
        while pending:
            bus, hour = pending.pop()
            if bus not in clock:
                clock[bus] = hour
                pending += [(other, (hour + hours) % 12) for other, hours in neighbours[bus]]
            elif clock[bus] != hour:
                return False
    return True
