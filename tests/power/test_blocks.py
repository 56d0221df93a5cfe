import cvxpy as cp
import numpy as np
import pytest

from gridpipe.errors import InfeasibleError
from gridpipe.solvers.blocks import Block, minimise
from gridpipe.solvers.conic import CLARABEL_ATTEMPTS, COST_UNIT
from gridpipe.solvers.terms import Terms


def test_a_block_gives_the_pencil_answer_with_each_partner():
    """Two units at 5 p² and 20 p + 7 share a load. The first runs until its slope is 20, at p = 2."""
    p, spare = cp.Variable((1, 2)), cp.Variable(nonneg=True)
    units = Block(Terms(5 * cp.square(p[0, 0]) + 20 * spare + 7, [p[0, 1] == spare, cp.norm(p) <= 100]))
    for load, outputs, price, cost in ((1, [1, 0], 10, 12), (6, [2, 4], 20, 107)):
        balance = load == cp.sum(p)
        found = minimise([Block(Terms(0.0, [balance])), Block(Terms()), units], CLARABEL_ATTEMPTS)
        assert found == pytest.approx(cost, rel=1e-5)
        assert p.value == pytest.approx(np.array([outputs]), abs=1e-2)
        assert abs(balance.dual_value) * COST_UNIT == pytest.approx(price, rel=1e-3)


def test_blocks_that_contradict_each_other_are_infeasible():
    x = cp.Variable(2)
    with pytest.raises(InfeasibleError):
        minimise([Block(Terms(cp.sum(x), [x >= 1])), Block(Terms(0.0, [cp.sum(x) <= 1]))], CLARABEL_ATTEMPTS)
