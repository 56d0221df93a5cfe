"""What the rounds of a negotiation have shown of gas. It follows from the schedules as they were sent."""

from dataclasses import dataclass

import numpy as np

from gridpipe.agents.coordination import CoordinationRule
from gridpipe.agents.defences import sharing
from gridpipe.algorithms.power.supply import Supply, quote_of
from gridpipe.algorithms.tuning import NEGOTIATION
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.gfus import Schedule, stacked


@dataclass
class Quotes:
    rule: CoordinationRule
    unserved_cost_per_mwh: float
    supply: Supply | None = None
    refused: bool = False  # whether the last answer shows that gas cannot feed the commitment at any price

    def hear(self, agreement: Agreement, target: Schedule, response: Schedule, *, is_open: bool) -> None:
        wanted, x, defences = stacked(target), stacked(response), agreement.defences
        price = -self.rule.gas_penalty(wanted).slope(x)
        on = response.mw / agreement.capacity_mw if is_open else target.on.astype(float)
        earlier = None if defences.blur_mw else self.supply  # blurred quotes would make false cuts
        off = np.zeros_like(target.on) if is_open else ~target.on
        # So would the last digit of an answer, under weights that suit a far higher price.
        running = ~np.resize(off, x.shape)
        highest = abs(price).max(axis=0, where=running, initial=self.rule.usual_price)
        is_lost = running * self.rule.weight * agreement.finest_mw > NEGOTIATION.quote_error * highest
        if earlier is None or not is_lost.any():
            quote = quote_of(price, x, on, off, agreement, is_open=is_open)
            shares = sharing(agreement) if defences.sum_per_delivery_point else None
            self.supply = Supply.quoted(earlier, quote, agreement, shares)
        self.rule.update(wanted, x)
        short = wanted - x > agreement.tolerance_mw
        hopeless = self.rule.price[short] > NEGOTIATION.hopeless * self.unserved_cost_per_mwh
        self.refused = not is_open and bool(hopeless.any())
        if self.refused and self.supply is not None:
            self.supply = self.supply.refusing(self.unserved_cost_per_mwh)
