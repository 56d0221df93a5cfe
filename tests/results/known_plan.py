"""A three-bus, four-hour plan that needs no solver, and a way to alter its files.

The voltages are chosen first. PYPOWER's admittance matrix then gives what each bus injects, and the load
of each bus is whatever its units make beyond that.
"""

import csv
from dataclasses import replace

import numpy as np
from pypower.makeYbus import makeYbus

from gridpipe.models.power.grid import Grid
from gridpipe.models.power.network import NetworkSolution
from gridpipe.models.power.plan import Dispatch, PowerPlan
from gridpipe.results.power import write_power_results
from tests.builders import agreement, power_case

VOLTAGE = np.array([[1.04], [1.0], [0.99]]) * np.exp(1j * np.outer([0, -0.03, -0.05], [1, 1.1, 1.2, 0.9]))
LINES = [
    dict(name="a", from_bus="0", to_bus="1", r_pu=0.01, x_pu=0.1, b_pu=0.04, rating_mva=200),
    dict(name="b", from_bus="1", to_bus="0", r_pu=0.02, x_pu=0.2, rating_mva=200),
    dict(name="c", from_bus="1", to_bus="2", r_pu=0.01, x_pu=0.1, tap=0.98, shift_rad=0.01, rating_mva=200),
]
UNITS = [
    dict(name="coal", bus="0", p_min_mw=20, p_max_mw=200, cost_per_mwh=10, cost_per_mw2h=0.01),
    dict(
        name="gas", bus="1", p_min_mw=10, p_max_mw=60, no_load_cost_per_h=7, startup_cost=100, initial_on_h=-2
    ),
    dict(name="wind", bus="2", kind="wind", p_max_mw=30, available_mw=[10, 10, 30, 10]),
]
ON = np.array([[1.0, 1, 1, 1], [0, 1, 1, 0], [1, 1, 1, 1]])
P_MW = np.array([[100.0, 120, 150, 90], [0, 30, 40, 0], [10, 10, 25, 10]])
Q_MVAR = np.array([[70.0, 70, 70, 70], [0, 5, 5, 0], [0, 0, 0, 0]])
UP_MW = np.array([[100.0, 80, 50, 110], [0, 30, 20, 0], [0, 0, 5, 0]])
DOWN_MW = np.array([[80.0, 100, 130, 70], [0, 20, 30, 0], [10, 10, 25, 10]])
RESERVE_MW, SHORTFALL_MW = [0, 0, 75, 0], np.array([0.0, 0, 5, 0])
SHED_MW = np.array([[0.0, 0, 0, 0], [0, 0, 2, 0], [0, 0, 0, 0]])
# Coal: 10 × 460 + 0.01 × 55,000. Gas: 2 × 7 + 100, and pieces of 90 + 140. Then 2 MWh shed and 5 short.
COST = 4600 + 550 + 114 + 230 + 2 * 1000 + 5 * 500


def write_known_plan(folder, *, power_flow="ac", units=None, lines=None, buses=None):
    """`units`, `lines` and `buses` replace arrays of the case, so that the plan may break it."""
    terms = agreement(hours=4, gfus=[dict(name="gas", capacity_mw=60)], power_flow=power_flow)
    case = _case(terms)
    changes = {"units": units, "lines": lines, "buses": buses}
    for table, arrays in changes.items():
        arrays = {name: np.array(values) for name, values in (arrays or {}).items()}
        case = replace(case, **{table: replace(getattr(case, table), **arrays)})
    prices = np.arange(12.0).reshape(3, 4) + 20
    network = NetworkSolution(
        _state(Grid(case)), SHED_MW, np.zeros((3, 4), complex), prices, 0 * prices, None, None
    )
    angles = np.angle(VOLTAGE) if power_flow == "ac" else None
    plan = PowerPlan(Dispatch(ON, P_MW, UP_MW, DOWN_MW), Q_MVAR, network, angles, SHORTFALL_MW, COST)
    write_power_results(folder, case, terms, plan)
    return terms


def alter(path, row, column, change):
    """Apply `change` to one cell's text. Row 0 is the first below the header."""
    with path.open(newline="") as file:
        header, *rows = csv.reader(file)
    rows[row][header.index(column)] = str(change(rows[row][header.index(column)]))
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])


def _case(terms):
    bus = np.zeros((3, 13))
    bus[:, 0], bus[2, 4:6] = range(3), (1, 5)
    branch = np.zeros((3, 13))
    for row, line in zip(branch, LINES, strict=True):
        row[:5] = line["from_bus"], line["to_bus"], line["r_pu"], line["x_pu"], line.get("b_pu", 0)
        row[8:11] = line.get("tap", 0), np.degrees(line.get("shift_rad", 0)), 1
    served = P_MW + 1j * Q_MVAR - 100 * VOLTAGE * np.conj(makeYbus(100, bus, branch)[0] @ VOLTAGE)
    load = served * (1 + SHED_MW / served.real)
    buses = [dict(name=str(i), load_mw=list(s.real), load_mvar=list(s.imag)) for i, s in enumerate(load)]
    buses[2] |= dict(shunt_mw=1, shunt_mvar=5)
    return power_case(
        terms,
        buses=buses,
        lines=LINES,
        units=UNITS,
        costs=[dict(unit="gas", p_mw=p, cost_per_h=cost) for p, cost in ((10, 50), (30, 90), (60, 240))],
        spinning_reserve_mw=RESERVE_MW,
        unserved_cost_per_mwh=1000,
    )


def _state(grid):
    pairs = grid.pairs
    z, sending = pairs.impedance[:, None], VOLTAGE[pairs.from_bus] / pairs.tap[:, None]
    across = sending - VOLTAGE[pairs.to_bus]
    flow = sending * np.conj(across) / z
    return np.vstack([abs(VOLTAGE) ** 2, flow.real, -flow.imag, abs(across / z) ** 2])
