"""Who gets the gas that a failure leaves, once firm load is served.

Over all the hours that remain, it goes first to each hour's total need, since one GFU can mostly stand in for
another. Then come each GFU's own need, its planned output, and its headroom. Within each of these, minimum
outputs come first and then earlier hours, and GFUs that share a shortage lose equal shares.

A GFU runs at its minimum or more, or stops. That is relaxed, and then settled by diving.
"""

from itertools import count

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gridpipe.algorithms.gas.newton import Attempt, Newton
from gridpipe.algorithms.gas.orders import Order
from gridpipe.algorithms.gas.tuning import TUNING
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.gfus import CUT_MW, FuelNeed, Schedule
from gridpipe.errors import SolveError
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gfus import GfuVariables
from gridpipe.solvers.quadratic import Square
from gridpipe.solvers.terms import Terms, placement


def in_fuel(agreement: Agreement, hours: int) -> Agreement:
    """With each GFU measured in the kg/s that it burns, so that it can also lose its no-load fuel."""
    full_kg_s = agreement.fuel.kg_s(agreement.capacity_mw, np.ones(1))[:, 0].tolist()
    straight = {"no_load_kg_s": 0.0, "kg_s_per_mw": 1.0, "kg_s_per_mw2": 0.0}
    gfus = (
        gfu.model_copy(update=straight | {"capacity_mw": kg_s})
        for gfu, kg_s in zip(agreement.gfus, full_kg_s, strict=True)
    )
    return agreement.model_copy(update={"hours": hours, "k": 0, "gfus": tuple(gfus)})


