"""The user's own contingencies, from the rows of their table and back."""

from typing import Any

import numpy as np

from gridpipe.cases.power.case import Group, PowerCase, Units
from gridpipe.cases.power.rules import parts
from gridpipe.cases.tables.draft import Draft
from gridpipe.cases.tables.rows import Row, dangling
from gridpipe.cases.tables.schema import name_key


def merge_contingencies(draft: Draft) -> None:
    """Rows of one name become one."""
    merged: dict[object, Row] = {}
    for row in (row for row in draft.rows["contingencies"] if row.get("in_service") is not False):
        first = merged.setdefault(name_key(row.get("name") or "") or id(row), row)
        for column in ("lines", "units") if first is not row else ():
            first[column] = [*(first.get(column) or ()), *(row.get(column) or ())]
        own = row.get("outage_probability")
        if own is not None and (earlier := first.setdefault("outage_probability", own)) != own:
            draft.findings.problem(
                row.where,
                f"{row.says('outage_probability')}, but an earlier row of this contingency has {earlier:g}. "
                "Give it once.",
            )
    draft.rows["contingencies"] = list(merged.values())


def groups_of(draft: Draft, units: Units) -> tuple[Group, ...]:
    """Raises its problems. Messages know equipment and contingencies by name, so no two may share one."""
    rows, findings, groups = draft.rows, draft.findings, []
    lines = {line["name"]: ((number,), ()) for number, line in enumerate(rows["lines"])}
    links = {link["name"]: ((), parts(units, link["from_row"])) for link in rows["dc_links"]}
    hidden = {*units.links.from_unit, *units.links.to_unit, *units.dual_fuel.second}
    plants = {name: ((), parts(units, unit)) for unit, name in enumerate(units.names) if unit not in hidden}
    for table, taken in (("dc_links", lines), ("contingencies", lines | links | plants)):
        for row in (row for row in rows[table] if row["name"] in taken):
            findings.problem(row.where, "other equipment has this name too. Rename one of them.")
    for row in rows["contingencies"]:
        members = [
            *_members(row, "lines", "line or DC link", lines | links, draft),
            *_members(row, "units", "unit", plants, draft),
        ]
        if not row["lines"] and not row["units"]:
            findings.problem(row.where, "nothing fails in this contingency. Give it lines or units.")
        lost_lines, lost_units = ({each for member in members for each in member[side]} for side in (0, 1))
        lost = tuple(sorted(lost_lines)), tuple(sorted(lost_units))
        groups.append(Group(row["name"], *lost, row["outage_probability"]))
    findings.raise_problems()
    return tuple(groups)


def contingency_table(case: PowerCase) -> dict[str, Any]:
    """A row for each element."""
    units, rows = case.units, []
    links = dict(zip(units.links.from_unit.tolist(), units.links.names, strict=True))
    for group in case.contingencies:
        rows += [(group.name, case.lines.names[line], "") for line in group.lines]
        for unit in group.units:
            if unit in links:
                rows.append((group.name, links[unit], ""))
            elif unit not in units.links.to_unit and unit not in units.dual_fuel.second:
                rows.append((group.name, "", units.names[unit]))
    table = {column: [row[place] for row in rows] for place, column in enumerate(("names", "lines", "units"))}
    own = {group.name: group.probability for group in case.contingencies}
    return table | {"outage_probability": np.array([own[name] for name in table["names"]], dtype=float)}


def _members(row: Row, column: str, noun: str, known: dict[str, Any], draft: Draft) -> list[Any]:
    by_key = {name_key(name): member for name, member in known.items()}
    for name in (name for name in row[column] or () if name_key(name) not in by_key):
        draft.findings.problem(row.where, dangling(f"an entry of {column}", name, noun, known))
    return [by_key[name_key(name)] for name in row[column] or () if name_key(name) in by_key]
