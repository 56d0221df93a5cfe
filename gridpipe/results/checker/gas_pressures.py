"""Checks pressures: their limits, the start and end of the day, and what happens between the time steps."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridpipe.cases.arrays import Floats, Ints
from gridpipe.cases.gas.case import BYPASSED
from gridpipe.results.checker.core import Checks
from gridpipe.results.checker.gas_states import PRESSURE_SHARE, States
from gridpipe.solvers.transient import BDF2, EULER, SteppedPlan, replay

REPLAY_PA = 50.0
"""What rounding the stored tables, and the replay's own tolerance, may do to a breach."""


def check_pressures(states: States, modes: Ints, summary: Mapping[str, Any], checks: Checks) -> None:
    nodes, pipes = states.case.nodes, states.case.pipes
    joints = np.repeat(np.arange(len(pipes.names)), states.pieces - 1)
    one, other = pipes.from_node[joints], pipes.to_node[joints]
    low = np.append(nodes.p_min_pa, np.minimum(nodes.p_min_pa[one], nodes.p_min_pa[other]))
    high = np.append(nodes.p_max_pa, np.maximum(nodes.p_max_pa[one], nodes.p_max_pa[other]))
    along = np.concatenate([np.zeros(0), *(np.arange(1, pieces) / pieces for pieces in states.pieces)])
    given = np.append(nodes.initial_pressure_pa, states.case.initial_inside_pa(joints, along))

    back = _return_step(states, given, low, high, summary, checks)
    returning = states.step + 1 < back
    lowest = np.minimum(low, given.min(where=given < low, initial=np.inf))
    highest = np.maximum(high, given.max(where=given > high, initial=0.0))
    limits = (
        np.where(returning, lowest[:, None], low[:, None]),
        np.where(returning, highest[:, None], high[:, None]),
    )
    states.within(
        states.rules(checks, "", states.point_names), "pressure", states.pressure, limits, states.pa, "Pa"
    )
    if states.dynamic:
        _check_day_ends(states, given, low, high, checks)
    if states.version > 1:
        breach_pa = _breach_pa(states, modes, back) if states.dynamic else 0.0
        checks.figure(summary, "pressure_breach_pa", breach_pa, REPLAY_PA + 0.01 * breach_pa, "Pa")


def _return_step(
    states: States, given: Floats, low: Floats, high: Floats, summary: Mapping[str, Any], checks: Checks
) -> int:
    """The first step that begins within the limits, as the summary says, if the day began outside them."""
    outside = states.dynamic and bool(((given < low) | (given > high)).any())
    stated = summary.get("pressure_return_h", 0.0)
    if not outside:
        checks.require(
            stated == 0, "summary pressure_return_h", "is not 0, but the day began within the limits"
        )
        return 0
    known = isinstance(stated, int | float) and 0 < stated <= states.case.hours
    back = round(stated * states.per_hour) if known else states.steps + 1
    last = states.pressure[:, states.step == back - 2]
    needed = back == 1 or ((last < low[:, None]) | (last > high[:, None])).any()
    checks.require(bool(needed), "summary pressure_return_h", "differs from the tables")
    return back


def _check_day_ends(states: States, given: Floats, low: Floats, high: Floats, checks: Checks) -> None:
    start, end = states.history[:, 0], states.history[:, states.steps]
    rules, chosen = checks.of("", states.point_names), np.isnan(given)
    rules.equal("initial pressure is not the case's", start, given, states.pa, "Pa", ~chosen)
    held = np.isin(np.arange(len(start)), np.r_[states.start, states.end])
    rules.at_least("initial pressure too low", start, low, states.pa, "Pa", chosen & held)
    rules.at_least("pressure ends lower than it began", end, start, states.pa, "Pa", chosen)
    overpressure = np.max(given - high, where=~chosen, initial=0.0)
    owed, kept = states.linepack_kg(np.c_[start - 2 * overpressure * ~chosen, end]).sum(axis=0)
    checks.of("network", [""]).at_least(
        "linepack ends lower than it began", [kept], [owed], PRESSURE_SHARE * owed, "kg"
    )


def _breach_pa(states: States, modes: Ints, back: int) -> float:
    """Version 2 states the breach of the plan alone, in coarser steps."""
    count, scheme = (len(states.step), BDF2) if states.version > 2 else (states.steps, EULER)
    stepped = SteppedPlan(
        pipe=states.pipe,
        tail=states.start,
        head=states.end,
        pressure_pa=states.history[:, : count + 1],
        inflow_kg_s=states.inflow[:, :count],
        outflow_kg_s=states.outflow[:, :count],
        bypassed=modes[:, :count] == BYPASSED,
        step=states.step[:count],
        before=states.before[:count],
        call=states.call[:count],
        called_share=states.share[:count],
        helped_share=states.helped[:count],
    )
    try:
        beyond = replay(states.case, stepped, scheme).beyond_pa(states.case)
    except RuntimeError:  # a singular matrix, from tables that hold no pressures or flows of a network
        return np.nan
    return float(beyond[:, :, stepped.step >= back].max(initial=0.0))
