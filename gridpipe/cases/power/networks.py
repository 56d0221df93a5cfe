"""A grid in another tool's format. Each is brought into MATPOWER's tables, and imported from those."""

from pathlib import Path

from gridpipe.cases.files.matlab import read_matlab
from gridpipe.cases.power.mpc import import_matpower
from gridpipe.cases.tables.draft import Draft


def import_network(path: Path, draft: Draft) -> None:
    import_matpower(read_matlab(path, draft.findings), path, draft)
