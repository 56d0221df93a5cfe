"""The user's tables laid over a network: what they amend, add and remove."""

import re

from gridpipe.cases.findings import Findings, counted, listed, nearest
from gridpipe.cases.tables.rows import Row
from gridpipe.cases.tables.schema import REQUIRED, Table, name_key

_MONTH = "(?:jan|feb|m[aä]r|mrz|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])"
_DATE_LIKE = re.compile(
    rf"\d\d?[-./ ]+{_MONTH}(?:[-./ ]+\d{{2,4}})?|{_MONTH}[-./ ]+\d\d|\d{{4}}-\d\d-\d\d(?: 00:00:00)?"
    r"|\d\d?[./]\d\d?[./]\d{4}",
    re.IGNORECASE,
)


def overlay(
    rows: list[Row], amendments: list[Row], table: Table, where: str, findings: Findings
) -> list[Row]:
    """An amendment changes the row of its name, or adds a row if there is none."""
    if not rows:
        findings.account(where, f"gives {counted(len(amendments), table.noun)}" if amendments else "is empty")
        return amendments
    known = {name_key(row["name"]): row for row in rows if row.get("name")}
    unamended, added, amended = dict(known), [], []
    for row in amendments:
        key = name_key(row.get("name") or "")
        if key in unamended:
            unamended.pop(key).lay_over(row)
            amended.append(row)
        elif key not in known and (fault := _fault_of_new(row, table)):
            names = (old["name"] for old in unamended.values())
            findings.problem(
                row.where,
                f"the network has no {table.noun} of this name, {fault[0]}. "
                + nearest(row["name"], names, fault[1]),
            )
        else:
            row.added_by = where
            added.append(row)
    findings.account(where, _account(amended, len(added), table.noun))
    return rows + added


def _fault_of_new(row: Row, table: Table) -> tuple[str, str] | None:
    if not row.get("name"):
        return None
    if _DATE_LIKE.fullmatch(row["name"]):
        return (
            "which a spreadsheet seems to have made a date of",
            "Format the column as text, and type it again.",
        )
    if row.get("in_service") is False and len(row) == 2:
        return "so there is none to remove", "Correct the name, or delete the row."
    if missing := [
        field.name for field in table.fields if field.default is REQUIRED and field.name not in row
    ]:
        return f"and a new one needs {', '.join(missing)}", "Correct the name, or give those."
    return None


def _account(amended: list[Row], added: int, noun: str) -> str:
    removed = [row["name"] for row in amended if row.get("in_service") is False]
    changed = [row for row in amended if len(row) > 1 and row.get("in_service") is not False]
    columns = {row.column(name): None for row in changed for name in row if name != "name"}
    parts = {
        f"amends {listed(columns, 12)} of {counted(len(changed), noun)} "
        f"({listed([row['name'] for row in changed])})": changed,
        f"removes {counted(len(removed), noun)} ({listed(removed)})": removed,
        f"adds {counted(added, noun)}": added,
    }
    return "; ".join(part for part, any_rows in parts.items() if any_rows) or "changes nothing"


def name_additions(rows: dict[str, list[Row]], tables: dict[str, Table], findings: Findings) -> None:
    """A misspelt name adds an element where it was meant to amend one. References are positions here."""
    references = [(table, field) for table in tables.values() for field in table.fields if field.refers_to]
    places = {field.refers_to for _, field in references if field.name.startswith("from_")}
    attached = {(field.refers_to, row[field.name]) for table, field in references for row in rows[table.name]}
    for name, table in tables.items():
        for position, row in enumerate(rows[name]):
            if not row.added_by:
                continue
            has_load = any(key.startswith("load_") for key in row.typed)  # then no supply reaches it
            if name in places and (name, position) not in attached and not has_load:
                others = (other["name"] for other in rows[name] if not other.added_by)
                remedy = nearest(row["name"] or "", others, "Correct the name, or connect it.")
                findings.problem(
                    row.where,
                    f"the network has no {table.noun} of this name, and nothing connects to a new one. "
                    + remedy,
                )
            label = row.get("name") or row.place.rpartition(", ")[2]
            findings.tally(
                row.added_by,
                table.noun,
                "added to the network",
                label,
                "A row amends only the one of its name.",
            )
