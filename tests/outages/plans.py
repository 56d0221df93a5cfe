"""Dispatches to judge."""

import numpy as np

import gridpipe
from gridpipe.algorithms.outages.adversary import OutageFinder
from gridpipe.algorithms.power.master import Master
from gridpipe.algorithms.power.system import PowerSystem
from gridpipe.cases.power.read import read_power
from gridpipe.cases.power.rules import OnRange
from gridpipe.models.power.fuel import Priced
from tests.builders import agreement, power_case


def cheapest(case, terms, on=None, secured=()):
    system = PowerSystem.of(case, terms)
    system.security.secure(secured)
    on = OnRange.exactly(np.ones((len(case.units.names), case.hours), dtype=bool) if on is None else on)
    return Master(system, on, Priced.by_contract(terms)).refined(on, 2e-4).dispatch


def verdict(case, terms, dispatch, method, **settings):
    scorer = PowerSystem.of(case, terms).security.scorer
    finder = OutageFinder(scorer, terms.model_copy(update={"adversary": method}), **settings)
    return finder.judge(dispatch, (), thorough=True)


def scores(found):
    return [(known.outage, known.score) for known in found.ranking]


def small_grid(seed, k, **settings):
    """A ring of four with a chord, and two spurs: one to a unit with a load, and one to a bare load."""
    random, terms = np.random.default_rng(seed), agreement(2, k=k, **settings)
    ends = ["12", "23", "34", "41", "13", "25", "46"]
    case = power_case(
        terms,
        buses=[dict(name=name, load_mw=list(random.uniform(5, 40, 2)), load_mvar=2) for name in "123456"],
        lines=[
            dict(from_bus=a, to_bus=b, r_pu=0.01, x_pu=0.1, rating_mva=random.uniform(45, 90))
            for a, b in ends
        ],
        units=[
            dict(name=f"G{bus}", bus=bus, p_max_mw=120, cost_per_mwh=random.uniform(10, 40), ramp_up_mw=25)
            for bus in "135"
        ],
    )
    return case, terms, cheapest(case, terms)


def varied_30_bus_day(seed):
    """Other loads, prices and ratings. Odd seeds are already secured against the obvious pairs."""
    random = np.random.default_rng(seed)
    scenario = gridpipe.load("ieee30-gas10").with_settings(
        k=2,
        contract_price_per_kg=random.uniform(0.1, 0.4),
        power=dict(load_scale=random.uniform(1.0, 1.3), emergency_rating_factor=random.uniform(1.0, 1.3)),
    )
    case, terms = read_power(scenario.power, scenario.agreement), scenario.agreement
    dispatch = cheapest(case, terms)
    if seed % 2:
        dispatch = cheapest(case, terms, secured=verdict(case, terms, dispatch, "search").worse)
    return case, terms, dispatch
