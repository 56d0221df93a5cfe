"""Power flow, as far as the cone goes, on the grid that the worst outage leaves."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from gridpipe.cases.arrays import Bools, Floats
from gridpipe.cases.power.case import Lines, PowerCase
from gridpipe.results.checker.core import Checks
from gridpipe.results.checker.grid import FLOW_PU, MISMATCH_PU, check_cone, line_flows
from gridpipe.results.checker.units import LIMIT_PU
from gridpipe.results.hourly import Hourly


def check_damaged_grid(
    case: PowerCase, tables: tuple[Hourly, Hourly, Hourly], parts: tuple[Bools, Bools, Bools], checks: Checks
) -> None:
    """`tables` are of units, buses and lines. `parts` are, by hour, the buses with a supply, those that
    keep their lowest voltage, and the lines that can carry power."""
    (units, buses, lines), (supplied, energised, carrying) = tables, parts
    rules, tolerance = checks.of("bus", case.buses.names), MISMATCH_PU * case.base_mva
    v, shed, load_mw = buses["v_pu"], buses["shed_mw"], case.buses.load_mw
    v_min, v_max = case.buses.v_min_pu[:, None] * energised, case.buses.v_max_pu[:, None] * supplied
    rules.at_least("voltage below its minimum after the outage", v, v_min, LIMIT_PU, "p.u.")
    rules.at_most("voltage above its maximum after the outage", v, v_max, LIMIT_PU, "p.u.")
    rules.at_most("sheds more than its load after the outage", shed, load_mw.clip(0), tolerance, "MW")
    least = load_mw.clip(0) * ~supplied
    rules.at_least("sheds too little after the outage", shed, least, tolerance, "MW")

    served = 1 - shed / np.where(load_mw > 0, load_mw, np.inf)
    lacking = served * (load_mw + 1j * case.buses.load_mvar) * supplied
    lacking += (case.buses.shunt_mw - 1j * case.buses.shunt_mvar)[:, None] * v**2
    lacking += _check_lines(case, lines, v, carrying, checks)
    np.subtract.at(lacking, case.units.bus, units["p_mw"] + 1j * units["q_mvar"])
    rules.equal(
        "active power does not balance after the outage", lacking.real, buses["imbalance_mw"], tolerance, "MW"
    )
    rules.equal(
        "reactive power does not balance after the outage",
        lacking.imag,
        buses["imbalance_mvar"],
        tolerance,
        "Mvar",
    )


def _check_lines(case: PowerCase, table: Hourly, v: Floats, carrying: Bools, checks: Checks) -> np.ndarray:
    """Returns the complex power that leaves each bus."""
    rules, tolerance = checks.of("line", case.lines.names), FLOW_PU * case.base_mva
    product = table["product_real_pu"] + 1j * table["product_imag_pu"]
    rules.equal("is out but has a voltage product", abs(product), 0.0, 0.0, "p.u.", ~carrying)
    left = _only(case.lines, ever := np.asarray(carrying.any(axis=1)))
    check_cone(left, v, product[ever], checks.of("after the outage, line", left.names))
    ends = [case.base_mva * end * carrying for end in line_flows(case.lines, v, product)]
    carried = np.maximum(abs(ends[0]), abs(ends[1]))
    rating = case.lines.emergency_rating_mva[:, None] * case.lines.emergency_rating_share
    rules.equal(
        "flow after the outage does not follow from the voltages",
        table["flow_mva"],
        carried,
        tolerance,
        "MVA",
    )
    rules.at_most("flow above its emergency rating", carried, rating, tolerance, "MVA")
    leaving = np.zeros(v.shape, dtype=complex)
    np.add.at(leaving, case.lines.from_bus, ends[0])
    np.add.at(leaving, case.lines.to_bus, ends[1])
    return leaving


def _only(lines: Lines, kept: Bools) -> Lines:
    arrays = {field.name: np.asarray(getattr(lines, field.name))[kept] for field in fields(lines)}
    left: dict[str, Any] = arrays | {"names": tuple(arrays["names"].tolist())}
    return replace(lines, **left)
