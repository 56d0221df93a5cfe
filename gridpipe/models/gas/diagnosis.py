"""Sentences that say what fell short, and which limits are to blame.

A limit is to blame if easing it would help by much more than gas usually costs. Its multiplier tells.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridpipe.cases.arrays import Bools, Floats, Ints, Names
from gridpipe.cases.gfus import Schedule
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.solution import Solution

MOST_NAMED = 6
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
    return [f"{kg.sum():,.0f} kg of firm gas load is not served: {where}. {_blame(mesh, firm)}"]


def cut_fuel(mesh: Mesh, solution: Solution, asked: Schedule, delivered: Schedule) -> list[str]:
    names, short, notes = mesh.agreement.gfu_names, asked.mw - delivered.mw, []
    if where := _places("at", names, asked.on & ~delivered.on):
        notes.append(f"Not even no-load fuel can be delivered {where}.")
    if where := _places("at", names, short > 0):
        notes.append(f"Fuel for {short.sum():,.4g} MWh cannot be delivered: {where}.")
    if asked.ceiling_mw is not None and delivered.ceiling_mw is not None:
        unbacked = asked.ceiling_mw - delivered.ceiling_mw
        if where := _places("at", names, unbacked > short + 1e-6):
            notes.append(f"Gas cannot back the ceilings in full, by up to {unbacked.max():,.4g} MW: {where}.")
    return [" ".join([*notes, _blame(mesh, solution)])] if notes else []


def conflict(mesh: Mesh, solution: Solution) -> str:
    """`solution` is the one that strains the limits least."""
    return (
        "The gas network has no solution, whatever load is shed. "
        f"These limits conflict: {_listed(_binding(mesh, solution, 5 * mesh.dire_price))}. Ease one of them."
    )


def _blame(mesh: Mesh, solution: Solution) -> str:
    least = max(BLAME_SHARE * mesh.dire_price, 0.01 * np.abs(solution.price).max())
    binding = _binding(mesh, solution, least)
    return (
        f"Limits that bind: {_listed(binding)}." if binding else "No well can reach that part of the network."
    )


def _binding(mesh: Mesh, solution: Solution, least: float) -> list[str]:
    """The limits that are worth more than `least` in some hour, the dearest first."""
    found = []
    for family in _families(mesh, solution.worth):
        worth = np.maximum(family.worth, 0.0)
        if family.hour is not None:
            worth = worth @ (family.hour[:, None] == np.arange(mesh.time.hours))
        for row in np.flatnonzero((worth > least).any(axis=1)):
            when = "" if family.hour is None else f" in {_hours(worth[row] > least)}"
            found.append((worth[row].sum(), family.words[row] + when))
    return list(dict.fromkeys(words for _, words in sorted(found, reverse=True)))


def _families(mesh: Mesh, worth: dict[str, Floats]) -> Iterator[Family]:
    case, time, every_hour = mesh.case, mesh.time, np.arange(mesh.time.hours)
    points = [f"at node {name}" for name in case.nodes.names]
    points += [f"inside pipe {case.pipes.names[pipe]}" for pipe in mesh.joint_pipe]
    stations = [
        f"{kind.replace('_', ' ')} {name}"
        for kind, name in zip(case.stations.kind, case.stations.names, strict=True)
    ]
    for sign, side, bound in ((-1, "minimum", mesh.p_min), (1, "maximum", mesh.p_max)):
        bars = bound[:, 0] * mesh.unit_pa / 1e5
        words = [
            f"the {side} pressure {point} ({bar:.4g} bar)" for point, bar in zip(points, bars, strict=True)
        ]
        yield Family(words, sign * worth["pressure"], time.hour)
        words = [f"the {side} output of well {name}" for name in case.wells.names]
        yield Family(words, sign * worth["well"], time.well_slots[0])
        yield Family([f"the {side} flow of {name}" for name in stations], sign * worth["station"], time.hour)
    for side, blame in (("minimum", np.abs(worth["ratio_min"])), ("maximum", worth["ratio_max"])):
        yield Family([f"the {side} pressure ratio of {name}" for name in stations], blame, time.hour)
    words = [f"the one-way rule of pipe {case.pipes.names[pipe]}" for pipe in mesh.pipe]
    yield Family(words, -worth["inflow"] - worth["outflow"], time.hour)
    for what, blame, hour in (
        ("drawing rate", worth["draw"], every_hour),
        ("filling rate", -worth["draw"], every_hour),
        ("minimum level", worth["drawn"][:, :-1], every_hour[:-1]),
        ("maximum level", -worth["drawn"], every_hour),
        ("end-of-day level", worth["drawn"][:, -1:], None),
    ):
        yield Family([f"the {what} of storage {name}" for name in case.storages.names], blame, hour)
    if "linepack" in worth:
        yield Family(["the rule that linepack ends no lower than it began"], -worth["linepack"], None)


def _places(preposition: str, names: Names, where: Bools) -> str:
    rows = np.flatnonzero(where.any(axis=1))
    return _listed([f"{preposition} {names[row]} in {_hours(where[row])}" for row in rows])


def _listed(items: list[str]) -> str:
    more = [f"and {len(items) - MOST_NAMED} more"] if len(items) > MOST_NAMED else []
    return "; ".join(items[:MOST_NAMED] + more)


def _hours(chosen: Bools) -> str:
    """Such as "hours 3, 17–20"."""
    hours = np.flatnonzero(chosen) + 1
    runs = np.split(hours, np.flatnonzero(np.diff(hours) > 1) + 1)
    spans = ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
    return f"hours {spans}" if len(hours) > 1 else f"hour {spans}"
