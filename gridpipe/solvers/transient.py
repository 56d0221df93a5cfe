"""A simulation of a gas plan and its reserve calls on a fine grid, which shows the pressures between steps.

It shares nothing with the model that made the plan. Wells, loads, storage and running stations keep their
planned flows, open stations join their nodes, and a node with one allowed pressure is held at it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.gas.case import GasCase

CELL_M = 2_000.0
MOST_CELLS = 20_000  # a larger network gets longer cells
_TOLERANCE_PA = 0.5  # of the Weymouth equation in a cell
_AT_REST_PA_S = 0.01 / 60  # if no pressure moves faster, the steady state is reached
_MOST_ITERATIONS = 30
_GROWTH = 1.3  # from step to step; doubling overstates a swing of 20 bar by twice the usual tolerance


@dataclass(frozen=True)
class Scheme:
    """After each change of flows the steps begin at `first_s`, and grow up to `longest_s`."""

    first_s: float
    longest_s: float
    second_order: bool
    counts_start: bool  # whether a column's extremes include the state that it starts from

    def steps_s(self, span_s: float) -> Floats:
        steps_s, step_s = [], self.first_s
        while step_s < self.longest_s and 2 * step_s < span_s:
            steps_s.append(step_s)
            span_s, step_s = span_s - step_s, _GROWTH * step_s
        count = int(np.ceil(span_s / min(step_s, self.longest_s)))
        return np.r_[steps_s, np.full(count, span_s / count)]


BDF2 = Scheme(3.75, 120.0, second_order=True, counts_start=True)
"""A call's jump in flow can make a peak within seconds, and longer or first-order steps flatten it."""
EULER = Scheme(60.0, 60.0, second_order=False, counts_start=False)
"""What gas tables of version 2 were replayed with."""


@dataclass(frozen=True)
class SteppedPlan:
    """Points are the case's nodes, then the joints between segments.

    Arrays are by column: each time step of the plan, then each of the calls that branch off it.
    """

    pipe: Ints  # of each segment
    tail: Ints  # its first point
    head: Ints
    pressure_pa: Floats  # the initial state comes first
    inflow_kg_s: Floats  # the mean over the step
    outflow_kg_s: Floats
    bypassed: Bools  # stations
    step: Ints
    before: Ints  # the column of `pressure_pa` that each starts from
    call: Ints  # the hour in which its call began; negative for the plan and for the sustained call
    called_share: Floats  # the first part of the step, for which a call lasts
    helped_share: Floats  # the last part, in which wells and storage help the sustained call


@dataclass(frozen=True)
class Replay:
    """Node by column. The first two are for the lowest pressure and then for the highest."""

    extreme_pa: Floats
    when: Floats  # as a share of the step
    last_pa: Floats

    def beyond_pa(self, case: GasCase) -> Floats:
        """How far the extremes lie outside the limits. Room is negative."""
        lowest, highest = self.extreme_pa
        return np.array([case.nodes.p_min_pa[:, None] - lowest, highest - case.nodes.p_max_pa[:, None]])


