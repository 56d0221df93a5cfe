"""The commitment's master problem: one mixed-integer linear program with every rule of the units."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridpipe.algorithms.power.system import Draft, PowerSystem
from gridpipe.algorithms.tuning import COMMITMENT
from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.power.case import Units
from gridpipe.cases.power.rules import OnRange
from gridpipe.models.power.costs import output_cost
from gridpipe.models.power.cuts import CutCosts
from gridpipe.models.power.fleet import FleetVariables, across_hours, undecided, within_hours
from gridpipe.models.power.fuel import LinearFuel
from gridpipe.models.power.plan import Dispatch
from gridpipe.models.power.two_way import BACKWARD, EITHER, FORWARD
from gridpipe.models.power.units import tangent_cost
from gridpipe.solvers.conic import COST_UNIT
from gridpipe.solvers.integer import Limits
from gridpipe.solvers.linear import LinearProgram, Optimum
from gridpipe.solvers.rows import Rows
from gridpipe.solvers.terms import Terms, cells


@dataclass(frozen=True)
class Reading:
    """A solution of a `CutProgram`. Costs are in $."""

    dispatch: Dispatch
    objective: float
    running_cost: Floats  # of the units and their fuel, in each hour
    cut_cost: Floats  # as the cuts see it: lost load by hour, and below that each outage's score
    optimum: Optimum
    whole_day: bool  # whether it keeps the rules that tie the hours together
    ways: Ints  # of the two-way flows
    both_ways: Bools

    @property
    def lost_cost(self) -> float:
        return float(self.cut_cost[0].sum())


class CutProgram:
    """A linear model of the day. Cuts stand in for the grid and its outages, and tangents for curves."""

    def __init__(self, system: PowerSystem, allowed: OnRange, fuel: LinearFuel) -> None:
        self.system, self.allowed, self.fuel = system, allowed, fuel
        case, x = system.case, system.variables(allowed)
        self._costs = CutCosts(case.hours, system.security.weights)
        hourly = within_hours(case, x) + tangent_cost(
            case.units, x, _tangents(case.units, system.agreement.target_gap)
        )
        if len(system.gfu_rows):
            hourly += fuel.linear_terms(system.gfus(x))
        if system.exact:  # so that free power is not wasted for no reason
            hourly += Terms(
                COMMITMENT.waste_per_mwh * (cp.sum(x.p_mw, axis=0) - case.buses.load_mw.sum(axis=0))
            )
        self._x, shown = x, cp.hstack([self._costs.cells, x.inputs, hourly.cost, *x.two_way_mw])
        binaries = [*([cells(x.on, allowed.open)] if allowed.open.any() else []), *x.is_forward]
        self._program = LinearProgram(
            hourly.summed() + self._rest(x), shown, cp.hstack(binaries) if binaries else None
        )
        self.may_shed = True
        self._either = np.full(len(x.open_ways[0]), EITHER)

    def _rest(self, x: FleetVariables) -> Terms:
        raise NotImplementedError

    def _paths(self, region: OnRange) -> list[Rows]:
        return []

    def _solve(self, region: OnRange, ways: Ints | None = None) -> Reading:
        self._require(region)
        return self._read(self._program.relaxed(*self._bounds(region, ways)))

    def _require(self, region: OnRange) -> None:
        cuts, hours = self.system.cuts(), self.system.case.hours
        parts = [Rows.above(cuts.key, *cuts.rows(self._costs.cells.size)[::-1]), *self._paths(region)]
        if not self.may_shed:  # the first cells are each hour's lost load
            lost = -sp.eye_array(hours, parts[0].shared.shape[1], format="csr")
            parts.append(Rows.above(-1 - np.arange(hours), np.zeros(hours), lost))
        rows = Rows.joined(parts)
        rows.shared.resize((len(rows.key), rows.shared.shape[1] + hours + 2 * len(self._either)))
        self._program.require(rows)

    def _bounds(self, region: OnRange, ways: Ints | None = None) -> tuple[Floats, Floats]:
        is_open, ways = self.allowed.open.T, self._either if ways is None else ways
        must = np.append(region.must.T[is_open], ways == FORWARD)
        may = np.append(region.may.T[is_open], ways != BACKWARD)
        return must.astype(float), may.astype(float)

    def _read(self, optimum: Optimum) -> Reading:
        hours = self.system.case.hours
        sizes = [self._costs.cells.size, 4 * self.allowed.may.size, hours]
        cut_cost, inputs, running_cost, two_way_mw = np.split(optimum.shown, np.cumsum(sizes))
        on, p_mw, up_mw, _ = inputs.reshape(4, hours, -1).transpose(0, 2, 1)
        dispatch = self.system.dispatch(on, p_mw, up_mw)
        return Reading(
            dispatch,
            optimum.cost,
            running_cost,
            COST_UNIT * cut_cost.reshape(-1, hours),
            optimum,
            isinstance(self, Master),
            *self._x.ways_taken(two_way_mw),
        )


class Master(CutProgram):
    def __init__(self, system: PowerSystem, allowed: OnRange, fuel: LinearFuel) -> None:
        super().__init__(system, allowed, fuel)
        system.network.prime()

    def _rest(self, x: FleetVariables) -> Terms:
        return across_hours(self.system.case.units, x) + self._costs.whole_day() + self.system.ending_terms(x)

    def _paths(self, region: OnRange) -> list[Rows]:
        return self.system.security.paths(None if region.open.any() else region.must, decisive=True)

    def relaxed(self, region: OnRange, share: float) -> Reading:
        """The relaxation in a region, with every known cut that it breaks by more than this share of its
        cost. For one commitment, no flow is left to go both ways."""
        ways = self._either
        for _ in range(COMMITMENT.most_cut_rounds):
            reading = self._solve(region, ways)
            if self.system.separate(reading.dispatch, reading.objective, share):
                continue
            if region.open.any() or not reading.both_ways.any():
                break
            ways = self._directed(region, reading, ways, share)
        return reading

    def _directed(self, region: OnRange, reading: Reading, ways: Ints, share: float) -> Ints:
        """The way of each net flow will do, unless wasting energy pays. Then it takes a search."""
        rounded = self._solve(region, reading.ways)
        if rounded.objective <= reading.objective + share * abs(reading.objective):
            return np.where(reading.both_ways, reading.ways, ways)
        limits = Limits(share, COMMITMENT.neighbourhood_nodes, neighbourhoods=())
        best, _ = self._program.integral(*self._bounds(region), rounded.optimum, limits, "highs")
        return self._read(best).ways

    def refined(self, region: OnRange, share: float, cutoff: float = np.inf) -> Draft:
        """The same with new cuts, until they are right to this share of its cost or reach the cutoff.

        For a region of one commitment, that is its best dispatch.
        """
        reading, drafts, idle = self.relaxed(region, share), [], 0
        for _ in range(COMMITMENT.most_cut_rounds):
            draft = self.checked(reading, share)
            unseen = self.system.security.unseen(decisive=True) if reading.dispatch.decided else 0.0
            tolerance = share * abs(draft.objective)
            if -tolerance <= draft.cost - draft.objective <= tolerance + unseen:
                return draft
            drafts.append(draft)
            before, reading = reading, self.relaxed(region, share)
            moved = abs(reading.objective - before.objective) > share / 2 * abs(before.objective)
            # A check ends at the first outages that refute a reading, so the same dispatch may have more.
            is_stuck = not moved and np.array_equal(reading.dispatch.inputs, before.dispatch.inputs)
            if reading.objective >= cutoff or is_stuck:
                break
            idle = 0 if moved else idle + 1
            may_stall = region.open.any() or self.system.security.path_models.is_full
            if idle == COMMITMENT.idle_rounds and may_stall and self.system.exact:
                break
        best = min(reversed(drafts), key=lambda each: each.cost)
        return replace(best, cost=max(best.cost, reading.objective))

    def checked(self, reading: Reading, share: float) -> Draft:
        """What a solution costs on the grid and after its outages. That brings new cuts."""
        scores, ways = reading.cut_cost[1:].sum(axis=1), undecided(self.system.case)
        ways[tuple(self._x.open_ways)] = reading.ways
        draft = self.system.refine(reading.dispatch, reading.objective, reading.lost_cost, share, scores)
        return replace(draft, ways=ways)

    def integral(self, region: OnRange, start: Bools | None, limits: Limits) -> tuple[Reading, float]:
        """The cheapest commitment that is found in a region, and a bound on any there."""
        reading = self._solve(region if start is None else OnRange.exactly(start))
        if start is not None and len(reading.ways):
            reading = self._solve(OnRange.exactly(start), reading.ways)
        known = reading.optimum
        self._require(region)
        solver = self.system.agreement.solver.replace("default", "highs")
        bounds = self._bounds(region)
        optimum, bound = self._program.integral(*bounds, None if start is None else known, limits, solver)
        return self._read(optimum), bound

    @property
    def size(self) -> int:
        return self._program.entries


def _tangents(units: Units, share: float) -> Ints:
    """How many it takes to get each unit's quadratic cost right, within a share of its highest cost."""
    bulge = units.cost_per_mw2h * (units.p_max_mw - units.p_min_mw) ** 2 / 4
    full = abs(output_cost(units, np.broadcast_to(units.p_max_mw[:, None], units.available_mw.shape))).max(
        axis=1
    )
    count = 1 + np.ceil(np.sqrt(bulge / np.maximum(share * full, 1e-9)))
    return np.where(units.cost_per_mw2h > 0, count.clip(2, COMMITMENT.most_tangents), 0).astype(np.int64)
