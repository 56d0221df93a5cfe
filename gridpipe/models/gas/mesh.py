"""A gas network as the model sees it: pipes cut into segments, and every quantity near 1."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.gas.case import GasCase
from gridpipe.cases.tables.quantities import HOUR_S
from gridpipe.models.gas.timeline import Timeline
from gridpipe.solvers.terms import placement


class Mesh:
    """Points are the case's nodes and then the joints between segments.

    Pressures are in units of `unit_pa`, flows of `unit_kg_s`, and gas of `unit_kg`, an hour of unit flow.
    Power is in units of `unit_w`, the unit flow times the squared speed of sound.
    Figures per point or segment are columns, so that they broadcast over time.
    """

    def __init__(self, case: GasCase, agreement: Agreement) -> None:
        self.case, self.agreement, self.time = case, agreement, Timeline.of(case, agreement)
        nodes, pipes = case.nodes, case.pipes
        self.nodes = len(nodes.names)
        full_burn = agreement.fuel.kg_s(agreement.capacity_mw, np.ones(1)).sum()
        peak_kg_s = float(np.abs(nodes.load_kg_s).sum(axis=0).max() + full_burn)
        bid_kg_s = min(case.bids.max_kg_s.sum(axis=0).max(), case.wells.max_kg_s.sum(axis=0).max())
        peak_kg_s = max(peak_kg_s, float(bid_kg_s)) or 1.0
        self.unit_pa = float(np.median(nodes.p_max_pa))
        self.unit_kg_s = peak_kg_s / 4
        self.unit_kg = HOUR_S * self.unit_kg_s
        self.unit_w = self.unit_kg_s * case.sound_speed_m_s**2
        self.peak_flow = peak_kg_s / self.unit_kg_s
        filling_kg_s = case.storages.fill_max_kg_s.sum() + case.wells.min_kg_s.sum(axis=0).max()
        self.most_flow = 2 * max(peak_kg_s, filling_kg_s) / self.unit_kg_s  # through a station being switched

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
    def starts_outside(self) -> Bools:
        """Points whose measured initial pressure is outside their limits."""
        return ((self.p_initial < self.p_min) | (self.p_initial > self.p_max))[:, 0] & self.time.dynamic

    @property
    def powered(self) -> Bools:
        """Compressors whose power has a limit, needs fuel or costs money."""
        stations = self.case.stations
        matters = np.isfinite(stations.power_max_w) | (
            stations.drive_efficiency + stations.power_cost_per_mwh > 0
        )
        return (matters & (stations.ratio_max > 1))[:, None]

    @property
    def fuel_per_power(self) -> Floats:
        drive = self.case.stations.drive_efficiency[:, None]
        shaft_j_per_kg = np.where(drive > 0, drive, np.inf) * self.case.heating_value_j_per_kg
        return self.unit_w / self.unit_kg_s / shaft_j_per_kg

    def at(self, points: Ints) -> sp.csr_array:
        """Adds each element's row to that of its point. The transpose looks the points up."""
        return placement(points, self.points)

    def within_steps(self, when: Floats | float, lever: Floats | float = 0.0) -> sp.csr_array:
        """Estimates each node's pressure at the share `when` of each step, from the states of all points.

        Flows settle in minutes, while linepack changes evenly. So the pressure is about that at the end of
        the step, less `1 − when` times the rise of the pressure in the pipes around the node. A `lever` adds
        so many times a call's difference from the plan. Arrays go in and come out column by column.
        """
        time, shape = self.time, (self.nodes, self.time.size)
        left, lever = (np.broadcast_to(x, shape).reshape(-1, 1, order="F") for x in (1 - when, lever))
        ends = sp.kron(sp.eye_array(time.size, time.size + 1, k=1), sp.eye_array(self.nodes, self.points))
        lagging = sp.kron(time.rise.T / time.steps_per_hour, self._nearby)
        in_plan = sp.kron(placement(time.step, time.size).T, sp.eye_array(self.nodes))
        own, planned = ends - lagging * left, in_plan @ ends - (in_plan @ lagging) * left
        return sp.csr_array(own + (own - planned) * lever)

    @cached_property
    def _nearby(self) -> sp.csr_array:
        """Gives the mean pressure in the pipes that meet at each node."""
        pipes = self.case.pipes
        meets = placement(pipes.from_node, self.nodes) + placement(pipes.to_node, self.nodes)
        held = (
            meets
            @ placement(self.pipe, len(pipes.names))
            @ ((self.at(self.tail) + self.at(self.head)).T * self.volume)
        )
        return sp.csr_array(held / np.maximum(held.sum(axis=1), 1e-30)[:, None])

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
        # Referred to the segment's middle height, an inclined pipe has the equation of a level one.
        half = (self.case.incline / self.pieces / 2)[self.pipe, None]
        stretch = np.divide(np.sinh(half), half, out=np.ones_like(half), where=half != 0)
        tail = self.at(self.tail).T * np.exp(-half / 2)
        head = self.at(self.head).T * np.exp(half / 2)
        self.pressure_sum, self.pressure_drop = sp.csr_array(tail + head), sp.csr_array(tail - head)
        self.conductance: Floats = (conductance * np.sqrt(self.pieces))[self.pipe, None] / np.sqrt(stretch)
        self.volume: Floats = (volume / self.pieces)[self.pipe, None]
        self.capacity: Floats = (conductance * np.sqrt(np.maximum(widest, 0.0)))[self.pipe, None]

    def _limit_points(self) -> None:
        """A joint may take any pressure that either end of its pipe may."""
        nodes, pipes = self.case.nodes, self.case.pipes
        ends = np.array([pipes.from_node, pipes.to_node])[:, self.joint_pipe]

        def column(at_nodes: Floats, at_joints: Floats) -> Floats:
            return np.concatenate([at_nodes, at_joints])[:, None] / self.unit_pa

        self.p_min = column(nodes.p_min_pa, nodes.p_min_pa[ends].min(axis=0))
        self.p_max = column(nodes.p_max_pa, nodes.p_max_pa[ends].max(axis=0))
        self.p_initial = column(
            nodes.initial_pressure_pa, self.case.initial_inside_pa(self.joint_pipe, self.joint_share)
        )

    def _price_gas(self, peak_kg_s: float) -> None:
        """`usual_price` and `top_price`, in $ per unit of gas, scale the tolerances and last resorts."""
        wells = self.case.wells
        share_kg_s = np.minimum(wells.max_kg_s.max(axis=1), peak_kg_s)
        marginal = np.abs(wells.cost_per_kg + 2 * wells.cost_per_kg_s2_h * share_kg_s / HOUR_S)
        usual = (
            float(np.median(marginal[marginal > 0]))
            if marginal.any()
            else self.agreement.contract_price_per_kg
        )
        top = max(marginal.max(initial=0.0), self.case.bids.bid_per_kg.max(initial=0.0))
        self.usual_price, self.top_price = usual * self.unit_kg, float(top) * self.unit_kg
