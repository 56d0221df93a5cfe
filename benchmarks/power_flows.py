"""Checking single outages on 118 buses, against lightsim2grid's power flows alone

The plan is the cheapest with every unit on. Counted are the outages that need no redispatch in any hour.
Our time is that of a whole judgement on one core, with the limits checked and the set-points kept.
"""

from time import perf_counter

import numpy as np

import gridpipe
from gridpipe.algorithms.outages.appraisal import Appraiser, Request
from gridpipe.algorithms.outages.workers import in_tasks
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.algorithms.tuning import INTERIOR_POINT
from gridpipe.cases.power.outages import fallible
from gridpipe.cases.power.read import read_power
from tests.outages.plans import cheapest


def matpower(case, dispatch, voltage, hour):
    """That hour's arrays, in MATPOWER's columns."""
    buses, lines, units = case.buses, case.lines, case.units
    bus, gen, branch = (
        np.zeros((len(each.names), width)) for each, width in ((buses, 13), (units, 21), (lines, 13))
    )
    kind = np.where(np.isin(np.arange(len(bus)), units.bus), 2, 1)
    kind[units.bus[units.p_max_mw.argmax()]] = 3
    loads = buses.load_mw[:, hour], buses.load_mvar[:, hour], buses.shunt_mw, buses.shunt_mvar
    bus[:, :6], bus[:, [6, 7, 9]] = np.column_stack([1 + np.arange(len(bus)), kind, *loads]), (1, 1, 100)
    gen[:, [0, 1, 5]] = np.column_stack(
        [1 + units.bus, dispatch.p_mw[:, hour], abs(voltage[units.bus, hour])]
    )
    gen[:, [3, 4, 6, 7, 8]] = 1e4, -1e4, case.base_mva, 1, 1e4
    ends = 1 + lines.from_bus, 1 + lines.to_bus
    branch[:, [0, 1, 2, 3, 4, 8]] = np.column_stack([*ends, lines.r_pu, lines.x_pu, lines.b_pu, lines.tap])
    branch[:, 10] = 1
    return dict(baseMVA=case.base_mva, bus=bus, gen=gen, branch=branch)


def lightsim_seconds(case, dispatch, voltage, lines):
    """Without building its models."""
    from lightsim2grid.lightsim2grid_cpp import AlgorithmType, ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_matpower

    seconds = 0.0
    for hour in range(case.hours):
        grid = init_from_matpower(matpower(case, dispatch, voltage, hour))
        assert len(grid.get_trafos()) == len(case.lines.names)  # so it numbers them as we do
        analysis = ContingencyAnalysisCPP(grid)
        analysis.change_algorithm(AlgorithmType.NRSing_KLU)
        analysis.add_multiple_n1(lines)
        began = perf_counter()
        analysis.compute(voltage[:, hour].copy(), 10, INTERIOR_POINT.convergence.mismatch_pu)
        seconds += perf_counter() - began
        assert analysis.nb_converged() == len(lines)
    return seconds


def judged(scorer, dispatch, outages, enough):
    began, appraiser = perf_counter(), Appraiser(scorer, dispatch, power_flows=enough > 0)
    requests = [Request(outage, tuple(range(scorer.case.hours)), enough) for outage in outages]
    found = [each for task in in_tasks(appraiser, requests) for each in appraiser(task)]
    return found, perf_counter() - began


def rows():
    scenario = gridpipe.load("ieee118-gas10")
    case, terms = read_power(scenario.power, scenario.agreement), scenario.agreement
    dispatch, scorer = cheapest(case, terms), PowerSystem.of(case, terms).security.scorer
    everything, _ = judged(scorer, dispatch, fallible(case, terms).subsets(1), np.inf)
    harmless = [each.outage for each in everything if not each.day.optimised.any()]
    voltage = scorer.redispatcher.before_outage(scorer.leeway.at(dispatch))
    seconds = {
        "lightsim2grid": lightsim_seconds(case, dispatch, voltage, [each.lines[0] for each in harmless]),
        "ours, by power flow": judged(scorer, dispatch, harmless, np.inf)[1],
        "ours, all optimised": judged(scorer, dispatch, harmless, 0.0)[1],
    }
    for method, spent in seconds.items():
        yield {
            "method": method,
            "outages": len(harmless),
            "ms for each outage and hour": 1e3 * spent / len(harmless) / case.hours,
            "× lightsim2grid": spent / seconds["lightsim2grid"],
        }
