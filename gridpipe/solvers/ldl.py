"""Symmetric linear systems on a graph, with a 4 × 4 block for each node and each edge.

A node's own block is its pivot. In a grid's Newton system that holds the bus's part of the Jacobian, so it is
well conditioned even where the diagonal is not.
"""

from heapq import heapify, heappop, heappush
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from gridpipe.cases.arrays import Floats, Ints
from gridpipe.solvers.compiled import compiled

Row = tuple[float, float, float, float]


class Pattern(NamedTuple):
    """A matrix is an array of blocks: the nodes' own, and then those below the diagonal, column by column."""

    order: Ints  # of the pivots
    start: Ints  # the first block below each pivot, and at the end the number of blocks
    row: Ints  # the node of each block's row
    updated: Ints  # the blocks that the elimination changes, in the order in which it does


def analysed(nodes: int, edges: list[tuple[int, int]]) -> tuple[Pattern, Ints]:
    """Returns also where each edge is, for `add`. Its first node gives the rows."""
    columns = _least_degree_first(nodes, edges)
    cells = [(node, node) for node in range(nodes)]
    cells += [(row, pivot) for pivot, rows in columns.items() for row in rows]
    block = {cell: place for place, cell in enumerate(cells)}
    updated = [
        block[row, other]
        for rows in columns.values()
        for at, row in enumerate(rows)
        for other in rows[: at + 1]
    ]
    start = accumulate(map(len, columns.values()), initial=nodes)
    places = [block[edge] if edge in block else -block[edge[::-1]] for edge in edges]
    parts = (columns, start, (row for row, _ in cells), updated)
    return Pattern(*(np.fromiter(part, np.int64) for part in parts)), np.array(places, np.int64)


def _least_degree_first(nodes: int, edges: list[tuple[int, int]]) -> dict[int, list[int]]:
    """Each node in the order of elimination, with the later ones that it is joined to by then."""
    neighbours: list[set[int]] = [set() for _ in range(nodes)]
    for one, other in edges:
        neighbours[one] |= {other} - {one}
        neighbours[other] |= {one} - {other}
    heapify(queue := [(len(around), node) for node, around in enumerate(neighbours)])
    turn: dict[int, int] = {}
    while queue:
        degree, node = heappop(queue)
        if node not in turn and degree == len(neighbours[node]):
            turn[node] = len(turn)
            for other in neighbours[node]:
                neighbours[other] = (neighbours[other] | neighbours[node]) - {node, other}
                heappush(queue, (len(neighbours[other]), other))
    return {node: sorted(neighbours[node], key=turn.__getitem__) for node in turn}


@compiled
def add(matrix: Floats, place: int, row: int, column: int, value: float) -> None:
    """To an edge's block. One that is stored transposed has a negative place."""
    if place >= 0:
        matrix[place, row, column] += value
    else:
        matrix[-place, column, row] += value


@compiled
def factorise(pattern: Pattern, matrix: Floats) -> tuple[Floats, int]:
    """Returns L with the inverse of D in the nodes' own blocks, and the number of negative eigenvalues.

    Of those blocks only the lower triangles are read. The matrix is used up.
    """
    order, start, _, updated = pattern
    factors, update, negative = np.empty(matrix.shape), 0, 0
    for turn in range(len(order)):
        pivot = order[turn]
        negative += _invert(matrix, factors, pivot)
        inverse = _rows(factors, pivot)
        for block in range(start[turn], start[turn + 1]):
            for at in range(4):
                row = _row(matrix, block, at)
                for column in range(4):
                    factors[block, at, column] = _dot(row, inverse[column])
            for other in range(start[turn], block + 1):
                rows, target = _rows(matrix, other), updated[update]
                for at in range(4):
                    row = _row(factors, block, at)
                    for column in range(4):
                        matrix[target, at, column] -= _dot(row, rows[column])
                update += 1
    return factors, negative


@compiled
def solve(pattern: Pattern, factors: Floats, x: Floats) -> None:
    """Turns the right side `x`, node by 4, into the solution."""
    order, start, row, _ = pattern
    for turn in range(len(order)):
        pivot = order[turn]
        known = x[pivot, 0], x[pivot, 1], x[pivot, 2], x[pivot, 3]
        for at in range(4):
            x[pivot, at] = _dot(_row(factors, pivot, at), known)
        for block in range(start[turn], start[turn + 1]):
            for at in range(4):
                x[row[block], at] -= _dot(_row(factors, block, at), known)
    for turn in range(len(order) - 1, -1, -1):
        pivot = order[turn]
        for block in range(start[turn], start[turn + 1]):
            a, b, c, d = _rows(factors, block)
            known = x[row[block], 0], x[row[block], 1], x[row[block], 2], x[row[block], 3]
            for at in range(4):
                x[pivot, at] -= _dot((a[at], b[at], c[at], d[at]), known)


@compiled
def _invert(matrix: Floats, inverse: Floats, block: int) -> int:
    """By cofactors, from the 2 × 2 minors of the upper rows and of the lower. Returns how many eigenvalues
    are negative, which is how often the leading minors change sign."""
    (a, _, _, _), (b, e, _, _), (c, f, h, _), (d, g, i, j) = _rows(matrix, block)
    u01, u02, u03, u12, u13, u23 = (
        a * e - b * b,
        a * f - b * c,
        a * g - b * d,
        b * f - e * c,
        b * g - e * d,
        c * g - f * d,
    )
    l02, l03, l12, l13, l23 = c * i - d * h, c * j - d * i, f * i - g * h, f * j - g * i, h * j - i * i
    scale = 1 / (u01 * l23 - u02 * l13 + u03 * l12 + u12 * l03 - u13 * l02 + u23 * u23)
    inverse[block, 0, 0] = scale * (e * l23 - f * l13 + g * l12)
    inverse[block, 1, 1] = scale * (a * l23 - c * l03 + d * l02)
    inverse[block, 2, 2] = scale * (d * u13 - g * u03 + j * u01)
    inverse[block, 3, 3] = scale * (c * u12 - f * u02 + h * u01)
    inverse[block, 0, 1] = inverse[block, 1, 0] = scale * (c * l13 - b * l23 - d * l12)
    inverse[block, 0, 2] = inverse[block, 2, 0] = scale * (g * u23 - i * u13 + j * u12)
    inverse[block, 0, 3] = inverse[block, 3, 0] = scale * (h * u13 - f * u23 - i * u12)
    inverse[block, 1, 2] = inverse[block, 2, 1] = scale * (i * u03 - d * u23 - j * u02)
    inverse[block, 1, 3] = inverse[block, 3, 1] = scale * (c * u23 - h * u03 + i * u02)
    inverse[block, 2, 3] = inverse[block, 3, 2] = scale * (f * u03 - c * u13 - i * u01)
    one, two, three, four = a < 0, u01 < 0, c * u12 - f * u02 + h * u01 < 0, scale < 0
    return int(one) + int(one != two) + int(two != three) + int(three != four)


@compiled
def _row(matrix: Floats, block: int, at: int) -> Row:
    return matrix[block, at, 0], matrix[block, at, 1], matrix[block, at, 2], matrix[block, at, 3]


@compiled
def _rows(matrix: Floats, block: int) -> tuple[Row, Row, Row, Row]:
    return _row(matrix, block, 0), _row(matrix, block, 1), _row(matrix, block, 2), _row(matrix, block, 3)


@compiled
def _dot(one: Row, other: Row) -> float:
    return (one[0] * other[0] + one[1] * other[1]) + (one[2] * other[2] + one[3] * other[3])
