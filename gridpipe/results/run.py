"""A run's results as DataFrames."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridpipe.errors import InputError
from gridpipe.results.files import read_json, read_table
from gridpipe.results.folders import party_folders
from gridpipe.results.summary import combine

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

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self._folders = party_folders(self.folder)
        merged = self.folder not in self._folders.values() and (self.folder / "summary.json").exists()
        self.summary = read_json(self.folder / "summary.json") if merged else combine(self._folders)

    def __repr__(self) -> str:
        return f"Run({str(self.folder)!r})"

    @property
    def converged(self) -> bool:
        """Whether the run finished with a schedule. If not, `summary["status"]` says why."""
        return self.summary.get("status") == "converged"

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
