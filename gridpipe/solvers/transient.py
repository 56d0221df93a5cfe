"""A simulation of a gas plan on a fine grid, which shows the pressures between the plan's time steps.

It shares nothing with the model that made the plan. Wells, loads, storage and running stations keep their
planned flows, open stations join their nodes, and a node with one allowed pressure is held at it.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.gas.case import GasCase

CELL_M = 2_000.0
STEP_S = 60.0
MOST_CELLS = 20_000  # a larger network gets longer cells
_TOLERANCE_PA = 0.5  # of the Weymouth equation in a cell
_AT_REST_PA = 0.01  # a step that moves no pressure by more has reached the steady state
_MOST_ITERATIONS = 30


@dataclass(frozen=True)
class SteppedPlan:
    """Points are the case's nodes, then the joints between segments. Arrays are by time step."""

    pipe: Ints  # of each segment
    tail: Ints  # its first point
    head: Ints
    pressure_pa: Floats  # the initial state comes first
    inflow_kg_s: Floats
    outflow_kg_s: Floats
    bypassed: Bools  # stations


@dataclass(frozen=True)
class Replay:
    """Node by step. The first two are for the lowest pressure and then for the highest."""

    extreme_pa: Floats
    when: Floats  # as a share of the step
    last_pa: Floats

    def beyond_pa(self, case: GasCase) -> Floats:
        """How far the extremes lie outside the limits. Room is negative."""
        lowest, highest = self.extreme_pa
        return np.array([case.nodes.p_min_pa[:, None] - lowest, highest - case.nodes.p_max_pa[:, None]])


def replay(case: GasCase, plan: SteppedPlan) -> Replay:
    """By implicit Euler steps."""
    cells, nodes = _Cells(case, plan), len(case.nodes.names)
    substeps = int(np.ceil(3600 / case.steps_per_hour / STEP_S))
    step_s = 3600 / case.steps_per_hour / substeps
    injection = np.zeros((cells.points, plan.inflow_kg_s.shape[1]))
    np.add.at(injection, plan.tail, plan.inflow_kg_s)
    np.subtract.at(injection, plan.head, plan.outflow_kg_s)
    last = plan.pressure_pa[:nodes, 1:].copy()
    extreme, when = np.array([last, last]), np.ones((2, *last.shape))
    pressure, flow = cells.initial_pa, plan.inflow_kg_s[cells.segment, 0]
    for step, bypassed in enumerate(plan.bypassed.T if len(plan.pipe) else ()):
        if step == 0 or (bypassed != plan.bypassed[:, step - 1]).any():
            network = _Network(case, cells, bypassed, step_s)
        seen = []
        for _ in range(substeps):
            before = pressure
            pressure, flow = network.advance(before, flow, injection[:, step], plan.pressure_pa[:, step + 1])
            seen.append(pressure[:nodes])
            if np.abs(pressure - before).max() < _AT_REST_PA:
                break
        extreme[:, :, step], last[:, step] = (np.min(seen, axis=0), np.max(seen, axis=0)), seen[-1]
        when[:, :, step] = (1 + np.array([np.argmin(seen, axis=0), np.argmax(seen, axis=0)])) / substeps
    return Replay(extreme, when, last)


class _Cells:
    """The plan's segments cut into cells. A cell obeys `p_tail² − climb p_head² = resistance f|f|`."""

    def __init__(self, case: GasCase, plan: SteppedPlan) -> None:
        pipes, known = case.pipes, len(plan.pressure_pa)
        pieces = np.bincount(plan.pipe, minlength=len(pipes.names))[plan.pipe]
        cell_m = max(CELL_M, pipes.length_m.sum() / MOST_CELLS)
        cuts = np.maximum(np.ceil(pipes.length_m[plan.pipe] / pieces / cell_m - 1e-9), 1).astype(int)
        self.segment = segment = np.repeat(np.arange(len(cuts)), cuts)
        position = np.arange(len(segment)) - (np.cumsum(cuts) - cuts)[segment]
        inner = position > 0
        self.points = known + int(inner.sum())
        self.tail = np.where(inner, known + np.cumsum(inner) - 1, plan.tail[segment])
        self.head = np.where(np.roll(inner, -1), np.roll(self.tail, -1), plan.head[segment])

        pipe, share = plan.pipe[segment], 1 / (pieces * cuts)[segment]
        incline = case.incline[pipe] * share
        stretch = np.divide(np.expm1(incline), incline, out=np.ones_like(incline), where=incline != 0)
        self.climb = np.exp(incline)
        self.resistance = share * stretch / pipes.conductance_kg_s_per_pa[pipe] ** 2
        half = np.tile(pipes.linepack_kg_per_pa[pipe] * share / 2, 2)
        self.kg_per_pa = np.bincount(np.r_[self.tail, self.head], half, self.points).astype(float)

        first, last = (plan.pressure_pa[end[segment], 0] ** 2 for end in (plan.tail, plan.head))
        along = np.sqrt(first + position / cuts[segment] * (last - first))
        self.initial_pa = np.r_[plan.pressure_pa[:, 0], along[inner]]


