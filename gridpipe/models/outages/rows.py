"""The cone relaxation of one hour as rows `limit − matrix @ state ∈ cone`, from which lines can be struck.

An adversary solves thousands of small problems that differ in a few lines. Striking rows takes a fraction
of a millisecond where compiling a CVXPY model takes tens, and the conic dual is these rows transposed.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.network import angle_excess
from gridpipe.solvers.conic import Cones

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
    """The rows and columns that a damaged grid keeps."""

    rows: Bools
    columns: Bools
    matrix: sp.coo_array
    cones: Cones


class NetworkRows:
    """The blocks are, in order: active and reactive balance and the voltage law (equalities), the lowest and
    highest voltages and the angle limits (inequalities), a cone of four rows for each pair, and one of three
    for each line end."""

    def __init__(self, grid: Grid) -> None:
        self.grid, case = grid, grid.case
        buses, pairs, lines = len(case.buses.names), len(grid.pairs.tap), len(case.lines.names)
        self._angle_rows, self._angle_line = angle_excess(grid)
        sizes = [2 * buses, pairs, buses, buses, len(self._angle_line), 4 * pairs, 6 * lines]
        stops = np.cumsum(sizes)
        self.balance, self.law, self.lowest, self.highest, self.angles, self.cones, self.flows = map(
            slice, stops - sizes, stops
        )
        self.ends = sp.csr_array(sp.vstack([grid.s_from, grid.s_to]))

        self.count = stops[-1]
        self.entries = self._entries()

    def limit(self, rating_mva: Floats) -> Floats:
        """Row by hour, from the ratings by hour. It is 0 in the balances, and for a line without a rating."""
        case, limit = self.grid.case, np.zeros((self.count, rating_mva.shape[1]))
        limit[self.lowest] = -(case.buses.v_min_pu[:, None] ** 2)
        limit[self.highest] = case.buses.v_max_pu[:, None] ** 2
        limit[self.flows][::3] = np.tile(np.nan_to_num(rating_mva, posinf=0.0), (2, 1)) / case.base_mva
        return limit

    def part(self, buses: Bools, lines: Bools, monitored: Bools, *, angle_limits: bool) -> Part:
        """What is left with only these buses and lines, and the ratings of the monitored lines."""
        grid, entries = self.grid, self.entries
        pairs = np.bincount(grid.pairs.of_line, lines, len(grid.pairs.tap)) > 0
        rated, angles = np.tile(lines & monitored, 2), lines[self._angle_line] & angle_limits
        rows = np.concatenate([buses, buses, pairs, buses, buses, angles, pairs.repeat(4), rated.repeat(3)])
        columns = np.concatenate([buses, pairs, pairs, pairs])
        alive = rows[entries.row] & columns[entries.column] & np.append(lines, True)[entries.line]
        place = (np.cumsum(rows) - 1)[entries.row[alive]], (np.cumsum(columns) - 1)[entries.column[alive]]
        cones = Cones(
            zero=int(2 * buses.sum() + pairs.sum()),
            nonnegative=int(2 * buses.sum() + angles.sum()),
            second_order=(4,) * int(pairs.sum()) + (3,) * int(rated.sum()),
        )
        return Part(
            rows, columns, sp.coo_array((entries.value[alive], place), (rows.sum(), columns.sum())), cones
        )

    def _entries(self) -> Entries:
        grid, lines = self.grid, self.grid.case.lines
        buses, count = len(grid.case.buses.names), len(lines.names)
        shunt = (
            sp.diags_array((grid.case.buses.shunt_mw - 1j * grid.case.buses.shunt_mvar) / grid.case.base_mva)
            @ grid.w
        )
        cones = _interleaved(grid.cone)
        flows = _interleaved([0 * self.ends.real, self.ends.real, self.ends.imag])
        fixed = sp.vstack(
            [shunt.real, shunt.imag, grid.voltage_law, -grid.w, grid.w, self._angle_rows, -cones, -flows]
        ).tocoo()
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
