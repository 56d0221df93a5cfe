"""Sentences that say what fell short, and which limits are to blame.

A limit is to blame if easing it would help by much more than gas usually costs. Its shadow price tells.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from gridpipe.algorithms.gas.margins import Breach
from gridpipe.algorithms.gas.orders import dire_price
from gridpipe.algorithms.gas.tuning import TUNING
from gridpipe.cases.arrays import Bools, Floats, Ints, Names
from gridpipe.cases.findings import hour_spans, listed
from gridpipe.cases.gas.case import BYPASSED, RUNNING
from gridpipe.cases.gfus import Schedule
from gridpipe.models.gas.mesh import Mesh
from gridpipe.models.gas.pressures import MARGIN_NAMES
from gridpipe.models.gas.solution import GasSolution
from gridpipe.models.gas.timeline import PLAN, SUSTAINED, Timeline

MOST_NAMED = 8


@dataclass(frozen=True)
class Family:
    """One side of a family of limits."""

    words: list[str]  # for each element
    dual: Floats  # element by anything; positive where this side binds
    hour: Ints | None  # of each column of `dual`


def shed_load(mesh: Mesh, firm: GasSolution, shed: Floats) -> list[str]:
    """`firm` is the solution that serves firm load alone."""
    names, kg = mesh.case.nodes.names, shed * mesh.unit_kg
    where = _places("at node", names, shed > 1e-6)
    if not where:
        return []
    return [f"{_amount(kg.sum())} kg of firm gas load is not served: {where}. {_blame(mesh, firm)}"]


def starved_units(mesh: Mesh, solution: GasSolution, starved: Bools) -> list[str]:
    where = _places("at", mesh.agreement.gfu_names, starved)
    return [f"Not even no-load fuel can be delivered {where}. {_blame(mesh, solution)}"] if where else []


def missed_schedule(mesh: Mesh, solution: GasSolution, asked: Schedule, delivered: Schedule) -> list[str]:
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


def scarcity(mesh: Mesh, priced: GasSolution, on: Bools) -> list[str]:
    """`priced` is the solution in which the GFUs chose their schedule, since only that shows the limits."""
    dear = priced.price[mesh.case.gfu_node] @ mesh.time.spread.T > TUNING.scarce_over_top * mesh.top_price
    if not (where := _places("at", mesh.agreement.gfu_names, dear & on)):
        return []
    binding = _binding(mesh, priced, max(mesh.top_price, 0.01 * np.abs(priced.price).max()))
    return [f"Gas is short {where}. Limits that bind: {_listed(binding)}."] if binding else []


def pressure_notes(mesh: Mesh, breach: Breach) -> list[str]:
    names, notes = mesh.case.nodes.names, []
    if outside := [names[node] for node in np.flatnonzero(mesh.starts_outside[: mesh.nodes])]:
        back = (
            "They cannot all be brought back within the horizon."
            if breach.return_h is None
            else f"All are back within them {breach.return_h:.3g} h after the start."
        )
        notes.append(f"The initial pressures are outside the limits at node {listed(outside)}. {back}")
    if breach.largest_pa > mesh.case.pressure_tolerance_pa:
        beyond = breach.beyond_pa.max(axis=0)
        node, column = np.unravel_index(beyond.argmax(), beyond.shape)
        notes.append(
            f"Between the time steps, node {names[node]} leaves its pressure limits by "
            f"{breach.largest_pa / 1e3:.3g} kPa in {_moment(mesh.time, int(column))}. Margins did not "
            f"bring that within {mesh.case.pressure_tolerance_pa / 1e3:g} kPa. Raise steps_per_hour, or "
            "lower segment_km."
        )
    return notes


def _moment(time: Timeline, column: int) -> str:
    call, hour = time.call[column], f"hour {time.hour[column] + 1}"
    if call == PLAN:
        return hour
    if call == SUSTAINED:
        return f"{hour}, if the GFUs stay at their ceilings all day"
    return f"{hour}, if reserves are called in hour {call + 1}"


def conflict(mesh: Mesh, solution: GasSolution) -> str:
    """`solution` is the one that breaks the limits least."""
    limits = _listed(_binding(mesh, solution, 0.01 * np.abs(solution.price).max() + dire_price(mesh)))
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


def _blame(mesh: Mesh, solution: GasSolution) -> str:
    least = max(TUNING.blame_share * dire_price(mesh), 0.01 * np.abs(solution.price).max())
    binding = _binding(mesh, solution, least)
    return f"Limits that bind: {_listed(binding)}." if binding else "Check that a well is connected there."


def _binding(mesh: Mesh, solution: GasSolution, least: float) -> list[str]:
    """The limits whose shadow price is above `least` in some hour, the dearest first."""
    found = []
    kinds = _pressure_limits, _supply_limits, _link_limits
    for family in chain.from_iterable(kind(mesh, solution.shadow_price) for kind in kinds):
        dual = np.maximum(family.dual, 0.0)
        if family.hour is not None:
            dual = dual @ (family.hour[:, None] == np.arange(mesh.time.hours))
        for row in np.flatnonzero((dual > least).any(axis=1)):
            when = "" if family.hour is None else f" in {hour_spans(dual[row] > least)}"
            found.append((dual[row].sum(), family.words[row] + when))
    return list(dict.fromkeys(words for _, words in sorted(found, reverse=True)))


def _pressure_limits(mesh: Mesh, dual: dict[str, Floats]) -> Iterator[Family]:
    points = [f"at node {name}" for name in mesh.case.nodes.names]
    points += [f"inside pipe {mesh.case.pipes.names[pipe]}" for pipe in mesh.joint_pipe]
    sides = (-1, "minimum", mesh.p_min), (1, "maximum", mesh.p_max)
    for (sign, side, bound), margins in zip(sides, MARGIN_NAMES, strict=True):
        bars = zip(points, bound[:, 0] * mesh.unit_pa / 1e5, strict=True)
        words = [f"the {side} pressure {point} ({bar:.4g} bar)" for point, bar in bars]
        blame = np.maximum(sign * dual["pressure"], 0.0)
        blame[: mesh.nodes] += sign * sum(dual.get(name, 0.0) for name in margins)
        yield Family(words, blame, mesh.time.hour)
    if "linepack" in dual:
        given = np.abs(dual["start"]) * ~np.isnan(mesh.p_initial)
        yield Family([f"the initial pressure {point}" for point in points], given[: mesh.nodes], None)
        yield Family(["the rule that linepack ends no lower than it began"], -dual["linepack"], None)


def _link_limits(mesh: Mesh, dual: dict[str, Floats]) -> Iterator[Family]:
    stations, pipes = mesh.case.stations, mesh.case.pipes
    names = [
        f"{kind.replace('_', ' ')} {name}" for kind, name in zip(stations.kind, stations.names, strict=True)
    ]
    flow = dual["running_flow"] + dual["bypass_flow"]
    rules = {
        "minimum flow of": -flow,
        "maximum flow of": flow,
        "equal pressures across": np.abs(dual["bypass"]),
        "minimum pressure ratio of": np.abs(dual["ratio_min"]),
        "maximum pressure ratio of": dual["ratio_max"],
        "minimum inlet pressure of": -dual["inlet"],
        "maximum inlet pressure of": dual["inlet"],
        "minimum outlet pressure of": -dual["outlet"],
        "maximum outlet pressure of": dual["outlet"],
        "maximum power of": dual.get("power", 0 * flow),
    }
    across = np.abs(dual["balance"][stations.to_node] - dual["balance"][stations.from_node])
    rules["closing of"] = (
        across * ~(stations.allowed[BYPASSED] | stations.allowed[RUNNING])[:, mesh.time.hour]
    )
    for what, blame in rules.items():
        yield Family([f"the {what} {name}" for name in names], blame, mesh.time.hour)
    words = [f"the one-way rule of pipe {pipes.names[pipe]}" for pipe in mesh.pipe]
    yield Family(words, -dual["inflow"] - dual["outflow"], mesh.time.hour)
    if "meter" in dual:
        meters = mesh.case.meters[0]
        yield Family([f"the maximum flow of meter {name}" for name in meters], dual["meter"], mesh.time.hour)


def _supply_limits(mesh: Mesh, dual: dict[str, Floats]) -> Iterator[Family]:
    wells, slot_hour, every_hour = mesh.case.wells, mesh.time.slots[0], np.arange(mesh.time.hours)
    forced = wells.min_kg_s[:, slot_hour] > 0
    for side, blame in (("minimum", -dual["well"] * forced), ("maximum", dual["well"])):
        yield Family([f"the {side} output of well {name}" for name in wells.names], blame, slot_hour)
    for what, blame, hour in (
        ("drawing rate", dual["draw"], every_hour),
        ("filling rate", -dual["draw"], every_hour),
        ("minimum level", dual["drawn"][:, :-1], every_hour[:-1]),
        ("maximum level", -dual["drawn"], every_hour),
        ("end-of-day level", dual["drawn"][:, -1:], None),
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
