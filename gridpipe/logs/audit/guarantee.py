"""Which guarantee of privacy a run had. docs/privacy.md proves it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from gridpipe.cases.agreement import Agreement
from gridpipe.cases.mask import OWN_SHARE, epsilon
from gridpipe.logs.audit.messages import TITLES
from gridpipe.results.report.words import listed, number

CHANGE = 1.1
"""The factor on all of an operator's prices for which ε is stated."""
OWN_CHANGE = 1.02
NO_RATIOS = "It does not cover the ratios between an operator's prices, its capacities and loads, or timing."
OPERATORS = ("power", "gas")


@dataclass(frozen=True)
class Guarantee:
    kind: str  # "price_mask", "seeded" if the mask was one for a study, or "none"
    epsilon: float | None
    sentences: tuple[str, ...]


def no_guarantee(why: str) -> Guarantee:
    return Guarantee("none", None, (f"This run had no guarantee of privacy: {why}.",))


def guarantee_of(
    agreement: Agreement, sources: Mapping[str, str], pooled: Sequence[Agreement], own_factors: bool
) -> Guarantee:
    """`sources` says where each operator's mask came from, if its results are at hand."""
    if agreement.mode == "centralized":
        return no_guarantee("one process read both operators' cases")
    if not (scale := agreement.defences.price_mask):
        return no_guarantee("its price_mask was 0, and no other defence gives one")
    bound = epsilon(scale, CHANGE)
    sentences = [
        f"Each operator masked its prices, with price_mask = {scale:g}. Were all the prices that one of them "
        f"masks {CHANGE - 1:.0%} higher, the chance of any transcript would change by a factor of at most "
        f"{_odds(bound)} (ε = {number(bound, digits=2)}). That holds for any number of rounds and days "
        "under one mask.",
        _on_ratios(scale) if own_factors else NO_RATIOS,
        *_on_sources(sources),
        *_on_pooling({scale, *(other.defences.price_mask for other in pooled)}),
    ]
    return Guarantee("seeded" if "seed" in sources.values() else "price_mask", bound, tuple(sentences))


def _on_ratios(scale: float) -> str:
    return (
        f"Each price also had a factor of its own, so a change of {OWN_CHANGE - 1:.0%} in any one of them, "
        f"or in one from day to day, adds ε = {number(epsilon(OWN_SHARE * scale, OWN_CHANGE), digits=2)}. "
        "It does not cover which prices are zero or equal, capacities and loads, or timing."
    )


def _on_sources(sources: Mapping[str, str]) -> Iterator[str]:
    if seeded := [TITLES[role] for role in OPERATORS if sources.get(role) == "seed"]:
        yield f"A seed fixed the mask of {listed(seeded)}. It hides nothing from one who can guess that seed."
    if passing := [TITLES[role] for role in OPERATORS if sources.get(role) == "one run"]:
        yield f"The mask of {listed(passing)} was not kept, so the ε of several such runs add up."
    if absent := [TITLES[role] for role in OPERATORS if role not in sources]:
        yield f"No results of {listed(absent)} are here, and messages cannot show that a mask was secret."


def _on_pooling(scales: set[float]) -> Iterator[str]:
    if 0 in scales:
        yield "A pooled run had no mask, so the runs together have no guarantee."
    elif len(scales) > 1:
        total = number(sum(epsilon(scale, CHANGE) for scale in scales), digits=2)
        yield f"The pooled runs had masks of {len(scales)} scales, so together they have only ε = {total}."


def _odds(bound: float) -> str:
    return number(math.exp(bound), digits=2) if bound < 20 else f"e^{bound:,.0f}"
