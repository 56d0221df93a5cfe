"""Each element's failure from each hour on: the firm gas that is lost, and what the GFUs could still burn."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np

from gridpipe.algorithms.gas.aftermath import Aftermath, GasOutage
from gridpipe.algorithms.gas.linearisation import Linearisation
from gridpipe.algorithms.gas.plan import GasPlan
from gridpipe.cases.agreement import Agreement
from gridpipe.cases.arrays import Floats
from gridpipe.cases.gas.case import GasCase
from gridpipe.cases.gas.failures import Element, GasFailure, failures
from gridpipe.cases.gfus import CUT_MW, FuelNeed


def gas_outages(case: GasCase, agreement: Agreement, plan: GasPlan, need: FuelNeed) -> tuple[GasOutage, ...]:
    """Every failure. Sent are those that cut a GFU, unless the same element does so at least as much in every
    hour when it fails at another time. They are numbered by what they cut, which says nothing of the case."""
    asked_mw, found = plan.schedule.highest_mw, {}
    cutting: dict[Element, list[GasOutage]] = defaultdict(list)
    worst: dict[Element, GasOutage] = {}
    for outage in solved(case, agreement, plan, need, failures(case)):
        element, found[outage.failure] = outage.failure.element, replace(outage, flows={})
        if not any((mw <= outage.mw + CUT_MW).all() for mw in (asked_mw, *(x.mw for x in cutting[element]))):
            cutting[element] = [*(x for x in cutting[element] if (outage.mw > x.mw + CUT_MW).any()), outage]
        worst |= worst_by_element([worst.get(element, outage), outage])
    found |= {outage.failure: outage for outage in worst.values()}
    sent = sorted((x for same in cutting.values() for x in same), key=lambda x: (x.mw.sum(), x.mw.tobytes()))
    found |= {outage.failure: replace(outage, number=n) for n, outage in enumerate(sent, start=1)}
    return tuple(found[failure] for failure in failures(case))


def solved(
    case: GasCase,
    agreement: Agreement,
    plan: GasPlan,
    need: FuelNeed,
    chosen: Iterable[GasFailure],
    *,
    dive: bool = True,
) -> Iterator[GasOutage]:
    """These failures, by hour."""
    guesses: dict[Element, Linearisation | None] = {}
    for hour, same in groupby(sorted(chosen, key=lambda each: each.hour), lambda each: each.hour):
        aftermath = Aftermath(case, agreement, plan, need, hour)
        for failure in same:
            outage, guesses[failure.element] = aftermath.solve(
                failure, guesses.get(failure.element), dive=dive
            )
            yield outage


def worst_by_element(outages: Iterable[GasOutage]) -> dict[Element, GasOutage]:
    """The first of its failures that loses the most firm gas."""
    worst: dict[Element, GasOutage] = {}
    for outage in outages:
        if outage.lost_kg > worst.setdefault(outage.failure.element, outage).lost_kg:
            worst[outage.failure.element] = outage
    return worst


def loss_prices(case: GasCase, agreement: Agreement) -> dict[Element, float]:
    """What a kg counts for that an element's worst failure loses: its weight times the cost of shed load."""
    examples = {failure.element: failure for failure in failures(case)}
    weights = agreement.weights(np.array([each.probability(case) for each in examples.values()]))
    return dict(zip(examples, (case.unserved_cost_per_kg * weights).tolist(), strict=True))


def expected_cost(case: GasCase, agreement: Agreement, outages: Iterable[GasOutage]) -> float:
    prices = loss_prices(case, agreement)
    return float(sum(prices[element] * x.lost_kg for element, x in worst_by_element(outages).items()))


def to_send(outages: tuple[GasOutage, ...], agreement: Agreement) -> Floats:
    """Outage by GFU by hour."""
    sent = sorted((outage for outage in outages if outage.number), key=lambda outage: outage.number or 0)
    return np.array([outage.mw for outage in sent]).reshape(len(sent), len(agreement.gfus), agreement.hours)