class Rationing:
    """The order for a mesh that is `in_fuel` and holds the last hours of the schedule.

    A GFU's fuel in an hour comes in four blocks: up to its minimum, its need, its output and its ceiling. The
    variables are the shares that are cut from the blocks that are not empty.
    """

    def __init__(self, mesh: Mesh, agreement: Agreement, schedule: Schedule, need: FuelNeed) -> None:
        later, self._fuel = np.s_[:, agreement.hours - mesh.time.hours :], agreement.fuel
        self._asked_mw = asked_mw = (schedule.highest_mw * schedule.on)[later].clip(0)
        self._minimum_mw, self._needed_mw, output_mw = (
            mw[later].clip(0, asked_mw) for mw in (need.minimum_mw, need.needed_mw, schedule.mw)
        )
        lowest_mw = np.maximum(self._minimum_mw, np.minimum(CUT_MW * (self._fuel.no_load > 0), asked_mw))
        levels_mw = np.maximum.accumulate([lowest_mw, self._needed_mw, output_mw, asked_mw])
        levels_kg_s = self._fuel.kg_s(levels_mw, levels_mw > 0)
        self._lowest_kg_s, self._asked_kg_s = levels_kg_s[0], levels_kg_s[-1]
        self._noise_kg_s = CUT_MW / 5 * self._fuel.linear
        self._carries = bool(mesh.case.storages.names) or (mesh.time.dynamic and bool(mesh.volume.any()))
        self._unit_price = mesh.usual_price / mesh.unit_kg_s  # of a kg/s for an hour
        full_kg_s = self._fuel.kg_s(agreement.capacity_mw, np.ones(1))
        self._kg_s_per_mw = float((full_kg_s / agreement.capacity_mw).max(initial=0.0))

        blocks_kg_s = np.diff(levels_kg_s, axis=0, prepend=0.0)
        self._blocks = np.nonzero(blocks_kg_s > 0)
        self._kg_s = blocks_kg_s[self._blocks]
        self._cut = cp.Variable(len(self._kg_s))
        self._lit, self._urge = cp.Parameter(len(self._kg_s)), cp.Parameter(len(self._kg_s))
        self.top_rank = 0.0  # the most that a kg is worth to any GFU before the dive, in usual prices
        self.order = self._order(levels_mw, output_mw)
        self.reset()

    def reset(self) -> None:
        """Undo the last dive."""
        self._stopped, self._urged = np.zeros((2, *self._asked_mw.shape), dtype=bool)
        self._set_parameters()

    def is_met(self, fuel_kg_s: Floats) -> bool:
        return bool((fuel_kg_s >= self._asked_kg_s - self._noise_kg_s).all())

    def mw(self, fuel_kg_s: Floats) -> Floats:
        """What the GFUs can give on this fuel."""
        mw = np.maximum(self._fuel.mw(fuel_kg_s), self._minimum_mw)
        runs = (fuel_kg_s >= self._lowest_kg_s - self._noise_kg_s) & (mw >= CUT_MW)
        return np.where(fuel_kg_s >= self._asked_kg_s - self._noise_kg_s, self._asked_mw, mw * runs)

    def dive(self, newton: Newton, relaxed: Attempt) -> Attempt:
        """Each decision gets one Newton step, and only the last is made exact. Where the network cannot do
        without the fuel of the GFUs that must stop, the relaxation stands, and they give nothing."""
        attempt = relaxed
        try:
            for depth in count():
                if self._decide(attempt.solution.mw, depth):
                    attempt = newton.converge(attempt.point, attempt.modes, most_steps=1)
                elif attempt.exact or not (attempt := newton.converge(attempt.point, attempt.modes)).exact:
                    break
        except SolveError:
            return relaxed
        return attempt if attempt.feasible else relaxed

    def _order(self, levels_mw: Floats, output_mw: Floats) -> Order:
        (block, gfu, hour), (gfus, hours), cut = self._blocks, self._asked_mw.shape, self._cut
        on = self._asked_mw > 0

        def order(kg_s: cp.Expression, terms: Terms, *squares: Square) -> Order:
            fuel = GfuVariables(kg_s, cp.Constant(on.astype(float)), None)
            return Order(fuel, terms, lambda: Schedule(self._asked_kg_s, on), squares)

        if not on.any():
            return order(cp.Constant(self._asked_kg_s), Terms())
        needed, planned, spare = TUNING.ration_ranks
        of_minimum = np.select([self._needed_mw > 0, output_mw > 0], [needed, planned], spare)
        of_minimum = of_minimum + TUNING.ration_minimum_rank * (self._minimum_mw > 0)
        step = TUNING.ration_haste / hours
        rank = np.choose(block, [of_minimum[gfu, hour], needed, planned, spare]) + step * (hours - 1 - hour)
        self.top_rank, price = float(rank.max()), self._unit_price * self._kg_s

        cell, fed = gfu + gfus * hour, self._lit - cp.multiply(self._lit, cut)
        first = np.full(on.size, -1)  # each cell's lowest block, if that is its minimum
        first[cell[block == 0]] = np.flatnonzero(block == 0)
        upper = np.flatnonzero((block > 0) & (first[cell] >= 0))
        each = sp.eye_array(cut.size, format="csr")
        # No block is cut by a smaller share than the minimum below it.
        floors = each - placement(upper, cut.size) @ each[first[cell[upper]]]
        terms = Terms((rank * price) @ (1 - fed) + self._urge @ cut, [floors @ cut >= 0, cut <= 1])
        return order(
            cp.reshape((placement(cell, on.size) * self._kg_s).tocsr() @ fed, on.shape, order="F"),
            terms + self._pooled_need(levels_mw, fed),
            Square(cp.Constant(step / 4 * price), cut),
        )

    def _pooled_need(self, levels_mw: Floats, fed: cp.Expression) -> Terms:
        total_mw, hour = self._needed_mw.sum(axis=0), self._blocks[2]
        # A minimum above the need is worth only the need, or a share of it would seem to be enough.
        levels_mw = np.where(levels_mw[0] >= total_mw, total_mw, levels_mw)
        useful_mw = np.diff(levels_mw, axis=0, prepend=0.0)[self._blocks]
        if not (needy := np.flatnonzero(total_mw)).size:
            return Terms()
        rank_per_mw = TUNING.ration_pooled_rank * self._kg_s_per_mw
        self.top_rank += rank_per_mw * float((useful_mw / self._kg_s).max())
        lack = cp.Variable(len(needy))
        shares = (
            sp.diags_array(1 / total_mw[needy]) @ (placement(hour, len(total_mw)) * useful_mw).tocsr()[needy]
        )
        cost = (rank_per_mw * self._unit_price * total_mw[needy]) @ lack
        return Terms(cost, [lack >= 0, lack >= 1 - shares @ fed])

    def _decide(self, fuel_kg_s: Floats, depth: int) -> bool:
        """Urge or stop the GFUs that run in part, and say whether there were any.

        One that the load needs is urged first: its minimum then comes before all other fuel.
        """
        if not self._cut.size:
            return False
        lowest, mw, total_mw = self._lowest_kg_s, self.mw(fuel_kg_s), self._needed_mw.sum(axis=0)
        burns = (fuel_kg_s > TUNING.ration_dust * lowest) & (lowest > 0) & ~self._stopped
        short = burns & (fuel_kg_s < lowest - self._noise_kg_s)
        lacking = mw.sum(axis=0) < total_mw - CUT_MW
        needed = lacking | (self._needed_mw > 0)
        # The relaxation spares part of a GFU's no-load fuel, and may so take a need for met that is not.
        at_best_mw = np.minimum(fuel_kg_s / self._fuel.linear, self._asked_mw).sum(axis=0)
        deceived = lacking & (at_best_mw >= total_mw - CUT_MW) & (mw < self._asked_mw)
        urged = ((short & needed) | (burns & deceived)) & ~self._urged & (depth < TUNING.ration_depth)
        stopped = self._fewest(fuel_kg_s, short, needed, depth) & ~urged.any(axis=0)
        self._urged, self._stopped = self._urged | urged, self._stopped | stopped
        self._set_parameters()
        return bool((urged | stopped).any())

    def _fewest(self, fuel_kg_s: Floats, short: Bools, needed: Bools, depth: int) -> Bools:
        """Those to stop, so that their fuel brings the others that are short up to their minimums.

        As far as needs allow, the same GFUs are kept in every hour. The hours that are kept are the last
        ones, which lie together and can use what earlier ones leave.
        """
        lowest, stopped = self._lowest_kg_s, short.copy()
        running = np.minimum(fuel_kg_s, lowest).sum(axis=1) / np.maximum(lowest.sum(axis=1), 1e-30)
        gfu, hour = np.nonzero(short)
        order = np.lexsort((-hour, gfu, -running[gfu].round(2), self._needed_mw[short] == 0, ~needed[short]))
        cells = list(zip(gfu[order], hour[order], strict=True))
        left_kg_s = (fuel_kg_s * short).sum(axis=0)
        for cell in cells:
            if (
                lowest[cell] <= left_kg_s[cell[1]] + self._noise_kg_s[cell[0], 0]
                and stopped[:, cell[1]].sum() > 1
            ):
                left_kg_s[cell[1]] -= lowest[cell]
                stopped[cell] = False
        if self._carries and depth < TUNING.ration_depth:  # what is left over may serve other hours
            others = [cell for cell in cells if stopped[cell]]
            covered = np.cumsum([lowest[cell] for cell in others]) <= left_kg_s.sum() + self._noise_kg_s.min()
            for cell in others[: min(int(covered.sum()), len(others) - 1)]:
                stopped[cell] = False
        return stopped

    def _set_parameters(self) -> None:
        block, gfu, hour = self._blocks
        urged = (self._urged & ~self._stopped)[gfu, hour] & (block == 0)
        self._lit.value = 1.0 - self._stopped[gfu, hour]
        self._urge.value = urged * self.top_rank * self._unit_price * self._kg_s