def replay(case: GasCase, plan: SteppedPlan, scheme: Scheme = BDF2) -> Replay:
    """Each call starts from the plan's state on the fine grid.

    The columns of one time step are advanced together, which costs a small network little more than one.
    """
    cells, nodes, step_s = _Cells(case, plan), len(case.nodes.names), 3600 / case.steps_per_hour
    injections = _Injections(case, plan, cells.points)
    last = plan.pressure_pa[:nodes, 1:].copy()
    extreme, when = np.array([last, last]), np.ones((2, *last.shape))
    states = {0: (cells.initial_pa, plan.inflow_kg_s[cells.segment, 0])}
    networks: dict[int, _Network] = {}
    for step in range(plan.step.max() + 1 if len(plan.pipe) else 0):
        columns = np.flatnonzero(plan.step == step)
        if step and (plan.bypassed[:, step] != plan.bypassed[:, step - 1]).any():
            networks.clear()
        if len(columns) not in networks:
            networks[len(columns)] = _Network(case, cells, plan.bypassed[:, step], len(columns))
        network, planned = networks[len(columns)], plan.pressure_pa[:, columns + 1].T
        pressure, flow = map(np.array, zip(*(states[at] for at in plan.before[columns]), strict=True))
        seen, shares = ([pressure[:, :nodes].T], [0.0]) if scheme.counts_start else ([], [])
        for begins, ends, injection in injections.phases(columns):
            steps_s = scheme.steps_s((ends - begins) * step_s)
            path = network.path(pressure, flow, injection, planned, steps_s, scheme.second_order)
            for share, state in zip(begins + np.cumsum(steps_s) / step_s, path, strict=False):
                seen.append(state[0][:, :nodes].T)
                shares.append(share)
            pressure, flow = state
        states = dict(zip(columns + 1, zip(pressure, flow, strict=True), strict=True))
        extreme[:, :, columns], last[:, columns] = (np.min(seen, axis=0), np.max(seen, axis=0)), seen[-1]
        when[:, :, columns] = np.take(shares, [np.argmin(seen, axis=0), np.argmax(seen, axis=0)])
    return Replay(extreme, when, last)


