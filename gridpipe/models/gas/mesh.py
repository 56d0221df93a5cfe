"""A gas network as the model sees it: pipes cut into segments, and every quantity near 1."""

import numpy as np
import scipy.sparse as sp

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.gas.case import GasCase
from gridpipe.models.gas.timeline import Timeline
from gridpipe.solvers.terms import placement

HOUR_S = 3600.0


class Mesh:
    """Points are the case's nodes and then the joints between segments.

    Pressures are in units of `unit_pa`, flows of `unit_kg_s`, and gas of `unit_kg`, an hour of unit flow.
    Figures per point or segment are columns, so that they broadcast over time.
    """

    def __init__(self, case: GasCase, agreement: Agreement) -> None:
        self.case, self.agreement, self.time = case, agreement, Timeline.of(case, agreement)
        nodes, pipes = case.nodes, case.pipes
        self.nodes = len(nodes.names)
        full_burn = agreement.fuel.kg_s(agreement.capacity_mw, np.ones(1)).sum()
        peak_kg_s = float(np.abs(nodes.load_kg_s).sum(axis=0).max() + full_burn) or 1.0
        self.unit_pa = float(np.median(nodes.p_max_pa))
        self.unit_kg_s = peak_kg_s / 4
        self.unit_kg = HOUR_S * self.unit_kg_s

        cuts = (
            np.ceil(np.round(pipes.length_m / case.segment_m, 9)) if self.time.dynamic else 0 * pipes.length_m
        )
        self.pieces: Ints = np.maximum(cuts, 1).astype(int)
        self.pipe: Ints = np.repeat(np.arange(len(self.pieces)), self.pieces)
        self.position: Ints = np.arange(len(self.pipe)) - (np.cumsum(self.pieces) - self.pieces)[self.pipe]
        self._join_segments()
        self._size_segments()
        self._limit_points()
        self._price_gas(peak_kg_s)

    @property
    def passive(self) -> Bools:
        """Stations that work alike in both directions, so that none has to be chosen."""
        stations = self.case.stations
        level = (stations.ratio_min == 1) & (stations.ratio_max == 1)
        return (level & (stations.fuel_fraction == 0) & (stations.cost_per_kg == 0))[:, None]

    def at(self, points: Ints) -> sp.csr_array:
        """Adds each element's row to that of its point. The transpose looks the points up."""
        return placement(points, self.points)

    def _join_segments(self) -> None:
        pipes, inner = self.case.pipes, self.position > 0
        self.points = self.nodes + int(inner.sum())
        self.joint_pipe: Ints = self.pipe[inner]
        self.joint_share: Floats = self.position[inner] / self.pieces[self.joint_pipe]
        self.tail: Ints = np.where(inner, self.nodes + np.cumsum(inner) - 1, pipes.from_node[self.pipe])
        self.head: Ints = np.where(np.roll(inner, -1), np.roll(self.tail, -1), pipes.to_node[self.pipe])

    def _size_segments(self) -> None:
        nodes, pipes = self.case.nodes, self.case.pipes
        conductance = pipes.conductance_kg_s_per_pa * self.unit_pa / self.unit_kg_s
        volume = pipes.linepack_kg_per_pa * self.unit_pa / self.unit_kg
        ends = np.array([pipes.from_node, pipes.to_node])
        widest = (nodes.p_max_pa[ends] ** 2 - nodes.p_min_pa[ends[::-1]] ** 2).max(axis=0) / self.unit_pa**2
        self.conductance: Floats = (conductance * np.sqrt(self.pieces))[self.pipe, None]
        self.volume: Floats = (volume / self.pieces)[self.pipe, None]
        self.capacity: Floats = (conductance * np.sqrt(np.maximum(widest, 0.0)))[self.pipe, None]

    def _limit_points(self) -> None:
        """A joint may take any pressure that either end of its pipe may, and starts on the steady profile."""
        nodes, pipes = self.case.nodes, self.case.pipes
        ends = np.array([pipes.from_node, pipes.to_node])[:, self.joint_pipe]
        first, last = nodes.initial_pressure_pa[ends] ** 2

        def column(at_nodes: Floats, at_joints: Floats) -> Floats:
            return np.concatenate([at_nodes, at_joints])[:, None] / self.unit_pa

        self.p_min = column(nodes.p_min_pa, nodes.p_min_pa[ends].min(axis=0))
        self.p_max = column(nodes.p_max_pa, nodes.p_max_pa[ends].max(axis=0))
        self.p_initial = column(nodes.initial_pressure_pa, np.sqrt(first + self.joint_share * (last - first)))

    def _price_gas(self, peak_kg_s: float) -> None:
        """`usual_price` and `dire_price`, in $ per unit of gas, scale the tolerances and last resorts."""
        wells = self.case.wells
        share_kg_s = np.minimum(wells.max_kg_s.max(axis=1), peak_kg_s)
        marginal = np.abs(wells.cost_per_kg + 2 * wells.cost_per_kg_s2_h * share_kg_s / HOUR_S)
        usual = (
            float(np.median(marginal[marginal > 0]))
            if marginal.any()
            else self.agreement.contract_price_per_kg
        )
        dire = max(1000 * usual, 10 * marginal.max(initial=0.0), self.case.unserved_cost_per_kg)
        self.usual_price, self.dire_price = usual * self.unit_kg, dire * self.unit_kg
