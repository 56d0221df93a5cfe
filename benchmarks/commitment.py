"""Commitment, against the same model as one MISOCP in SCIP

The grid alone, on the cone relaxation, with k = 0 and fuel at the contract price.
"""

from functools import partial
from time import perf_counter

import gridpipe
from benchmarks import networks
from benchmarks.measuring import measured, require_verified, scratch, side_by_side
from gridpipe.cases.power.read import read_power
from gridpipe.errors import SolveError
from gridpipe.models.outages.security import SecurityCuts
from gridpipe.models.power.commitment import commit
from gridpipe.models.power.fleet import OnRange
from gridpipe.models.power.fuel import Priced
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.scheduler import Detail, PowerScheduler
from gridpipe.results.power import write_power_results
from gridpipe.solvers.integer import Limits, minimise_integer

AIMS = {"ieee30-gas10": 0.001, "ieee118-gas10": 0.003, "case39": 0.003, "rts_gmlc": 0.003}
SCIP_SECONDS, SCIP_SECONDS_UNBUNDLED = 600, 180


def ours(scheduler, allowed, fuel):
    found = commit(scheduler, allowed, fuel)
    return found.plan.dispatch.running, found.bound


def scip(seconds, scheduler, allowed, fuel):
    scheduler.watched[:] = True
    model = scheduler.model(allowed, fuel, Detail.TRIAL, integer=True)
    result = minimise_integer(model.terms, "scip", Limits(scheduler.agreement.target_gap, seconds=seconds))
    return model.fleet.on.value > 0.5, result.bound


def attempt(method, scenario, gap):
    """Seconds, and the cost and gap of the commitment once it has been dispatched and checked."""
    agreement = scenario.with_settings(k=0, power_flow="relaxed", target_gap=gap).agreement
    grid, fuel = Grid(read_power(scenario.power, agreement)), Priced.by_contract(agreement)
    scheduler, began = PowerScheduler(grid, agreement, SecurityCuts(grid)), perf_counter()
    try:
        on, bound = method(scheduler, OnRange.of_case(grid.case), fuel)
    except SolveError:
        return perf_counter() - began, None, None
    seconds = perf_counter() - began
    solution = scheduler.converge(OnRange.exactly(on), fuel, Detail.EXACT)
    with scratch() as folder:
        write_power_results(folder / "power", grid.case, agreement, solution.plan)
        require_verified(folder / "power")
    return seconds, solution.cost, 100 * (1 - bound / solution.cost)


def row(name, method, found):
    seconds, cost, gap = found.result
    return {"case": name, "method": method, "s": seconds, "cost $": cost, "gap %": gap, "MB": found.peak_mb}


def rows():
    with scratch() as folder:
        bundled = {name: gridpipe.load(name) for name in ("ieee30-gas10", "ieee118-gas10")}
        others = {
            make.__name__: make(folder / make.__name__) for make in (networks.case39, networks.rts_gmlc)
        }
        for scenarios, seconds in ((bundled, SCIP_SECONDS), (others, SCIP_SECONDS_UNBUNDLED)):
            calls = [(attempt, partial(scip, seconds), each, AIMS[name]) for name, each in scenarios.items()]
            for (name, scenario), baseline in zip(scenarios.items(), side_by_side(calls), strict=True):
                yield row(name, "SCIP", baseline)
                yield row(name, "gridpipe", measured(attempt, ours, scenario, AIMS[name]))
