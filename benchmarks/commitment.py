"""Commitment to a 0.1% gap, against the same model as one MISOCP in SCIP

The grid alone, on the cone relaxation, with k = 0 and fuel at the contract price.
"""

from time import perf_counter

import gridpipe
from benchmarks import networks
from benchmarks.measuring import measured, require_verified, scratch, side_by_side
from gridpipe.cases.power.read import read_power
from gridpipe.errors import SolveError
from gridpipe.models.integer import Limits, minimise_integer
from gridpipe.models.outages.security import SecurityCuts
from gridpipe.models.power.commitment import commit
from gridpipe.models.power.fleet import OnRange
from gridpipe.models.power.fuel import Priced
from gridpipe.models.power.grid import Grid
from gridpipe.models.power.scheduler import Detail, PowerScheduler
from gridpipe.results.power import write_power_results

SCIP_SECONDS = 600


def ours(scheduler, allowed, fuel):
    found = commit(scheduler, allowed, fuel)
    return found.plan.dispatch.running, found.bound


def scip(scheduler, allowed, fuel):
    scheduler.watched[:] = True
    model = scheduler.model(allowed, fuel, Detail.TRIAL, integer=True)
    result = minimise_integer(model.terms, "scip", Limits(0.001, seconds=SCIP_SECONDS))
    return model.fleet.on.value > 0.5, result.bound


def attempt(method, scenario):
    """Seconds, and the cost and gap of the commitment once it has been dispatched and checked."""
    agreement = scenario.with_settings(k=0, power_flow="relaxed").agreement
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


def rows():
    with scratch() as folder:
        cases = {name: gridpipe.load(name) for name in ("ieee30-gas10", "ieee118-gas10")}
        cases |= {
            make.__name__: make(folder / make.__name__) for make in (networks.case39, networks.rts_gmlc)
        }
        own = [measured(attempt, ours, scenario) for scenario in cases.values()]
        baselines = side_by_side([(attempt, scip, scenario) for scenario in cases.values()])
    for name, mine, theirs in zip(cases, own, baselines, strict=True):
        for method, found in (("SCIP", theirs), ("gridpipe", mine)):
            seconds, cost, gap = found.result
            figures = {"s": seconds, "times faster": theirs.result[0] / seconds, "cost $": cost, "gap %": gap}
            yield {"case": name, "method": method, **figures, "MB": found.peak_mb}
