"""Where to draw the nodes of a network. Cases hold no coordinates, so distance stands for hops."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.spatial import KDTree

from gridpipe.cases.arrays import Floats, Ints

PIVOTS = 50
MOST_REFINED = 600
"""Refining takes time in the square of the nodes, so a larger network keeps its first layout."""
EVENNESS = 0.45
"""How far nodes move toward even spacing along each axis, which opens up a crowded core."""


@dataclass(frozen=True)
class Frame:
    left: float
    top: float
    width: float
    height: float

    def spacing(self, nodes: int) -> float:
        """The distance between neighbours if the nodes filled the frame evenly."""
        return float(np.sqrt(self.width * self.height / nodes))


def place(nodes: int, first: Ints, second: Ints, frame: Frame) -> Floats:
    """A point in the frame for each node of the graph whose edges join `first` to `second`."""
    corner, size = np.array([frame.left, frame.top]), np.array([frame.width, frame.height])
    graph = _connected(nodes, first, second)
    points = _from_pivots(graph)
    if 2 < nodes <= MOST_REFINED:
        points = _refined(points, shortest_path(graph, directed=False, unweighted=True))
    points -= points.mean(axis=0)
    points = points @ np.linalg.eigh(points.T @ points)[1]  # the longer side comes last
    shares = _shares(points[:, ::-1] if frame.width >= frame.height else points)
    return corner + _parted(shares * size, size, min(0.6 * frame.spacing(nodes), 60.0))


def _connected(nodes: int, first: Ints, second: Ints) -> coo_array:
    """The graph, with its islands joined in a chain so that every distance is finite."""

    def graph(rows: Ints, columns: Ints) -> coo_array:
        return coo_array((np.ones(len(rows)), (rows, columns)), shape=(nodes, nodes)).tocsr()

    _, one_of_each = np.unique(
        connected_components(graph(first, second), directed=False)[1], return_index=True
    )
    return graph(np.r_[first, one_of_each[:-1]], np.r_[second, one_of_each[1:]])


def _from_pivots(graph: coo_array) -> Floats:
    """Multidimensional scaling of the distances to a few nodes, nudged so that no two points coincide."""
    nodes = graph.shape[0]
    pivots = np.unique(np.linspace(0, nodes - 1, PIVOTS).astype(int))
    squares = shortest_path(graph, directed=False, unweighted=True, indices=pivots).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    directions, sizes, _ = np.linalg.svd(np.pad(squares, ((0, 1), (0, 1))), full_matrices=False)
    points = directions[:nodes, :2] * np.sqrt(sizes[:2])
    return points + np.random.default_rng(0).normal(scale=0.02 * points.std() + 1e-9, size=points.shape)


def _refined(points: Floats, hops: Floats) -> Floats:
    """Stress majorisation, in which near neighbours count the most."""
    weight = np.divide(1.0, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight, hermitian=True)
    at = points[:, 0] + 1j * points[:, 1]
    for _ in range(200):
        apart = at[:, None] - at
        at = inverse @ (weight * hops * apart / np.maximum(abs(apart), 1e-9)).sum(axis=1)
    return np.column_stack([at.real, at.imag])


def _shares(points: Floats) -> Floats:
    """Stretched to run from 0 to 1 both ways. A chain stays on its line, and a few nodes stay close."""
    nodes, extent = len(points), np.ptp(points, axis=0)
    stretched = (points - points.min(axis=0)) / np.maximum(extent, 1e-12)
    ranks = points.argsort(axis=0).argsort(axis=0) / max(nodes - 1, 1)
    reach = (extent > 0.1 * extent.max()) * min((nodes - 1) / 3, 1.0)
    return 0.5 + reach * ((1 - EVENNESS) * stretched + EVENNESS * ranks - 0.5)


def _parted(points: Floats, size: Floats, gap: float) -> Floats:
    """Nodes that are closer than `gap` push each other away."""
    for _ in range(40):
        one, other = KDTree(points).query_pairs(gap, output_type="ndarray").T
        apart = points[one] - points[other]
        distance = np.maximum(np.linalg.norm(apart, axis=1, keepdims=True), 1e-9)
        push = apart / distance * (gap - distance) / 4
        np.add.at(points, one, push)
        np.add.at(points, other, -push)
        points = np.clip(points, 0, size)
    return points
