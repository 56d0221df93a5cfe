"""The commitment's master problem: one mixed-integer linear program with every rule of the units."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from gridpipe.algorithms.power.system import Draft, PowerSystem
from gridpipe.algorithms.tuning import COMMITMENT
from gridpipe.cases.arrays import Bools, Floats, Ints
from gridpipe.cases.power.case import Units
from gridpipe.cases.power.rules import OnRange
from gridpipe.models.power.costs import output_cost
from gridpipe.models.power.cuts import CutCosts
from gridpipe.models.power.fuel import LinearFuel
from gridpipe.models.power.plan import Dispatch
from gridpipe.models.power.units import UnitVariables, across_hours, tangent_cost, within_hours
from gridpipe.solvers.conic import COST_UNIT
from gridpipe.solvers.integer import Limits
from gridpipe.solvers.linear import LinearProgram, Optimum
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


class CutProgram:
    """A linear model of the day. Cuts stand in for the grid and its outages, and tangents for what is
    curved."""

    def __init__(self, system: PowerSystem, allowed: OnRange, fuel: LinearFuel) -> None:
        self.system, self.allowed, self.fuel = system, allowed, fuel
        case, x = system.case, system.variables(allowed)
        self._costs = CutCosts(case.hours, len(system.security.outages))
        hourly = within_hours(case, x) + tangent_cost(
            case.units, x, _tangents(case.units, system.agreement.target_gap)
        )
        if len(system.gfu_rows):
            hourly += fuel.linear_terms(system.gfus(x))
        if system.exact:  # so that free power is not wasted for no reason
            hourly += Terms(
                COMMITMENT.waste_per_mwh * (cp.sum(x.p_mw, axis=0) - case.buses.load_mw.sum(axis=0))
            )
        shown = cp.hstack([self._costs.cells, x.inputs, hourly.cost])
        binaries = cells(x.on, allowed.open) if allowed.open.any() else None
        self._program = LinearProgram(hourly.summed() + self._rest(x), shown, binaries)

    def _rest(self, x: UnitVariables) -> Terms:
        raise NotImplementedError

    def _solve(self, region: OnRange) -> Reading:
        cuts = self.system.cuts()
        matrix, least = cuts.rows(self._costs.cells.size)
        matrix.resize((len(least), matrix.shape[1] + self.system.case.hours))
        self._program.require(cuts.key, matrix, least)
        return self._read(self._program.relaxed(*self._bounds(region)))

    def _bounds(self, region: OnRange) -> tuple[Floats, Floats]:
        is_open = self.allowed.open.T
        return region.must.T[is_open].astype(float), region.may.T[is_open].astype(float)

    def _read(self, optimum: Optimum) -> Reading:
        hours = self.system.case.hours
        cut_cost, inputs, running_cost = np.split(optimum.shown, [self._costs.cells.size, -hours])
        on, p_mw, up_mw, _ = inputs.reshape(4, hours, -1).transpose(0, 2, 1)
        dispatch = self.system.dispatch(on, p_mw, up_mw)
        return Reading(
            dispatch,
            optimum.cost,
            running_cost,
            COST_UNIT * cut_cost.reshape(-1, hours),
            optimum,
            isinstance(self, Master),
        )


class Master(CutProgram):
    def __init__(self, system: PowerSystem, allowed: OnRange, fuel: LinearFuel) -> None:
        super().__init__(system, allowed, fuel)
        system.network.prime()

    def _rest(self, x: UnitVariables) -> Terms:
        return across_hours(self.system.case.units, x) + self._costs.whole_day()

    def relaxed(self, region: OnRange, share: float) -> Reading:
        """The relaxation in a region, with every known cut that it breaks by more than this share of its
        cost."""
        for _ in range(COMMITMENT.most_cut_rounds):
            reading = self._solve(region)
            if not self.system.separate(reading.dispatch, reading.objective, share):
                break
        return reading

    def refined(self, region: OnRange, share: float, cutoff: float = np.inf) -> Draft:
        """The same with new cuts, until it misses no more than this share of its cost or reaches the cutoff.

        For a region of one commitment, that is its best dispatch.
        """
        reading = self.relaxed(region, share)
        for _ in range(COMMITMENT.most_cut_rounds):
            draft = self.system.refine(reading.dispatch, reading.objective, reading.cut_cost[0].sum(), share)
            if draft.cost - draft.objective <= share * abs(draft.objective):
                return draft
            before, reading = reading, self.relaxed(region, share)
            if reading.objective >= cutoff or np.array_equal(reading.dispatch.inputs, before.dispatch.inputs):
                break
        return replace(draft, cost=max(draft.cost, reading.objective))

    def integral(self, region: OnRange, start: Bools | None, limits: Limits) -> tuple[Reading, float]:
        """The cheapest commitment that is found in a region, and a bound on any there."""
        known = self._solve(region if start is None else OnRange.exactly(start)).optimum
        solver, bounds = self.system.agreement.solver.replace("default", "highs"), self._bounds(region)
        optimum, bound = self._program.integral(*bounds, None if start is None else known, limits, solver)
        return self._read(optimum), bound

    @property
    def size(self) -> int:
        return self._program.entries


def _tangents(units: Units, share: float) -> Ints:
    """How many each unit needs for its quadratic cost to be right within a share of its cost at full
    output."""
    bulge = units.cost_per_mw2h * (units.p_max_mw - units.p_min_mw) ** 2 / 4
    full = abs(output_cost(units, np.broadcast_to(units.p_max_mw[:, None], units.available_mw.shape))).max(
        axis=1
    )
    count = 1 + np.ceil(np.sqrt(bulge / np.maximum(share * full, 1e-9)))
    return np.where(units.cost_per_mw2h > 0, count.clip(2, COMMITMENT.most_tangents), 0).astype(np.int64)