@dataclass(frozen=True)
class _Tangent:
    """How much each cell's flow rises with its error, and with the pressures at its tail and head."""

    ease: Floats
    push: Floats
    pull: Floats
    factors: SuperLU


class _Network:
    """The cells with one set of open stations. Points that these join share one unknown pressure."""

    def __init__(self, case: GasCase, cells: _Cells, bypassed: Bools, step_s: float) -> None:
        stations, self.cells = case.stations, cells
        self.size, self.group = _components(
            cells.points, stations.from_node[bypassed], stations.to_node[bypassed]
        )
        self.tail, self.head = tail, head = self.group[cells.tail], self.group[cells.head]
        self.storing = cells.kg_per_pa / step_s
        self.group_storing = np.bincount(self.group, self.storing, self.size)

        # Where no pipe holds gas, nothing happens between the steps, and the plan's pressures stand.
        parts, part = _components(self.size, tail, head)
        empty = np.bincount(part, self.group_storing, parts)[part] == 0
        nodes = case.nodes
        self.held_at = np.flatnonzero(
            empty[self.group[: len(nodes.names)]] | (nodes.p_min_pa == nodes.p_max_pa)
        )
        self.free = ~empty & ~np.isin(np.arange(self.size), self.group[self.held_at])

        diagonal = np.arange(self.size)
        rows = np.r_[tail, tail, head, head, diagonal]
        columns = np.r_[tail, head, tail, head, diagonal]
        entries, self.entry = np.unique(columns * self.size + rows, return_inverse=True)
        self.kept = np.r_[self.free[rows[: -self.size]], np.ones(self.size, bool)]
        places = np.divmod(entries, self.size)[::-1]
        self.matrix = sp.csc_array((np.ones(len(entries)), places), shape=(self.size, self.size))
        self._tangent: _Tangent | None = None

    def advance(
        self, before: Floats, flow: Floats, injection: Floats, planned: Floats
    ) -> tuple[Floats, Floats]:
        """One time step, by Newton's method on pressures and flows together.

        Flows change little in a step, so an earlier tangent is tried first.
        """
        cells, size, tail, head = self.cells, self.size, self.tail, self.head
        supply = np.bincount(self.group, injection + self.storing * before, size)
        pressure = np.zeros(size)
        pressure[self.group] = before
        pressure[self.group[self.held_at]] = planned[self.held_at]
        for iteration in range(_MOST_ITERATIONS):
            squared, slope = pressure * np.abs(pressure), 2 * np.maximum(np.abs(pressure), 1e3)
            error = squared[tail] - cells.climb * squared[head] - cells.resistance * flow * np.abs(flow)
            if iteration and np.abs(error / slope[tail]).max() < _TOLERANCE_PA:
                break
            if self._tangent is None or iteration > 1:
                self._tangent = self._tangent_at(flow, slope)
            tangent = self._tangent
            flow = flow + tangent.ease * error
            arriving = np.bincount(head, flow, size) - np.bincount(tail, flow, size)
            change = tangent.factors.solve(self.free * (supply + arriving - self.group_storing * pressure))
            pressure, flow = (
                pressure + change,
                flow + tangent.push * change[tail] - tangent.pull * change[head],
            )
        return pressure[self.group], flow

    def _tangent_at(self, flow: Floats, slope: Floats) -> _Tangent:
        cells, at_tail = self.cells, slope[self.tail]
        least = np.sqrt(1e-3 * _TOLERANCE_PA * at_tail / cells.resistance)  # keeps the tangent steep
        ease = 1 / (2 * cells.resistance * np.maximum(np.abs(flow), least))
        push, pull = ease * at_tail, ease * cells.climb * slope[self.head]
        values = np.concatenate([push, -pull, -push, pull, np.where(self.free, self.group_storing, 1.0)])
        self.matrix.data = np.bincount(self.entry, values * self.kept)
        return _Tangent(ease, push, pull, splu(self.matrix))


def _components(size: int, one: Ints, other: Ints) -> tuple[int, Ints]:
    count, labels = connected_components(
        sp.coo_array((np.ones(len(one)), (one, other)), (size, size)), directed=False
    )
    return count, labels.astype(np.int64)
