"""A network as MATPOWER's optimal power flow sees it."""

from pathlib import Path

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.power.assemble import assemble
from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.networks import import_network
from gridpipe.cases.power.schema import SETTINGS, TABLES
from gridpipe.cases.tables.draft import Draft


def read_matpower(path: Path | str) -> PowerCase:
    """One hour, with every unit that is in service on."""
    draft = Draft(Path(path), 1, SETTINGS, TABLES)
    draft.read_settings({}, {})
    import_network(Path(path), draft)
    for unit in draft.rows["units"]:
        unit.update(must_run=True, kind="thermal")
    off = {unit["name"] for unit in draft.rows["units"] if not unit["in_service"]}
    draft.rows["costs"] = [row for row in draft.rows["costs"] if row["unit"] not in off]
    return assemble(draft, Agreement(hours=1))
