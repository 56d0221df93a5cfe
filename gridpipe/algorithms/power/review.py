"""When to search for a commitment again, as more becomes known of gas and of outages.

The hourly reading of the gas quotes leads until it proposes nothing new. Where gas is scarce or the case
is small the daily reading then takes over, since it leaves open every commitment that gas has not refused.

The hourly reading can lead to a commitment that is dearer than an earlier one. A joint model shows that, so
the central planner goes back to the cheapest.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridpipe.algorithms.power.commitment import Commitment, CommitmentSearch
from gridpipe.algorithms.power.master import Master
from gridpipe.algorithms.power.supply import Supply
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.algorithms.tuning import COMMITMENT, NEGOTIATION, REVIEW
from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.power.rules import OnRange
from gridpipe.models.power.fuel import LinearFuel, Priced


@dataclass(frozen=True)
class Trial:
    """What a commitment came to in a joint model."""

    commitment: Commitment
    cost: float
    price: Floats | None
    margins: int = 0  # how often gas had corrected its pressure margins by then


@dataclass(frozen=True)
class Review:
    """The commitments so far, and what was known when the last was chosen."""

    chosen: Commitment | None = None
    tried: tuple[Bools, ...] = ()  # the one to beat comes first
    searches: int = 0  # those that count against the limit
    daily: bool = False
    revision: int = 0  # of the system
    refusals: int = 0
    price: Floats | None = None  # of gas, in $/MWh
    trials: tuple[Trial, ...] = ()


def reviewed(
    review: Review, system: PowerSystem, supply: Supply | None, cost: float | None = None, margins: int = 0
) -> Review:
    """`cost` is that of the last choice with the gas network itself, if it is known, under `margins`."""
    if review.chosen is None:
        return _by_quotes(review, system, supply)
    others = tuple(each for each in review.trials if not np.array_equal(each.commitment.on, review.chosen.on))
    if cost is None or supply is None or review.daily or system.revision > review.revision:
        return _by_quotes(replace(review, trials=others), system, supply)

    last = Trial(review.chosen, cost, supply.price, margins)
    for earlier in review.trials:
        if np.array_equal(earlier.commitment.on, last.commitment.on):
            others = tuple(_carried_over(each, earlier, last) for each in others)
    clearly_less = cost - system.agreement.target_gap * abs(cost)
    best = min(
        (each for each in others if each.cost < clearly_less), key=lambda each: each.cost, default=last
    )
    review = replace(review, trials=(*others, last))
    if best is last or review.searches < _most_searches(system):
        review = _by_quotes(review, system, supply)
        assert review.chosen is not None
        known = others if best is last else review.trials
        if review.daily or not _among(review.chosen.on, tuple(each.commitment.on for each in known)):
            return review
    return replace(
        _choosing(review, best.commitment), price=best.price, refusals=len(supply.refusals.constant)
    )


def _carried_over(trial: Trial, earlier: Trial, now: Trial) -> Trial:
    """Charge a trial what new margins have added to another commitment, or it would win only by its age."""
    if not trial.margins <= earlier.margins < now.margins:
        return trial
    return replace(trial, cost=trial.cost + now.cost - earlier.cost, margins=now.margins)


def _most_searches(system: PowerSystem) -> int:
    open_hours = max(OnRange.of(system.case.units).open.sum(), 1)
    if open_hours >= REVIEW.large:
        return REVIEW.most_if_large
    return int(np.clip(REVIEW.work // open_hours, REVIEW.least, REVIEW.most))


def _by_quotes(review: Review, system: PowerSystem, supply: Supply | None) -> Review:
    allowed, chosen = OnRange.of(system.case.units), review.chosen
    now = replace(review, revision=system.revision)
    if supply is not None:
        now = replace(now, refusals=len(supply.refusals.constant), price=supply.price)
    if chosen is None:
        search = _search(system, supply, now)
        return _choosing(now, search.serving_all_load(search.run()))

    most = _most_searches(system)
    insecure, repriced = now.revision > review.revision, _repriced(review, now, system)
    if review.daily and review.searches >= most:  # go back to the best that was tried, and stay there
        return replace(_choosing(now, _search(system, supply, now).result), daily=False)
    # What gas outages would cost is known only near the plans that gas was asked about.
    is_small = allowed.open.sum() <= COMMITMENT.small and not system.agreement.gas_may_fail
    explores = supply is not None and (supply.is_scarce or is_small)
    if not (insecure or _jumped(review, now) or (review.searches < most and (repriced or explores))):
        return review

    search = _search(system, supply, now, insecure=insecure)
    now = replace(now, searches=now.searches + (now.daily or not insecure))
    best, before, large = search.best, chosen.draft.cost, allowed.open.sum() >= REVIEW.large
    if large and not repriced and best is not None and best.cost <= before + search.gap * abs(before):
        # It has got no dearer, so the relaxation need not be solved.
        return _choosing(now, search.serving_all_load(replace(chosen, draft=best)))
    stands = not search.small and (large or not repriced) and _stands(chosen, search)
    # A new price or outage seldom makes branching pay where it has not. Daily planes can, as they tie hours.
    branch = chosen.branching_paid or now.daily
    found = replace(search.result, branching_paid=branch) if stands else search.run(branch=branch)
    if (
        not now.daily
        and not insecure
        and explores
        and allowed.open.sum() <= REVIEW.daily_up_to
        and _among(found.on, now.tried)
    ):
        now = replace(_choosing(now, found), daily=True)
        search = _search(system, supply, now)
        found = search.run()
    return _choosing(now, search.serving_all_load(found))


def _search(
    system: PowerSystem, supply: Supply | None, review: Review, *, insecure: bool = False
) -> CommitmentSearch:
    """The hourly reading misjudges all but the last commitment, so only the daily one compares them."""
    fuel: LinearFuel = (
        Priced.by_contract(system.agreement) if supply is None else supply.fuel(daily=review.daily)
    )
    search = CommitmentSearch(Master(system, OnRange.of(system.case.units), fuel))
    if insecure and not review.daily:
        search.repair(review.tried[0])
    else:
        search.consider(review.tried if review.daily else review.tried[:1])
    return search


def _choosing(review: Review, found: Commitment) -> Review:
    others = tuple(on for on in review.tried if not np.array_equal(on, found.on))
    unconfirmed = review.daily and len(others) == len(review.tried)
    return replace(review, chosen=found, tried=(*others, found.on) if unconfirmed else (found.on, *others))


def _repriced(before: Review, now: Review, system: PowerSystem) -> bool:
    """Whether the change in the price of gas could be worth the target gap."""
    assert before.chosen is not None
    if before.price is None or now.price is None:
        return now.price is not None
    at_stake = abs(now.price - before.price) * np.resize(system.agreement.capacity_mw, (len(now.price), 1))
    return bool(at_stake.sum() > system.agreement.target_gap * abs(before.chosen.draft.cost))


def _jumped(before: Review, now: Review) -> bool:
    if before.price is None or now.price is None:
        return False
    return now.refusals > before.refusals or now.price.max() > NEGOTIATION.price_jump * before.price.max(
        initial=1.0
    )


def _stands(chosen: Commitment, search: CommitmentSearch) -> bool:
    """Whether the last commitment is no further from the relaxation than when it was chosen."""
    now = search.result
    return now.draft.cost - now.relaxation <= chosen.draft.cost - chosen.relaxation + search.gap * abs(
        now.draft.cost
    )


def _among(on: Bools, tried: tuple[Bools, ...]) -> bool:
    return any(np.array_equal(on, other) for other in tried)
