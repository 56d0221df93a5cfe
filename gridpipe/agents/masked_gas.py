"""The gas operator under a price mask: the case that it answers from, and its own plan at the true prices."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from gridpipe.agents.coordination import CoordinationRule
from gridpipe.algorithms.gas.plan import GasPlan
from gridpipe.algorithms.gas.scheduler import GasScheduler
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gas.case import GasCase
from gridpipe.cases.gfus import DELIVERY_TOLERANCE_MW, Penalty, Schedule, stacked
from gridpipe.cases.mask import PriceMask
from gridpipe.cases.tables.quantities import HOUR_S
from gridpipe.errors import GridpipeError
from gridpipe.models.gas.timeline import Timeline

HOLDING = 100.0
"""A penalty's weight, in first weights, under which an answer keeps to its anchor and shows its price."""
KEPT_PLAN = (
    "No plan for the agreed schedule was found at the true prices, so the one made at the masked prices "
    "stands. Its cost is at the true prices, and its marginal prices are only scaled back to them."
)
OUTAGE_PLAN = (
    "The gas outages were worked out from the plan made at the masked prices, so that plan stands. Its cost "
    "is at the true prices, and its marginal prices are only scaled back to them."
)


class MaskedGas:
    def __init__(self, true: GasCase, mask: PriceMask) -> None:
        wells, bids = true.wells, true.bids
        masking = mask.fitted([wells.price_per_kg, wells.cost_per_kg_s2_h, bids.bid_per_kg])
        wells = replace(
            wells, price_per_kg=masking(wells.price_per_kg), cost_per_kg_s2_h=masking(wells.cost_per_kg_s2_h)
        )
        bids = replace(bids, bid_per_kg=masking(bids.bid_per_kg))
        # The true cost of shed load may follow the true prices. Firm load comes first whatever it is.
        unserved = 10 * float(max(wells.price_per_kg.max(initial=2.0), bids.bid_per_kg.max(initial=0.0)))
        self.true, self._factor = true, masking.factor
        self.case = replace(true, wells=wells, bids=bids, unserved_cost_per_kg=unserved, notices=())

    def answer_cost(self, network: GasScheduler) -> float:
        """Of the masked network's last answer, at the true prices."""
        answer, mesh = network.state.priced, network.mesh
        assert answer is not None
        flows = _hourly(mesh.time, answer.supply), answer.served, answer.shed
        return answer.cost + self._correction(*(mesh.unit_kg_s * flow for flow in flows))

    def true_plan(
        self, network: GasScheduler, rule: CoordinationRule, ordered: Schedule, masked: GasPlan
    ) -> GasPlan:
        """For the schedule that `masked` delivered. A failure here must not reach the other side."""
        if network.mesh.agreement.gas_may_fail:
            return self._repriced(masked, OUTAGE_PLAN)
        with suppress(GridpipeError):
            plan = self._replanned(network, rule, ordered, masked.schedule)
            same = np.array_equal(plan.schedule.on, masked.schedule.on) and np.allclose(
                stacked(plan.schedule), stacked(masked.schedule), rtol=0, atol=DELIVERY_TOLERANCE_MW
            )
            if same and plan.breach_pa <= max(masked.breach_pa, self.true.pressure_tolerance_pa):
                return plan
        return self._repriced(masked, KEPT_PLAN)

    def _repriced(self, masked: GasPlan, note: str) -> GasPlan:
        supply_kg_s = _hourly(masked.time, masked.supply_kg_s)
        return replace(
            masked,
            cost=masked.cost + self._correction(supply_kg_s, masked.served_kg_s, masked.unserved_kg_s),
            price_per_mwh=masked.price_per_mwh / self._factor,
            price_per_kg=masked.price_per_kg / self._factor,
            notes=(*masked.notes, note),
        )

    def _replanned(
        self, masked: GasScheduler, rule: CoordinationRule, ordered: Schedule, agreed: Schedule
    ) -> GasPlan:
        """It starts from the masked network's flows, modes and margins, which are known to deliver."""
        network, known = GasScheduler(self.true, masked.mesh.agreement), masked.state
        shedding = replace(known.restrictions.shedding, price=network.state.restrictions.shedding.price)
        network.state = replace(known, restrictions=replace(known.restrictions, shedding=shedding))
        if known.priced is not None:
            # At the edge of what can be delivered, only an answer to a price has a price of its own.
            last = rule.gas_penalty(anchor := stacked(agreed))
            weight = np.maximum(last.weight, HOLDING * rule.first_weight)
            network.best_response(Penalty(last.price / self._factor, weight, anchor), ordered.on)
        return network.deliver(ordered)

    def _correction(self, supply_kg_s: Floats, served_kg_s: Floats, shed_kg_s: Floats) -> float:
        """What hourly flows cost at the true prices, less what they cost at the masked ones."""

        def cost(case: GasCase) -> float:
            per_second = (
                np.sum(case.wells.price_per_kg * supply_kg_s)
                + np.sum(case.bids.bid_per_kg * (case.bids.max_kg_s - served_kg_s))
                + case.unserved_cost_per_kg * shed_kg_s.sum()
            )
            return float(HOUR_S * per_second + np.sum(case.wells.cost_per_kg_s2_h @ supply_kg_s**2))

        return cost(self.true) - cost(self.case)


def _hourly(time: Timeline, supply: Floats) -> Floats:
    """A well keeps one rate through each hour of the plan."""
    return supply[:, : time.plan_steps : time.steps_per_hour]