class _Injections:
    """What enters the pipes at each point, as column by point.

    A plan holds means over steps. But a call that ends within a step takes all its gas before that, and the
    plan's flows follow. And until the sustained call gets help, it has the flows of that hour's call.
    """

    def __init__(self, case: GasCase, plan: SteppedPlan, points: int) -> None:
        self.mean = mean = np.zeros((len(plan.step), points))
        np.add.at(mean.T, plan.tail, plan.inflow_kg_s)
        np.subtract.at(mean.T, plan.head, plan.outflow_kg_s)
        self.first_share = np.where(plan.call >= 0, plan.called_share, 1 - plan.helped_share).round(6)
        self.first_share[self.first_share == 0] = 1.0
        self.first = mean.copy()
        for column in np.flatnonzero(self.first_share < 1):
            step, call = plan.step[column], column
            if plan.call[column] < 0:
                (call,) = np.flatnonzero((plan.step == step) & (plan.call == step // case.steps_per_hour))
            self.first[column] = mean[step] + (mean[call] - mean[step]) / plan.called_share[call]

    def phases(self, columns: Ints) -> list[tuple[float, float, Floats]]:
        """From and to which share of the step each lasts. All calls are as long, so there are one or two."""
        share, first, mean = self.first_share[columns].min(), self.first[columns], self.mean[columns]
        if share == 1:
            return [(0.0, 1.0, mean)]
        return [(0.0, share, first), (share, 1.0, (mean - share * first) / (1 - share))]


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
    step_s: float


class _Network:
    """Copies of the cells side by side, with one set of open stations.

    Points that these join share one unknown pressure.
    """

    def __init__(self, case: GasCase, cells: _Cells, bypassed: Bools, copies: int) -> None:
        def in_each(points: Ints) -> Ints:
            return (points + cells.points * np.arange(copies)[:, None]).ravel()

        stations, nodes = case.stations, case.nodes
        self.size, group = _components(
            copies * cells.points, in_each(stations.from_node[bypassed]), in_each(stations.to_node[bypassed])
        )
        self.group = group.reshape(copies, cells.points)
        self.tail, self.head = tail, head = group[in_each(cells.tail)], group[in_each(cells.head)]
        self.climb, self.resistance = np.tile(cells.climb, copies), np.tile(cells.resistance, copies)
        self.kg_per_pa = cells.kg_per_pa
        self.group_kg_per_pa = np.bincount(group, np.tile(cells.kg_per_pa, copies), self.size)

        # Where no pipe holds gas, nothing happens between the steps, and the plan's pressures stand.
        parts, part = _components(self.size, tail, head)
        empty = np.bincount(part, self.group_kg_per_pa, parts)[part] == 0
        self.held_at = np.flatnonzero(
            empty[self.group[0, : len(nodes.names)]] | (nodes.p_min_pa == nodes.p_max_pa)
        )
        self.free = ~empty & ~np.isin(np.arange(self.size), self.group[:, self.held_at])

        diagonal = np.arange(self.size)
        rows = np.r_[tail, tail, head, head, diagonal]
        columns = np.r_[tail, head, tail, head, diagonal]
        entries, self.entry = np.unique(columns * self.size + rows, return_inverse=True)
        self.kept = np.r_[self.free[rows[: -self.size]], np.ones(self.size, bool)]
        places = np.divmod(entries, self.size)[::-1]
        self.matrix = sp.csc_array((np.ones(len(entries)), places), shape=(self.size, self.size))
        self._tangent: _Tangent | None = None

    def path(
        self, pressure: Floats, flow: Floats, injection: Floats, planned: Floats, steps_s: Floats, bdf2: bool
    ) -> Iterator[tuple[Floats, Floats]]:
        """Pressures and flows after each step, until they are at rest. Arrays have a row per copy.

        A step of the second-order backward differentiation formula is a shorter implicit Euler step, from a
        state that is extrapolated along the last one.
        """
        change, last_s = 0 * pressure, np.inf
        for step_s in steps_s:
            ratio = step_s / last_s if bdf2 else 0.0
            start = pressure + ratio**2 / (1 + 2 * ratio) * change
            after, flow = self._advance(
                start, flow, injection, planned, step_s * (1 + ratio) / (1 + 2 * ratio)
            )
            pressure, change, last_s = after, after - pressure, step_s
            yield pressure, flow
            if np.abs(change).max() < _AT_REST_PA_S * step_s:
                break

    def _advance(
        self, before: Floats, flow: Floats, injection: Floats, planned: Floats, step_s: float
    ) -> tuple[Floats, Floats]:
        """One implicit Euler step, by Newton's method on pressures and flows together.

        Flows change little in a step, so the tangent of an earlier one as long is tried first.
        """
        size, tail, head, flow = self.size, self.tail, self.head, flow.ravel()
        supply = np.bincount(self.group.ravel(), (injection + self.kg_per_pa / step_s * before).ravel(), size)
        storing = self.group_kg_per_pa / step_s
        pressure = np.zeros(size)
        pressure[self.group] = before
        pressure[self.group[:, self.held_at]] = planned[:, self.held_at]
        for iteration in range(_MOST_ITERATIONS):
            squared, slope = pressure * np.abs(pressure), 2 * np.maximum(np.abs(pressure), 1e3)
            error = squared[tail] - self.climb * squared[head] - self.resistance * flow * np.abs(flow)
            if iteration and np.abs(error / slope[tail]).max() < _TOLERANCE_PA:
                break
            if self._tangent is None or self._tangent.step_s != step_s or iteration > 1:
                self._tangent = self._tangent_at(flow, slope, step_s)
            tangent = self._tangent
            flow = flow + tangent.ease * error
            arriving = np.bincount(head, flow, size) - np.bincount(tail, flow, size)
            change = tangent.factors.solve(self.free * (supply + arriving - storing * pressure))
            pressure, flow = (
                pressure + change,
                flow + tangent.push * change[tail] - tangent.pull * change[head],
            )
        return pressure[self.group], flow.reshape(len(before), -1)

    def _tangent_at(self, flow: Floats, slope: Floats, step_s: float) -> _Tangent:
        at_tail = slope[self.tail]
        least = np.sqrt(1e-3 * _TOLERANCE_PA * at_tail / self.resistance)  # keeps the tangent steep
        ease = 1 / (2 * self.resistance * np.maximum(np.abs(flow), least))
        push, pull = ease * at_tail, ease * self.climb * slope[self.head]
        storing = np.where(self.free, self.group_kg_per_pa / step_s, 1.0)
        values = np.concatenate([push, -pull, -push, pull, storing])
        self.matrix.data = np.bincount(self.entry, values * self.kept)
        return _Tangent(ease, push, pull, splu(self.matrix), step_s)


def _components(size: int, one: Ints, other: Ints) -> tuple[int, Ints]:
    count, labels = connected_components(
        sp.coo_array((np.ones(len(one)), (one, other)), (size, size)), directed=False
    )
    return count, labels.astype(np.int64)
