"""AC power flow, exact or relaxed, from the stored voltages."""

import numpy as np

from gridpipe.cases.arrays import Floats
from gridpipe.cases.power.case import Lines, PowerCase
from gridpipe.results.checker.core import Checks, Rules
from gridpipe.results.checker.units import LIMIT_PU, StoredDispatch
from gridpipe.results.hourly import Hourly

MISMATCH_PU = 1e-5
"""The most by which active or reactive power may fail to balance at a bus."""
FLOW_PU = 1e-4
"""How far a line's flow may be from the stored one, or above its rating."""


def check_grid(
    case: PowerCase, dispatch: StoredDispatch, buses: Hourly, lines: Hourly, checks: Checks, *, exact: bool
) -> None:
    at_buses, on_lines = checks.of("bus", case.buses.names), checks.of("line", case.lines.names)
    v = buses["v_pu"]
    at_buses.at_least("voltage below its minimum", v, case.buses.v_min_pu[:, None], LIMIT_PU, "p.u.")
    at_buses.at_most("voltage above its maximum", v, case.buses.v_max_pu[:, None], LIMIT_PU, "p.u.")
    if exact:
        at_buses.never("has no voltage angle, so no AC solution", np.isnan(buses["angle_deg"]))
        voltage = v * np.exp(1j * np.radians(buses["angle_deg"]))
        product = voltage[case.lines.from_bus] * np.conj(voltage[case.lines.to_bus])
    else:
        product = lines["product_real_pu"] + 1j * lines["product_imag_pu"]
        check_cone(case.lines, v, product, on_lines)
    _check_angles(case.lines, product, on_lines, exact=exact)
    s_from, s_to = (case.base_mva * end for end in line_flows(case.lines, v, product))
    _check_flows(case, lines, s_from, s_to, on_lines)
    _check_load(case, buses, at_buses)
    _check_balance(case, dispatch, buses, (s_from, s_to), at_buses)


def line_flows(lines: Lines, v: Floats, product: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The complex power that enters each end of the π model, where `product` is `V_from conj(V_to)`."""
    series = (1 / (lines.r_pu + 1j * lines.x_pu))[:, None]
    own = series + 0.5j * lines.b_pu[:, None]
    ratio = (lines.tap * np.exp(1j * lines.shift_rad))[:, None]
    s_from = np.conj(own) * (v[lines.from_bus] / abs(ratio)) ** 2 - np.conj(series) * product / ratio
    s_to = np.conj(own) * v[lines.to_bus] ** 2 - np.conj(series * product / ratio)
    return s_from, s_to


def check_cone(lines: Lines, v: Floats, product: np.ndarray, rules: Rules) -> None:
    largest = v[lines.from_bus] * v[lines.to_bus]
    rules.at_most("voltage product outside the cone", abs(product), largest, LIMIT_PU, "p.u.")
    upward = np.where((lines.from_bus < lines.to_bus)[:, None], product, np.conj(product))
    first: dict[frozenset[int], int] = {}
    ends = zip(lines.from_bus, lines.to_bus, strict=True)
    parallel = [first.setdefault(frozenset(pair), line) for line, pair in enumerate(ends)]
    rules.equal("voltage product differs from a parallel line's", upward, upward[parallel], 1e-9, "p.u.")


def _check_angles(lines: Lines, product: np.ndarray, rules: Rules, *, exact: bool) -> None:
    for rule, sign, limit in (
        ("angle difference above its maximum", 1, lines.angle_max_rad[:, None]),
        ("angle difference below its minimum", -1, -lines.angle_min_rad[:, None]),
    ):
        applies = exact | (limit < np.pi / 2)  # a wider wedge is not convex, so the relaxation drops it
        rules.at_most(rule, sign * np.angle(product), limit, LIMIT_PU, "rad", applies)


def _check_flows(case: PowerCase, table: Hourly, s_from: np.ndarray, s_to: np.ndarray, rules: Rules) -> None:
    tolerance = FLOW_PU * case.base_mva
    rating = case.lines.rating_mva[:, None] * case.lines.rating_share
    for column, flow, unit in (
        ("p_from_mw", s_from.real, "MW"),
        ("q_from_mvar", s_from.imag, "Mvar"),
        ("p_to_mw", s_to.real, "MW"),
        ("q_to_mvar", s_to.imag, "Mvar"),
    ):
        rules.equal(f"{column} does not follow from the voltages", table[column], flow, tolerance, unit)
    carried = np.maximum(abs(s_from), abs(s_to))
    rules.at_most("flow above its rating", carried, rating, tolerance, "MVA")
    rules.equal("loading is not flow over rating", table["loading"], carried / rating, 2 * tolerance / rating)


def _check_load(case: PowerCase, buses: Hourly, rules: Rules) -> None:
    tolerance, load, shed = LIMIT_PU * case.base_mva, case.buses.load_mw, buses["unserved_mw"]
    rules.equal("load_mw differs from the case", buses["load_mw"], load, tolerance, "MW")
    rules.at_least("unserved load is negative", shed, 0.0, tolerance, "MW")
    rules.at_most("unserved load above the load", shed, np.maximum(load, 0.0), tolerance, "MW")
    rules.equal("needs active power from nowhere", buses["imbalance_mw"], 0.0, tolerance, "MW")
    rules.equal("needs reactive power from nowhere", buses["imbalance_mvar"], 0.0, tolerance, "Mvar")


def _check_balance(
    case: PowerCase, dispatch: StoredDispatch, table: Hourly, flows: tuple[np.ndarray, ...], rules: Rules
) -> None:
    buses, tolerance = case.buses, MISMATCH_PU * case.base_mva
    served = 1 - table["unserved_mw"] / np.where(buses.load_mw > 0, buses.load_mw, np.inf)
    drawn = served * (buses.load_mw + 1j * buses.load_mvar)
    drawn += (buses.shunt_mw - 1j * buses.shunt_mvar)[:, None] * table["v_pu"] ** 2
    np.add.at(drawn, case.lines.from_bus, flows[0])
    np.add.at(drawn, case.lines.to_bus, flows[1])
    made = np.zeros_like(drawn)
    np.add.at(made, case.units.bus, dispatch.p_mw + 1j * dispatch.q_mvar)
    rules.equal("active power does not balance", made.real, drawn.real, tolerance, "MW")
    rules.equal("reactive power does not balance", made.imag, drawn.imag, tolerance, "Mvar")
