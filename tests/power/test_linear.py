"""The linear program whose rows change while it stays in HiGHS."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from gridpipe.solvers.linear import LinearProgram
from gridpipe.solvers.rows import Rows
from gridpipe.solvers.terms import Terms


def test_a_binding_row_can_be_withdrawn_and_required_again_without_losing_the_basis():
    x, none = cp.Variable(2), np.zeros(0)
    program = LinearProgram(Terms(x[0] + 2 * x[1], [x >= 0]), x, None)
    rows = {1: ([1.0, 1.0], 4.0), 2: ([0.0, 1.0], 1.0)}
    for step, (keys, cost) in enumerate([([1, 2], 5), ([1], 4), ([2, 1], 5), ([2], 2), ([2], 2), ([1], 4)]):
        slopes, least = zip(*(rows[key] for key in keys), strict=True)
        program.require(Rows.above(np.array(keys), np.array(least), sp.csr_array(np.array(slopes))))
        assert program._highs.getBasis().valid == (step > 0)
        assert program.relaxed(none, none).cost == pytest.approx(cost)
