"""The cone relaxation of one hour as rows `limit − matrix @ state ∈ cone`, from which lines can be struck.

An adversary solves thousands of small problems that differ in a few lines. Striking rows takes a fraction
of a millisecond where compiling a CVXPY model takes tens, and the conic dual is these rows transposed.
"""

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.models.outages.topology import islands
from gridpipe.models.power.grid import Grid

NO_LINE = -1


@dataclass(frozen=True)
class Entries:
    """A sparse matrix as a list, in which an entry may belong to a line and vanish with it."""

    row: Ints
    column: Ints
    value: Floats
    line: Ints


@dataclass(frozen=True)
class Part:
    """The rows, columns and lines that a damaged grid keeps."""

    rows: Bools
    columns: Bools
    lines: Bools
    limit: Floats  # of all rows
    cones: list[Any]  # of the kept rows


class NetworkRows:
    """The blocks are, in order: active and reactive balance and the voltage law (equalities), the lowest and
    highest voltages (inequalities), a cone of four rows for each pair, and one of three for each line end."""

    def __init__(self, grid: Grid) -> None:
        self.grid, case = grid, grid.case
        buses, pairs, lines = len(case.buses.names), len(grid.pairs.tap), len(case.lines.names)
        sizes = [2 * buses, pairs, buses, buses, 4 * pairs, 6 * lines]
        stops = np.cumsum(sizes)
        self.balance, self.law, self.lowest, self.highest, self.cones, self.flows = map(
            slice, stops - sizes, stops
        )
        self.rated = np.isfinite(case.lines.emergency_rating_mva)
        self.unwatched = np.zeros(lines, dtype=bool)
        self.ends = sp.csr_array(sp.vstack([grid.s_from, grid.s_to]))

        self.limit = np.zeros(stops[-1])
        self.limit[self.lowest], self.limit[self.highest] = -(case.buses.v_min_pu**2), case.buses.v_max_pu**2
        rating = np.where(self.rated, case.lines.emergency_rating_mva, 0.0) / case.base_mva
        self.limit[self.flows][::3] = np.tile(rating, 2)
        self.entries = self._entries()
        self.island = islands(case, ())

    def part(
        self, buses: Bools, lines: Bools, watched: Bools, floating: Bools, *, relaxed: bool = True
    ) -> Part:
        """What is left with only these buses and lines, the ratings of the `watched` lines, and no lowest
        voltage at the `floating` buses. Unless `relaxed`, nothing ties the state's entries to each other."""
        pairs = np.bincount(self.grid.pairs.of_line, lines, len(self.grid.pairs.tap)) > 0
        tied, limited = pairs & relaxed, np.tile(lines & watched & self.rated, 2)
        rows = np.concatenate([buses, buses, tied, buses, buses, tied.repeat(4), limited.repeat(3)])
        limit = self.limit.copy()
        limit[self.lowest][floating] = 0.0
        cones = [
            clarabel.ZeroConeT(int(2 * buses.sum() + tied.sum())),
            clarabel.NonnegativeConeT(int(2 * buses.sum())),
            *[clarabel.SecondOrderConeT(4)] * int(tied.sum()),
            *[clarabel.SecondOrderConeT(3)] * int(limited.sum()),
        ]
        return Part(rows, np.concatenate([buses, pairs, pairs, pairs]), lines, limit, cones)

    def _entries(self) -> Entries:
        grid, lines = self.grid, self.grid.case.lines
        buses, count = len(grid.case.buses.names), len(lines.names)
        shunt = (
            sp.diags_array((grid.case.buses.shunt_mw - 1j * grid.case.buses.shunt_mvar) / grid.case.base_mva)
            @ grid.w
        )
        cones = _interleaved(
            [grid.w_sending + grid.current, 2 * grid.drop, 2 * grid.turn, grid.w_sending - grid.current]
        )
        flows = _interleaved([0 * self.ends.real, self.ends.real, self.ends.imag])
        fixed = sp.vstack([shunt.real, shunt.imag, grid.voltage_law, -grid.w, grid.w, -cones, -flows]).tocoo()
        ends = self.ends.tocoo()
        bus = np.concatenate([lines.from_bus, lines.to_bus])[ends.row]
        line = ends.row % max(count, 1)
        parts = (
            np.concatenate([fixed.row, bus, buses + bus]),
            np.concatenate([fixed.col, ends.col, ends.col]),
            np.concatenate([fixed.data, ends.data.real, ends.data.imag]),
            np.concatenate([np.full(fixed.nnz, NO_LINE), line, line]),
        )
        return Entries(*(part[parts[2] != 0] for part in parts))


def _interleaved(blocks: list[sp.csr_array]) -> sp.csr_array:
    """The first row of each block, then the second of each, and so on."""
    count = len(blocks) * blocks[0].shape[0]
    return sp.csr_array(sp.vstack(blocks))[np.arange(count).reshape(len(blocks), -1).T.ravel()]
