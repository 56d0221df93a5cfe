"""That the ranking has every single outage at its weight, and that the summaries' claims follow from it."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridpipe.cases.power.case import PowerCase
from gridpipe.cases.power.outages import Contingency, Kind, beyond_margin, fallible, groups
from gridpipe.results.checker.claims import Claims
from gridpipe.results.checker.core import ROUNDING, Checks
from gridpipe.results.checker.outages import COST_TOLERANCE, LOAD_TOLERANCE_MW, numbers, worst_outage
from gridpipe.results.checker.redispatch import islands
from gridpipe.results.files import DamagedFile, read_json, read_table
from gridpipe.results.hourly import SHED_MW, Hourly

TOLERANCES = {
    "score": COST_TOLERANCE,
    "cost": COST_TOLERANCE,
    "shed_mwh": LOAD_TOLERANCE_MW,
    "unavoidable_mwh": LOAD_TOLERANCE_MW,
}
SHEDDING_KEYS = ("secure", "outages_shedding", "shedding_outages", "outages_examined")


def check_ranking(folder: Path, claims: Claims, checks: Checks) -> None:
    """`folder` is the power operator's."""
    path, summary = folder / "outages.csv", read_json(folder / "summary.json")
    titles, secured, weights = _titles(path), _titles(folder / "secured_outages.csv"), _weights(claims)
    counts = Counter(titles)
    for title in dict.fromkeys([*weights, *secured, *titles]):
        checks.require(counts[title] == 1, f"outage {title}", f"is not listed once in {path.name}")

    rules, score = checks.of("ranked outage", titles), numbers(path, "score")
    weight = np.array([weights.get(title, 0.0) for title in titles])
    rules.equal("has the wrong weight", numbers(path, "weight"), weight, ROUNDING * (1 + weight))
    rules.equal("has the wrong rank", numbers(path, "rank"), np.arange(len(titles)) + 1, 0)
    bar = beyond_margin(numbers(folder / "secured_outages.csv", "score").max(initial=0.0))
    rules.at_most("scores above the security cost", score, bar, COST_TOLERANCE, "$")
    rules.at_most("scores above one that ranks before it", score, np.minimum.accumulate(score), 1.0, "$")
    rules.at_least("scores below 0", score, 0.0, COST_TOLERANCE, "$")
    rules.at_most("scores above its cost", score, numbers(path, "cost"), COST_TOLERANCE, "$")
    _check_secured(folder, titles, secured, checks)
    if secured:
        worst = worst_outage(folder, claims, summary.get("worst_outages"), checks)
        cost = numbers(folder / "outage_hours.csv", "cost").sum() + _unsupplied_cost(claims.case, worst)
        checks.of("ranked outage", titles[:1]).equal(
            "cost differs from its tables", numbers(path, "cost")[:1], cost, COST_TOLERANCE, "$"
        )
    checks.figure(summary, "expected_outage_cost", weight @ score, COST_TOLERANCE, "$")
    _check_shedding(summary, path, checks)


def check_totals(path: Path, by_hour: Hourly, listed: list[str], checks: Checks) -> None:
    """The ranking adds up its hours, which are rounded."""
    rows = {title: row for row, title in enumerate(_titles(path))}
    for column, tolerance in TOLERANCES.items():
        stated = np.append(numbers(path, column), np.nan)[[rows.get(title, -1) for title in listed]]
        total = by_hour[column.replace("mwh", "mw")].sum(axis=1)
        checks.of("outage", listed).equal(f"{column} is not the sum of its hours", stated, total, tolerance)


def _check_shedding(summary: Mapping[str, Any], path: Path, checks: Checks) -> None:
    """What the summary says of shed load follows from the ranking."""
    titles, shed_mwh = _titles(path), numbers(path, "shed_mwh")
    shedding = {title: mwh for title, mwh in zip(titles, shed_mwh, strict=True) if not mwh <= SHED_MW}
    named = summary.get("shedding_outages")
    same = isinstance(named, list) and sorted(map(str, named)) == sorted(shedding)
    in_order = same and bool(
        (np.diff([shedding[str(title)] for title in named or ()]) <= LOAD_TOLERANCE_MW).all()
    )
    holds = (
        summary.get("secure") is (not shedding),
        summary.get("outages_shedding") == len(shedding),
        in_order,
        summary.get("outages_examined") == len(titles),
    )
    for key, follows in zip(SHEDDING_KEYS, holds, strict=True):
        checks.require(follows, f"summary {key}", f"does not follow from {path.name}")


def _check_secured(folder: Path, titles: list[str], secured: list[str], checks: Checks) -> None:
    path, own = folder / "outages.csv", folder / "secured_outages.csv"
    if not secured:
        return
    checks.require(titles[:1] == secured[:1], path.name, "does not begin with the worst outage")
    rows = [titles.index(title) if title in titles else -1 for title in secured]
    for column in ("score", "shed_mwh", "unavoidable_mwh"):
        ranked = np.append(numbers(path, column), np.nan)[rows]
        checks.of("secured outage", secured).equal(
            f"{column} differs from {path.name}", numbers(own, column), ranked, TOLERANCES[column]
        )


def _unsupplied_cost(case: PowerCase, outage: Contingency) -> float:
    """Of the islands without a unit, which the ranking counts and outage_hours.csv does not."""
    island = islands(case, ~np.isin(np.arange(len(case.lines.names)), outage.lines))
    load_mw = case.buses.load_mw[~np.isin(island, island[case.units.bus])]
    return float(case.unserved_cost_per_mwh * load_mw.clip(0).sum())


def _weights(claims: Claims) -> dict[str, float]:
    """Of every single outage, by its title."""
    case, agreement = claims.case, claims.agreement
    singles = [*fallible(case, agreement).subsets(1), *groups(case), *claims.gas_outages]
    usual = 1 / max(len(singles), 1) if agreement.outage_weight is None else agreement.outage_weight
    return {each.title: float(np.nan_to_num(_probability(claims, each), nan=usual)) for each in singles}


def _probability(claims: Claims, single: Contingency) -> float:
    case, (event,) = claims.case, single.events
    if event.kind == Kind.GAS:
        return np.nan
    if event.kind == Kind.GROUP:
        own = case.contingencies[event.number].probability
        return np.nan if own is None else own
    if event.kind == Kind.LINE:
        return float(case.lines.outage_probability[event.number])
    return float(case.units.outage_probability[event.units[0]])


def _titles(path: Path) -> list[str]:
    if "outage" not in (table := read_table(path)):
        raise DamagedFile(path, "the column outage is missing")
    return table["outage"]
