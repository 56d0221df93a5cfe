"""The compiled block factorisation, against dense linear algebra."""

import numpy as np
import pytest

from gridpipe.solvers import ldl


@pytest.mark.parametrize("seed", range(5))
def test_a_system_on_a_graph_gets_the_dense_solution_and_inertia(seed):
    random, nodes = np.random.default_rng(seed), 9
    edges = [tuple(random.choice(nodes, 2, replace=False).tolist()) for _ in range(14)]
    pattern, places = ldl.analysed(nodes, edges)
    matrix, dense = np.zeros((len(pattern.row), 4, 4)), np.zeros((nodes, 4, nodes, 4))
    for node in range(nodes):
        own = random.normal(size=(4, 4))
        matrix[node], dense[node, :, node] = np.tril(own + own.T), own + own.T
    for (one, other), place in zip(edges, places, strict=True):
        for (row, column), value in np.ndenumerate(random.normal(size=(4, 4))):
            ldl.add(matrix, place, row, column, value)
            dense[one, row, other, column] += value
            dense[other, column, one, row] += value
    dense, x = dense.reshape(4 * nodes, -1), random.normal(size=(nodes, 4))
    expected = np.linalg.solve(dense, x.ravel())

    factors, negative = ldl.factorise(pattern, matrix)
    ldl.solve(pattern, factors, x)
    assert x.ravel() == pytest.approx(expected, rel=1e-6)
    assert negative == (np.linalg.eigvalsh(dense) < 0).sum()


def test_a_tree_is_eliminated_without_fill():
    edges = [(child, (child - 1) // 2) for child in range(1, 31)]
    assert len(ldl.analysed(31, edges)[0].row) == 31 + len(edges)
