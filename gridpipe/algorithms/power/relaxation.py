"""The day with on/off open and cuts for the grid, for a first idea of what gas is worth."""

from dataclasses import dataclass

from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.algorithms.tuning import POOL
from gridpipe.cases.arrays import Floats
from gridpipe.cases.power.rules import OnRange
from gridpipe.models.power.cuts import CutCosts, Cuts
from gridpipe.models.power.fleet import across_hours, within_hours
from gridpipe.models.power.fuel import Fuel
from gridpipe.models.power.plan import Dispatch
from gridpipe.models.power.units import quadratic_cost
from gridpipe.solvers.blocks import Block, minimise
from gridpipe.solvers.conic import CLARABEL_ATTEMPTS, COST_UNIT, LOOSE, SUPERNODAL


@dataclass(frozen=True)
class OpenSolution:
    dispatch: Dispatch
    objective: float
    lost_cost: float
    scores: Floats  # of the outages


class Relaxation:
    """The master's relaxation, but convex, so that it can take a negotiation's quadratic penalty."""

    def __init__(self, system: PowerSystem) -> None:
        self.system, case = system, system.case
        self._x = x = system.variables(OnRange.of(case.units))
        self._units = Block(
            within_hours(case, x).summed() + across_hours(case.units, x) + quadratic_cost(case.units, x)
        )

    def solve(self, fuel: Fuel) -> OpenSolution:
        system, x, hours = self.system, self._x, self.system.case.hours
        costs = CutCosts(hours, system.security.weights)
        terms = (
            costs.whole_day(~system.security.lesser)
            + costs.under(self._cuts(), x.inputs)
            + fuel.terms(system.gfus(x))
        )
        objective = minimise(
            [self._units, Block(terms)], [settings | LOOSE | SUPERNODAL for settings in CLARABEL_ATTEMPTS]
        )
        dispatch = system.dispatch(x.on.value, x.p_mw.value, x.up_mw.value)
        return OpenSolution(dispatch, objective, COST_UNIT * costs.cells.value[:hours].sum(), costs.scores)

    def refine(self, solution: OpenSolution) -> float:
        """Cut at a solution, and return the share of its cost that the cuts had missed."""
        system, share = self.system, self.system.agreement.target_gap
        system.separate(solution.dispatch, solution.objective, share)
        draft = system.refine(
            solution.dispatch, solution.objective, solution.lost_cost, share, solution.scores
        )
        return (draft.cost - draft.objective) / max(abs(draft.objective), 1.0)

    def _cuts(self) -> Cuts:
        """Minimum times tie the hours' cuts together, so the work grows faster than the square of their
        number. The latest will do for a guide."""
        for depth in range(POOL.outage_cuts_per_hour, 1, -1):
            if (cuts := self.system.cuts(depth)).slope.nnz <= POOL.open_entries:
                return cuts
        return self.system.cuts(1)
