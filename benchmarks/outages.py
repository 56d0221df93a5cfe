"""Scoring outages under exact AC, against a loop over Ipopt, and the search against enumeration

The plan is the cheapest with every unit on. Ipopt's model is built once for each outage.
"""

import numpy as np
import pandas as pd

import gridpipe
from benchmarks.measuring import measured
from gridpipe.cases.power.read import read_power
from gridpipe.results.hourly import hourly_columns
from tests.outages import polar
from tests.outages.plans import cheapest, verdict


def with_ipopt(case, terms, dispatch):
    table = pd.DataFrame(hourly_columns("unit", case.units.names, case.hours, **vars(dispatch)))
    scores = {
        case.lines.names[line]: polar.score(case, table, [line])
        for line in np.flatnonzero(case.lines.may_fail)
    }
    return max(scores.items(), key=lambda found: found[1])


def our_way(case, terms, dispatch, method):
    worst = verdict(case, terms, dispatch, method).ranking[0]
    return worst.outage.title, worst.score


def rows():
    for name, k in (("ieee30-gas10", 1), ("ieee118-gas10", 1), ("ieee30-gas10", 2)):
        scenario = gridpipe.load(name).with_settings(k=k)
        case = read_power(scenario.power, scenario.agreement)
        day = case, scenario.agreement, cheapest(case, scenario.agreement)
        found = {"Ipopt": measured(with_ipopt, *day)} if k == 1 else {}
        found |= {method: measured(our_way, *day, method) for method in ("enumerate", "search")}
        for method, each in found.items():
            yield {
                "case": name,
                "k": k,
                "method": method,
                "s": each.seconds,
                "times faster": next(iter(found.values())).seconds / each.seconds,
                "worst": each.result[0],
                "cost $": each.result[1],
                "MB": each.peak_mb,
            }
