"""A run's results as DataFrames."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridpipe.errors import InputError
from gridpipe.results.files import read_table
from gridpipe.results.folders import is_midway, party_folders, read_run_summary, read_summary
from gridpipe.results.summary import combine
from gridpipe.wording import public

if TYPE_CHECKING:
    from pandas import DataFrame

NAME_COLUMNS = frozenset(
    {"unit", "bus", "line", "lines", "outage", "node", "pipe", "station", "well", "storage", "element"}
)
"""These stay text even where every name is a number, as in a MATPOWER case."""


class Run:
    """The results in a run folder, or in one party's folder. A table is read each time it is asked for.

    Tables are long: a row for each element and hour, with hours from 1 and units in the column names.
    `run.dispatch.pivot(index="hour", columns="unit", values="p_mw")` makes one wide.
    """

    folder: Path
    summary: dict[str, Any]
    """The headline figures, as in summary.json."""

    @public
    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self._folders = party_folders(self.folder)
        merged = self.folder not in self._folders.values() and (self.folder / "summary.json").exists()
        self.summary = read_run_summary(self.folder) if merged else combined_summary(self._folders)
        if not merged and self.summary["status"] == "unfinished" and "power" not in self._folders:
            is_over = not any(map(is_midway, self._folders.values()))
            self.summary["status"] = "finished" if is_over else "unfinished"

    def __repr__(self) -> str:
        return f"Run({str(self.folder)!r})"

    @property
    def converged(self) -> bool:
        """Whether the run finished with a schedule. If not, `summary["status"]` says why.

        Only the power operator is told the outcome. Without its folder, this says that the others finished.
        """
        return self.summary.get("status") in ("converged", "finished")

    @property
    def tables(self) -> tuple[str, ...]:
        """Every name that `table` accepts for this run."""
        folders = self._folders.items()
        return tuple(f"{role}/{path.stem}" for role, own in folders for path in sorted(own.glob("*.csv")))

    def table(self, name: str) -> "DataFrame":
        """Any result table, by party and file name, such as "gas/storages"."""
        import pandas as pd

        if name not in self.tables:
            raise InputError(
                f"{self.folder} has no table {name}. It has: {', '.join(self.tables) or 'none'}."
            )
        role, stem = name.split("/")
        frame = pd.DataFrame(read_table(self._folders[role] / f"{stem}.csv"), dtype=str)
        for column in frame.columns.difference(NAME_COLUMNS):
            numbers = pd.to_numeric(frame[column], errors="coerce")
            if numbers.isna().equals(frame[column] == ""):
                frame[column] = numbers
        return frame

    @property
    def dispatch(self) -> "DataFrame":
        """Each unit's commitment, output and room to move."""
        return self.table("power/dispatch")

    @property
    def buses(self) -> "DataFrame":
        """Each bus's voltage, load, unserved load and price."""
        return self.table("power/buses")

    @property
    def lines(self) -> "DataFrame":
        """Each line's flow at both ends, and its loading."""
        return self.table("power/lines")

    @property
    def nodes(self) -> "DataFrame":
        """Each gas node's pressure, unserved load and price."""
        return self.table("gas/nodes")

    @property
    def pipes(self) -> "DataFrame":
        """Each pipe's flows and linepack."""
        return self.table("gas/pipes")

    @property
    def gfus(self) -> "DataFrame":
        """The agreed GFU schedule: the power operator's copy, or else the gas operator's."""
        return self.table("power/gfus" if "power" in self._folders else "gas/gfus")


def combined_summary(folders: Mapping[str, Path]) -> dict[str, Any]:
    """The parties' summaries as one, or a `DamagedFile` that names the one at fault."""
    for own in folders.values():
        if (own / "summary.json").exists():
            read_summary(own)
    return combine(folders)


def folder_of(run: Run | str | Path) -> Path:
    return run.folder if isinstance(run, Run) else Path(run)
