"""Commitment: what each warm start adds to the full program

The grid alone, under exact AC, with fuel at the contract price. With k = 1 the worst single outages are
secured.
"""

from time import perf_counter

import gridpipe
from benchmarks import networks
from benchmarks.measuring import measured, scratch
from gridpipe.algorithms.outages.adversary import OutageFinder
from gridpipe.algorithms.power.commitment import CommitmentSearch
from gridpipe.algorithms.power.master import Master
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.cases.power.read import read_power
from gridpipe.cases.power.rules import OnRange
from gridpipe.models.power.fuel import Priced

LEFT_OUT = {
    "full program alone": ("_dive", "_search_patterns"),
    "after a dive": ("_search_patterns",),
    "default": (),
}


def attempt(scenario, left_out):
    """Seconds, the cost, and its distance from the master's bound."""
    for warm_start in left_out:
        setattr(CommitmentSearch, warm_start, lambda *_: None)
    terms = scenario.agreement
    system = PowerSystem.of(read_power(scenario.power, terms), terms)
    finder, allowed = OutageFinder(system.security.scorer, terms), OnRange.of(system.case.units)
    while terms.k:
        relaxed = Master(system, allowed, Priced.by_contract(terms)).refined(allowed, terms.target_gap)
        if not (worse := finder.judge(relaxed.dispatch, system.security.outages, thorough=False).worse):
            break
        system.security.secure(worse)
    began = perf_counter()
    found = CommitmentSearch(Master(system, allowed, Priced.by_contract(terms))).run()
    return perf_counter() - began, found.draft.cost, 100 * (1 - found.bound / found.draft.cost)


def rows():
    with scratch() as folder:
        cases = [
            ("ieee30-gas10", gridpipe.load("ieee30-gas10"), (0, 1)),
            ("ieee118-gas10", gridpipe.load("ieee118-gas10"), (0,)),
            ("case39", networks.case39(folder), (0,)),
        ]
        for name, scenario, ks in cases:
            for k, (method, left_out) in ((k, each) for k in ks for each in LEFT_OUT.items()):
                seconds, cost, gap = measured(attempt, scenario.with_settings(k=k), left_out).result
                yield {"case": name, "k": k, "method": method, "s": seconds, "cost $": cost, "gap %": gap}
