"""Sentences that say what fell short, and which limits are to blame.

A limit is to blame if easing it would help by much more than gas usually costs. Its multiplier tells.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from gridpipe.cases.arrays import Bools, Floats, Ints, Names
from gridpipe.cases.findings import hour_spans
from gridpipe.cases.gfus import Schedule
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.solution import Solution

MOST_NAMED = 8
BLAME_SHARE = 1e-3
"""Of the dire price. A multiplier below it is about thrift rather than shortage."""


@dataclass(frozen=True)
class Family:
    """One side of a family of limits."""

    words: list[str]  # for each element
    worth: Floats  # element by anything; positive where this side binds
    hour: Ints | None  # of each column of `worth`


def shed_load(mesh: Mesh, firm: Solution, shed: Floats) -> list[str]:
    """`firm` is the solution that serves firm load alone."""
    names, kg = mesh.case.nodes.names, shed * mesh.unit_kg
    where = _places("at node", names, shed > 1e-6)
    if not where:
        return []
    return [f"{_amount(kg.sum())} kg of firm gas load is not served: {where}. {_blame(mesh, firm)}"]


def starved_units(mesh: Mesh, solution: Solution, starved: Bools) -> list[str]:
    where = _places("at", mesh.agreement.gfu_names, starved)
    return [f"Not even no-load fuel can be delivered {where}. {_blame(mesh, solution)}"] if where else []


def missed_schedule(mesh: Mesh, solution: Solution, asked: Schedule, delivered: Schedule) -> list[str]:
    names, short, notes = mesh.agreement.gfu_names, asked.mw - delivered.mw, []
    if where := _places("at", names, short > 0):
        notes.append(f"Fuel for {_amount(short[short > 0].sum())} MWh cannot be delivered: {where}.")
    if where := _places("at", names, short < 0):
        notes.append(
            f"Gas for {_amount(-short[short < 0].sum())} MWh more than scheduled must be burnt: {where}."
        )
    if asked.ceiling_mw is not None and delivered.ceiling_mw is not None:
        unbacked = asked.ceiling_mw - delivered.ceiling_mw
        if where := _places("at", names, unbacked > np.maximum(short, 0.0) + 1e-6):
            notes.append(
                f"The ceilings that gas backs are up to {_amount(unbacked.max())} MW short: {where}."
            )
    return [" ".join([*notes, _blame(mesh, solution)])] if notes else []


def conflict(mesh: Mesh, solution: Solution) -> str:
    """`solution` is the one that strains the limits least."""
    limits = _listed(_binding(mesh, solution, 0.01 * np.abs(solution.price).max() + mesh.dire_price))
    surplus = solution.price.sum() < 0
    return (
        "The gas network has no solution"
        + (
            ": more gas must enter it than the loads and running GFUs can take."
            if surplus
            else ", whatever load is shed."
        )
        + f" These limits conflict: {limits}. Ease one of them."
    )


def _blame(mesh: Mesh, solution: Solution) -> str:
    least = max(BLAME_SHARE * mesh.dire_price, 0.01 * np.abs(solution.price).max())
    binding = _binding(mesh, solution, least)
    return f"Limits that bind: {_listed(binding)}." if binding else "Check that a well is connected there."


def _binding(mesh: Mesh, solution: Solution, least: float) -> list[str]:
    """The limits that are worth more than `least` in some hour, the dearest first."""
    found = []
    kinds = _pressure_limits, _supply_limits, _link_limits
    for family in chain.from_iterable(kind(mesh, solution.worth) for kind in kinds):
        worth = np.maximum(family.worth, 0.0)
        if family.hour is not None:
            worth = worth @ (family.hour[:, None] == np.arange(mesh.time.hours))
        for row in np.flatnonzero((worth > least).any(axis=1)):
            when = "" if family.hour is None else f" in {hour_spans(worth[row] > least)}"
            found.append((worth[row].sum(), family.words[row] + when))
    return list(dict.fromkeys(words for _, words in sorted(found, reverse=True)))


def _pressure_limits(mesh: Mesh, worth: dict[str, Floats]) -> Iterator[Family]:
    points = [f"at node {name}" for name in mesh.case.nodes.names]
    points += [f"inside pipe {mesh.case.pipes.names[pipe]}" for pipe in mesh.joint_pipe]
    for sign, side, bound in ((-1, "minimum", mesh.p_min), (1, "maximum", mesh.p_max)):
        bars = zip(points, bound[:, 0] * mesh.unit_pa / 1e5, strict=True)
        words = [f"the {side} pressure {point} ({bar:.4g} bar)" for point, bar in bars]
        yield Family(words, sign * worth["pressure"], mesh.time.hour)
    if "linepack" in worth:
        given = np.abs(worth["start"]) * ~np.isnan(mesh.p_initial)
        yield Family([f"the initial pressure {point}" for point in points], given[: mesh.nodes], None)
        yield Family(["the rule that linepack ends no lower than it began"], -worth["linepack"], None)


def _link_limits(mesh: Mesh, worth: dict[str, Floats]) -> Iterator[Family]:
    stations, pipes = mesh.case.stations, mesh.case.pipes
    names = [
        f"{kind.replace('_', ' ')} {name}" for kind, name in zip(stations.kind, stations.names, strict=True)
    ]
    for what, blame in (
        ("minimum flow", -worth["station"]),
        ("maximum flow", worth["station"]),
        ("minimum pressure ratio", np.abs(worth["ratio_min"]) * ~mesh.passive),
        ("maximum pressure ratio", worth["ratio_max"]),
    ):
        yield Family([f"the {what} of {name}" for name in names], blame, mesh.time.hour)
    words = [f"the one-way rule of pipe {pipes.names[pipe]}" for pipe in mesh.pipe]
    yield Family(words, -worth["inflow"] - worth["outflow"], mesh.time.hour)


def _supply_limits(mesh: Mesh, worth: dict[str, Floats]) -> Iterator[Family]:
    wells, slot_hour, every_hour = mesh.case.wells, mesh.time.slots[0], np.arange(mesh.time.hours)
    forced = wells.min_kg_s[:, slot_hour] > 0
    for side, blame in (("minimum", -worth["well"] * forced), ("maximum", worth["well"])):
        yield Family([f"the {side} output of well {name}" for name in wells.names], blame, slot_hour)
    for what, blame, hour in (
        ("drawing rate", worth["draw"], every_hour),
        ("filling rate", -worth["draw"], every_hour),
        ("minimum level", worth["drawn"][:, :-1], every_hour[:-1]),
        ("maximum level", -worth["drawn"], every_hour),
        ("end-of-day level", worth["drawn"][:, -1:], None),
    ):
        yield Family([f"the {what} of storage {name}" for name in mesh.case.storages.names], blame, hour)


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _places(preposition: str, names: Names, where: Bools) -> str:
    rows = np.flatnonzero(where.any(axis=1))
    return _listed([f"{preposition} {names[row]} in {hour_spans(where[row])}" for row in rows])


def _listed(items: list[str]) -> str:
    more = [f"and {len(items) - MOST_NAMED} more"] if len(items) > MOST_NAMED else []
    return "; ".join(items[:MOST_NAMED] + more)
