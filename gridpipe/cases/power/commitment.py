"""Commitment data in the JSON of PGLib-UC or UnitCommitment.jl, laid over a grid."""

from pathlib import Path

from gridpipe.cases.files.documents import read_json
from gridpipe.cases.files.entries import Entry
from gridpipe.cases.power.fleet import Fleet
from gridpipe.cases.power.pglib_uc import read_pglib
from gridpipe.cases.power.unitcommitment_jl import read_unitcommitment_jl
from gridpipe.cases.tables.draft import Draft
from gridpipe.errors import InputError


def import_commitment(path: Path, draft: Draft) -> None:
    root = Entry(str(path), read_json(path, draft.findings))
    if "thermal_generators" not in root and "Generators" not in root:
        raise InputError(
            f"{path}: has neither thermal_generators (PGLib-UC) nor Generators (UnitCommitment.jl). "
            "Check that it is the right file."
        )
    earlier = len(draft.findings.problems)
    fleet = Fleet(str(path), draft)
    (read_pglib if "thermal_generators" in root else read_unitcommitment_jl)(root, fleet)
    if len(draft.findings.problems) > earlier:
        draft.findings.raise_problems()
    fleet.replace_that_of_the_grid()
    draft.findings.left_out(str(path), *root.all_unread())
