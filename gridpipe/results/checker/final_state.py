"""final_state.json, from which the next day starts, says what the tables do."""

from collections.abc import Sequence
from pathlib import Path

from numpy.typing import ArrayLike

from gridpipe.cases.tables.after import FINAL_STATE
from gridpipe.results.checker.core import Checks
from gridpipe.results.files import MISREADINGS, DamagedFile, read_json

Expected = tuple[str, str, Sequence[str], ArrayLike, float]
"""A table, a field, the names of its rows, their values, and a tolerance."""


def check_final_state(folder: Path, expected: Sequence[Expected], checks: Checks) -> None:
    """Runs of gridpipe 0.1 have none."""
    if not (path := folder / FINAL_STATE).exists():
        return
    true = read_json(path)
    for table, field, names, values, tolerance in expected:
        # The masked plan may leave a unit without ramps or minimum times in another state.
        tied = "masked" in true and table != "units"
        for whose, state in {"": true, **({"masked ": true["masked"]} if tied else {})}.items():
            try:
                stated = [float(state[table][name][field]) for name in names]
            except MISREADINGS:
                raise DamagedFile(path, f"{whose}{table} lacks an entry or its {field}") from None
            checks.of(f"{FINAL_STATE},", names).equal(
                f"{whose}{field} differs from the tables", stated, values, tolerance
            )
