"""Many symmetric linear systems of one sparsity pattern, factorised as one block-diagonal matrix."""

import threading

import numpy as np
import qdldl
import scipy.sparse as sp

from gridpipe.cases.arrays import Floats, Ints


class BatchedLdl:
    """Each matrix is given as a column of `values`, whose entries add up at `(row, column)`.

    Of two entries that mirror each other only one is given. There is no pivoting, so the matrices should be
    close to quasi-definite.
    """

    def __init__(self, row: Ints, column: Ints, value: Ints, sign: Floats, size: int, values: int) -> None:
        """Entry `i` is `sign[i]` times row `value[i]` of the values."""
        cells, cell = np.unique(np.maximum(row, column) * size + np.minimum(row, column), return_inverse=True)
        self._assembly = sp.csr_array((sign, (cell, value)), (len(cells), values))
        self._rows, self._counts = cells % size, np.bincount(cells // size, minlength=size)
        self._diagonal, self._size = cells % size == cells // size, size
        self._analysed: dict[tuple[int, int], tuple[sp.csc_matrix, qdldl.Solver]] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_analysed": {}}

    def factorise(self, values: Floats) -> "Factors":
        """The factors hold until this thread's next call."""
        count = values.shape[1]
        matrix, solver = self._for(_rounded_up(count))
        blocks = matrix.data.reshape(-1, len(self._rows))
        blocks[:count], blocks[count:] = (self._assembly @ values).T, self._diagonal
        solver.update(matrix, upper=True)
        return Factors(solver, len(blocks))

    def _for(self, blocks: int) -> tuple[sp.csc_matrix, qdldl.Solver]:
        key = blocks, threading.get_ident()
        if key not in self._analysed:
            rows = (self._rows + self._size * np.arange(blocks)[:, None]).ravel()
            starts = np.concatenate([[0], np.cumsum(np.tile(self._counts, blocks))])
            matrix = sp.csc_matrix((np.tile(self._diagonal, blocks).astype(float), rows, starts))
            matrix.indices, matrix.indptr = rows, starts  # in 64 bits, which the solver takes without a copy
            self._analysed[key] = matrix, qdldl.Solver(matrix, upper=True)
        return self._analysed[key]


class Factors:
    def __init__(self, solver: qdldl.Solver, blocks: int) -> None:
        self._solver, self._blocks = solver, blocks

    def solve(self, sides: Floats) -> Floats:
        """A column for each system."""
        size, count = sides.shape
        padded = np.zeros((self._blocks, size))
        padded[:count] = sides.T
        return np.ascontiguousarray(self._solver.solve(padded.ravel()).reshape(-1, size)[:count].T)


def _rounded_up(count: int) -> int:
    """To 1, 2, 3, 4, 6, 8, 12, 16 and so on, so that few patterns have to be analysed."""
    step = 1 << max(count.bit_length() - 2, 0)
    return -(-count // step) * step
