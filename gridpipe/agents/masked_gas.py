"""The gas operator under a price mask: the case that it answers from, and its own plan at the true prices."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gridpipe.agents.coordination import CoordinationRule
from gridpipe.algorithms.gas.plan import GasPlan
from gridpipe.algorithms.gas.scheduler import GasScheduler
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gas.case import RUNNING, GasCase
from gridpipe.cases.gfus import DELIVERY_TOLERANCE_MW, Penalty, Schedule, stacked
from gridpipe.cases.tables.quantities import HOUR_S
from gridpipe.errors import GridpipeError
from gridpipe.models.gas.timeline import Timeline

HOLDING = 100.0
"""A penalty's weight, in first weights, under which an answer keeps to its anchor and shows its price."""
KEPT_PLAN = (
    "The gas operator found no plan for the agreed schedule at its true prices, so the one made at the "
    "masked prices stands. Its cost is the true one, and its marginal prices are only scaled back."
)
OUTAGE_PLAN = (
    "The gas outages were worked out from the plan made at the masked prices, so that plan stands. Its cost "
    "is the true one, and its marginal prices are only scaled back."
)


@dataclass(frozen=True)
class MaskedGas:
    true: GasCase
    case: GasCase
    factor: float  # the mask's common one

    def answer_cost(self, network: GasScheduler) -> float:
        """Of the masked network's last answer, at the true prices."""
        answer, mesh = network.state.priced, network.mesh
        assert answer is not None
        flows = answer.supply, answer.draw, answer.running_flow, answer.served, answer.shed
        flows_kg_s = (mesh.unit_kg_s * flow for flow in flows)
        return answer.cost + self._correction(mesh.time, mesh.unit_w * answer.power, *flows_kg_s)

    def true_plan(
        self, network: GasScheduler, rule: CoordinationRule, ordered: Schedule, masked: GasPlan
    ) -> GasPlan:
        """For the schedule that `masked` delivered. It ends as that does, since the next day's messages must
        follow from the masked plan."""
        if network.mesh.agreement.examines_gas_failures:
            return self._repriced(masked, OUTAGE_PLAN)
        with suppress(GridpipeError):
            plan = self._replanned(network, rule, ordered, masked)
            same = np.array_equal(plan.schedule.on, masked.schedule.on) and np.allclose(
                stacked(plan.schedule), stacked(masked.schedule), rtol=0, atol=DELIVERY_TOLERANCE_MW
            )
            if same and plan.breach_pa <= max(masked.breach_pa, self.true.pressure_tolerance_pa):
                return plan
        return self._repriced(masked, KEPT_PLAN)

    def _repriced(self, masked: GasPlan, note: str) -> GasPlan:
        running_kg_s = masked.station_kg_s * (masked.station_mode[:, masked.time.hour] == RUNNING)
        flows = masked.supply_kg_s, masked.draw_kg_s, running_kg_s, masked.served_kg_s, masked.unserved_kg_s
        return replace(
            masked,
            cost=masked.cost + self._correction(masked.time, masked.station_w, *flows),
            price_per_mwh=masked.price_per_mwh / self.factor,
            price_per_kg=masked.price_per_kg / self.factor,
            notes=(*masked.notes, note),
        )

    def _replanned(
        self, masked: GasScheduler, rule: CoordinationRule, ordered: Schedule, agreed: GasPlan
    ) -> GasPlan:
        """It starts from the masked network's flows, modes and margins, which are known to deliver."""
        network, known = GasScheduler(self.true, masked.mesh.agreement), masked.state
        shedding = replace(known.restrictions.shedding, price=network.state.restrictions.shedding.price)
        restrictions = replace(known.restrictions, shedding=shedding)
        network.state = replace(known, restrictions=restrictions, without_margins=None, priced=None)
        if known.priced is not None:
            # At the edge of what can be delivered, only an answer to a price has a price of its own.
            last = rule.gas_penalty(anchor := stacked(agreed.schedule))
            weight = np.maximum(last.weight, HOLDING * rule.first_weight)
            network.best_response(Penalty(last.price / self.factor, weight, anchor), ordered.on)
            network.state = replace(
                network.state, point=known.point, modes=known.modes, restrictions=restrictions
            )
        network.end_as(agreed.case_after(self.case, self.case.hours))
        return network.deliver(ordered)

    def _correction(self, time: Timeline, station_w: Floats, *flows_kg_s: Floats) -> float:
        """What flows cost at the true prices, less what they cost at the masked ones. They are those of the
        wells, storages and running stations by column, and of the bids and shed load by hour."""
        station_w, supply, draw, running = (
            x[:, : time.plan_steps].reshape(len(x), time.hours, time.steps_per_hour).mean(axis=2)
            for x in (station_w, *flows_kg_s[:3])
        )
        served, shed = flows_kg_s[3:]

        def cost(case: GasCase) -> float:
            per_second = (
                np.sum(case.wells.price_per_kg * supply)
                + np.sum(case.storages.cost_per_kg @ abs(draw))
                + np.sum(case.stations.cost_per_kg @ running)
                + np.sum(case.bids.bid_per_kg * (case.bids.max_kg_s - served))
                + case.unserved_cost_per_kg * shed.sum()
            )
            hourly = (
                case.wells.cost_per_kg_s2_h @ supply**2 + case.stations.power_cost_per_mwh @ station_w / 1e6
            )
            return float(HOUR_S * per_second + hourly.sum())

        return cost(self.true) - cost(self.case)
