"""Exact AC optimal power flow for many snapshots at once, by a primal-dual interior-point method.

An adversary solves thousands of small problems that differ only in their numbers: a line that is out has
no admittance. So all take their Newton steps together, in whole arrays and with one sparse factorisation,
each with its own barrier and step length. The steps are Mehrotra's predictor and corrector.

Power is in per unit, and cost in that of shedding 1 p.u. The optima are local.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gridpipe.algorithms.tuning import INTERIOR_POINT as TUNING
from gridpipe.algorithms.tuning import Attempt
from gridpipe.cases.arrays import Bools, Complexes, Floats, Ints
from gridpipe.models.outages.recourse import payment
from gridpipe.models.outages.snapshots import IMBALANCES, Columns, Flows, Snapshots
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.links import converters, far_ends
from gridpipe.models.power.network import IMBALANCE_FACTOR
from gridpipe.models.power.polar import LOCAL_PAIRS, PolarGrid
from gridpipe.solvers.ldl import BatchedLdl
from gridpipe.solvers.terms import placement


@dataclass(frozen=True)
class _Batch(Columns):
    """Snapshots in the solver's units, and where each stands.

    The inequalities are, in order: ratings at both ends, angle limits, the highest and lowest voltages, and
    each supply's share above 0 and below 1. So the shares are among the slacks.
    """

    number: Ints
    closed: Bools
    shunt: Complexes
    anchor: Floats  # a weight that holds the reference angles, and the buses that are dark
    tightness: Floats  # 1 / rating²
    need: Complexes
    supply: Complexes
    far: Floats
    cost: Floats
    x: Floats  # angles, then log-voltages
    price: Complexes
    slack: Floats
    multiplier: Floats
    damping: Floats
    settling: Ints  # steps in a row at which the barrier was low enough


@dataclass(frozen=True)
class _Step:
    x: Floats
    price: Complexes
    slack: Floats
    multiplier: Floats


class InteriorPoint:
    def __init__(self, grid: Grid, barrier: float = 0.0) -> None:
        """With a `barrier` it stops short of the optimum, at a state that keeps clear of the limits."""
        self.grid, self.case, self.polar, self.barrier = grid, grid.case, PolarGrid(grid), barrier
        buses, lines = grid.case.buses, grid.case.lines
        self.buses, self.lines = len(buses.names), len(lines.names)
        self.lowest = np.log(np.maximum(buses.v_min_pu, TUNING.lowest_voltage_pu))[:, None] - 1e-7
        self.highest = np.log(buses.v_max_pu)[:, None] + 1e-7
        self.spread = sp.csr_array(self.polar.local.T)  # from the local variables to the buses'
        stiffness = self.polar.at_bus @ abs(grid.mutual_admittance).ravel()
        self.regularisation = TUNING.regularisation * np.maximum(stiffness, 10.0)[:, None] ** 2
        self.ldl = self._pattern()

    def solve(self, snapshots: Snapshots) -> Flows:
        warm, *cold = TUNING.attempts
        first, *others = cold if np.isnan(snapshots.start_voltage).all() else (warm, *cold)
        flows = _Attempt(self, snapshots, first).run()
        for attempt in others:
            if not flows.solved.all():
                again = _Attempt(self, snapshots.where(~flows.solved), attempt)
                flows = flows.patched(~flows.solved, again.run())
        return flows

    def _pattern(self) -> BatchedLdl:
        """Of the Newton system `[[W, Jᵀ], [J, −D]]`, in the order in which `_Newton` stacks its values."""
        buses, lines = self.buses, self.lines
        entries: list[tuple[Ints, Ints, Ints, Floats]] = []
        line, bus = np.arange(lines), np.arange(buses)
        touched = [
            [(self.polar.ends[0], 1.0), (self.polar.ends[1], -1.0)],
            [(buses + self.polar.ends[0], 1.0)],
            [(buses + self.polar.ends[1], 1.0)],
        ]
        first = 0
        for one, other in LOCAL_PAIRS:
            for place, (row, sign) in enumerate(touched[one]):
                for column, other_sign in touched[other][place if one == other else 0 :]:
                    entries.append((row, column, first + line, np.full(lines, sign * other_sign)))
            first += lines
        for balances in (2 * buses, 3 * buses):
            for variable in touched:
                for end in self.polar.ends:
                    entries += [(balances + end, c, first + line, np.full(lines, s)) for c, s in variable]
                    first += lines
        for row, column in ((0, 0), (1, 1), (2, 1), (3, 1), (2, 2), (2, 3), (3, 3)):
            entries.append((row * buses + bus, column * buses + bus, first + bus, np.ones(buses)))
            first += buses
        units = self.case.units
        near, far = (2 * buses + np.tile(units.bus[ends], 2) for ends in (converters(units), far_ends(units)))
        entries.append((near, far, first + np.arange(len(far)), np.ones(len(far))))
        first += len(far)
        rows, columns, values, signs = map(np.concatenate, zip(*entries, strict=True))
        return BatchedLdl(rows, columns, values, signs, 4 * buses, first)


class _Attempt:
    def __init__(self, solver: InteriorPoint, snapshots: Snapshots, settings: Attempt) -> None:
        self.solver, self.snapshots, self.settings = solver, snapshots, settings
        case, buses, lines = solver.case, solver.buses, solver.case.lines
        self.unit_cost = case.unserved_cost_per_mwh * case.base_mva
        far_supply, self.far_bus = (
            np.array(each, dtype=int) for each in (snapshots.far_supply, snapshots.far_bus)
        )
        self.used = np.union1d(np.flatnonzero(snapshots.supply_mva.any(axis=1)), far_supply)
        self.far = np.searchsorted(self.used, far_supply)
        self.bus = np.append(
            np.array(snapshots.supply_bus)[self.used], np.tile(range(buses), len(IMBALANCES))
        )
        self.supply_at_bus = placement(self.bus, buses)
        limit = np.concatenate([lines.angle_max_rad, -lines.angle_min_rad])
        (limited,) = np.nonzero((limit < np.pi / 2) & snapshots.angle_limits)
        across = solver.polar.local[: solver.lines]
        voltage = sp.eye_array(buses, 2 * buses, k=buses)
        self.linear = sp.csr_array(
            sp.vstack([sp.vstack([across, -across]).tocsr()[limited], voltage, -voltage])
        )
        self.linear_t = sp.csr_array(self.linear.T)
        self.linear_limit = np.vstack([limit[limited, None], solver.highest, -solver.lowest])
        self.angle_at_line = placement(limited % max(solver.lines, 1), solver.lines)
        stops = np.cumsum([2 * solver.lines, len(limited), buses, buses, len(self.bus), len(self.bus)])
        self.ratings, self.angles, self.tops, self.bottoms, self.shares, self.rests = map(
            slice, [0, *stops[:-1]], stops
        )
        self.limits, self.linears = slice(0, stops[3]), slice(stops[0], stops[3])

    def supplied(self, batch: _Batch, share: Floats) -> Complexes:
        """At each bus."""
        total = self.supply_at_bus @ (share * batch.supply)
        np.add.at(total, self.far_bus, share[self.far] * batch.far)
        return total

    def earned(self, batch: _Batch, price: Complexes) -> Floats:
        """By the whole of each supply."""
        earned = payment(price[self.bus], batch.supply)
        earned[self.far] += price.real[self.far_bus] * batch.far
        return earned

    def run(self) -> Flows:
        batch, ended, solved = self._start(), [], np.zeros(self.snapshots.lit.shape[1], dtype=bool)
        for _ in range(self.settings.iterations):
            with np.errstate(all="ignore"):  # a snapshot that overflows is given up below
                newton = _Newton(self, batch)
                done, lost = newton.converged, newton.diverged
                solved[batch.number[done]] = True
                ended.append(batch.where(done | lost))
                if (done | lost).all():
                    break
                batch = newton.advanced()
                batch = batch.where(~(done | lost)) if (done | lost).any() else batch
        else:
            ended.append(batch)
        batch = _Batch.joined(ended)
        with np.errstate(all="ignore"):
            return self._flows(batch.where(np.argsort(batch.number)), solved)

    def _start(self) -> _Batch:
        solver, snapshots, base = self.solver, self.snapshots, self.solver.case.base_mva
        count, barrier = snapshots.lit.shape[1], self.settings.barrier
        supply = snapshots.supply_mva[self.used] / base
        cost = snapshots.supply_cost[self.used] / self.unit_cost
        need = snapshots.need_mva / base
        most = 10.0 + abs(need).sum(axis=0)  # more imbalance than any bus can need
        supply = np.vstack([supply, IMBALANCES.repeat(solver.buses)[:, None] * most])
        cost = np.vstack([cost, np.full((len(supply) - len(cost), count), IMBALANCE_FACTOR * most)])
        middle = np.clip(
            np.median(solver.lowest + solver.highest) / 2, *_inside(solver.lowest, solver.highest)
        )
        known = self.settings.warm & (abs(snapshots.start_voltage) > 0)
        start = np.where(known, np.log(np.where(known, snapshots.start_voltage, 1.0)), middle)
        x = np.vstack([start.imag, start.real + TUNING.toward_middle * (middle - start.real)])
        # At the first price no supply pays, so that all can start near 0.
        price = 1.2 * np.divide(cost, supply.real, out=np.zeros_like(cost), where=cost < 0).max(axis=0)
        share = 1 / (2 + abs(cost - price * supply.real) / barrier)
        room = np.maximum(self.linear_limit - self.linear @ x, 0.01)
        slack = np.vstack([np.full((2 * solver.lines, count), 0.5), room, share, 1 - share])
        return _Batch(
            np.arange(count),
            snapshots.closed,
            np.where(snapshots.lit, solver.polar.shunt, 0j),
            (snapshots.reference | ~snapshots.lit).astype(float),
            (base / snapshots.rating_mva) ** 2,
            need,
            supply,
            snapshots.far_mw / base,
            cost,
            x,
            price + np.zeros_like(need),
            slack,
            barrier / slack,
            np.zeros(count),
            np.zeros(count, dtype=np.int64),
        )

    def _flows(self, batch: _Batch, solved: Bools) -> Flows:
        solver, snapshots, buses = self.solver, self.snapshots, self.solver.buses
        case, shares, multiplier = solver.case, batch.slack[self.shares], batch.multiplier
        share = np.zeros(snapshots.supply_cost.shape)
        share[self.used] = shares[: len(self.used)]
        imbalance = (shares * batch.supply)[len(self.used) :].reshape(-1, buses, len(solved)).sum(axis=0)
        voltage = np.exp(batch.x[buses:] + 1j * batch.x[:buses]) * snapshots.lit
        band = np.maximum(solver.highest - solver.lowest, 0.05)
        rating = 2 * multiplier[self.ratings].reshape(2, solver.lines, len(solved)).sum(axis=0)
        return Flows(
            solved,
            np.ones_like(solved),
            share,
            imbalance * case.base_mva,
            batch.price * case.unserved_cost_per_mwh,
            solver.grid.state_of(voltage),
            voltage,
            self.unit_cost
            * np.vstack([rating, band * multiplier[self.bottoms], band * multiplier[self.tops]]),
        )


class _Newton:
    """The optimality conditions at a batch's present point, and the step that they call for."""

    def __init__(self, attempt: _Attempt, batch: _Batch) -> None:
        self.attempt, self.batch, self.solver = attempt, batch, attempt.solver
        polar, buses, count = self.solver.polar, self.solver.buses, len(batch.number)
        voltage = np.exp(batch.x[buses:] + 1j * batch.x[:buses])
        self.flows = polar.flows(voltage, batch.closed)
        self.power, self.slopes = self.flows.power, self.flows.slopes
        self.drawn = batch.shunt * np.exp(2 * batch.x[buses:])
        share = batch.slack[attempt.shares]
        leaving = polar.at_bus @ self.power.reshape(-1, count) + self.drawn
        self.mismatch = leaving + batch.need - attempt.supplied(batch, share)
        loading = batch.tightness * (self.power.real**2 + self.power.imag**2)
        limits = np.vstack([loading.reshape(-1, count) - 1, attempt.linear @ batch.x - attempt.linear_limit])
        self.excess = limits + batch.slack[attempt.limits]
        self.loading_slopes = payment(2 * batch.tightness * self.power, self.slopes)
        self.end_price = batch.price[polar.ends]
        self.gradient = self._to_buses(payment(self.end_price, self.slopes).sum(axis=1))
        self.gradient[buses:] += 2 * payment(batch.price, self.drawn)
        self.gain = attempt.earned(batch, batch.price) - batch.cost
        self.gap = (batch.slack * batch.multiplier).sum(axis=0)
        self.objective = (batch.cost * share).sum(axis=0)
        self.costless = (self.objective < TUNING.gap) & (batch.cost >= 0).all(axis=0)
        self.enough = TUNING.gap + TUNING.relative_gap * abs(self.objective)
        self.enough += 5 * self.solver.barrier * len(batch.slack)
        self.settling = np.where(self.costless | (self.gap < self.enough), batch.settling + 1, 0).clip(
            max=TUNING.settling_steps
        )
        self.infeasibility = np.maximum(abs(self.mismatch).max(axis=0), abs(self.excess).max(axis=0))

    @property
    def converged(self) -> Bools:
        attempt, multiplier = self.attempt, self.batch.multiplier
        if not (feasible := self.infeasibility < TUNING.mismatch_pu).any():
            return feasible
        unbalanced = abs(self.gradient + self._from_limits(multiplier[attempt.limits])).sum(axis=0)
        unpriced = abs(self.gain + multiplier[attempt.shares] - multiplier[attempt.rests]).max(
            axis=0, initial=0
        )
        stationary = np.maximum(TUNING.reach * unbalanced, unpriced) < self.enough
        settled = (self.settling > 0) & stationary | (self.settling == TUNING.settling_steps)
        return feasible & (settled | self.costless)

    @property
    def diverged(self) -> Bools:
        return ~np.isfinite(self.infeasibility + self.gap)

    def advanced(self) -> _Batch:
        batch, settings = self.batch, self.attempt.settings
        self._factorise()
        predictor = self._step(np.zeros_like(batch.slack))
        primal, dual = self._lengths(predictor, 1.0)
        gap = (
            (batch.slack + primal * predictor.slack) * (batch.multiplier + dual * predictor.multiplier)
        ).sum(0)
        centring = np.clip((gap / self.gap) ** 2, settings.least_centring, 0.9)
        barrier = np.maximum(centring * self.gap, self.enough / 5) / len(batch.slack)
        step = self._step(barrier - primal * dual * predictor.slack * predictor.multiplier)
        primal, dual = self._lengths(step, settings.to_boundary)
        # A step along which the problem is concave may lead to a maximum. It is damped and tried again.
        convex = (curvature := self._curvature(step)) >= 0
        cap = np.minimum(
            TUNING.longest_step / abs(self.solver.polar.local @ step.x).max(axis=0, initial=1e-9), 1.0
        )
        primal, dual = np.minimum(primal, cap) * convex, np.minimum(dual, cap) * convex
        return replace(
            batch,
            x=batch.x + primal * step.x,
            price=batch.price + dual * step.price,
            slack=batch.slack + primal * step.slack,
            multiplier=batch.multiplier + dual * step.multiplier,
            settling=self.settling,
            damping=np.where(convex, batch.damping / 3, np.maximum(8 * batch.damping, -3 * curvature)),
        )

    def _factorise(self) -> None:
        """The shares and the slacks are eliminated, which leaves the voltages and the prices."""
        attempt = self.attempt
        batch = self.batch
        solver = self.solver
        count = len(self.batch.number)
        self.weight = weight = batch.multiplier / batch.slack
        self.inverse_weight = 1 / (weight[attempt.shares] + weight[attempt.rests])
        pull = 2 * batch.tightness * batch.multiplier[attempt.ratings].reshape(2, -1, count)
        lines = self.flows.curvature(self.end_price + pull * self.power)
        pulled = pull * self.slopes
        weighed = weight[attempt.ratings].reshape(2, -1, count) * self.loading_slopes
        for pair, (one, other) in enumerate(LOCAL_PAIRS):
            both = payment(pulled[one], self.slopes[other]) + weighed[one] * self.loading_slopes[other]
            lines[pair] += both[0] + both[1]
        lines[0] += attempt.angle_at_line @ weight[attempt.angles]
        # Where power is free nothing curves the problem, and undamped steps would wander.
        damping = batch.damping + TUNING.least_damping + TUNING.barrier_damping * self.gap / len(weight)
        damping += np.where(self.settling > 0, TUNING.settling_damping * 10.0**self.settling, 0.0)
        voltages = 4 * payment(batch.price, self.drawn) + weight[attempt.tops] + weight[attempt.bottoms]
        self.hessian = lines, np.vstack([batch.anchor + damping, voltages + damping])
        p, q = batch.supply.real, batch.supply.imag
        pp, pq, qq = (attempt.supply_at_bus @ (self.inverse_weight * part) for part in (p * p, p * q, q * q))
        far_weight = self.inverse_weight[attempt.far] * batch.far
        np.add.at(pp, attempt.far_bus, far_weight * batch.far)
        parts = (lines, self.slopes.real, self.slopes.imag, self.hessian[1], 2 * self.drawn.real)
        rest = (2 * self.drawn.imag, -pp - solver.regularisation, -pq, -qq - solver.regularisation)
        values = [part.reshape(-1, count) for part in parts + rest]
        self.factors = solver.ldl.factorise(np.vstack([*values, -far_weight * p[attempt.far]]))

    def _step(self, target: Floats) -> _Step:
        """Toward the point at which each slack times its multiplier is the target."""
        attempt = self.attempt
        batch = self.batch
        buses = self.solver.buses
        count = len(self.batch.number)
        push = target / batch.slack
        urge = self.gain + push[attempt.shares] - push[attempt.rests]
        lack = attempt.supplied(batch, self.inverse_weight * urge) - self.mismatch
        force = self.gradient + self._from_limits(
            push[attempt.limits] + self.weight[attempt.limits] * self.excess
        )
        answer = self.factors.solve(np.vstack([-force, lack.real, lack.imag]))
        x, price = answer[: 2 * buses], answer[2 * buses : 3 * buses] + 1j * answer[3 * buses :]
        share = self.inverse_weight * (attempt.earned(batch, price) + urge)
        local = (self.solver.polar.local @ x).reshape(3, 1, -1, count)
        tighter = np.vstack(
            [(self.loading_slopes * local).sum(axis=0).reshape(-1, count), attempt.linear @ x]
        )
        slack = np.vstack([-self.excess - tighter, share, -share])
        return _Step(x, price, slack, push - batch.multiplier - self.weight * slack)

    def _lengths(self, step: _Step, share: float) -> tuple[Floats, Floats]:
        """How far the slacks, and the multipliers, can go: this share of the way to 0."""
        batch = self.batch
        primal = (step.slack / batch.slack).min(axis=0)
        dual = (step.multiplier / batch.multiplier).min(axis=0)
        return share / np.maximum(-primal, share), share / np.maximum(-dual, share)

    def _curvature(self, step: _Step) -> Floats:
        lines, buses = self.hessian
        local = (self.solver.polar.local @ step.x).reshape(3, -1, step.x.shape[1])
        bend = (buses * step.x**2).sum(axis=0) + (
            step.slack[self.attempt.shares] ** 2 / self.inverse_weight
        ).sum(axis=0)
        for pair, (one, other) in enumerate(LOCAL_PAIRS):
            bend += (1 + (one != other)) * (lines[pair] * local[one] * local[other]).sum(axis=0)
        return bend / np.maximum((step.x**2).sum(axis=0), 1e-30)

    def _from_limits(self, weight: Floats) -> Floats:
        """The gradient of the limits, each times its weight."""
        attempt = self.attempt
        on_lines = (weight[attempt.ratings].reshape(2, -1, weight.shape[1]) * self.loading_slopes).sum(axis=1)
        return self._to_buses(on_lines) + attempt.linear_t @ weight[attempt.linears]

    def _to_buses(self, local: Floats) -> Floats:
        return self.solver.spread @ local.reshape(-1, local.shape[-1])


def _inside(lowest: Floats, highest: Floats) -> tuple[Floats, Floats]:
    return lowest + (highest - lowest) / 4, highest - (highest - lowest) / 4
